"""Samples as they arrive: text from a pipe or a port, or a Lab Streaming Layer inlet.

A live source is a function that returns a `Source`. Its chunks never block for long: while nothing arrives,
it yields empty ones, which `feed.with_silence` turns into missing samples. One that gets text passes it to
`from_bytes`, and one that gets stamped samples passes them to `mark_gaps`. `opening` finds each by its name.
"""

import logging
import queue
import re
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import IO, Any

import numpy as np

from emgnet.data import formats
from emgnet.data.formats import damage, selection
from emgnet.data.formats.columns import LONGEST_GAP
from emgnet.data.formats.live import Samples, tables
from emgnet.data.formats.pace import SHORTEST_GAP_S, on_arrival
from emgnet.data.formats.table import Table
from emgnet.errors import InputError, optional_library
from emgnet.interactive.sources.simulator import Simulator

log = logging.getLogger(__name__)

POLL_S = 0.05  # the longest that a source waits before it yields an empty chunk
_PACE_S = 0.025  # of a chunk that is played in real time
OPENING_ROWS = 16  # the fewest that show a text's layout and rate


@dataclass(frozen=True)
class Source:
    """Where samples come from.

    Attributes:
        place: What to call it in a message.
        width: The number of channels.
        names: Theirs, if they have any.
        fs: The rate in Hz, if it is known.
        chunks: Each `[width, n]`; NaN marks a missing sample, and `n` is 0 while a live source waits.
        tolerance: How far a measured `fs` may be off, as a fraction.
        simulator: What makes the samples, if they are simulated. It can be asked for a gesture.
    """

    place: str
    width: int
    names: tuple[str, ...] | None
    fs: float | None
    chunks: Iterable[np.ndarray]
    tolerance: float = 0.0
    simulator: Simulator | None = None


def paced(take: Callable[[int], np.ndarray], fs: float) -> Iterator[np.ndarray]:
    """Chunks in real time from `take(n)`, which gives the next `n` samples, or fewer at its end."""
    size, due = max(round(fs * _PACE_S), 1), time.monotonic()
    while (chunk := take(size)).shape[1]:
        due += chunk.shape[1] / fs
        time.sleep(max(due - time.monotonic(), 0))
        yield chunk


def arriving(file: IO[bytes]) -> Iterator[bytes]:
    """The bytes of a pipe as they come, and `b""` while none do."""
    blocks: queue.Queue[bytes | OSError] = queue.Queue(64)
    raw = getattr(file, "raw", file)  # a buffer's lock, held by a waiting thread, would spoil Python's exit

    def read() -> None:
        try:
            while block := raw.read(65536):
                blocks.put(block)
            blocks.put(b"")
        except OSError as error:
            blocks.put(error)

    threading.Thread(target=read, daemon=True).start()
    while True:
        try:
            block = blocks.get(timeout=POLL_S)
        except queue.Empty:
            yield b""
            continue
        if isinstance(block, OSError):
            raise block
        if not block:
            return
        yield block


