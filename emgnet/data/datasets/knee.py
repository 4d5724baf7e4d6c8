"""The knee's angle from four thigh muscles in three exercises (UCI, EMG dataset in Lower Limb)."""

from pathlib import Path

import numpy as np

from emgnet.data.datasets._published import WRONG_FILE, File, Published
from emgnet.data.formats import text
from emgnet.data.formats.table import listing
from emgnet.data.recording import Dataset, Recording, Segment
from emgnet.data.selection import Choice
from emgnet.errors import InputError

_FS = 1000.0
_MUSCLES = ("rectus_femoris", "biceps_femoris", "vastus_medialis", "semitendinosus")
_EXERCISES = {"mar": "gait", "pie": "standing", "sen": "seated"}
_FILES = Published(
    "knee",
    rf"(?P<subject>\d+[NA])(?P<exercise>{'|'.join(_EXERCISES)})\.txt",
    "1Nmar.txt",
    citation="EMG dataset in Lower Limb. UCI Machine Learning Repository.",
    classes=tuple(_EXERCISES.values()),
)


def load(root: str | Path | None = None, subjects: Choice = None, channels: Choice = None) -> Dataset:
    """A continuous recording per exercise, with the target `angle` in degrees of flexion.

    Files are like `N_TXT/1Nmar.txt`: a healthy (`N`) or affected (`A`) knee in `gait`, `standing` or
    `seated`. One model learns all three. The angle's sign differs between files, and is turned so that
    flexion is positive. `2Npie` and `2Nsen` repeat subject 1N's files, and are left out when both are loaded.
    A few files hum at 60 Hz; no notch is set.
    """
    files, notes = _FILES.find(root, subjects)
    recordings = _FILES.read(files, _parse, channels)
    first = {recording.digest: recording for recording in reversed(recordings)}
    if copies := [recording.name for recording in recordings if first[recording.digest] is not recording]:
        notes.append(f"Left out {listing(copies)}: they repeat another subject's samples.")
    return _FILES.dataset([r for r in recordings if r.name not in copies], notes, channels)


def _parse(file: File) -> list[Recording]:
    """A sixth column, and last rows of the angle alone, are dropped."""
    columns = text.read(file.path).columns[:5]
    if len(columns) < 5 or any(column.is_text for column in columns):
        raise InputError(f"{file.path} must have four columns of EMG and then the angle. {WRONG_FILE}")
    table = np.stack([column.values for column in columns]).astype(np.float32)
    length = int(np.flatnonzero(np.isfinite(table[:4]).all(axis=0)).max(initial=0)) + 1
    samples, angle = table[:4, :length], table[4:, :length]
    if np.nanmean(angle) < 0:  # the goniometer was put on the other way round
        angle = -angle
    held = Segment(0, length, _EXERCISES[file.parts["exercise"]], 1)
    return [file.recording(samples, _FS, [held], channels=_MUSCLES, targets=angle, target_names=("angle",))]
