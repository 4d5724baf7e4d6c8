"""The plot of a network's training."""

from pathlib import Path

from matplotlib.figure import Figure

from emgnet.reporting.plots.style import BLUE, RED, WIDTH, NothingToPlot, one_axes, styled
from emgnet.runs.run import Run

_LINES = {"train/loss": ("training", BLUE), "validation/loss": ("validation", RED)}


@styled
def curves(run: str | Path | Run) -> Figure:
    """The training loss, and the validation loss if there is one, with a line per fold.

    >>> import emgnet
    >>> run = emgnet.train(subjects=[1], max_steps=10, augment="none", export=False, logger="none")
    >>> emgnet.reporting.plots.curves(run).axes[0].get_xlabel()
    'Step'
    """
    folds = Run.open(run).curves.values()
    if not any(name in fold for fold in folds for name in _LINES):
        raise NothingToPlot("The run stores no curves.csv. Only a network that took gradient steps has one.")
    figure, axes = one_axes(WIDTH, 2.0)
    handles = {}
    for name, (label, colour) in _LINES.items():
        for loss in (fold[name].dropna() for fold in folds if name in fold):
            look = "o-" if len(loss) < 5 else "-"
            (handles[label],) = axes.plot(
                loss, look, color=colour, lw=0.9, alpha=max(0.3, len(folds) ** -0.4)
            )
    axes.set(xlabel="Step", ylabel="Loss")
    axes.set_xlim(left=0)
    axes.legend(handles.values(), handles, loc="upper right", ncols=2)
    return figure