def from_bytes(
    blocks: Iterable[bytes],
    place: str,
    model_fs: float | None,
    wanted: Sequence[str],
    rows: int,
    **options: Any,
) -> Source:
    """Text in pieces of any size, read as a file of it would be; `options` are those of `formats.read`.

    It should have the rate `model_fs` and the channels `wanted`. Nothing is yielded before `rows` rows.
    """
    formats.check_options(options.get("fs"), per_row := options.get("samples_per_row", 1))
    opening, pieces = tables(blocks, place, max(rows // per_row, OPENING_ROWS))
    names = [column.name for column in opening.columns]
    if wanted and not options.get("emg_columns") and all(names.count(name) == 1 for name in wanted):
        options["emg_columns"] = wanted
    samples = Samples(opening, model_fs, len(wanted), **options)
    width = len(samples.names)

    def chunks() -> Iterator[np.ndarray]:
        try:
            yield samples.first
            for piece in pieces:
                yield np.empty((width, 0), np.float32) if piece is None else samples.more(piece)
        finally:
            samples.close()

    own_names = samples.names if samples.named else None
    return Source(place, width, own_names, samples.fs, chunks(), samples.tolerance)


def from_lines(lines: Iterable[bytes], place: str, is_channel: Callable[[str], bool] = bool) -> Source:
    """Every column of these lines. A word makes its line a gap, unless its column fails `is_channel`."""
    opening, pieces = tables(ended(lines), place, OPENING_ROWS)
    names = tuple(column.name for column in opening.columns)

    def samples(piece: Table) -> np.ndarray:
        strict = [c for c, name in zip(piece.columns, names, strict=True) if not name or is_channel(name)]
        selection.require_numbers(piece, strict)
        values = np.array([damage.numbers(piece, c)[0] if c.is_text else c.values for c in piece.columns])
        gaps = np.arange(values.shape[1] + 1).repeat(damage.lines_before(piece))
        return np.insert(values, gaps, np.nan, axis=1)

    chunks = map(samples, filter(None, chain([opening], pieces)))
    return Source(place, len(names), names if any(names) else None, None, chunks)


def ended(lines: Iterable[bytes]) -> Iterator[bytes]:
    return (line if line.endswith((b"\n", b"\r")) else line + b"\n" for line in lines)


def from_lsl(name: str, wait_s: float) -> Source:
    """The Lab Streaming Layer stream of this name, until its sender is lost."""
    pylsl = optional_library("pylsl", "lsl")
    place = f"The LSL stream '{name}'"
    # The name goes into an XPath query, whose strings have no escapes.
    parts = [f'"{part}"' if part == "'" else f"'{part}'" for part in re.split("(')", name)]
    literal = parts[0] if len(parts) == 1 else f"concat({','.join(parts)})"
    found = pylsl.resolve_bypred(f"name={literal}", 1, wait_s)
    if not found:
        raise InputError(f"{place} was not found in {wait_s:g} s. Start the sender, or check the name.")
    if len(found) > 1:
        raise InputError(f"{len(found)} LSL streams are called '{name}'. Give each a name of its own.")
    if found[0].channel_format() == pylsl.cf_string or not found[0].nominal_srate():
        raise InputError(f"{place} does not carry numbers at a regular rate. Name the amplifier's stream.")
    inlet = pylsl.StreamInlet(found[0], recover=False)  # or it would wait for a dead sender in silence
    try:
        info = inlet.info(wait_s)
        inlet.open_stream(wait_s)
    except (pylsl.util.TimeoutError, pylsl.util.LostError) as error:
        raise InputError(f"{place} was found but does not answer. Check the sender's firewall.") from error

    def pulls() -> Iterator[tuple[Any, Any]]:
        try:
            while True:
                sample, stamp = inlet.pull_sample(timeout=POLL_S)
                if sample is None:
                    yield np.empty((0, width)), []
                else:
                    yield [sample], [stamp]
                    yield inlet.pull_chunk()
        except pylsl.util.LostError:
            log.warning("%s has ended: its sender has closed it, or cannot be reached.", place)

    width, fs = info.channel_count(), info.nominal_srate()
    end = np.full((width, round(fs / 2)), np.nan, np.float32)  # so that the last word is no decision
    return Source(place, width, _labels(info), fs, chain(mark_gaps(pulls(), fs), [end]))


def _labels(info: Any) -> tuple[str, ...] | None:
    labels, channel = [], info.desc().child("channels").child("channel")
    while not channel.empty():
        labels.append(channel.child_value("label"))
        channel = channel.next_sibling("channel")
    return tuple(labels) if len(labels) == info.channel_count() and all(labels) else None


def mark_gaps(
    pulls: Iterable[tuple[Any, Any]], fs: float, shortest_s: float = SHORTEST_GAP_S
) -> Iterator[np.ndarray]:
    """Samples `[n, channels]` with their time stamps to chunks `[channels, n]`, with NaN where time jumps."""
    pace, previous = on_arrival(fs, shortest_s), np.nan
    for rows, stamps in pulls:
        samples = np.asarray(rows, dtype=np.float32).T
        if not len(stamps):
            if samples.ndim == 2:
                yield samples
            continue
        times = np.append(previous, stamps)
        lost = pace.lost(times) * (abs(np.diff(times)) > shortest_s)  # a small step back is jitter too
        previous, start = stamps[-1], 0
        for jump in np.flatnonzero(lost).tolist():
            log.warning(
                "The time stamps jump by %.3g s, so samples are missing.", times[jump + 1] - times[jump]
            )
            yield samples[:, start:jump]
            yield np.full((len(samples), int(min(lost[jump], LONGEST_GAP))), np.nan, np.float32)
            start = jump
        yield samples[:, start:]
