"""A table's rate and gaps, from all that the user, the header, the time columns and the counters say."""

import re
from typing import NamedTuple

import numpy as np

from emgnet.data import mapping
from emgnet.data.formats import damage, roles
from emgnet.data.formats.pace import Times, mean_step, of_counts, of_times, overrules, without_losses
from emgnet.data.formats.selection import Selection
from emgnet.data.formats.table import Column, Table
from emgnet.errors import InputError

_UNITS = {
    "ms|msecs?|millis(econds?)?": 1e-3,
    "us|usecs?|micros(econds?)?": 1e-6,
    "ns|nanos(econds?)?": 1e-9,
    "s|secs?|seconds?": 1.0,
    "min|minutes": 60.0,
}
_SCALES = {1.0: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}
SAME_RATE = 0.0102  # 1% of either rate

ESTIMATED = "so the rate is an estimate."  # ends the note on such a rate
_ON_ARRIVAL = ("OpenBCI", "BrainFlow")  # these stamp their rows in bursts, which can be long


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
    """Read a time column; None if it tells nothing. `counted` are the losses that a counter shows.

    The rate `expected` settles the unit where the column's name has none.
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
    missing = timed if counted is None or overrules(pace, timed, counted) else np.maximum(timed, counted)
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
    return damage.times_of_day(column)[0] if column.is_text else np.asarray(column.values, np.float64)


def named_unit_s(column: Column) -> float | None:
    if column.is_text:
        return 1.0
    spelt = roles.words(f"{column.name} {column.unit}")
    return next((scale for unit, scale in _UNITS.items() if re.search(rf"\b({unit})\b", spelt)), None)


class Timing(NamedTuple):
    """The rate of the rows in Hz, and the number of rows lost after each row but the last.

    `time` and `counters` are the columns that showed them, and `found` is what `time` showed.
    """

    fs: float | None
    missing: np.ndarray
    counters: list[Column]
    time: Column | None = None
    found: Clock | None = None


def of_table(table: Table, chosen: Selection, given: float | None, likely: float | None = None) -> Timing:
    """`given` is the user's rate. `likely` only settles the unit of times that name none."""
    emg = chosen.emg
    stated = emg[0].fs or table.fs
    for column in emg:
        if column.fs != emg[0].fs or len(column.values) != len(emg[0].values):
            raise _mixed(table, emg[0], column)
    if given and stated and abs(given / stated - 1) > 1e-3:
        raise InputError(
            f"{table.path} states a rate of {stated:g} Hz, not {given:g} Hz. Correct the rate that you gave, "
            "or leave it out."
        )
    counters, counted = _counter(chosen.counters)
    missing = mapping.zeros((len(emg[0].values) - 1,))
    result = Timing(float(given) if given else stated, missing, counters)
    for time, column in chosen.times.items():
        if (found := from_time(table, time, result.fs or likely, counted)) is None:
            continue
        title, is_rough = table.title(time), found.pace is not None and found.pace.kind == "uneven"
        if result.fs and found.fs and abs(found.fs / result.fs - 1) > found.tolerance:
            if table.format in _ON_ARRIVAL and stated:
                table.notes.append(f"The times in column {title} miss the rate, and are ignored.")
                continue
            if not given and not stated:
                raise _mixed(table, emg[0], column)
            if not is_rough:
                raise InputError(
                    f"{table.path}: the times in column {title} give a rate of {found.fs:g} Hz, but "
                    f"{'you gave' if given else 'the file states'} {result.fs:g} Hz. Correct one of the two, "
                    "or ignore the column with data.time_column=none or --time-column none."
                )
        if is_rough:
            table.notes.extend(_rough_notes(title, found, result.fs))
        missing = np.maximum(missing, found.missing)
        result = Timing(result.fs or found.fs, missing, counters, time, found)
    if result.found is None and counted is not None:
        missing = counted
    if table.lost is not None:
        missing = np.maximum(missing, table.lost)
    missing[[row - 1 for row in table.breaks if 0 < row <= len(missing)]] = 0
    return result._replace(missing=missing)


def of_samples(fs: float | None, per_row: int) -> float | None:
    """The rate of the samples, from that of the rows."""
    return float(f"{fs * per_row:.8g}") if fs and per_row > 1 else fs


def counts(counters: list[np.ndarray], per_frame: float) -> np.ndarray:
    """One count from a counter, or from Vicon's frame and sub-frame."""
    return counters[0] if len(counters) == 1 else counters[0] * per_frame + counters[1]


def per_frame(counters: list[Column]) -> float:
    return float(np.nan_to_num(counters[-1].values).max() + 1) if counters else 1.0


def _counter(columns: list[Column]) -> tuple[list[Column], np.ndarray | None]:
    """The first column, or pair of them, that counts samples, and the losses that it shows."""
    named = {roles.words(column.name).replace(" ", ""): column for column in columns}
    paired = "frame" in named and "subframe" in named
    for counters in [[named["frame"], named["subframe"]]] if paired else [[column] for column in columns]:
        lost = from_counter(counts([column.values for column in counters], per_frame(counters)))
        if lost is not None:
            return counters, lost
    return [], None


def _rough_notes(title: str, found: Clock, fs: float | None) -> list[str]:
    assert found.pace is not None and found.fs is not None
    average, uneven = 1 / (found.pace.step * found.unit_s), f"The times in column {title} are uneven"
    notes = [] if fs else [f"{uneven}, {ESTIMATED}"]
    fs = fs or found.fs
    if abs(average / fs - 1) > 0.01 + 2 * found.pace.error:
        lost = f" {1 - average / fs:.0%} of the samples seem lost, at places that the times do not show."
        notes.append(
            f"{uneven} and average {average:.4g} Hz; the rate is taken as {fs:g} Hz."
            + (lost if average < fs else "")
        )
    return notes


def _mixed(table: Table, first: Column, other: Column) -> InputError:
    return InputError(
        f"{table.path}: the channels {table.title(first)} and {table.title(other)} differ in rate or length. "
        "List channels of one rate with data.emg_columns or --emg-columns."
    )
