"""Public data sets of gestures that have a file, and so a recording, for each trial."""

import numpy as np

from emgnet.data.datasets._published import MYO, WRONG_FILE, File, Published
from emgnet.data.datasets.rest import REST
from emgnet.data.formats.containers import mat_variables
from emgnet.data.recording import Dataset, Recording, Segment
from emgnet.data.selection import Choice, Root
from emgnet.errors import InputError

_CIIL_GESTURES = ("close", "open", REST, "flexion", "extension")
_CIIL = Published(
    "ciil",
    r"subject(?P<subject>\d+)/(?P<session>training|trial_[1-4])/R_(?P<trial>\d+)_C_(?P<gesture>[0-4])\.csv",
    "subject0/trial_1/R_0_C_0.csv",
    citation="Campbell, Eddy, Bateman, Côté-Allard, Scheme (2024). Context-informed incremental learning "
    "improves both the performance and resilience of myoelectric control. Journal of NeuroEngineering and "
    "Rehabilitation 21.",
    classes=_CIIL_GESTURES,
    training_sessions=("training",),
    mains_hz=60,
    rest=REST,
    is_ring=True,
)


def ciil(root: Root = None, subjects: Choice = None, channels: Choice = None, rest: str = "keep") -> Dataset:
    """Four gestures and rest from the Myo armband, before and after a shift (Campbell et al. 2024).

    Files are like `subject0/trial_1/R_0_C_0.csv`. `training` has five repetitions; `trial_1` to `trial_4`
    follow the shift, and have two each. A stray `trial_0` is skipped. The channels form a ring, unless
    `channels` picks some. The armband's spectrum already dips at 50 and 60 Hz, and shows no hum.
    """
    return _CIIL.load(root, subjects, channels, _parse_ciil, rest)


def _parse_ciil(file: File) -> list[Recording]:
    return file.trial(*MYO, _CIIL_GESTURES[int(file.parts["gesture"])], int(file.parts["trial"]) + 1)


_WRIST = ("flexion", "extension", "radial_deviation", "ulnar_deviation")
_TURNS = ("pronation", "supination")
_MOTIONS = (
    REST,
    *_WRIST,
    *_TURNS,
    "close",
    *(f"{turn}_{motion}" for turn in _TURNS for motion in _WRIST),
    *(f"close_{motion}" for motion in (*_WRIST, *_TURNS)),
)
_SUGURU = Published(
    "suguru",
    r"sub(?P<subject>\d+)/day(?P<session>[1-9]\d*)/D\d+M(?P<gesture>[1-9]|1\d|2[0-2])T(?P<trial>[1-9]\d*)\.csv",
    "sub1/day1/D1M1T1.csv",
    citation="Kanoga, Kanemura, Asoh (2020). Are armband sEMG devices dense enough for long-term use? Sensor "
    "placement shifts cause significant reduction in recognition accuracy. Biomedical Signal Processing and "
    "Control.",
    classes=_MOTIONS,
    training_sessions=("1",),
    mains_hz=50,
    rest=REST,
    is_ring=True,
)


def suguru(
    root: Root = None, subjects: Choice = None, channels: Choice = None, rest: str = "keep"
) -> Dataset:
    """Forearm motions from the armband of `ciil`, which is put on again each day (Kanoga et al. 2020).

    Files are like `sub1/day1/D1M1T1.csv`, with a session and four trials a day. The armband lies in one of
    three positions. Motions 9-22 combine two of the others, and are named like `pronation_flexion`.
    """
    return _SUGURU.load(root, subjects, channels, _parse_suguru, rest)


def _parse_suguru(file: File) -> list[Recording]:
    return file.trial(*MYO, _MOTIONS[int(file.parts["gesture"]) - 1], int(file.parts["trial"]))


_HELD_S = (2.0, 3.5)  # fixed, so that the signal has no say
_SUGURU25 = Published(
    "suguru25",
    r"sub(?P<subject>\d+)/M(?P<gesture>[1-9]|1\d|2[0-2])T(?P<trial>[1-9]\d*)\.csv",
    "sub1/M1T1.csv",
    citation="Kanoga et al. (2021). Semi-supervised style transfer mapping-based framework for sEMG-based "
    "pattern recognition with 1- or 2-DoF forearm motions. Biomedical Signal Processing and Control.",
    classes=_MOTIONS,
    mains_hz=50,
    rest=REST,
    is_ring=True,
)


