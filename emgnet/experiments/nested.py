"""Choosing a cut-off and a set of movements, on the scored repetitions and without them, and their plot."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from emgnet.evaluation.subsets import by_elimination
from emgnet.reporting.plots.style import BLUE, GREY, PALE, RED, WIDTH, styled


class Trial(NamedTuple):
    """Repetitions that a classifier was not fitted on: `logits` `[n, classes]` and `true` classes `[n]`."""

    logits: np.ndarray
    true: np.ndarray

    @classmethod
    def join(cls, trials: Sequence["Trial"]) -> "Trial":
        return cls(*map(np.concatenate, zip(*trials, strict=True)))

    @property
    def right(self) -> int:
        return int((self.logits.argmax(axis=1) == self.true).sum())

    def confusion(self, members: np.ndarray) -> np.ndarray:
        """The repetitions of the ascending classes `members`, decided among these alone."""
        among = np.isin(self.true, members)
        counts = np.zeros((len(members), len(members)), dtype=int)
        decided = self.logits[np.ix_(among, members)].argmax(axis=1)
        np.add.at(counts, (np.searchsorted(members, self.true[among]), decided), 1)
        return counts

    def error_free(self) -> np.ndarray:
        """A set of the classes that occur here, among which no repetition is mistaken."""
        present = np.unique(self.true)
        return present[by_elimination(lambda subset: self.confusion(present[subset]), len(present))]


class Split(NamedTuple):
    """One fold at one cut-off: its test repetitions, and its training repetitions left out in turn."""

    outer: Trial
    inner: Trial


def best(trials: Sequence[Trial]) -> int:
    """The position of the most accurate trial; of equal ones, the middle one."""
    right = np.array([trial.right for trial in trials])
    tied = np.flatnonzero(right == right.max())
    return int(tied[(len(tied) - 1) // 2])


def held_out(splits: Sequence[Split]) -> dict[str, float]:
    """Accuracy on the test repetitions, with the size and the error there of sets chosen without them."""
    outer = Trial.join([split.outer for split in splits])
    counts = [split.outer.confusion(split.inner.error_free()) for split in splits]
    total, right = sum(int(c.sum()) for c in counts), sum(int(c.trace()) for c in counts)
    return {
        "accuracy": outer.right / len(outer.true),
        "nested_size": float(np.mean([len(c) for c in counts])),
        "nested_error": 1 - right / total if total else np.nan,
    }


@styled
def curves(fixed: pd.DataFrame, optimistic: float, nested: float) -> Figure:
    figure = Figure((WIDTH, 3.1))
    accuracy, size, error = figure.subplots(1, 3, width_ratios=[3, 3, 2], sharex=True)
    for axes, column, unit, colour, label in (
        (accuracy, "accuracy", 100, BLUE, "mean"),
        (size, "size", 1, BLUE, "chosen on the test (optimistic)"),
        (error, "nested_error", 100, RED, "mean"),
    ):
        each = unit * fixed.pivot(index="cutoff_hz", columns="subject", values=column)
        axes.plot(each, color=PALE, lw=0.7, zorder=1)[0].set_label("each subject")
        axes.plot(each.mean(axis=1), "o-", color=colour, ms=2.5, label=label, clip_on=False)
    accuracy.axhline(100 * optimistic, color=GREY, ls=":", label="chosen on the test (optimistic)")
    accuracy.axhline(100 * nested, color=RED, ls="--", label="chosen without it (nested)")
    sizes = fixed.groupby("cutoff_hz")["nested_size"].mean()
    size.plot(sizes, "o--", color=RED, ms=2.5, label="chosen without it (nested)")
    accuracy.set(xscale="log", ylabel="Repetitions right (%)")
    size.set(ylabel="Movements in the error-free set", ylim=(0, None))
    error.set(ylabel="Test error of the nested set (%)", ylim=(0, None))
    low, high = sizes.index.min(), sizes.index.max()
    ticks = [tick for tick in (0.1, 1, 10, 100) if low <= tick <= high]
    ticks = ticks if len(ticks) > 1 else sorted({low, high})
    for axes in (accuracy, size, error):
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.xaxis.set_minor_locator(NullLocator())
        axes.set_xlabel("Cut-off (Hz)")
        axes.legend(loc="upper left", bbox_to_anchor=(0, -0.2), fontsize=7, borderaxespad=0, borderpad=0)
    return figure
