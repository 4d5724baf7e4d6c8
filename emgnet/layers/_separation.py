"""Convolutive blind source separation: the search for motor units, with many starts in each batch.

The method is that of Holobar and Zazula (2007) and Negro et al. (2016). Once the channels and their delayed
copies are whitened, a unit's filter is the mean of that signal at its firings. Firings and filter are found
from each other in turn, starting from a single moment of high activity.

A filter has hundreds of values and rests on dozens of firings, so each of them raises its own peak, and a
wrong one would stay for good. Here every height is therefore that which the other firings alone would give.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from emgnet.trains import PAUSE_MS, match

REFRACTORY_MS = 10
ROUNDS, STARTS = 3, 96
GROWTH = (3, 6, 12, 24, 32)  # the highest peaks that make a filter, before a threshold is trusted
REFINEMENTS = 5
SHIFTS_MS = range(-6, 7)
LEAST_FIRINGS = 10
SAME_UNIT = 0.5  # the share of the shorter train that two have in common, at a lag up to SAME_LAG_MS
SAME_LAG_MS = 40


class Peaks(NamedTuple):
    """At most one peak in each refractory period, `[sources, periods]`. Without one, the height is zero."""

    heights: Tensor
    times: Tensor


class Unit(NamedTuple):
    """`vector` `[directions]` turns the whitened signal into a source whose firings are about 1 high."""

    vector: Tensor
    threshold: float
    silhouette: float
    train: np.ndarray


def whitening_matrix(extended: Tensor) -> Tensor:
    """`[time, values]` to `[values, directions]`, without those that are weak enough to be noise."""
    power, directions = torch.linalg.eigh(extended.T @ extended / len(extended))
    noise = torch.maximum(power[: len(power) // 2].mean(), 1e-7 * power[-1])  # the second is rounding
    return directions[:, power > noise] / power[power > noise].sqrt()


def find_peaks(sources: Tensor, fs: float) -> Peaks:
    """The positive peaks of `[sources, time]` that are a refractory period from any higher one."""
    period = round(REFRACTORY_MS * fs / 1000)
    heights, times = functional.max_pool1d(sources, period, ceil_mode=True, return_indices=True)
    close, rising = times.diff() <= period, heights.diff() > 0
    beaten = functional.pad(close & rising, (0, 1)) | functional.pad(close & ~rising, (1, 0))
    return Peaks(heights.masked_fill(beaten, 0).relu(), times)


def split(heights: Tensor) -> Tensor:
    """The threshold `[sources, 1]` between two clusters of the squared heights, by k-means."""
    squares = heights.square()
    border = squares.topk(min(LEAST_FIRINGS, squares.shape[1])).values[:, -1:] / 2
    for _ in range(10):
        high = squares > border
        border = (_mean(squares, high) + _mean(squares, ~high & (squares > 0))) / 2
    return border.sqrt()


def silhouette(heights: Tensor, threshold: Tensor) -> Tensor:
    """How much nearer the firings lie to their own cluster than to the other peaks', up to 1; `[sources]`."""
    squares, high = heights.square(), heights > threshold
    own = _mean((squares - _mean(squares, high)).square(), high)
    other = _mean((squares - _mean(squares, ~high & (heights > 0))).square(), high)
    return (1 - own / other).nan_to_num(0)[:, 0]


def _mean(values: Tensor, chosen: Tensor) -> Tensor:
    return (values * chosen).sum(1, keepdim=True) / chosen.sum(1, keepdim=True).clamp_min(1)


