"""Plots of how far a run's confidence can be trusted."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from emgnet.reporting._confidence import rejection_curve, reliability, smoothed_rows
from emgnet.reporting.plots._scores import open_scored
from emgnet.reporting.plots.style import BLUE, GREY, INK, WIDTH, NothingToPlot, one_axes, styled
from emgnet.runs.run import Run


@styled
def calibration(run: str | Path | Run) -> Figure:
    """The reliability diagram: how often windows of each probability are right, over all subjects' streams.

    A dot's area grows with its number of windows.

    >>> import emgnet
    >>> run = emgnet.train(subjects=[1], model="lda", export=False, logger="none")
    >>> emgnet.reporting.plots.calibration(run).axes[0].get_ylabel()
    'Windows right (%)'
    """
    run = open_scored(run)
    if run.streams.empty or (bins := reliability(run.streams)).empty:
        raise NothingToPlot("The run stores no window's own probability.")
    figure, axes = one_axes(WIDTH / 2, 2.4)
    axes.plot([0, 100], [0, 100], "--", color=GREY, lw=0.7)
    areas = 3 + 150 * np.sqrt(bins["windows"] / bins["windows"].sum())
    axes.scatter(
        100 * bins["probability"], 100 * bins["right"], areas, color=BLUE, lw=0, alpha=0.85, clip_on=False
    )
    axes.set(xlabel="Probability given (%)", ylabel="Windows right (%)", xlim=(0, 100), ylim=(0, 100))
    return figure


@styled
def rejection(run: str | Path | Run) -> Figure:
    """The errors that are left as `reject_below` rises. Numbers on the curve are thresholds.

    >>> import emgnet
    >>> run = emgnet.train(subjects=[1], model="lda", export=False, logger="none")
    >>> emgnet.reporting.plots.rejection(run).axes[0].get_xlabel()
    'No decision (%)'
    """
    curve = 100 * rejection_curve(smoothed_rows(open_scored(run)))
    if curve.empty:
        raise NothingToPlot("The run withheld nearly all its decisions.")
    figure, axes = one_axes(WIDTH / 2, 2.4)
    axes.plot(curve["rejected"], curve["wrong"], color=BLUE, clip_on=False)
    axes.plot(*curve.iloc[0], "o", color=BLUE, clip_on=False)
    right, last = max(10, 1.1 * curve["rejected"].max()), curve["rejected"].iloc[0]
    for threshold, point in curve[curve.index.isin([0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99])].iterrows():
        if point["rejected"] - last > 0.07 * right:  # else the numbers would overlap
            last = point["rejected"]
            axes.plot(*point, "o", color=INK, ms=2.5, clip_on=False)
            axes.annotate(f"{threshold:g}", tuple(point), (2, 4), textcoords="offset points", size=7)
    top = max(1, 1.15 * curve["wrong"].max())
    axes.set(xlabel="No decision (%)", ylabel="Wrong among the others (%)", xlim=(0, right), ylim=(0, top))
    return figure
