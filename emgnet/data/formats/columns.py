"""From a table to a signal: the EMG, with NaN where samples were lost, and the targets at its samples."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emgnet.data import mapping
from emgnet.data._targets import resample
from emgnet.data.formats import clock, damage, selection
from emgnet.data.formats.selection import Selection
from emgnet.data.formats.table import Annotation, Column, Signal, Table, check_size
from emgnet.errors import InputError

LONGEST_GAP = 100_000  # samples; a longer pause is shortened to this

Roles = selection.Roles


def interpret(
    table: Table,
    fs: float | None,
    label_column: str | int | None,
    emg_columns: Sequence[str | int] | None,
    time_column: str | int | None = None,
    samples_per_row: int = 1,
    targets: Sequence[str | int] = (),
) -> Signal:
    check_size(table.path, sum(len(column.values) for column in table.columns), len(table.columns))
    chosen = selection.select(table, label_column, emg_columns, time_column, targets=targets)
    readings = _separate(table, chosen)
    damage.check_file(table)
    names = channel_names(table, chosen.emg, samples_per_row)
    timed = clock.of_table(table, chosen, fs and fs / samples_per_row)
    fs = fs or clock.of_samples(timed.fs, samples_per_row)
    _note_jumps(table, timed.missing, len(chosen.emg))
    lost_before = mapping.zeros((len(timed.missing) + 1,))
    lost_before[1:] = timed.missing
    if table.damaged:  # each line stands for a lost row, unless a clock shows that more were lost there
        lost_before[1:] = np.maximum(timed.missing, damage.lines_before(table)[1:-1])
    positions = row_positions(lost_before)
    samples = placed_samples(chosen.emg, positions, samples_per_row)
    aligned = [_align(table, chosen, each, positions, samples_per_row, fs) for each in readings]
    positions *= samples_per_row
    incomplete = [
        np.isnan(samples[:, positions[rows]]).any(axis=0) for rows in mapping.blocks(len(positions))
    ]
    if (holes := np.flatnonzero(np.concatenate(incomplete))).size:
        table.notes.append(f"Values are missing in {len(holes)} rows, first at {table.place(holes[0])}.")
    text = {kind: _text(column.values) for kind, column in chosen.facts.items()}
    if len(positions) < samples.shape[1]:
        text = {kind: rows.repeat(np.diff(positions, append=samples.shape[1])) for kind, rows in text.items()}
    return Signal(
        samples,
        fs and float(fs),
        names,
        named=samples_per_row == 1 and any(column.name for column in chosen.emg),
        labels=text.get("label"),
        subjects=text.get("subject"),
        sessions=text.get("session"),
        repetitions=text.get("repetition"),
        annotations=_annotations(table, fs or 0.0, positions, samples.shape[1]),
        format=table.format,
        notes=tuple(table.notes),
        breaks=tuple(sorted({int(positions[row]) for row in table.breaks if 0 < row < len(positions)})),
        targets=np.stack(aligned) if aligned else None,
        target_names=tuple(each.name for each in readings),
        others=tuple(c.name for c in table.columns if c.name and not c.is_text and c not in chosen.emg),
    )


def _note_jumps(table: Table, missing: np.ndarray, channels: int) -> None:
    if not (jumps := np.flatnonzero(missing)).size:
        return
    first = table.place(jumps[0] + 1)
    often = "once," if len(jumps) == 1 else f"in {len(jumps)} places, first"
    table.notes.append(
        f"The time or counter jumps {often} at {first}; {missing.sum():.0f} samples are marked as missing."
    )
    if missing.max() > LONGEST_GAP:
        table.notes.append(f"Pauses are shortened to {LONGEST_GAP:,} samples.")
    total = np.minimum(missing, LONGEST_GAP).sum()
    if total > 20 * max(len(missing), LONGEST_GAP):
        raise InputError(
            f"{table.path}, {first}: by its times, the file is nearly all gaps. Split it, or ignore them "
            "with data.time_column=none or --time-column none."
        )
    check_size(table.path, channels * int(len(missing) + total))


def row_positions(lost_before: np.ndarray) -> np.ndarray:
    """Where each row comes to stand among the rows that were lost, `[rows]`."""
    positions, last = mapping.zeros(lost_before.shape, np.int64), -1
    for rows in mapping.blocks(len(positions)):
        positions[rows] = last + np.cumsum(np.minimum(lost_before[rows], LONGEST_GAP).astype(np.int64) + 1)
        last = positions[rows][-1]
    return positions


def placed_samples(emg: list[Column], positions: np.ndarray, per_row: int) -> np.ndarray:
    """float32 `[channels, time]`. A row of several samples has all channels of its first sample first."""
    channels = len(emg) // per_row
    samples = mapping.zeros((channels, int(positions[-1]) + 1, per_row), np.float32)
    samples.fill(np.nan)
    for number, column in enumerate(emg):
        target = samples[number % channels, :, number // channels]
        for rows in mapping.blocks(len(positions)):
            with np.errstate(over="ignore"):
                values = column.values[rows].astype(np.float32)
            values[np.isinf(values)] = np.nan
            target[positions[rows] if len(target) > len(positions) else rows] = values
    return samples.reshape(channels, -1)


def _text(values: np.ndarray) -> np.ndarray:
    """A `str` per row; 3.0 is `3`."""
    if values.dtype == object:
        return values
    text = np.empty(len(values), dtype=object)
    for rows in mapping.blocks(len(values)):
        distinct, index = np.unique(values[rows], return_inverse=True)
        text[rows] = np.array(["" if np.isnan(v) else f"{v + 0:.15g}" for v in distinct], dtype=object)[index]
    return text


def channel_names(table: Table, emg: list[Column], per_row: int) -> tuple[str, ...]:
    if len(emg) % per_row:
        raise InputError(
            f"{table.path} has {len(emg)} columns of EMG, which do not make {per_row} samples in a row. "
            "Check that number, or name the other columns with --label-column, --emg-columns or their data. "
            "options."
        )
    seen: Counter[str] = Counter()
    names = []
    for number, column in enumerate(emg[: len(emg) // per_row], 1):
        name = (per_row == 1 and column.name) or f"ch{number}"
        seen[name.casefold()] += 1
        names.append(name if seen[name.casefold()] == 1 else f"{name} #{seen[name.casefold()]}")
    return tuple(names)


def _annotations(table: Table, fs: float, positions: np.ndarray, length: int) -> tuple[Annotation, ...]:
    """`positions` are the first sample of each row, and `length` is the number of samples."""

    def sample(seconds: float) -> int:
        return min(max(round(seconds * fs), 0), length)

    timed = [Annotation(sample(at), sample(at + span), text) for at, span, text in sorted(table.events)]
    placed = ((int(positions[row]) if row < len(positions) else length, text) for row, text in table.marks)
    return tuple(sorted([*timed, *(Annotation(at, at, text) for at, text in placed)], key=lambda a: a.start))


class Readings(NamedTuple):
    """A target's values, with their times in the unit of the EMG's clock if they have their own."""

    column: Column
    name: str
    values: np.ndarray
    times: np.ndarray | None


def _separate(table: Table, chosen: Selection) -> list[Readings]:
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


def _align(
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