def suguru25(
    root: Root = None, subjects: Choice = None, channels: Choice = None, rest: str = "keep"
) -> Dataset:
    """The motions of `suguru` from many people, labelled from 2 to 3.5 s (Kanoga et al. 2021).

    Files are like `sub1/M1T1.csv`. Each lasts 5 s, and begins and ends at rest. The authors take 1.5 s from a
    detected onset, so their scores and emgnet's are not on the same samples.
    """
    return _SUGURU25.load(root, subjects, channels, _parse_suguru25, rest)


def _parse_suguru25(file: File) -> list[Recording]:
    samples, fs = file.signal(*MYO).samples, MYO[0]
    start, stop = (round(seconds * fs) for seconds in _HELD_S)
    if samples.shape[1] < stop:
        raise InputError(
            f"{file.path} lasts {samples.shape[1] / fs:g} s, where this data set's files last 5 s. "
            "Fetch it again with `emgnet download suguru25 --force`."
        )
    held = Segment(start, stop, _MOTIONS[int(file.parts["gesture"]) - 1], int(file.parts["trial"]))
    return [file.recording(samples, fs, [held])]


_KAUFMANN = Published(
    "kaufmann",
    r"S(?P<subject>\d+)_D(?P<session>[1-9]\d*)_C(?P<gesture>\d|10)\.csv",
    "S0_D1_C0.csv",
    citation="Kaufmann, Englehart, Platzner (2010). Fluctuating EMG signals: investigating long-term effects "
    "of pattern matching algorithms. IEEE EMBC 2010.",
    classes=tuple(map(str, range(11))),
    training_sessions=("1", "2", "3", "4", "5"),
    mains_hz=50,
)


def kaufmann(root: Root = None, subjects: Choice = None, channels: Choice = None) -> Dataset:
    """Eleven classes over three weeks of one person (Kaufmann et al. 2010).

    Files are like `S0_D1_C0.csv`, where the number after `D` is the session; a day has five or six. The
    classes are the files' numbers, as LibEMG's names do not fit the signals: its "rest" is loud. The
    signals show no hum. The authors advise against using the pincer grip, their tenth movement, whose energy
    grows over the weeks; all eleven are kept here.
    """
    return _KAUFMANN.load(root, subjects, channels, _parse_kaufmann)


def _parse_kaufmann(file: File) -> list[Recording]:
    return file.trial(2048.0, 4, "the Kaufmann data set", file.parts["gesture"], 1)


_FINGERS = {
    "th": "thumb",
    "ind": "index",
    "thind": "thumb_index",
    "thindmid": "thumb_index_middle",
    "lrmi": "four_fingers",
    "ball": "ball",
}
# Sessions are ordered by name, and the one that trains has to come first.
_FORCES = {"med": "1_medium", "low": "2_low", "high": "3_high"}
_AMPUTEE = Published(
    "amputee",
    rf"A(?P<subject>\d+)_(?P<gesture>{'|'.join(_FINGERS)})_(?P<force>{'|'.join(_FORCES)})"
    r"_t(?P<trial>[1-9]\d*)\.mat",
    "A6_Ball_med_t1.mat",
    citation="Al-Timemy, Khushaba, Bugmann, Escudero (2016). Improving the performance against force "
    "variation of EMG controlled multifunctional upper-limb prostheses for transradial amputees. IEEE "
    "Transactions on Neural Systems and Rehabilitation Engineering 24.",
    classes=tuple(_FINGERS.values()),
    training_sessions=(_FORCES["med"],),
    mains_hz=50,
)


def amputee(root: Root = None, subjects: Choice = None, channels: Choice = None) -> Dataset:
    """Six finger movements of a forearm amputee at three forces (Al-Timemy et al. 2016).

    Files are like `A6_Ball_med_t1.mat`, and the sessions are `1_medium`, `2_low` and `3_high`. The files have
    12 columns where the paper has 8 channels. The first 8 are read; that these are the paper's is
    unconfirmed. The public copy holds one person, and files of others are read if they are named alike.
    """
    return _AMPUTEE.load(root, subjects, channels, _parse_amputee)


def _parse_amputee(file: File) -> list[Recording]:
    arrays = [np.asarray(value) for value in mat_variables(file.path).values()]
    if len(arrays) != 1 or arrays[0].ndim != 2 or arrays[0].dtype.kind not in "fiu":
        raise InputError(f"{file.path} must hold one matrix of samples and no other variable. {WRONG_FILE}")
    samples = arrays[0].T[:8]
    file.require_channels(len(samples), 8, "the amputee data set")
    held = Segment(0, samples.shape[1], _FINGERS[file.parts["gesture"]], int(file.parts["trial"]))
    return [file.recording(samples, 2000.0, [held], session=_FORCES[file.parts["force"]])]
