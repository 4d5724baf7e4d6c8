"""Seven wrist gestures and rest from the Myo armband at 200 Hz, in several sessions a person."""

import logging
from itertools import pairwise

import numpy as np

from emgnet.data.datasets import rest as pauses
from emgnet.data.datasets._published import MYO, File, Published
from emgnet.data.labelling import stretches
from emgnet.data.recording import Dataset, Recording, Segment
from emgnet.data.selection import Choice, Root
from emgnet.errors import InputError

log = logging.getLogger(__name__)

FS, CHANNELS, REPETITIONS = 200.0, 8, 6
GESTURES = (
    pauses.REST,  # "hibernation" to the data set's author
    "flexion",
    "extension",
    "radial_deviation",
    "ulnar_deviation",
    "pronation",
    "supination",
    "fist",
)
CITATION = "aljazfrancic/myo-readings-dataset. https://github.com/aljazfrancic/myo-readings-dataset"
_FILES = Published(
    "myo",
    r"(?P<subject>\d+)-(?P<session>\d+)/(?P<gesture>[0-7])\.txt",
    "12345-1/0.txt",
    citation=CITATION,
    classes=GESTURES,
    mains_hz=50,
    rest=pauses.REST,
    is_ring=True,
)


def load(
    root: Root = None, subjects: Choice = None, channels: Choice = None, rest: str = "balance"
) -> Dataset:
    """A recording per gesture and session: six times 5 s of rest and 5 s of it. No split is published.

    Files are like `12345-1/2.txt`: person, session and gesture. The minute of rest in `0.txt` is shared out
    among the six repetitions, and a pause belongs to the repetition that follows it. Labels follow the cue,
    so they lead the movement. A damaged row becomes a gap, and a mislabelled file is left out with a warning.
    `emgnet download` keeps the right hand's recordings.
    """
    pauses.check_mode(rest)
    files, notes = _FILES.find(root, subjects)
    recordings = _FILES.read(files, _parse, channels)
    recordings = recordings or tuple(_recordings(files[0]))  # if no file can be used, this says why
    return _FILES.dataset(recordings, notes, channels, rest)


def _parse(file: File) -> list[Recording]:
    try:
        return _recordings(file)
    except InputError as error:
        log.warning("%s is left out. %s", file.name, error)
        return []


def _recordings(file: File) -> list[Recording]:
    signal = file.signal(*MYO, label_column=CHANNELS + 1)
    samples, labels = signal.samples, np.asarray(signal.labels)
    runs = stretches(len(labels), labels)
    if strays := [(start, stop) for start, stop in runs if labels[start] not in ("0", file.parts["gesture"])]:
        start = strays[0][0]
        if sum(stop - start for start, stop in strays) > len(labels) / 100:
            raise InputError(
                f"{file.path}, sample {start + 1}: the label is '{labels[start]}', but must be 0 (rest) or "
                "the number in the file's name. Correct or replace the file."
            )
        log.warning("%s: %d stray labels leave gaps, first at sample %d.", file.name, len(strays), start + 1)
        for start, stop in strays:
            samples[:, start:stop], labels[start:stop] = np.nan, labels[start - 1] if start else "0"
        runs = stretches(len(labels), labels)
    if file.parts["gesture"] == "0":  # a minute of rest, shared out so that every repetition has some
        edges = np.linspace(0, len(labels), REPETITIONS + 1).astype(int).tolist()
        pieces = enumerate(pairwise(edges), 1)
        return [file.recording(samples, FS, [Segment(a, b, pauses.REST, n) for n, (a, b) in pieces if a < b])]
    held = [(start, stop) for start, stop in runs if labels[start] != "0"]
    if not held:
        log.warning("%s never shows its gesture, and is not used.", file.name)
    gesture = GESTURES[int(file.parts["gesture"])]
    movements = [Segment(start, stop, gesture, n) for n, (start, stop) in enumerate(held, 1)]
    return [file.recording(samples, FS, pauses.with_pauses(movements, len(labels)))]
