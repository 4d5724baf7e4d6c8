"""Ten finger movements from two electrodes at 4 kHz (Khushaba et al. 2012)."""

from emgnet.data.datasets._published import File, Published
from emgnet.data.recording import Dataset, Recording
from emgnet.data.selection import Choice, Root

FS, CHANNELS = 4000.0, 2
GESTURES = {
    "t-t": "thumb",
    "i-i": "index",
    "m-m": "middle",
    "r-r": "ring",
    "l-l": "little",
    "t-i": "thumb_index",
    "t-m": "thumb_middle",
    "t-r": "thumb_ring",
    "t-l": "thumb_little",
    "hc-": "hand_closed",
}
CITATION = (
    "Khushaba, Kodagoda, Takruri, Dissanayake (2012). Toward improved control of prosthetic fingers using "
    "surface electromyogram (EMG) signals. Expert Systems with Applications 39."
)
_FILES = Published(
    "khushaba",
    rf"EMG-S(?P<subject>\d+)/(?P<gesture>{'|'.join(GESTURES)})(?P<trial>[1-9]\d*)\.csv",
    "EMG-S1/T-I1.csv",
    citation=CITATION,
    classes=tuple(GESTURES.values()),
    test_repetitions=(5, 6),
    mains_hz=50,
)


def load(root: Root = None, subjects: Choice = None, channels: Choice = None) -> Dataset:
    """A recording per trial. Files are like `EMG-S1/T-I1.csv`, and some of them clip."""
    return _FILES.load(root, subjects, channels, _parse)


def _parse(file: File) -> list[Recording]:
    gesture = GESTURES[file.parts["gesture"]]
    return file.trial(FS, CHANNELS, "the Khushaba data set", gesture, int(file.parts["trial"]))
