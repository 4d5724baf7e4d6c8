"""Labelled stretches of preprocessed signal, and their windows as views."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from emgnet.data.cache import cached
from emgnet.data.preprocess import Preprocessor
from emgnet.data.recording import Recording, Segment
from emgnet.data.windows import Grid


@dataclass(frozen=True, eq=False)
class Span:
    """`signal[:, start:stop]` is part of `segment` and has no gap.

    `signal` is preprocessed, and begins `origin` of its samples after the recording does. For
    regression, `targets` has the truth for a window that ends with each of its samples, `[targets, time]`.
    """

    recording: Recording
    segment: Segment
    signal: np.ndarray
    start: int
    stop: int
    origin: int = 0
    targets: np.ndarray | None = None

    @property
    def samples(self) -> np.ndarray:
        return self.signal[:, self.start : self.stop]

    def rows(self, grid: Grid) -> range:
        """The positions in `grid.cut(signal)` of the windows that lie wholly inside."""
        skipped = grid.warmup_steps + 1
        first = -(-(self.start + grid.length) // grid.hop)
        return range(first - skipped, max(first, self.stop // grid.hop + 1) - skipped)

    def decisions(self, grid: Grid) -> range:
        """Likewise, of all the windows that end inside."""
        skipped = grid.warmup_steps + 1
        return range(*(max(0, edge // grid.hop + 1 - skipped) for edge in (self.start, self.stop)))

    def windows(self, grid: Grid) -> np.ndarray:
        """Those windows, `[windows, channels, length]`, without a copy."""
        rows = self.rows(grid)
        return grid.cut(self.signal)[rows.start : rows.stop]

    def truth(self, grid: Grid) -> np.ndarray:
        """The targets of those windows, `[windows, targets]`."""
        assert self.targets is not None
        rows = self.rows(grid)
        return self.targets[:, grid.ends(self.signal.shape[1])[rows.start : rows.stop] - 1].T


def filtered(recording: Recording, preprocess: Preprocessor, grid: Grid) -> np.ndarray:
    """The preprocessed recording: mapped from the cache if the raw one is, else in memory like it."""
    hop = grid.hop * preprocess.decimation
    if recording.samples.flags.writeable:
        return preprocess(recording.samples, hop)

    def compute() -> list[Recording]:
        return [Recording(preprocess(recording.samples, hop), preprocess.output_fs, recording.channels)]

    key = ["preprocess", recording.digest, recording.samples.shape, preprocess, hop]
    return cached([], key, compute)[0].samples


def spans(recording: Recording, preprocess: Preprocessor, grid: Grid) -> tuple[list[Span], int]:
    """A recording's spans that hold a window, and how many windows were lost to gaps."""
    signal, step = filtered(recording, preprocess, grid), preprocess.decimation
    # A target ahead must lie in the same segment, or it could be on the other side of a split.
    ahead = grid.ahead * step
    targets = None if recording.targets is None else recording.targets[:, ahead + step - 1 :: step]
    found, lost = [], 0
    for segment in recording.segments:
        start = -(-segment.start // step)
        stop = max(start, (segment.stop - ahead) // step)
        whole = Span(recording, segment, signal, start, stop, 0, targets)
        known = np.isfinite(whole.samples[0])  # a gap is NaN on every channel, so one channel tells
        if targets is not None:
            known &= np.isfinite(targets[:, whole.start : whole.stop]).all(axis=0)
        edges = np.flatnonzero(np.diff(known, prepend=False, append=False))
        pieces = [replace(whole, start=a, stop=b) for a, b in (whole.start + edges).reshape(-1, 2).tolist()]
        found += [piece for piece in pieces if piece.rows(grid)]
        lost += len(whole.rows(grid)) - sum(len(piece.rows(grid)) for piece in pieces)
    return found, lost


def takes(recording: Recording, signal: np.ndarray, step: int) -> list[Span]:
    """Each whole segment in a recording's preprocessed `signal`, however short, and with its gaps."""
    return [
        Span(recording, each, signal, each.start // step, each.stop // step) for each in recording.segments
    ]


def repetitions(recording: Recording, preprocess: Preprocessor, grid: Grid) -> tuple[list[Span], int]:
    """Like `spans`, with each whole segment made into a single window; one with a gap is lost.

    It is interpolated to `grid.length` points and divided by its standard deviation over all channels.
    (Atzori and Müller first divide by the maximum too, which this second division cancels.)
    """
    signal, step = filtered(recording, preprocess, grid), preprocess.decimation
    found = []
    for segment in recording.segments:
        samples = signal[:, -(-segment.start // step) : segment.stop // step]
        if samples.size and np.isfinite(samples).all():
            known = np.linspace(0, 1, samples.shape[1])
            points = np.stack([np.interp(np.linspace(0, 1, grid.length), known, row) for row in samples])
            points = (points / (points.std() or 1)).astype(np.float32)
            found.append(Span(recording, segment, points, 0, grid.length, segment.stop // step - grid.length))
    return found, len(recording.segments) - len(found)


def batches(pieces: Iterable[np.ndarray], size: int = 256) -> Iterator[np.ndarray]:
    """Regroup arrays of windows into writable batches, so that only one batch is ever in memory."""
    held: list[np.ndarray] = []
    for piece in pieces:
        while len(piece):
            room = size - sum(map(len, held))
            held.append(piece[:room])
            piece = piece[room:]
            if sum(map(len, held)) == size:
                yield np.concatenate(held)
                held = []
    if held:
        yield np.concatenate(held)
