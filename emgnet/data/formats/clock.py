"""The rate and the gaps that a time or counter column shows."""

import re
from typing import NamedTuple

import numpy as np

from emgnet.data.formats import roles
from emgnet.data.formats.pace import Times, mean_step, of_counts, of_times, together, without_losses
from emgnet.data.formats.table import MISSING, Column, Table
from emgnet.errors import InputError

_UNITS = {
    "ms|msecs?|millis(econds?)?": 1e-3,
    "us|usecs?|micros(econds?)?": 1e-6,
    "ns|nanos(econds?)?": 1e-9,
    "s|secs?|seconds?": 1.0,
    "min|minutes": 60.0,
}
_SCALES = {1.0: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}
_TIME_OF_DAY = re.compile(r"(?:(\d+):)?(\d+):(\d+(?:[.,]\d+)?)")
SAME_RATE = 0.0102  # 1% of either rate


class Clock(NamedTuple):
    """`missing[i]` samples were lost after row `i`. `fs` holds to within the fraction `tolerance`.

    `pace` is how the stamps advance, and `unit_s` their unit.
    """

    missing: np.ndarray
    fs: float | None = None
    tolerance: float = 0.0
    pace: Times | None = None
    unit_s: float = 1.0


def from_counter(values: np.ndarray) -> np.ndarray | None:
    """The samples lost after each row, for a counter that may wrap around; None if it counts no samples."""
    values = values.astype(np.float64)
    counts = of_counts(values)
    return None if counts is None else counts.lost(values)


def from_time(
    table: Table, column: Column, expected: float | None, counted: np.ndarray | None
) -> Clock | None:
    """Read a time column; None if it tells nothing.

    Args:
        expected: A rate known otherwise. It settles the unit where the column's name has none.
        counted: The losses that a counter shows.
    """
    title = table.title(column)
    values = stamps(column)
    period = 86400.0 if column.is_text else None
    known = np.flatnonzero(np.isfinite(values))
    steps = np.diff(values[known])
    if not steps.any():
        table.notes.append(f"Column {title} gives no usable times, so it shows neither rate nor gaps.")
        return None
    back = steps < 0
    if back.sum() > max(1, len(steps) / 20) or not np.any(steps > 0):
        raise InputError(
            f"{table.path}, {table.place(known[back.argmax() + 1])}: the time in column {title} runs "
            f"backwards, here and {back.sum() - 1} more times. Sort the rows by time, or ignore the column "
            "with data.time_column=none or --time-column none."
        )
    first, repeats = values[known[0]], known[1:][steps == 0]
    del known, steps  # each is as long as the file
    named = named_unit_s(column)
    rough = mean_step(values, period) * (expected or 632.0)  # 20 Hz to 20 kHz
    unit_s = named or min(_SCALES, key=lambda unit: abs(np.log(rough * unit)))
    pace = of_times(values, unit_s, counted, period)
    assert pace is not None
    timed = pace.lost(values)
    if len(timed) and timed[0] * pace.step > max(abs(values[0]), 1000 * pace.step):
        timed[0] = 1  # the first line was cut inside its stamp
    missing = together(pace, timed, counted)
    if named is None and pace.kind == "even" and pace.step == 1 and first < 1e9:
        if expected is None:
            table.notes.append(f"Column {title} may count milliseconds or samples, so it gives no rate.")
        return Clock(missing, pace=pace, unit_s=unit_s)

    if named is None and unit_s != 1 and expected is None:
        table.notes.append(f"Column {title} names no unit; its times are taken as {_SCALES[unit_s]}.")
    if pace.kind == "even" and repeats.size:
        table.notes.append(f"The time stands still at {table.place(repeats[0])}; is that row there twice?")
    best = without_losses(pace, values, unit_s) if pace.kind == "uneven" else pace
    rate = 1 / (best.step * unit_s)
    roundest = next(r for n in range(1, 12) if abs((r := float(f"{rate:.{n}g}")) / rate - 1) <= best.error)
    return Clock(missing, roundest, 2 * best.error + SAME_RATE, pace, unit_s)


def stamps(column: Column) -> np.ndarray:
    """A time column as numbers, in the unit of `named_unit_s`."""
    return times_of_day(column)[0] if column.is_text else np.asarray(column.values, np.float64)


def named_unit_s(column: Column) -> float | None:
    if column.is_text:
        return 1.0
    spelt = roles.words(f"{column.name} {column.unit}")
    return next((scale for unit, scale in _UNITS.items() if re.search(rf"\b({unit})\b", spelt)), None)


def times_of_day(column: Column) -> tuple[np.ndarray, list[int]]:
    """From cells with a time of day, such as `2024-01-31T12:00:53.329Z` or `00:53,3`; and the other rows."""
    seconds, others = np.full(len(column.values), np.nan), []
    for row, cell in enumerate(column.values):
        if found := _TIME_OF_DAY.search(cell):
            seconds[row] = int(found[1] or 0) * 3600 + int(found[2]) * 60 + float(found[3].replace(",", "."))
        elif cell.lower() not in MISSING:
            others.append(row)
    return seconds, others
