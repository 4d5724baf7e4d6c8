"""Eleven wrist and hand gestures from the ten-channel 3DC armband at 1 kHz (Côté-Allard et al. 2019)."""

from emgnet.data.datasets import rest as pauses
from emgnet.data.datasets._published import File, Published
from emgnet.data.recording import Dataset, Recording
from emgnet.data.selection import Choice, Root

FS, CHANNELS, CYCLES = 1000.0, 10, 4
GESTURES = (
    "neutral",
    "radial_deviation",
    "wrist_flexion",
    "ulnar_deviation",
    "wrist_extension",
    "supination",
    "pronation",
    "power_grip",
    "open_hand",
    "chuck_grip",
    "pinch_grip",
)
CITATION = (
    "Côté-Allard, Gagnon-Turcotte, Laviolette, Gosselin (2019). A low-cost, wireless, 3-D-printed custom "
    "armband for sEMG hand gesture recognition. Sensors 19."
)
_FILES = Published(
    "3dc",
    r"Participant(?P<subject>\d+)/(?P<part>train|test)/EMG/"
    r"3dc_EMG_gesture_(?P<cycle>[0-3])_(?P<gesture>\d|10)\.txt",
    "Participant1/train/EMG/3dc_EMG_gesture_0_0.txt",
    citation=CITATION,
    classes=GESTURES,
    test_repetitions=(5, 6, 7, 8),
    mains_hz=60,
    rest=GESTURES[0],
    is_ring=True,
)


def load(root: Root = None, subjects: Choice = None, channels: Choice = None, rest: str = "keep") -> Dataset:
    """A recording per gesture and cycle: `train` holds repetitions 1-4, and `test` holds 5-8.

    Files are like `Participant1/train/EMG/3dc_EMG_gesture_0_0.txt`, and rest is named `neutral`. Participants
    19 and 21 are the same files, and 13 and 14 share some; a note says so when both are loaded.
    """
    pauses.check_mode(rest)
    files, notes = _FILES.find(root, subjects)
    files.sort(key=_repetition)
    recordings = _FILES.read(files, _parse, channels)
    return _FILES.dataset(recordings, [*notes, *_copies(recordings)], channels, rest)


def _repetition(file: File) -> int:
    return int(file.parts["cycle"]) + 1 + CYCLES * (file.parts["part"] == "test")


def _parse(file: File) -> list[Recording]:
    gesture = GESTURES[int(file.parts["gesture"])]
    return file.trial(FS, CHANNELS, "the 3DC data set", gesture, _repetition(file))


def _copies(recordings: tuple[Recording, ...]) -> list[str]:
    owners: dict[str, str] = {}
    pairs = dict.fromkeys((owners.setdefault(r.digest, r.subject), r.subject) for r in recordings)
    return [
        f"Participants {first} and {second} share recordings; leave one out with data.subjects."
        for first, second in pairs
        if first != second
    ]
