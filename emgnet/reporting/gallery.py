"""Which plots a run's page shows: those of what the run used and measured."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache, partial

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
    return draw(run, dict(shown(run)))


def main_figure(run: Run) -> dict[str, Figure]:
    return draw(run, dict([next(shown(run))]))


def draw(run: Run, chosen: dict[str, Plot]) -> dict[str, Figure]:
    drawn = {}
    for name, plot in chosen.items():
        with suppress(NothingToPlot):
            drawn[name] = laid_out(plot(run))
    return drawn


def shown(run: Run) -> Iterator[tuple[str, Plot]]:
    if run.info.targets:
        yield "estimates", plots.estimates
    else:
        stream = not run.streams.empty
        yield "confusion", partial(plots.confusion, stream=stream)
        if len(run.scores) > 1:
            yield "subject_confusions", partial(plots.subject_confusions, stream=stream)
        yield "decisions", partial(plots.decisions, stream=stream)
        if votes(run):
            yield "vote_length", plots.vote_length
        yield from (
            (plot.__name__, plot) for plot in (plots.calibration, plots.rejection, plots.rms_map, plots.snr)
        )
    yield "curves", plots.curves
    yield "traces", plots.traces
    if "firings" in layers(run):
        yield "kernel", plots.kernel


def layers(run: Run) -> list[str]:
    """Which of `denoised` and `firings` the run's front end gave."""
    try:
        return signals_of(run).trained.tolist()
    except NothingToPlot:
        return []
