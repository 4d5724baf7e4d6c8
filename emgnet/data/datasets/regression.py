"""Public data sets with a force or an angle to regress."""

from dataclasses import replace

import numpy as np

from emgnet.data import formats
from emgnet.data._targets import resample
from emgnet.data.datasets._published import WRONG_FILE, File, Published
from emgnet.data.formats import text
from emgnet.data.formats.containers import mat_variables
from emgnet.data.formats.table import listing
from emgnet.data.recording import Dataset, Recording, Segment
from emgnet.data.selection import Choice, Root, choose_subjects
from emgnet.errors import InputError, check_choice

_GRIP_FS = 992.97  # the median rate of the files' clocks
_EMG, _FORCE = "/shimmer0/emg_stream/emg_ch1", "/gdx/grip_force_stream/grip_force"
_BRIDGED_S = 0.02  # or the radio's drops would void most windows
_GRIP = Published(
    "grip",
    r"(?P<subject>[a-z]+)p(?P<position>\d)m(?P<trial>[1-9])_[^/]*\.csv",
    "acp3m1_22_m.csv",
    citation="Bazina, Kamenar, Fonoberova, Mezić (2024). arXiv:2409.17340.",
    classes=tuple(f"position {digit}" for digit in range(10)),
)


def grip(
    root: Root = None, subjects: Choice = None, channels: Choice = None, split: str = "trial"
) -> Dataset:
    """Grip force from one forearm channel, in two positions of the electrodes (Bazina et al. 2024).

    Files are like `acp3m1_22_m.csv`: person, position and trial. `subjects` chooses people, such as `ac`;
    with `split="trial"`, each position of theirs is a subject, such as `ac-3`. The radio drops a few samples
    about twice a second. This reader joins gaps of up to 20 ms by a line; `data=files` and `emgnet predict`
    do not, and withhold those windows.
    """
    check_choice("data.split", split, ("trial", "position"))
    files, notes = _GRIP.find(root, subjects)
    recordings = _GRIP.read(files, _parse_grip, channels)
    positions = sorted({recording.session for recording in recordings})
    if split == "trial":
        recordings = tuple(replace(r, subject=f"{r.subject}-{r.session}") for r in recordings)
    elif len(positions) < 2:
        raise InputError(f"data.split=position needs two positions, but there is only {positions[0]}.")
    else:
        recordings = tuple(
            replace(r, segments=(held._replace(repetition=held.repetition + 2 * positions.index(r.session)),))
            for r in recordings
            for held in r.segments
        )
    tested = (2,) if split == "trial" else (3, 4)
    return replace(_GRIP.dataset(recordings, notes, channels), test_repetitions=tested)


def _parse_grip(file: File) -> list[Recording]:
    """The two columns of EMG hold the same signal, so the first is taken."""
    signal = formats.read(file.path, fs=_GRIP_FS, emg_columns=[_EMG], time_column="__time", targets=[_FORCE])
    position = file.parts["position"]
    length = signal.samples.shape[1]
    samples = resample(np.arange(length), signal.samples[0], length, _GRIP_FS, _BRIDGED_S)[None]
    held = Segment(0, length, f"position {position}", int(file.parts["trial"]))
    recording = file.recording(samples, _GRIP_FS, [held], session=position)
    return [replace(recording, targets=signal.targets, target_names=("force",))]


_KNEE_FS = 1000.0
_THIGH = ("rectus_femoris", "biceps_femoris", "vastus_medialis", "semitendinosus")
_EXERCISES = {"mar": "gait", "pie": "standing", "sen": "seated"}
_KNEE = Published(
    "knee",
    rf"(?P<subject>\d+[NA])(?P<exercise>{'|'.join(_EXERCISES)})\.txt",
    "1Nmar.txt",
    citation="EMG dataset in Lower Limb. UCI Machine Learning Repository.",
    classes=tuple(_EXERCISES.values()),
)


def knee(root: Root = None, subjects: Choice = None, channels: Choice = None) -> Dataset:
    """The knee's angle in degrees of flexion, from four thigh muscles, in a recording per exercise.

    Files are like `N_TXT/1Nmar.txt`: a healthy (`N`) or affected (`A`) knee in `gait`, `standing` or
    `seated`. One model learns all three. The angle's sign differs between files, and is turned so that
    flexion is positive. `2Npie` and `2Nsen` repeat subject 1N's files, and are left out when both are loaded.
    A few files hum at 60 Hz; no notch is set.
    """
    files, notes = _KNEE.find(root, subjects)
    recordings = _KNEE.read(files, _parse_knee, channels)
    first = {recording.digest: recording for recording in reversed(recordings)}
    if copies := [recording.name for recording in recordings if first[recording.digest] is not recording]:
        notes.append(f"Left out {listing(copies)}: they repeat another subject's samples.")
    return _KNEE.dataset([r for r in recordings if r.name not in copies], notes, channels)


def _parse_knee(file: File) -> list[Recording]:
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
    return [
        file.recording(samples, _KNEE_FS, [held], channels=_THIGH, targets=angle, target_names=("angle",))
    ]


_ARM = ("aDEL", "pDEL", "lBIC", "sBIC", "lTRI", "sTRI", "BRA", "mPEC")
_HAND_FORCE = Published(
    "hand_force",
    r"Dataset_(?P<subject>isometric)_task\.mat",
    "Dataset_isometric_task.mat",
    citation="giuseppedevenuto, Myoelectric_control_of_isometric_force. GitHub.",
    mains_hz=50,
)


def hand_force(root: Root = None, subjects: Choice = None, channels: Choice = None) -> Dataset:
    """Isometric force at the hand in two axes, from eight muscles of the arm and shoulder of subject `1`.

    There is one MAT file, with the force at 100 Hz in 12 × 4 cells. It does not say what these are; they are
    read as directions and repetitions, and each becomes a recording.
    """
    choose_subjects(["1"], subjects)
    files, notes = _HAND_FORCE.find(root, None)
    recordings = _HAND_FORCE.read(files, _parse_hand_force, channels)
    directions = tuple(dict.fromkeys(recording.segments[0].label for recording in recordings))
    return replace(_HAND_FORCE, classes=directions).dataset(recordings, notes, channels)


def _parse_hand_force(file: File) -> list[Recording]:
    content = mat_variables(file.path, ["Dataset"])
    recordings = []
    try:
        force, muscles = content["Dataset"]["force"], content["Dataset"]["muscle"]
        fs = float(muscles["fc_Hz"])
        for row, cells in enumerate(force["signals"]):
            for column, axes in enumerate(cells):
                samples = np.array([muscles[name][row][column] for name in _ARM], dtype=np.float32)
                length, places = samples.shape[1], np.arange(len(axes)) * fs / float(force["fc_Hz"])
                held = Segment(0, length, f"direction {row + 1}", column + 1)
                targets = np.stack([resample(places, axis, length, fs) for axis in np.transpose(axes)])
                whole = Recording(samples, fs, _ARM, (held,), name=f"{file.name}#{row + 1}.{column + 1}")
                recordings.append(replace(whole, targets=targets, target_names=("force_x", "force_y")))
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"{file.path} must hold a struct Dataset with cells of force and of eight muscles ({error!r}). "
            f"{WRONG_FILE}"
        ) from error
    return recordings