class Search:
    """Motor units in a whitened signal `[time, directions]`."""

    def __init__(self, white: Tensor, fs: float) -> None:
        self.white, self.fs = white, fs
        self.activity = torch.linalg.vector_norm(white, dim=1).square()

    def units(self, least_silhouette: float, most: int) -> list[Unit]:
        """The distinct and reliable ones, the clearest first."""
        heights, times = find_peaks(self.activity[None], self.fs)
        moments = times[heights > 0][heights[heights > 0].argsort(descending=True)]
        # The highest moments all belong to a few large units, so the starts spread over the upper half.
        count = min(len(moments), ROUNDS * max(STARTS, 3 * most))
        starts = moments[:: max(1, len(moments) // (2 * max(count, 1)))][:count]
        found = [unit for batch in starts.split(STARTS) if len(batch) for unit in self._from(batch)]
        kept: list[Unit] = []
        for unit in sorted(found, key=lambda unit: -unit.silhouette):
            is_reliable = unit.silhouette >= least_silhouette and self._fires(unit.train)
            if is_reliable and self._is_new(unit, kept) and self._beats_chance(unit.train):
                kept.append(unit)
        return kept[:most]

    def _fires(self, train: np.ndarray) -> bool:
        """Heartbeats and knocks stand out too, but are rarer than a unit's firings."""
        return len(train) >= LEAST_FIRINGS and bool(np.median(np.diff(train)) < PAUSE_MS * self.fs / 1000)

    def _beats_chance(self, train: np.ndarray) -> bool:
        """Whether these moments are more alike than any choice of so many would be in noise.

        There, the squared norm of their sum is χ². Chernoff's bound on its tail is set against the number of
        choices, both as logarithms.
        """
        moments, (length, directions) = self.white[torch.from_numpy(train)], self.white.shape
        excess = float(moments.sum(0).square().sum() / moments.square().sum())
        surprise = directions * (excess - 1 - np.log(excess)) / 2
        return bool(surprise > len(train) * np.log(np.e * length / len(train)))

    def _is_new(self, unit: Unit, kept: list[Unit]) -> bool:
        matches = (match(unit.train, other.train, self.fs, SAME_LAG_MS) for other in kept)
        return all(max(found.precision, found.recall) < SAME_UNIT for found in matches)

    def _from(self, starts: Tensor) -> list[Unit]:
        vectors, peaks = self._step(starts[:, None], torch.ones_like(starts[:, None], dtype=torch.bool))
        for count in GROWTH:
            highest = peaks.heights.topk(min(count, peaks.heights.shape[1]))
            vectors, peaks = self._step(peaks.times.gather(1, highest.indices), highest.values > 0)
        for refinement in range(REFINEMENTS):
            firing = peaks.heights > split(peaks.heights)
            times = self._centred(peaks.times, firing) if refinement == 1 else peaks.times
            vectors, peaks = self._step(times, firing)
        threshold = split(peaks.heights)
        firing, clarity = peaks.heights > threshold, silhouette(peaks.heights, threshold)
        height = _mean(peaks.heights, firing)
        trains = [times[own].numpy() for times, own in zip(peaks.times.cpu(), firing.cpu(), strict=True)]
        return list(
            map(Unit, vectors / height, (threshold / height)[:, 0].tolist(), clarity.tolist(), trains)
        )

    def _step(self, times: Tensor, firing: Tensor) -> tuple[Tensor, Peaks]:
        """The filters of the `times` that are a `firing`, and the peaks of their sources."""
        sums = self._sums(times, firing)
        norms = sums.norm(dim=1, keepdim=True).clamp_min(1e-9)
        sources = (sums / norms) @ self.white.T  # [starts, time]
        heights, places = find_peaks(sources, self.fs)
        counted = sources.zero_().scatter_add_(1, times, firing.to(sources.dtype)).gather(1, places)
        return sums / norms, Peaks((heights - counted * self.activity[places] / norms).relu(), places)

    def _sums(self, times: Tensor, firing: Tensor) -> Tensor:
        counts = firing.sum(1)
        return functional.embedding_bag(times[firing], self.white, counts.cumsum(0) - counts, mode="sum")

    def _centred(self, times: Tensor, firing: Tensor) -> Tensor:
        """Each train shifted to where the filter holds most of the potential; of near ties, the earliest."""
        shifts = times.new_tensor([round(ms * self.fs / 1000) for ms in SHIFTS_MS])
        shifted = (times + shifts[:, None, None]).clamp(0, len(self.white) - 1)  # [shifts, starts, periods]
        energy = torch.stack([self._sums(each, firing).norm(dim=1) for each in shifted])
        best = (energy >= 0.99 * energy.amax(0)).int().argmax(0)
        return shifted.take_along_dim(best[None, :, None], 0)[0]
