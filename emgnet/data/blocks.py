"""Contiguous blocks in place of repetitions, for recordings that have none."""

from dataclasses import replace
from numbers import Real

from emgnet.data.recording import Dataset, Segment
from emgnet.errors import InputError


def in_blocks(dataset: Dataset, k: int = 3, guard_ms: float = 1000.0) -> Dataset:
    """Each recording as `k` equal blocks, which are its repetitions 1 to `k`, with unused guards between."""
    if isinstance(guard_ms, bool) or not isinstance(guard_ms, Real) or not 0 <= guard_ms < float("inf"):
        raise InputError(f"protocol.guard_ms must be a time from 0, not {guard_ms!r}.")
    guard = round(guard_ms * dataset.fs / 1000)
    recordings = []
    for recording in (recording for recording in dataset.recordings if recording.segments):
        first, last = recording.segments[0].start, recording.segments[-1].stop
        stride = (last - first + guard) // k
        if stride <= guard:
            raise InputError(
                f"{recording.name} lasts {(last - first) / dataset.fs:g} s, too little for {k} blocks with "
                f"{guard_ms:g} ms between them. Use protocol=blocks with a lower protocol.k or guard_ms."
            )
        segments = [
            Segment(start, stop, segment.label, block + 1)
            for block in range(k)
            for segment in recording.segments
            if (start := max(segment.start, first + block * stride))
            < (stop := min(segment.stop, first + (block + 1) * stride - guard))
        ]
        recordings.append(replace(recording, segments=tuple(segments)))
    return replace(dataset, recordings=tuple(recordings), test_repetitions=())
