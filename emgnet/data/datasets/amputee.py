"""Six finger movements of a forearm amputee at three forces, at 2 kHz (Al-Timemy et al. 2016)."""

from pathlib import Path

import numpy as np

from emgnet.data.datasets._published import WRONG_FILE, File, Published
from emgnet.data.formats.containers import mat_variables
from emgnet.data.recording import Dataset, Recording, Segment
from emgnet.data.selection import Choice
from emgnet.errors import InputError

_FS, _CHANNELS = 2000.0, 8
_GESTURES = {
    "th": "thumb",
    "ind": "index",
    "thind": "thumb_index",
    "thindmid": "thumb_index_middle",
    "lrmi": "four_fingers",
    "ball": "ball",
}
# Sessions are ordered by name, and the one that trains has to come first.
_SESSIONS = {"med": "1_medium", "low": "2_low", "high": "3_high"}
_FILES = Published(
    "amputee",
    rf"A(?P<subject>\d+)_(?P<gesture>{'|'.join(_GESTURES)})_(?P<force>{'|'.join(_SESSIONS)})"
    r"_t(?P<trial>[1-9]\d*)\.mat",
    "A6_Ball_med_t1.mat",
    citation="Al-Timemy, Khushaba, Bugmann, Escudero (2016). Improving the performance against force "
    "variation of EMG controlled multifunctional upper-limb prostheses for transradial amputees. IEEE "
    "Transactions on Neural Systems and Rehabilitation Engineering 24.",
    classes=tuple(_GESTURES.values()),
    training_sessions=(_SESSIONS["med"],),
    mains_hz=50,
)


def load(root: str | Path | None = None, subjects: Choice = None, channels: Choice = None) -> Dataset:
    """A recording per trial, and a session per force. Medium force trains; low and high force test.

    Files are like `A6_Ball_med_t1.mat`, and the sessions are `1_medium`, `2_low` and `3_high`. The files have
    12 columns where the paper has 8 channels. The first 8 are read; that these are the paper's is
    unconfirmed. The public copy holds one person, and files of others are read if they are named alike.
    """
    return _FILES.load(root, subjects, channels, _parse)


def _parse(file: File) -> list[Recording]:
    arrays = [np.asarray(value) for value in mat_variables(file.path).values()]
    if len(arrays) != 1 or arrays[0].ndim != 2 or arrays[0].dtype.kind not in "fiu":
        raise InputError(f"{file.path} must hold one matrix of samples and no other variable. {WRONG_FILE}")
    samples = arrays[0].T[:_CHANNELS]
    file.require_channels(len(samples), _CHANNELS, "the amputee data set")
    held = Segment(0, samples.shape[1], _GESTURES[file.parts["gesture"]], int(file.parts["trial"]))
    return [file.recording(samples, _FS, [held], session=_SESSIONS[file.parts["force"]])]
