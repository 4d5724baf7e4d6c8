"""Grip force from one forearm channel, in two positions of the electrodes (Bazina et al. 2024)."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from emgnet.data import formats
from emgnet.data._targets import resample
from emgnet.data.datasets._published import File, Published
from emgnet.data.recording import Dataset, Recording, Segment
from emgnet.data.selection import Choice
from emgnet.errors import InputError, unknown

_FS = 992.97  # the median rate of the files' clocks
_EMG, _FORCE = "/shimmer0/emg_stream/emg_ch1", "/gdx/grip_force_stream/grip_force"
_BRIDGED_S = 0.02  # or the radio's drops would void most windows
_SPLITS = ("trial", "position")
_FILES = Published(
    "grip",
    r"(?P<subject>[a-z]+)p(?P<position>\d)m(?P<trial>[1-9])_[^/]*\.csv",
    "acp3m1_22_m.csv",
    citation="Bazina, Kamenar, Fonoberova, Mezić (2024). arXiv:2409.17340.",
    classes=tuple(f"position {digit}" for digit in range(10)),
)


def load(
    root: str | Path | None = None, subjects: Choice = None, channels: Choice = None, split: str = "trial"
) -> Dataset:
    """A recording per trial, with the target `force`.

    Files are like `acp3m1_22_m.csv`: person, position of the electrodes and trial. `subjects` chooses people,
    such as `ac`. The radio drops a few samples about twice a second. This reader joins gaps of up to 20 ms by
    a line; `data=files` and `emgnet predict` do not, and withhold those windows.

    Args:
        split: With `trial`, each position of a person is a subject, such as `ac-3`, whose first trial trains
            and whose second tests. With `position`, a person's first position trains and the second tests.
    """
    if split not in _SPLITS:
        raise unknown("data.split", split, _SPLITS)
    files, notes = _FILES.find(root, subjects)
    recordings = _FILES.read(files, _parse, channels)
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
    return replace(_FILES.dataset(recordings, notes, channels), test_repetitions=tested)


def _parse(file: File) -> list[Recording]:
    """The two columns of EMG hold the same signal, so the first is taken."""
    signal = formats.read(file.path, fs=_FS, emg_columns=[_EMG], time_column="__time", targets=[_FORCE])
    position = file.parts["position"]
    length = signal.samples.shape[1]
    samples = resample(np.arange(length), signal.samples[0], length, _FS, _BRIDGED_S)[None]
    held = Segment(0, length, f"position {position}", int(file.parts["trial"]))
    recording = file.recording(samples, _FS, [held], session=position)
    return [replace(recording, targets=signal.targets, target_names=("force",))]
