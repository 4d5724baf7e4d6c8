"""Eleven classes from four electrodes at 2048 Hz, over three weeks of one person (Kaufmann et al. 2010)."""

from pathlib import Path

from emgnet.data.datasets._published import File, Published
from emgnet.data.recording import Dataset, Recording
from emgnet.data.selection import Choice

_FS, _CHANNELS = 2048.0, 4
# The names that LibEMG gives do not fit the signals: its "rest" is loud.
_GESTURES = tuple(str(number) for number in range(11))
_FILES = Published(
    "kaufmann",
    r"S(?P<subject>\d+)_D(?P<session>[1-9]\d*)_C(?P<gesture>\d|10)\.csv",
    "S0_D1_C0.csv",
    citation="Kaufmann, Englehart, Platzner (2010). Fluctuating EMG signals: investigating long-term effects "
    "of pattern matching algorithms. IEEE EMBC 2010.",
    classes=_GESTURES,
    training_sessions=("1", "2", "3", "4", "5"),
    mains_hz=50,
)


def load(root: str | Path | None = None, subjects: Choice = None, channels: Choice = None) -> Dataset:
    """A recording per class and session. Sessions 1-5 train, and all later ones test.

    Files are like `S0_D1_C0.csv`, where the number after `D` is the session; a day has five or six. The
    classes are the files' numbers, `0` to `10`, as LibEMG's names for them do not fit the signals. The
    signals show no hum. The authors advise against using the pincer grip, their tenth movement, whose energy
    grows over the weeks; all eleven are kept here.
    """
    return _FILES.load(root, subjects, channels, _parse)


def _parse(file: File) -> list[Recording]:
    return file.trial(_FS, _CHANNELS, "the Kaufmann data set", file.parts["gesture"], 1)
