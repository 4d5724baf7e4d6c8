"""Plots of a regression's estimates against the truth."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from emgnet.reporting.plots.style import BLUE, INK, RED, WIDTH, NothingToPlot, shorten, styled
from emgnet.runs.predictions import stretches
from emgnet.runs.run import NO_SCORE, Run

_MOST_WINDOWS, _MOST_TARGETS = 1200, 8


@styled
def estimates(run: str | Path | Run, subject: str | None = None) -> Figure:
    """Truth and estimate over time, and against each other, a row per target. By default the median subject.

    >>> import emgnet
    >>> run = emgnet.train(subjects=[1], data__targets=["force"], model="ridge", export=False, logger="none")
    >>> emgnet.reporting.plots.estimates(run).axes[0].get_ylabel()
    'force'
    """
    run = Run.open(run)
    if not run.info.targets or not run.scored:
        raise NothingToPlot(f"The run has {NO_SCORE}." if run.info.targets else "The run is no regression.")
    ranked = run.scores["r2"].sort_values(kind="stable").index
    subject = str(ranked[(len(ranked) - 1) // 2] if subject is None else subject)
    table, targets, hop = run.rows(subject), run.info.targets[:_MOST_TARGETS], run.info.hop_ms / 1000
    figure = Figure((WIDTH, 0.6 + 1.45 * len(targets)))
    grid = figure.subplots(len(targets), 2, width_ratios=[4, 1], squeeze=False)
    for (over_time, against), target in zip(grid, targets, strict=True):
        whole = table[table["target"] == target]
        shown = whole[:_MOST_WINDOWS]
        joins = np.flatnonzero(np.diff(stretches(shown, run.info.hop_ms, by_label=False))) + 1
        time = hop * np.arange(len(shown))
        for join in joins if len(joins) <= 100 else ():
            over_time.axvline(hop * (join - 0.5), color="#e6e6e6", lw=0.5)
        for name, colour in (("truth", INK), ("estimate", BLUE)):
            over_time.plot(
                _broken(time, joins), _broken(shown[name], joins), color=colour, lw=0.9, label=name
            )
        if (withheld := shown["estimate"].isna().to_numpy()).any():
            over_time.plot(time[withheld], shown["truth"][withheld], ".", color=RED, ms=2, label="withheld")
        over_time.set(ylabel=shorten(target), xlim=(0, hop * len(shown)))
        if (r2 := run.metrics["target_subjects"][subject][target]["r2"]) is not None:
            against.set_title(f"R² = {r2:z.3f}")
        dots = whole[:: -(-len(whole) // _MOST_WINDOWS)]
        against.plot(dots["truth"], dots["estimate"], ".", color=BLUE, ms=2, mew=0, alpha=0.5)
        against.plot(*[[whole["truth"].min(), whole["truth"].max()]] * 2, color=INK, lw=0.6)
        against.set_ylabel("Estimate")
    part = f", the first {len(shown)} of {len(whole)} windows" if len(shown) < len(whole) else ""
    grid[-1, 0].set_xlabel(f"Test time of subject {shorten(subject)} (s){part}")
    grid[-1, 1].set_xlabel("Truth")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper left", ncols=3)
    return figure


def _broken(values: np.ndarray | pd.Series, joins: np.ndarray) -> np.ndarray:
    """With a NaN at each join, so that no line is drawn across it."""
    return np.insert(np.asarray(values, dtype=float), joins, np.nan)
