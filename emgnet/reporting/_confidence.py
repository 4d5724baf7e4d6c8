"""What a run's confidences are worth: how often they come true, and what a threshold on them would do."""

import numpy as np
import pandas as pd

from emgnet.evaluation.stream import BINS
from emgnet.runs.predictions import REJECTED
from emgnet.runs.run import Run

THRESHOLDS = np.arange(100) / 100


def smoothed_rows(run: Run) -> pd.DataFrame:
    """The test decisions that are nearest to use on a device: those in streams, if the run has them."""
    return run.predictions if run.streams.empty else run.streams


def reliability(rows: pd.DataFrame) -> pd.DataFrame:
    """The mean `probability`, the share `right` and the number of `windows` in each bin that holds any."""
    decided = rows[rows["predicted"] != REJECTED]
    table = pd.DataFrame(
        {"probability": decided["probability"], "right": decided["predicted"] == decided["label"]}
    )
    bins = table.groupby(np.minimum(table["probability"] * BINS, BINS - 1).astype(int).to_numpy())
    return bins.mean().assign(windows=bins.size())


def rejection_curve(rows: pd.DataFrame) -> pd.DataFrame:
    """By `reject_below`, the share of all decisions that is `rejected`, and of the others that is `wrong`.

    Each subject weighs the same, as in a run's scores. What the run withheld itself stays withheld. The curve
    ends before it has rejected four fifths.
    """
    sizes = rows["subject"].value_counts()
    weighed = rows.assign(weight=1 / (len(sizes) * rows["subject"].map(sizes)))
    decided = weighed[weighed["voted"] != REJECTED].sort_values("confidence", kind="stable")
    first = np.searchsorted(decided["confidence"].to_numpy(), THRESHOLDS)
    kept, wrong = (
        np.r_[np.cumsum(weights.to_numpy()[::-1])[::-1], 0][first]
        for weights in (decided["weight"], decided["weight"] * (decided["voted"] != decided["label"]))
    )
    usable = kept > 0.2
    shares = {"rejected": (1 - kept[usable]).clip(0), "wrong": wrong[usable] / kept[usable]}
    return pd.DataFrame(shares, index=THRESHOLDS[usable])
