"""Forearm motions from a Myo armband at 200 Hz that is put on again each day (Kanoga et al. 2020)."""

from pathlib import Path

from emgnet.data.datasets._published import MYO, File, Published
from emgnet.data.datasets.rest import REST
from emgnet.data.recording import Dataset, Recording
from emgnet.data.selection import Choice

_WRIST = ("flexion", "extension", "radial_deviation", "ulnar_deviation")
_TURNS = ("pronation", "supination")
GESTURES = (
    REST,
    *_WRIST,
    *_TURNS,
    "close",
    *(f"{turn}_{motion}" for turn in _TURNS for motion in _WRIST),
    *(f"close_{motion}" for motion in (*_WRIST, *_TURNS)),
)
_FILES = Published(
    "suguru",
    r"sub(?P<subject>\d+)/day(?P<session>[1-9]\d*)/D\d+M(?P<gesture>[1-9]|1\d|2[0-2])T(?P<trial>[1-9]\d*)\.csv",
    "sub1/day1/D1M1T1.csv",
    citation="Kanoga, Kanemura, Asoh (2020). Are armband sEMG devices dense enough for long-term use? Sensor "
    "placement shifts cause significant reduction in recognition accuracy. Biomedical Signal Processing and "
    "Control.",
    classes=GESTURES,
    training_sessions=("1",),
    mains_hz=50,
    rest=REST,
    is_ring=True,
)


def load(
    root: str | Path | None = None, subjects: Choice = None, channels: Choice = None, rest: str = "keep"
) -> Dataset:
    """A recording per motion and trial, and a session per day. Day 1 trains, and all later days test.

    Files are like `sub1/day1/D1M1T1.csv`, with four trials a day. The armband lies in one of three positions,
    and its channels form a ring, unless `channels` picks some. Motions 9-22 combine two of the others, and
    are named like `pronation_flexion`. The armband's spectrum already dips at 50 and 60 Hz.
    """
    return _FILES.load(root, subjects, channels, _parse, rest)


def _parse(file: File) -> list[Recording]:
    return file.trial(*MYO, GESTURES[int(file.parts["gesture"]) - 1], int(file.parts["trial"]))
