"""Scores of sessions that were played as one stream each, from the rows of `stream.csv`."""

import numpy as np
import pandas as pd

from emgnet.runs.metric_names import OF_STREAMS
from emgnet.runs.predictions import REJECTED

BINS = 15


def score_stream(table: pd.DataFrame) -> dict[str, float | None]:
    """As fractions; None without rows."""
    if not len(table):
        return dict.fromkeys(OF_STREAMS)
    return {
        "accuracy_stream": float((table.predicted == table.label).mean()),
        "accuracy_stream_voted": float((table.voted == table.label).mean()),
        "no_decision_rate": float((table.predicted == REJECTED).mean()),
        "calibration_error": calibration_error(table),
    }


def calibration_error(table: pd.DataFrame) -> float | None:
    """How far the windows' own probabilities lie from their accuracy, over bins of equal width."""
    decided = table[table.predicted != REJECTED]
    if not len(decided):
        return None
    probability = decided.probability.to_numpy(dtype=float)
    excess = probability - (decided.predicted == decided.label).to_numpy()
    bins = np.minimum(probability * BINS, BINS - 1).astype(int)
    return float(np.abs(np.bincount(bins, excess)).sum() / len(decided))


def measured_delay_ms(table: pd.DataFrame) -> float | None:
    """The median time from a change of gesture to the first voted decision for the new one."""
    delays = table.delay_ms.dropna()
    return round(float(delays.median()), 1) if len(delays) else None
