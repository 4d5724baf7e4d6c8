"""Which plots a run's page shows: those of what the run used and measured."""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, partial
from itertools import islice

from matplotlib.figure import Figure

from emgnet.reporting import plots
from emgnet.reporting.plots.emg import signals_of
from emgnet.reporting.plots.style import NothingToPlot, laid_out
from emgnet.runs.run import Run

Plot = Callable[[Run], Figure]


def votes(run: Run) -> bool:
    """Whether its decisions wait for a span of a chosen length."""
    return run.config.get("postprocess", {}).get("method", "vote") in ("vote", "fusion")


@lru_cache(maxsize=1)
def figures(run: Run) -> dict[str, Figure]:
    """By the name of their function. The last run's are kept, to serve both W&B and the page."""
    return draw(run, shown(run))


def main_figure(run: Run) -> dict[str, Figure]:
    return draw(run, dict(islice(shown(run).items(), 1)))


def draw(run: Run, chosen: dict[str, Plot]) -> dict[str, Figure]:
    drawn = {}
    for name, plot in chosen.items():
        with suppress(NothingToPlot):
            drawn[name] = laid_out(plot(run))
    return drawn


def every(run: Run) -> dict[str, Plot]:
    """The plots of its task. Decisions are those in streams, if the run has them."""
    chosen: dict[str, Plot] = {plot.__name__: plot for plot in plots.OF_A_TASK[run.info.task]}
    for name in chosen.keys() & {"confusion", "subject_confusions", "decisions"}:
        chosen[name] = partial(getattr(plots, name), stream=not run.streams.empty)
    return chosen


def shown(run: Run) -> dict[str, Plot]:
    """Those for its page, the main one first."""
    wanted = {"subject_scores": False, "subject_confusions": len(run.scores) > 1}
    wanted |= {"vote_length": votes(run), "kernel": "firings" in layers(run)}
    return {name: plot for name, plot in every(run).items() if wanted.get(name, True)}


def layers(run: Run) -> list[str]:
    """Which of `denoised` and `firings` the run's front end gave."""
    try:
        return signals_of(run).trained.tolist()
    except NothingToPlot:
        return []
