"""Trains of firings, each a sorted array of sample numbers: how two agree, and what one looks like."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

TOLERANCE_MS = 0.5
PAUSE_MS = 400  # a longer interval means that the unit had stopped


class Match(NamedTuple):
    """Of a train against a reference.

    Attributes:
        agreement: The matches over all firings of either train.
        precision: The matches over the train's firings; `recall` is over the reference's.
        lag: The samples by which the train is late.
    """

    agreement: float
    precision: float
    recall: float
    lag: int


def match(train: np.ndarray, reference: np.ndarray, fs: float, most_lag_ms: float = 25) -> Match:
    """Firings match within 0.5 ms, or one sample if that is more, at the lag that gives the most matches.

    >>> match(np.array([105, 205, 306, 390]), np.array([100, 200, 300]), fs=2000)
    Match(agreement=0.75, precision=0.75, recall=1.0, lag=5)
    """
    if not len(train) or not len(reference):
        return Match(0.0, 0.0, 0.0, 0)
    most, tolerance = int(most_lag_ms * fs / 1000), max(1, round(TOLERANCE_MS * fs / 1000))
    reach = most + tolerance
    first, stop = np.searchsorted(reference, [train - reach, train + reach + 1])
    near = first[:, None] + np.arange((stop - first).max())
    lags = (train[:, None] - reference.take(near, mode="clip"))[near < stop[:, None]]
    exact = np.bincount(lags + reach, minlength=2 * reach + 1)
    within = np.convolve(exact, np.ones(2 * tolerance + 1, int), "valid")
    best = int(np.lexsort((-exact[tolerance:-tolerance], -within))[0])
    count = min(int(within[best]), len(train), len(reference))
    either = len(train) + len(reference) - count
    return Match(count / either, count / len(train), count / len(reference), best - most)


def rhythm(trains: Sequence[np.ndarray], fs: float) -> tuple[float, float]:
    """One unit's rate in Hz and its intervals' coefficient of variation, over several stretches of signal.

    Pauses are left out. With fewer than two intervals, both are NaN.
    """
    intervals = np.concatenate([np.diff(train) for train in trains]) / fs
    intervals = intervals[intervals < PAUSE_MS / 1000]
    if len(intervals) < 2:
        return np.nan, np.nan
    return float(1 / intervals.mean()), float(intervals.std(ddof=1) / intervals.mean())


def triggered_average(emg: np.ndarray, train: np.ndarray, before: int, after: int) -> np.ndarray:
    """The mean of `emg` `[channels, time]` around the firings, `[channels, before + after]`, without gaps."""
    total, count = np.zeros((2, len(emg), before + after))
    for firing in train[(train >= before) & (train + after <= emg.shape[1])]:
        piece = emg[:, firing - before : firing + after]
        total += np.nan_to_num(piece)
        count += np.isfinite(piece)
    return total / np.maximum(count, 1)
