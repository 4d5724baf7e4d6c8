"""Formats that describe their own channels: EDF, WFDB, C3D, ACQ, XDF and Parquet."""

import logging
import re
import struct
import warnings
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np

from emgnet.data.formats import _vendors, roles
from emgnet.data.formats.pace import of_times, on_arrival
from emgnet.data.formats.table import Column, Table, check_size, listing, parsing
from emgnet.errors import InputError, optional_library, unknown

_LONGEST_LOSS_S = 10.0  # after a longer pause in an XDF stream, the recording was started again
# The third field of a header's line. wfdb reads no exponent in the rate, and no capital E in a gain.
_EXPONENT = re.compile(r"^(?:[\w/-]+ +\d+ +(?=[\d.]+e)|[^#\s]+ +\S+ +(?=[\d.]+E))(\S+)", re.MULTILINE)


def edf(path: Path) -> Table:
    """EDF, EDF+, BDF and BDF+, in physical units, with their annotations."""
    import edfio

    with parsing(path, "EDF or BDF"), warnings.catch_warnings(action="ignore"):  # the length is checked here
        with path.open("rb") as file:
            header = file.read(256)
            count = int(header[252:256])
            check_size(path, 0, count)
            fields = file.read(256 * count)
        width = 3 if header.startswith(b"\xff") else 2
        sizes = [width * int(fields[216 * count + 8 * i :][:8]) for i in range(count)]
        records, rest = divmod(path.stat().st_size - 256 * (count + 1), sum(sizes))
        stated = int(header[236:244])
        if records < max(stated, 1) or (rest and stated < 0):
            raise InputError(
                f"{path} is truncated: it ends in data record {records + 1}"
                f"{f' of {stated}' if stated > 0 else ''}. Export or copy it again."
            )
        check_size(path, records * sum(sizes) // width)
        recording = (edfio.read_bdf if width == 3 else edfio.read_edf)(path, header_encoding="latin-1")
        columns = [
            Column(s.data, s.label.strip(), s.physical_dimension, s.transducer_type, s.sampling_frequency)
            for s in recording.signals
        ]
        events = [(note.onset, note.duration or 0.0, note.text.strip()) for note in recording.annotations]
        result = Table(path, "BDF" if width == 3 else "EDF", columns, events=events)
        if unscaled := [s.label.strip() for s in recording.signals if not _is_scaled(s)]:
            result.notes.append(
                f"The header gives no scale for {listing(unscaled)}, so these are raw counts."
            )
        if header[192:197] in (b"EDF+D", b"BDF+D") and not recording.is_continuous:
            first = next(i for i in range(count) if b"DF Annotations" in fields[16 * i : 16 * i + 16])
            raw = np.memmap(path, np.uint8, "r", 256 * (count + 1), (records, sum(sizes)))
            stamps = raw[:, sum(sizes[:first]) : sum(sizes[: first + 1])]
            onsets = np.array([float(re.split(b"[\x14\x15]", bytes(stamp))[0]) for stamp in stamps])
            _space_out(result, onsets - onsets[0])
    return result


def _is_scaled(signal: Any) -> bool:
    try:
        return bool(signal.physical_min != signal.physical_max and signal.digital_min != signal.digital_max)
    except ValueError:
        return False


def _space_out(table: Table, onsets: np.ndarray) -> None:
    """Move each data record of a discontinuous file to its onset in seconds, with NaN between."""
    for column in table.columns:
        records = column.values.reshape(len(onsets), -1)
        starts = np.round(onsets * (column.fs or 0)).astype(np.int64)
        if np.any(np.diff(starts) < records.shape[1] - 1):
            raise InputError(f"{table.path}: its data records overlap in time. Export it again.")
        check_size(table.path, int(starts[-1] + records.shape[1]) * len(table.columns))
        column.values = np.full(starts[-1] + records.shape[1], np.nan, dtype=np.float32)
        column.values[starts[:, None] + np.arange(records.shape[1])] = records


def wfdb_record(path: Path) -> Table:
    """A WFDB record, by its header or its signal file, in physical units."""
    import wfdb

    name = str(path.absolute().with_suffix(""))
    with parsing(path, "WFDB"):
        header = wfdb.rdheader(name)
        if found := _EXPONENT.search(Path(f"{name}.hea").read_text("latin-1")):
            raise InputError(f"{path}: write the header's {found[1]} without an exponent; wfdb misreads it.")
        check_size(path, header.n_sig * (header.sig_len or 0), header.n_sig)
        record = wfdb.rdrecord(name, smooth_frames=False)
        described = zip(record.e_p_signal, record.sig_name, record.units, record.samps_per_frame, strict=True)
        columns = [
            Column(values, title or "", unit or "", fs=float(record.fs * per_frame))
            for values, title, unit, per_frame in described
        ]
    return Table(path, "WFDB", columns)


def c3d(path: Path) -> Table:
    """The analogue channels and the events."""
    ezc3d = optional_library("ezc3d", "formats")
    with parsing(path, "C3D"):
        _check_c3d(path)
        content = ezc3d.c3d(str(path))
        parameters, rows = content["parameters"], content["data"]["analogs"][0]
        if not rows.size:
            raise InputError(f"{path} has no analogue channels. Export it with the EMG device.")
        fs, points = float(content["header"]["analogs"]["frame_rate"]), content["header"]["points"]
        names, units, devices = (
            [*parameters["ANALOG"].get(key, {}).get("value", ()), *[""] * len(rows)]
            for key in ("LABELS", "UNITS", "DESCRIPTIONS")
        )
        columns = [
            Column(row, name.strip(), unit.strip(), _vendors.device_hint(device, unit.strip()), fs)
            for row, name, unit, device in zip(rows, names, units, devices, strict=False)
        ]
        result = Table(path, "C3D", columns)
        events = parameters.get("EVENT", {})
        if "TIMES" in events and "LABELS" in events:
            start = points["first_frame"] / points["frame_rate"] if points["frame_rate"] else 0.0
            minutes, seconds = np.reshape(events["TIMES"]["value"], (2, -1))
            onsets = (60 * minutes + seconds - start).tolist()
            texts = events["LABELS"]["value"]
            result.events = [(at, 0.0, text) for at, text in zip(onsets, texts, strict=False)]
    return result


def _check_c3d(path: Path) -> None:
    """ezc3d would read a truncated file as a shorter one."""
    with path.open("rb") as file:
        block, key, points, analogs, first, last, _, scale, start = struct.unpack("<BB5HfH", file.read(18))
        if key != 0x50 or not block:
            raise ValueError("its header is not that of one")
        file.seek(512 * (block - 1) + 3)
        is_intel = file.read(1) == b"T"
    size = 512 * (start - 1) + (last - first + 1) * (4 * points + analogs) * (4 if scale < 0 else 2)
    if is_intel and path.stat().st_size < size:
        raise InputError(
            f"{path} is truncated: its header announces {size:,} bytes. Export or copy it again."
        )


def acq(path: Path) -> Table:
    """An AcqKnowledge or Student Lab file, with its markers and appended segments."""
    import bioread

    with parsing(path, "ACQ"):
        content = bioread.read_file(str(path))
        if content is None or any(channel.data is None for channel in content.channels):
            raise ValueError("its samples cannot be read")
        columns = [Column(c.data, c.name, c.units, fs=float(c.samples_per_second)) for c in content.channels]
        result = Table(path, "Biopac", columns)
        fs = max(c.fs or 0 for c in [c for c in columns if roles.declared(c) == "emg"] or columns)
        for marker in content.event_markers or ():
            at = marker.sample_index / content.samples_per_second
            if marker.type_code == "apnd":
                result.breaks.append(round(at * fs))
            if marker.text and not re.fullmatch(r"Segment \d+", marker.text):
                result.events.append((at, 0.0, marker.text))
    return result


def xdf(path: Path, name: str | None) -> Table:
    """The stream of this name, or the one that is plainly EMG, with the markers of all marker streams."""
    import pyxdf

    logger, heard = logging.getLogger("pyxdf"), BufferingHandler(1000)
    logger.addHandler(heard)
    try:
        with parsing(path, "XDF"):
            streams = [s for s in pyxdf.load_xdf(path, dejitter_timestamps=False)[0] if len(s["time_stamps"])]
    finally:
        logger.removeHandler(heard)
    signals = [s for s in streams if _field(s, "channel_format") != "string" and _rate(s)]
    stream = _choose(path, signals, name)
    stamps, fs = np.asarray(stream["time_stamps"]), _rate(stream)
    described = _children(stream["info"], "desc", "channels", "channel")
    if len(described) != stream["time_series"].shape[1]:
        described = [{}] * stream["time_series"].shape[1]
    columns = [
        Column(row, _text(channel, "label"), _text(channel, "unit"), _text(channel, "type"))
        for row, channel in zip(stream["time_series"].T, described, strict=True)
    ]
    result = Table(path, "XDF", columns, fs)
    if any(record.levelno >= logging.ERROR for record in heard.buffer):
        result.notes.append("The file is damaged or truncated, so only what is sound was read.")
    if len(signals) > 1 and name is None:
        result.notes.append(f"Read the stream '{_field(stream, 'name')}'.")
    pace = of_times(stamps, 1.0)
    if pace is not None and abs(pace.step * fs - 1) > 0.01 + pace.error:
        result.notes.append(f"The stream states {fs:g} Hz, but its stamps average {1 / pace.step:.4g} Hz.")
    lost = (pace if pace is not None and pace.kind == "even" else on_arrival(fs)).lost(stamps)
    result.lost, result.breaks = lost, (np.flatnonzero(lost > _LONGEST_LOSS_S * fs) + 1).tolist()
    for markers in (s for s in streams if not any(s is signal for signal in signals)):
        if _field(markers, "channel_format") == "string" or _field(markers, "channel_count") == "1":
            rows = np.searchsorted(np.maximum.accumulate(stamps), markers["time_stamps"] - 0.5 / fs)
            texts = (v[0] if isinstance(v[0], str) else f"{v[0]:g}" for v in markers["time_series"])
            result.marks += zip(rows.tolist(), map(str.strip, texts), strict=True)
    return result


def _choose(path: Path, signals: list[Any], name: str | None) -> Any:
    names = [_field(stream, "name") for stream in signals]
    if name is not None and name not in names:
        raise InputError(f"{path}: {unknown('stream', name, names)}")
    if name is None:
        found = [s for s in signals if roles.of_name(f"{_field(s, 'type')} {_field(s, 'name')}") == "emg"]
    else:
        found = [stream for stream in signals if _field(stream, "name") == name]
    found = found or signals
    if not found:
        raise InputError(f"{path} has no stream of numbers at a regular rate. Record the amplifier's too.")
    if len(found) > 1:
        raise InputError(
            f"{path} has the streams {listing(names)}. Pick the EMG with data.variable or --variable."
        )
    return found[0]


def _children(node: Any, *keys: str) -> list[Any]:
    """pyxdf turns each XML element into a list, and an empty one into None."""
    nodes = [node]
    for key in keys:
        nodes = [child for each in nodes if isinstance(each, dict) for child in each.get(key, ())]
    return nodes


def _text(node: Any, key: str) -> str:
    return next((child.strip() for child in _children(node, key) if isinstance(child, str)), "")


def _field(stream: Any, key: str) -> str:
    return _text(stream["info"], key)


def _rate(stream: Any) -> float:
    return float(_field(stream, "nominal_srate") or 0)


def parquet(path: Path) -> Table:
    library = optional_library("pyarrow.parquet", "formats")
    with parsing(path, "Parquet"), library.ParquetFile(path) as file:
        check_size(path, file.metadata.num_rows * file.metadata.num_columns, file.metadata.num_columns)
        if not file.metadata.num_rows:
            raise InputError(f"{path} has a header but no samples. Export it again.")
        content = file.read()
        columns = [_column(path, *pair) for pair in zip(content.column_names, content.columns, strict=True)]
    return Table(path, "Parquet", columns)


def _column(path: Path, name: str, cells: Any) -> Column:
    if cells.type.num_fields:
        raise InputError(
            f"{path}: column '{name}' holds lists. Save a column per channel and a row per sample."
        )
    values = cells.to_numpy()
    name = "index" if name.startswith("__index_level_") else "" if name.isdecimal() else name
    if values.dtype.kind in "Mm":
        seconds = (values - values[~np.isnat(values)][0]) / np.timedelta64(1, "s")
        return Column(seconds, "time" if name == "index" else name, "s", role="time")
    if values.dtype.kind in "biuf":
        return Column(values.astype(np.uint8) if values.dtype == bool else values, name)
    texts = ["" if cell is None else str(cell).strip() for cell in cells.to_pylist()]
    return Column(np.array(texts, dtype=object), name)
