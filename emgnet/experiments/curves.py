"""Accuracy and the error-free set against the envelope's cut-off."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from emgnet.reporting.plots.style import BLUE, GREY, PALE, RED, WIDTH, styled


@styled
def curves(fixed: pd.DataFrame, optimistic: float, nested: float) -> Figure:
    """Each subject and the mean at the `fixed` cut-offs, and the accuracies of a cut-off per subject."""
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
