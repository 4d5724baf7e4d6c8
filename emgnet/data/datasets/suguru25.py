"""Forearm motions of many people, from a Myo armband at 200 Hz (Kanoga et al. 2021)."""

from pathlib import Path

from emgnet.data.datasets._published import MYO, File, Published
from emgnet.data.datasets.rest import REST
from emgnet.data.datasets.suguru import GESTURES
from emgnet.data.recording import Dataset, Recording, Segment
from emgnet.data.selection import Choice
from emgnet.errors import InputError

# A file begins and ends at rest. Its authors cut 1.5 s by the signal; a fixed stretch looks at none of it.
_HELD_S = (2.0, 3.5)
_FILES = Published(
    "suguru25",
    r"sub(?P<subject>\d+)/M(?P<gesture>[1-9]|1\d|2[0-2])T(?P<trial>[1-9]\d*)\.csv",
    "sub1/M1T1.csv",
    citation="Kanoga et al. (2021). Semi-supervised style transfer mapping-based framework for sEMG-based "
    "pattern recognition with 1- or 2-DoF forearm motions. Biomedical Signal Processing and Control.",
    classes=GESTURES,
    mains_hz=50,
    rest=REST,
    is_ring=True,
)


def load(
    root: str | Path | None = None, subjects: Choice = None, channels: Choice = None, rest: str = "keep"
) -> Dataset:
    """A recording per motion and trial, labelled from 2 to 3.5 s, while the motion is held.

    Files are like `sub1/M1T1.csv`, with the motions of `suguru`. Each lasts 5 s, and begins and ends at rest.
    The authors take 1.5 s from a detected onset, so their scores and emgnet's are not on the same samples.
    """
    return _FILES.load(root, subjects, channels, _parse, rest)


def _parse(file: File) -> list[Recording]:
    samples, fs = file.signal(*MYO).samples, MYO[0]
    start, stop = (round(seconds * fs) for seconds in _HELD_S)
    if samples.shape[1] < stop:
        raise InputError(
            f"{file.path} lasts {samples.shape[1] / fs:g} s, where this data set's files last 5 s. "
            "Fetch it again with `emgnet download suguru25 --force`."
        )
    held = Segment(start, stop, GESTURES[int(file.parts["gesture"]) - 1], int(file.parts["trial"]))
    return [file.recording(samples, fs, [held])]
