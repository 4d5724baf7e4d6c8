"""Other sensors beside the EMG: rows of their own, and their readings at the EMG's samples."""

from typing import NamedTuple

import numpy as np

from emgnet.data._targets import resample
from emgnet.data.formats import clock, damage
from emgnet.data.formats.selection import Selection
from emgnet.data.formats.table import Column, Table
from emgnet.errors import InputError


class Readings(NamedTuple):
    """A target's values, with their times in the unit of the EMG's clock if they have their own."""

    column: Column
    name: str
    values: np.ndarray
    times: np.ndarray | None


def separate(table: Table, chosen: Selection) -> list[Readings]:
    """The targets' readings. Rows that belong to another sensor then leave `table`, as they are no gaps."""
    foreign = _foreign_rows(table, chosen)
    readings = []
    for column, time in chosen.targets.items():
        name = column.name or f"column {table.columns.index(column) + 1}"
        if not np.isfinite(column.values).any():
            raise InputError(
                f"{table.path}: the target '{name}' has no values. Name another in data.targets."
            )
        ours = next(iter(chosen.times), None)
        times = None
        if time and ours and (time is not ours or foreign.size):
            units = clock.named_unit_s(time), clock.named_unit_s(ours)
            times = clock.stamps(time) * (units[0] / units[1] if units[0] and units[1] else 1)
        readings.append(Readings(column, name, column.values.astype(np.float64), times))
    damage.remove_rows(table, foreign)
    return readings


def align(
    table: Table, chosen: Selection, readings: Readings, positions: np.ndarray, per_row: int, fs: float | None
) -> np.ndarray:
    """A target at each sample, `[time]`. `positions` has each row's place among the lost ones."""
    length, positions = (positions[-1] + 1) * per_row, (positions + 1.0) * per_row - 1
    column, name, values, times = readings
    if times is not None:
        ours = clock.stamps(next(iter(chosen.times)))
        timed = np.isfinite(ours)
        ours, rows = np.maximum.accumulate(ours[timed]), positions[timed]
        beyond = (times - times.clip(ours[0], ours[-1])) * np.ptp(rows) / (np.ptp(ours) or 1)
        places = np.interp(times, ours, rows) + beyond
    elif column.fs and fs and (column.fs != chosen.emg[0].fs or len(values) != len(positions)):
        places = np.arange(len(values)) * fs / column.fs
    elif len(values) == len(positions):
        places = positions
    else:
        raise InputError(
            f"{table.path}: the target '{name}' has {len(values):,} values for {len(positions):,} rows of "
            "EMG, and neither a rate nor times. Save it with a time column, or at the EMG's rate."
        )
    aligned = resample(places, values, length, fs)
    if not (known := np.isfinite(aligned)).any():
        raise InputError(
            f"{table.path}: the target '{name}' has no overlap in time with the EMG. Check that both are "
            "timed by one clock, in one unit."
        )
    if known.mean() < 0.99:
        table.notes.append(f"The target '{name}' is missing for {1 - known.mean():.0%} of the EMG.")
    return aligned


def _foreign_rows(table: Table, chosen: Selection) -> np.ndarray:
    """The rows of a sensor that hardly ever shares one with the EMG, if a clock shows the real gaps."""
    rows = len(chosen.emg[0].values)
    if not chosen.times or any(len(column.values) != rows for column in table.columns):
        return np.zeros(0, dtype=int)
    has_emg = np.any([~np.isnan(column.values) for column in chosen.emg], axis=0)
    foreign = np.zeros(rows, dtype=bool)
    for column in table.columns if has_emg.any() and not has_emg.all() else ():
        if not column.is_text and has_emg[filled := np.isfinite(column.values)].sum() < filled.sum() / 10:
            foreign |= filled & ~has_emg
    return np.flatnonzero(foreign)
