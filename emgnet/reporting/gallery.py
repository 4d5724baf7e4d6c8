"""Which plots a run's page shows: those of what the run used and measured."""

from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache

from matplotlib.figure import Figure

from emgnet.reporting import plots
from emgnet.reporting.plots.emg import signals_of
from emgnet.reporting.plots.style import NothingToPlot, laid_out
from emgnet.runs.run import Run

_OF_STREAMS = ("confusion", "subject_confusions", "decisions")


def votes(run: Run) -> bool:
    """Whether its decisions wait for a span of a chosen length."""
    return run.config.get("postprocess", {}).get("method", "vote") in ("vote", "fusion")


@lru_cache(maxsize=1)
def figures(run: Run) -> dict[str, Figure]:
    """By the name of their function. The last run's are kept, to serve both W&B and the page."""
    return draw(run, shown(run))


def draw(run: Run, names: Iterable[str]) -> dict[str, Figure]:
    """Those that the run has the material for. Decisions are those in streams, if it has them."""
    drawn = {}
    for name in names:
        options = {"stream": not run.streams.empty} if name in _OF_STREAMS else {}
        with suppress(NothingToPlot):
            drawn[name] = laid_out(getattr(plots, name)(run, **options))
    return drawn


def every(run: Run) -> list[str]:
    return [plot.__name__ for plot in plots.OF_A_TASK[run.info.task]]


def shown(run: Run) -> list[str]:
    """The plots for its page, the main one first."""
    wanted = {"subject_scores": False, "subject_confusions": len(run.scores) > 1}
    wanted |= {"vote_length": votes(run), "kernel": "firings" in layers(run)}
    return [name for name in every(run) if wanted.get(name, True)]


def layers(run: Run) -> list[str]:
    try:
        return signals_of(run).trained.tolist()
    except NothingToPlot:
        return []
