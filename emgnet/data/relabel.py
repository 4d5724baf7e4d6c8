"""Moving labels from when a movement was cued to when it happened, by generalised likelihood ratio.

After Kuzborskij, Gijsberts and Caputo (2012): in a stretch of rest, movement and rest, one multivariate
Gaussian describes the movement and one the rest on both sides. The onset and offset are those under which
the samples are likeliest. This looks ahead, so no device can do it.

These choices are emgnet's own. A stretch runs from the middle of one pause to the middle of the next. The
movement must be the more active part, overlap its label and keep 30% of that length, and a quarter of the
pauses must remain. The search runs on ever finer grids. The 30% and a floor on the variances were chosen on
NinaPro DB1, subject 1, without its test repetitions.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from emgnet.data.cache import cached
from emgnet.data.recording import Dataset, Recording, Segment
from emgnet.errors import InputError

RIDGE = 1e-4  # added to each variance, as a share of the channel's own: at rest, an envelope can be constant
MIN_MOVEMENT = 0.3  # of the labelled length
MIN_REST = 0.25  # of the pauses' length
MIN_PAUSE_MS = 100
COARSE, ZOOM = 32, 4  # the first grid's steps, and how much finer each next grid is


def relabel(dataset: Dataset) -> Dataset:
    """The data set with each movement's onset and offset taken from the signal.

    A pause is rest or has no label. A boundary moves at most to the middle of the pause beside it, and
    rest that touched it follows. A movement keeps its label where no burst stands out.
    """
    recordings, total, shifts = [], 0, []
    if not any(_has_pause(*s, r.fs) for r in dataset.recordings for s in _stretches(r, dataset.rest)):
        raise InputError(
            f"Relabelling needs rest or unlabelled pauses beside the movements, but the recordings of "
            f"'{dataset.name}' have none: each is labelled as movement throughout. Turn relabelling off."
        )
    for recording in dataset.recordings:
        old = [segment for segment in recording.segments if segment.label != dataset.rest]
        new = _realigned(recording, dataset.rest, dataset.is_envelope)
        rest = [segment for segment in recording.segments if segment.label == dataset.rest]
        segments = sorted([*new, *_follow(rest, old, new, recording.length)])
        recordings.append(replace(recording, segments=tuple(segments)))
        total += len(old)
        shifts += [
            after.start - before.start for before, after in zip(old, new, strict=True) if after != before
        ]
    note = f"Relabelling moved {len(shifts)} of {total} movements"
    note += f"; the median onset by {np.median(shifts) * 1000 / dataset.fs:+.0f} ms." if shifts else "."
    return replace(dataset, recordings=tuple(recordings), notes=(*dataset.notes, note))


def _stretches(recording: Recording, rest: str | None) -> list[tuple[Segment, int, int]]:
    """Each movement, with the middles of the pauses around it (or the recording's ends)."""
    movements = [segment for segment in recording.segments if segment.label != rest]
    edges = [0, *((a.stop + b.start) // 2 for a, b in pairwise(movements)), recording.length]
    return [(movement, edges[i], edges[i + 1]) for i, movement in enumerate(movements)]


def _has_pause(movement: Segment, low: int, high: int, fs: float) -> bool:
    return high - low - (movement.stop - movement.start) >= MIN_PAUSE_MS * fs / 1000


def _realigned(recording: Recording, rest: str | None, is_envelope: bool) -> tuple[Segment, ...]:
    def search() -> list[Recording]:
        moved = []
        for movement, low, high in _stretches(recording, rest):
            start, stop = movement.start - low, movement.stop - low
            if _has_pause(movement, low, high, recording.fs):
                start, stop = _burst(recording.samples[:, low:high], start, stop, is_envelope)
            moved.append(movement._replace(start=low + start, stop=low + stop))
        # Only the labels are stored.
        return [Recording(recording.samples[:0], recording.fs, (), tuple(moved))]

    key = ["relabel", recording.digest, recording.samples.shape, recording.fs, recording.segments]
    return cached([], [*key, rest, is_envelope], search)[0].segments


def _follow(
    rest: Sequence[Segment], old: Sequence[Segment], new: Sequence[Segment], length: int
) -> list[Segment]:
    """The rest segments, fitted between the `new` movements."""
    onsets = np.array([movement.start for movement in old])
    fitted = []
    for segment in rest:
        after = int(np.searchsorted(onsets, segment.start))  # the next movement
        was_low, low = (old[after - 1].stop, new[after - 1].stop) if after else (0, 0)
        was_high, high = (old[after].start, new[after].start) if after < len(old) else (length, length)
        start = low if segment.start == was_low else max(low, segment.start)
        stop = high if segment.stop == was_high else min(high, segment.stop)
        if start < stop:
            fitted.append(segment._replace(start=start, stop=stop))
    return fitted


def _burst(samples: np.ndarray, start: int, stop: int, is_envelope: bool) -> tuple[int, int]:
    """The likeliest onset and offset in `[channels, time]`, for a movement labelled `start:stop`.

    All pairs are tried on a coarse grid, and then on ever finer ones around the best. Each grid takes one
    pass over the samples, so the time grows as `length * log(length)`.
    """
    length = samples.shape[1]
    x = _standardised(samples)  # [1 + channels, time]
    channels = len(x) - 1
    if not channels:
        return start, stop
    whole = x @ x.T
    least_movement = max(2, MIN_MOVEMENT * (stop - start))
    least_rest = max(2, MIN_REST * (length - (stop - start)))
    step = -(-length // COARSE)
    onsets = offsets = np.append(np.arange(0, length, step), length)
    while True:
        points = np.union1d(onsets, offsets)
        sums = np.cumsum([x[:, a:b] @ x[:, a:b].T for a, b in pairwise([0, *points])], axis=0)
        on, off = (grid.ravel() for grid in np.meshgrid(onsets, offsets))
        at_on, at_off = np.searchsorted(points, on), np.searchsorted(points, off)
        count = sums[at_off, 0, 0] - sums[at_on, 0, 0]
        are_long_enough = (count >= least_movement) & (whole[0, 0] - count >= least_rest)
        allowed = are_long_enough & (on < stop) & (off > start)
        costs = np.full(len(on), np.inf)
        pairs = np.flatnonzero(allowed)
        for batch in np.array_split(pairs, 1 + len(pairs) * whole.size // 2**21):  # bounds the memory
            inside = sums[at_off[batch]] - sums[at_on[batch]]  # [pairs, 1 + channels, 1 + channels]
            (moving, loud), (resting, quiet) = _fit(inside, is_envelope), _fit(whole - inside, is_envelope)
            costs[batch] = np.where(loud > quiet, moving + resting, np.inf)
        best = costs.argmin()
        if step == 1 or costs[best] == np.inf:
            break
        step = -(-step // ZOOM)
        around = step * np.arange(-ZOOM, ZOOM + 1)
        onsets, offsets = (np.unique(np.clip(edge[best] + around, 0, length)) for edge in (on, off))
    # The second Gaussian must pay for its parameters and the two boundaries (Schwarz's criterion).
    penalty = (channels * (channels + 3) / 2 + 2) * np.log(whole[0, 0])
    if _fit(whole[None], is_envelope)[0][0] - costs[best] < penalty:
        return start, stop
    return int(on[best]), int(off[best])


def _standardised(samples: np.ndarray) -> np.ndarray:
    """A row of ones over the channels that vary, at mean 0 and variance 1. Missing samples are all 0."""
    known = np.isfinite(samples).all(axis=0)
    values = samples[:, known].astype(np.float64)
    if not values.size:
        return np.zeros((1, len(known)))
    values = values[np.ptp(values, axis=1) > 0]
    x = np.zeros((1 + len(values), len(known)))
    x[0] = known
    x[1:, known] = (values - values.mean(axis=1, keepdims=True)) / values.std(axis=1, keepdims=True)
    return x


def _fit(sums: np.ndarray, is_envelope: bool) -> tuple[np.ndarray, np.ndarray]:
    """`count * ln det covariance` and the level of activity, from sums of outer products of `(1, x)`."""
    count = sums[:, 0, 0]
    mean = sums[:, 0, 1:] / count[:, None]
    covariance = sums[:, 1:, 1:] / count[:, None, None] - mean[:, :, None] * mean[:, None, :]
    level = mean.sum(axis=1) if is_envelope else np.trace(covariance, axis1=1, axis2=2)
    return count * np.linalg.slogdet(covariance + RIDGE * np.eye(mean.shape[1]))[1], level
