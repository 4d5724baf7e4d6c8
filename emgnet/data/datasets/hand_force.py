"""Isometric force at the hand in two axes, from eight muscles of one person's arm and shoulder."""

from pathlib import Path

import numpy as np

from emgnet.data._targets import resample
from emgnet.data.datasets._published import WRONG_FILE, File, Published
from emgnet.data.formats.containers import mat_variables
from emgnet.data.recording import Dataset, Recording, Segment
from emgnet.data.selection import Choice, choose_subjects
from emgnet.errors import InputError

_MUSCLES = ("aDEL", "pDEL", "lBIC", "sBIC", "lTRI", "sTRI", "BRA", "mPEC")
_TARGETS = ("force_x", "force_y")
_FILES = Published("hand_force", r"Dataset_(?P<subject>isometric)_task\.mat", "Dataset_isometric_task.mat")
_CITATION = "giuseppedevenuto, Myoelectric_control_of_isometric_force. GitHub."


def load(root: str | Path | None = None, subjects: Choice = None, channels: Choice = None) -> Dataset:
    """A recording per direction and repetition, of the subject `1`. The last repetition tests.

    There is one MAT file, with the force at 100 Hz in 12 × 4 cells. It does not say what these are; they are
    read as directions and repetitions.
    """
    choose_subjects(["1"], subjects)
    files, notes = _FILES.find(root, None)
    recordings = _FILES.read(files, _parse, channels)
    directions = tuple(dict.fromkeys(recording.segments[0].label for recording in recordings))
    return Dataset(_FILES.name, recordings, directions, mains_hz=50, citation=_CITATION, notes=tuple(notes))


def _parse(file: File) -> list[Recording]:
    content = mat_variables(file.path, ["Dataset"])
    recordings = []
    try:
        force, muscles = content["Dataset"]["force"], content["Dataset"]["muscle"]
        fs = float(muscles["fc_Hz"])
        for row, cells in enumerate(force["signals"]):
            for column, axes in enumerate(cells):
                samples = np.array([muscles[name][row][column] for name in _MUSCLES], dtype=np.float32)
                length, places = samples.shape[1], np.arange(len(axes)) * fs / float(force["fc_Hz"])
                recording = Recording(
                    samples,
                    fs,
                    _MUSCLES,
                    (Segment(0, length, f"direction {row + 1}", column + 1),),
                    name=f"{file.name}#{row + 1}.{column + 1}",
                    targets=np.stack([resample(places, axis, length, fs) for axis in np.transpose(axes)]),
                    target_names=_TARGETS,
                )
                recordings.append(recording)
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"{file.path} must hold a struct Dataset with cells of force and of eight muscles ({error!r}). "
            f"{WRONG_FILE}"
        ) from error
    return recordings
