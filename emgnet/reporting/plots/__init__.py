"""Plots of runs. Each function returns a matplotlib `Figure` and leaves pyplot alone.

In a notebook, run `%matplotlib inline` first.
"""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from matplotlib.figure import Figure

from emgnet.reporting.plots._confidence import calibration, rejection
from emgnet.reporting.plots._curves import curves
from emgnet.reporting.plots._estimates import estimates
from emgnet.reporting.plots._scores import confusion, paired, subject_confusions, subject_scores
from emgnet.reporting.plots._timing import decisions, vote_length
from emgnet.reporting.plots.emg import kernel, rms_map, snr, traces, waveforms
from emgnet.reporting.plots.style import NothingToPlot, save
from emgnet.runs.run import Run

__all__ = [
    "OF_A_RUN", "calibration", "confusion", "curves", "decisions", "estimates", "figures", "kernel", "paired",
    "rejection", "rms_map", "save", "snr", "subject_confusions", "subject_scores", "traces", "vote_length",
    "waveforms",
]  # fmt: skip

OF_A_RUN: tuple[Callable[[Run], Figure], ...] = (
    subject_scores, confusion, subject_confusions, decisions, vote_length, traces, kernel, rms_map, snr,
    calibration, rejection, curves,
)  # fmt: skip


def _of_run(run: Run) -> tuple[Callable[[Run], Figure], ...]:
    """The plots for its task."""
    return (estimates, traces, kernel, curves) if run.info.targets else OF_A_RUN


def figures(run: str | Path | Run) -> dict[str, Figure]:
    """Every plot that a run has the material for, by the name of its function."""
    run, result = Run.open(run), {}
    for plot in _of_run(run):
        with suppress(NothingToPlot):
            result[plot.__name__] = plot(run)
    return result
