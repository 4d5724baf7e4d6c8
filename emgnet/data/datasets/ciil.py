"""Four gestures and rest from the Myo armband at 200 Hz, before and after a shift (Campbell et al. 2024)."""

from pathlib import Path

from emgnet.data.datasets._published import MYO, File, Published
from emgnet.data.datasets.rest import REST
from emgnet.data.recording import Dataset, Recording
from emgnet.data.selection import Choice

_GESTURES = ("close", "open", REST, "flexion", "extension")
_FILES = Published(
    "ciil",
    r"subject(?P<subject>\d+)/(?P<session>training|trial_[1-4])/R_(?P<trial>\d+)_C_(?P<gesture>[0-4])\.csv",
    "subject0/trial_1/R_0_C_0.csv",
    citation="Campbell, Eddy, Bateman, Côté-Allard, Scheme (2024). Context-informed incremental learning "
    "improves both the performance and resilience of myoelectric control. Journal of NeuroEngineering and "
    "Rehabilitation 21.",
    classes=_GESTURES,
    training_sessions=("training",),
    mains_hz=60,
    rest=REST,
    is_ring=True,
)


def load(
    root: str | Path | None = None, subjects: Choice = None, channels: Choice = None, rest: str = "keep"
) -> Dataset:
    """A recording per gesture and repetition. `training` trains; `trial_1` to `trial_4` follow the shift.

    Files are like `subject0/trial_1/R_0_C_0.csv`. Training has five repetitions, and each trial two. A stray
    `trial_0` is skipped with a note. The channels form a ring, unless `channels` picks some. The armband's
    spectrum already dips at 50 and 60 Hz, and shows no hum.
    """
    return _FILES.load(root, subjects, channels, _parse, rest)


def _parse(file: File) -> list[Recording]:
    return file.trial(*MYO, _GESTURES[int(file.parts["gesture"])], int(file.parts["trial"]) + 1)
