"""Plots of scores and confusions."""

import textwrap
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from emgnet._tables import is_fraction
from emgnet.evaluation import metrics
from emgnet.evaluation.comparison import Comparison, format_p
from emgnet.evaluation.statistics import estimate
from emgnet.reporting.plots.style import (
    BLUE,
    GREY,
    INK,
    NO_DECISION,
    PALE,
    WIDTH,
    NothingToPlot,
    name_ticks,
    shorten,
    styled,
)
from emgnet.runs.metric_names import heading
from emgnet.runs.run import NO_SCORE, Run

_MOST_PAIRS = 15


def open_scored(run: str | Path | Run) -> Run:
    run = Run.open(run)
    if not run.scored:
        raise NothingToPlot(f"The run has {NO_SCORE}.")
    if run.info.targets:
        raise NothingToPlot("This plot is of classes, and the run is a regression.")
    return run


@styled
def subject_scores(run: str | Path | Run) -> Figure:
    """Each subject's accuracy per window and after smoothing, and their means with 95% intervals."""
    scores = 100 * open_scored(run).scores
    count = len(scores)
    width = min(WIDTH, 3 + 0.35 * count)
    figure = Figure((width, 2.5))
    axes = figure.subplots()
    x, mean_x = np.arange(count), count + 0.2 + count / 25
    axes.vlines(x, scores["accuracy"], scores["accuracy_voted"], color=PALE, zorder=1)
    series = (("accuracy", "per window", GREY, "white", -1), ("accuracy_voted", "smoothed", BLUE, BLUE, 1))
    for name, label, colour, face, side in series:
        axes.plot(x, scores[name], "o", color=colour, mfc=face, label=label, clip_on=False)
        if count > 1:
            mean, _, _, high = estimate(scores[name].to_numpy())
            at = mean_x + side * (0.08 + count / 120)
            axes.errorbar(at, mean, high - mean, fmt="D", color=colour, mfc=face)
    ticks = [*range(count), *[mean_x] * (count > 1)]
    name_ticks(axes, "x", [*scores.index, "mean"][: len(ticks)], width - 0.7, ticks)
    lowest = min(axes.get_ylim()[0], 90)
    axes.set(xlabel="Subject", ylabel="Accuracy (%)", ylim=(max(0, lowest // 10 * 10), 100))
    axes.set_xlim(-0.7, ticks[-1] + 0.7)
    axes.grid(axis="y", color="#eeeeee")
    axes.set_axisbelow(True)
    figure.legend(loc="outside upper right", ncols=2)
    return figure


@styled
def confusion(
    run: str | Path | Run, subject: str | None = None, voted: bool = True, stream: bool = False
) -> Figure:
    """The confusion matrix of one subject or of all together, in percent of each true class's windows.

    Args:
        voted: Of the smoothed decisions, and not of each window's own.
        stream: With each session played as one stream, and not each recording from a fresh state.
    """
    run = open_scored(run)
    classes, shares = list(run.info.classes), shares_of(run.rows(subject, stream), run.info.classes, voted)
    columns = [*classes, NO_DECISION] if np.nansum(shares[:, -1]) else classes
    shares = shares[:, : len(columns)]
    side = float(np.clip(0.3 * len(classes), 1.6, WIDTH - 1.6))
    margin = 0.06 * max(len(shorten(name)) for name in columns)
    figure = Figure((side + 1.3 + margin, side + 0.6 + 0.8 * margin), layout="compressed")
    axes = figure.subplots()
    image = axes.imshow(shares, cmap="Blues", norm=_shading(), interpolation="none")
    if len(classes) <= 20:
        for row, column in np.argwhere(shares >= 0.5):
            colour = "white" if shares[row, column] > 40 else INK
            axes.text(
                column, row, f"{shares[row, column]:.0f}", ha="center", va="center", color=colour, size=7
            )
    name_ticks(axes, "x", columns, side)
    name_ticks(axes, "y", classes, side)
    axes.set(xlabel="Smoothed decision" if voted else "Decision per window", ylabel="True class")
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    bar = figure.colorbar(
        image, label="% of the true class", ticks=[0, 5, 25, 50, 100], shrink=0.8, aspect=28
    )
    bar.outline.set_visible(False)
    return figure


@styled
def subject_confusions(run: str | Path | Run, stream: bool = False) -> Figure:
    """Each subject's smoothed confusion matrix in small, with the classes and `stream` as in `confusion`."""
    run = open_scored(run)
    count, size = len(run.scores), len(run.info.classes)
    across = min(count, 5 if count <= 20 else 8)
    down, cell = -(-count // across), min(1.4, WIDTH / across)
    figure = Figure((cell * across, 1.12 * cell * down))
    axes = figure.subplots()  # one for all, since forty axes take seconds to lay out
    accuracies = run.scores["accuracy_stream_voted" if stream else "accuracy_voted"]
    for index, (subject, accuracy) in enumerate(accuracies.items()):
        left, top = 1.12 * (index % across), 1.26 * (index // across)
        shares = shares_of(run.rows(str(subject), stream), run.info.classes)[:, :size]
        extent = (left, left + 1, top + 1, top)
        axes.imshow(shares, cmap="Blues", norm=_shading(), interpolation="none", extent=extent)
        name = shorten(f"Subject {subject}" if len(str(subject)) <= 2 else str(subject), round(11 * cell))
        axes.text(left, top - 0.04, f"{name}: {accuracy:.0%}", size=7)
    axes.set(xlim=(0, 1.12 * across - 0.12), ylim=(1.26 * down - 0.26, -0.16))
    axes.set_axis_off()
    return figure


@styled
def paired(comparison: Comparison) -> Figure:
    """Each subject's score under each pipeline, and the paired differences. Bars are 95% intervals."""
    factor = 100 if is_fraction(comparison.metric) else 1
    scores, pairs = factor * comparison.scores, comparison.pairs
    if len(pairs) > _MOST_PAIRS:
        pairs = pairs[pairs["baseline"] == pairs["baseline"].iloc[0]]
    called = {name: _wrap(comparison.label(name)) for name in scores.columns}
    names = list(called.values())
    differences = [
        f"{called[a]}\n− {called[b]}" for a, b in zip(pairs["pipeline"], pairs["baseline"], strict=True)
    ]
    heights = [
        0.2 + len(rows) * (0.14 + 0.12 * max(r.count("\n") + 1 for r in rows))
        for rows in (names, differences)
    ]
    figure = Figure((WIDTH, sum(heights) + 1))
    above, below = figure.subplots(2, height_ratios=heights, gridspec_kw={"hspace": 0.06})

    above.plot(scores.to_numpy().T, range(len(names)), "o-", color=PALE, mfc=GREY, mew=0, ms=3, lw=0.6)
    below.axvline(0, color=INK, lw=0.6)
    each = scores[pairs["pipeline"]].to_numpy() - scores[pairs["baseline"]].to_numpy()  # [subjects, pairs]
    below.plot(each.ravel(), np.tile(range(len(pairs)), len(each)), "o", color=GREY, mew=0, ms=3, alpha=0.7)
    for axes, table, labels in ((above, comparison.means, names), (below, pairs, differences)):
        mean, y = factor * table["mean"].to_numpy(), np.arange(len(table))
        margin = np.nan_to_num(factor * table["high"].to_numpy() - mean)
        axes.errorbar(mean, y + 0.2, xerr=margin, fmt="D", color=BLUE, zorder=3)
        axes.set_yticks(y + 0.1, labels)
        axes.set_ylim(len(table) - 0.4, -0.4)
        axes.tick_params(axis="y", length=0)
        axes.spines["left"].set_visible(False)
    for row, p in enumerate(pairs["p_holm"]):
        if not np.isnan(p):
            text = f"Holm p = {format_p(p)}".replace("= <", "< ")
            below.text(1.02, row + 0.1, text, transform=below.get_yaxis_transform(), va="center", size=7.5)
    above.set_xlabel(heading(comparison.metric))
    below.set_xlabel("Difference")
    if is_fraction(comparison.metric):
        above.set_xlim(max(above.get_xlim()[0], -1), min(above.get_xlim()[1], 101))
        above.set_xlabel(f"{heading(comparison.metric)} (%)")
        below.set_xlabel("Difference (percentage points)")
    return figure


def _shading() -> PowerNorm:
    """A square-root scale, on which a confusion of a few percent shows."""
    return PowerNorm(0.5, vmin=0, vmax=100)


def _wrap(name: str) -> str:
    return textwrap.fill(shorten(name, 80), 42)


def shares_of(table: pd.DataFrame, classes: Sequence[str], voted: bool = True) -> np.ndarray:
    """Percent of each true class, `[classes, classes + 1]`, rejections last; NaN for an absent class."""
    counts = metrics.confusion(table, classes, voted)
    totals = np.bincount(metrics.codes(table["label"], classes), minlength=len(classes))
    counts = np.column_stack([counts, totals - counts.sum(axis=1)])
    return 100 * counts / np.where(totals, totals, np.nan)[:, None]
