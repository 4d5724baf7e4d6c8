"""A table's rate and gaps, from all that the user, the header, the time columns and the counters say."""

from typing import NamedTuple

import numpy as np

from emgnet.data import mapping
from emgnet.data.formats import clock, damage, roles
from emgnet.data.formats.selection import Selection
from emgnet.data.formats.table import Column, Table
from emgnet.errors import InputError

ESTIMATED = "so the rate is an estimate."  # ends the note on such a rate
_ON_ARRIVAL = ("OpenBCI", "BrainFlow")  # these stamp their rows in bursts, which can be long


class Timing(NamedTuple):
    """The rate of the rows in Hz, and the number of rows lost after each row but the last.

    `time` and `counters` are the columns that showed them, and `found` is what `time` showed.
    """

    fs: float | None
    missing: np.ndarray
    counters: list[Column]
    time: Column | None = None
    found: clock.Clock | None = None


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
        if (found := clock.from_time(table, time, result.fs or likely, counted)) is None:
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


def with_damage(table: Table, missing: np.ndarray) -> np.ndarray:
    """Each damaged line stands for a lost row, unless a clock shows that more were lost there."""
    return np.maximum(missing, damage.lines_before(table)[1:-1]) if table.damaged else missing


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
        lost = clock.from_counter(counts([column.values for column in counters], per_frame(counters)))
        if lost is not None:
            return counters, lost
    return [], None


def _rough_notes(title: str, found: clock.Clock, fs: float | None) -> list[str]:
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
