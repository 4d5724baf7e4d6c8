"""BioPatRec's recording sessions, such as `10mov4chForearmUntargeted` (Ortiz-Catalan et al. 2013)."""

from dataclasses import replace
from functools import partial

import numpy as np

from emgnet.data.datasets import rest as pauses
from emgnet.data.datasets._published import File, Published
from emgnet.data.formats.containers import mat_variables
from emgnet.data.recording import Dataset, Recording, Segment
from emgnet.data.selection import Choice, Root
from emgnet.errors import InputError

CITATION = (
    "Ortiz-Catalan, Brånemark, Håkansson (2013). BioPatRec: a modular research platform for the control of "
    "artificial limbs based on pattern recognition algorithms. Source Code for Biology and Medicine 8."
)
_FILES = Published(
    "biopatrec", r"(?P<subject>\d+)\.mat", "1.mat", citation=CITATION, mains_hz=50, rest=pauses.REST
)
REST_SHARE = (0.5, 0.75)  # the part of each pause that the toolbox takes for rest


def load(
    root: Root = None,
    subjects: Choice = None,
    channels: Choice = None,
    rest: str = "balance",
    contraction: float = 0.7,
) -> Dataset:
    """A recording per movement, named like `1.mat#open_hand`.

    Files are like `1.mat`, with a `recSession` that gives the rate, the timing and the movements' names. Rest
    is the third quarter of the pause after a contraction. `contraction` leaves out reaction and release.
    """
    pauses.check_mode(rest)
    if not isinstance(contraction, int | float) or not 0 < contraction <= 1:
        raise InputError(f"data.contraction must be above 0 and at most 1, not {contraction!r}.")
    files, notes = _FILES.find(root, subjects)
    recordings = _FILES.read(files, partial(_parse, contraction=contraction), channels, contraction)
    labels = [pauses.REST, *(segment.label for recording in recordings for segment in recording.segments)]
    return replace(_FILES, classes=list(dict.fromkeys(labels))).dataset(recordings, notes, channels, rest)


def _parse(file: File, contraction: float) -> list[Recording]:
    content = mat_variables(file.path, ["recSession"])
    try:
        session = content["recSession"]
        fs, on, off, repetitions, channels = (float(session[key]) for key in ("sF", "cT", "rT", "nR", "nCh"))
        names = ["_".join(str(name).lower().split()) for name in np.atleast_1d(session["mov"])]
        signals = np.asarray(session["tdata"], dtype=np.float32)
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"{file.path} is not a BioPatRec session: it needs a struct recSession with sF, cT, rT, nR, "
            f"nCh, mov and tdata ({type(error).__name__}: {error})."
        ) from error
    if not all(0 < value < np.inf for value in (fs, on, off, repetitions)):
        raise InputError(f"{file.path}: sF, cT, rT and nR must be positive numbers.")
    shape = [int(channels), len(names)]
    if [n for n in signals.shape[1:] if n > 1] != [n for n in shape if n > 1]:  # MATLAB drops axes of one
        raise InputError(
            f"{file.path}: tdata has the shape {list(signals.shape)}, but nCh and mov call for "
            f"{shape[0]} channels and {shape[1]} movements. Replace the file."
        )
    if len(signals) < int(fs * (repetitions * (on + off) - (1 - REST_SHARE[1]) * off)):
        raise InputError(
            f"{file.path}: tdata has {len(signals)} samples, too few for {repetitions:g} repetitions of "
            f"{on + off:g} s at {fs:g} Hz. Replace the file."
        )
    early, late = REST_SHARE
    margin = on * (1 - contraction) / 2
    recordings = []
    for name, samples in zip(names, signals.reshape(-1, *shape).T, strict=True):  # [channels, time] each
        spans = [(margin, on - margin, name), (on + early * off, on + late * off, pauses.REST)]
        segments = [
            Segment(round(fs * (n * (on + off) + start)), round(fs * (n * (on + off) + stop)), label, n + 1)
            for n in range(int(repetitions))
            for start, stop, label in spans
        ]
        recordings.append(file.recording(samples, fs, segments, name=f"{file.name}#{name}"))
    return recordings
