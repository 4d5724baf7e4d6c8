"""NinaPro's databases 1 to 5 and 7, with the exercises merged.

Subject and exercise come from the file's name: the scalars inside are wrong in several databases.
"""

import logging
from collections import Counter
from dataclasses import dataclass
from functools import partial

import numpy as np

from emgnet.data.datasets import rest as pauses
from emgnet.data.datasets._published import File, Published
from emgnet.data.formats.containers import mat_variables
from emgnet.data.labelling import stretches
from emgnet.data.recording import Dataset, Recording, Segment
from emgnet.data.selection import Choice, Root, listed
from emgnet.errors import InputError, check_choice

log = logging.getLogger(__name__)

COUNTERS = {"restimulus": "rerepetition", "stimulus": "repetition"}
FORCE_CODES = (1, 2, 4, 6, 8, 9, 16, 32, 40)  # how one release of DB2 and DB3 numbers exercise D
MAX_MISMATCH_MS = 1000  # between the lengths of labels and EMG; DB2 has up to 136 ms
FLAT = 1e-3  # of the median channel's standard deviation

ATZORI = (
    "Atzori et al. (2014). Electromyography data for non-invasive naturally-controlled robotic hand "
    "prostheses. Scientific Data 1."
)
PIZZOLATO = (
    "Pizzolato et al. (2017). Comparison of six electromyography acquisition setups on hand movement "
    "classification tasks. PLoS ONE 12."
)
KRASOULIS = (
    "Krasoulis, Kyranou, Erden, Nazarpour, Vijayakumar (2017). Improved prosthetic hand control with "
    "concurrent use of myoelectric and inertial measurements. Journal of NeuroEngineering and "
    "Rehabilitation 14."
)

# By exercise, after Atzori et al. (2014). The databases number them differently.
_NAMES = {
    "A": """index_flexion index_extension middle_flexion middle_extension ring_flexion ring_extension
        little_flexion little_extension thumb_adduction thumb_abduction thumb_flexion thumb_extension""",
    "B": """thumb_up index_middle_extension ring_little_flexion thumb_opposition finger_abduction fist
        pointing_index finger_adduction supination_middle_axis pronation_middle_axis supination_little_axis
        pronation_little_axis wrist_flexion wrist_extension radial_deviation ulnar_deviation
        wrist_extension_closed_hand""",
    "C": """large_diameter small_diameter fixed_hook index_extension_grasp medium_wrap ring_grasp
        prismatic_four_fingers stick writing_tripod power_sphere three_finger_sphere precision_sphere tripod
        prismatic_pinch tip_pinch quadpod lateral parallel_extension extension_type power_disk open_bottle
        turn_screw cut""",
    "D": """little_force ring_force middle_force index_force thumb_abduction_force thumb_flexion_force
        index_little_force ring_middle_force index_thumb_force""",
}

MOVEMENTS = {
    letter: tuple(f"{letter}{place}_{name}" for place, name in enumerate(names.split(), 1))
    for letter, names in _NAMES.items()
}


@dataclass(frozen=True)
class Database:
    """What sets one database apart.

    Attributes:
        exercises: The letters of the movement lists in the files E1, E2, ...
        restarts: Each file counts its movements from 1, rather than on from the file before. None where
            that is not documented, and is told from the labels.
    """

    number: int
    fs: float
    channels: int
    exercises: str
    restarts: bool | None
    citation: str
    test_repetitions: tuple[int, ...] = (2, 5)


DATABASES = {
    "1": Database(1, 100.0, 10, "ABC", True, ATZORI, (2, 5, 7)),
    "2": Database(2, 2000.0, 12, "BCD", False, ATZORI),
    "3": Database(3, 2000.0, 12, "BCD", False, ATZORI),
    "4": Database(4, 2000.0, 12, "ABC", True, PIZZOLATO),
    "5": Database(5, 200.0, 16, "ABC", True, PIZZOLATO),
    "7": Database(7, 2000.0, 12, "BC", None, KRASOULIS),
}


def load(
    db: int = 1,
    root: Root = None,
    subjects: Choice = None,
    channels: Choice = None,
    exercises: Choice = None,
    labels: str = "restimulus",
    rest: str = "balance",
) -> Dataset:
    """A recording per subject and exercise.

    Files are like `S1_A1_E1.mat` or `S1_E1_A1.mat`. A class is named by its exercise's letter and its place,
    so `B6_fist` is the same movement in every database. A pause belongs to the repetition that follows it.
    The published files have these quirks:

    - Labels and EMG differ in length (DB2). Both are cut to the shorter, with a note; more than 1 s is an
      error.
    - The force exercise is coded 1, 2, 4, ... 40 (DB2, DB3). The coding is told from the values.
    - `restimulus` is absent. `stimulus` is then used, with a warning.
    - Electrodes are unused (DB3). Flat channels are kept, and named in a warning.
    - Movements are missing (DB3, DB7). A note says so, and the other labels keep their meaning.

    Labels that do not fit the exercise are an error, since `db` is then probably wrong.
    """
    check_choice("data.db", str(db), DATABASES)
    check_choice("data.labels", labels, COUNTERS)
    pauses.check_mode(rest)
    database = DATABASES[str(db)]
    published = Published(
        f"ninapro_db{db}",
        rf"S(?P<subject>\d+)(?:_A1)?_E(?P<exercise>[1-{len(database.exercises)}])(?:_A1)?\.mat",
        "S1_A1_E1.mat" if database.number == 1 else "S1_E1_A1.mat",
        citation=database.citation,
        classes=[pauses.REST, *(name for letter in database.exercises for name in MOVEMENTS[letter])],
        test_repetitions=database.test_repetitions,
        mains_hz=50,
        rest=pauses.REST,
        is_envelope=database.number == 1,
    )
    files, notes = published.find(root, subjects)
    if exercises is not None:
        found = sorted({file.parts["exercise"] for file in files})
        wanted = [str(exercise) for exercise in listed("exercises", exercises)]
        for exercise in wanted:
            check_choice("exercise", exercise, found)
        files = [file for file in files if file.parts["exercise"] in wanted]
    recordings = published.read(files, partial(_parse, database=database, labels=labels), channels, labels)
    return published.dataset(recordings, notes, channels, rest)


def _parse(file: File, database: Database, labels: str) -> list[Recording]:
    variables = mat_variables(file.path, ["emg", "frequency", *COUNTERS, *COUNTERS.values()])
    if labels not in variables and "stimulus" in variables:
        log.warning("%s has no %s; its labels are those of stimulus, the cue.", file.name, labels)
        labels = "stimulus"
    emg = _numbers(file, variables, "emg")
    file.require_channels(emg.shape[1] if emg.ndim == 2 else 1, database.channels, f"DB{database.number}")
    if "frequency" in variables and (stated := _numbers(file, variables, "frequency").max()) != database.fs:
        log.warning("%s states %g Hz, but is read at %g Hz. Check data.db.", file.name, stated, database.fs)
    codes = _whole_numbers(file, variables, labels)
    counted = COUNTERS[labels] in variables
    counter = _whole_numbers(file, variables, COUNTERS[labels]) if counted else np.zeros_like(codes)

    length, longest = min(lengths := [len(emg), len(codes), len(counter)]), max(lengths)
    if length < longest:
        mismatch = f"emg has {len(emg)} samples, {labels} {len(codes)} and {COUNTERS[labels]} {len(counter)}"
        if longest - length > MAX_MISMATCH_MS * database.fs / 1000:
            raise InputError(f"{file.path}: {mismatch}. The file is damaged; replace it.")
        log.info("%s: %s; all are cut to the shortest.", file.name, mismatch)
    codes, counter = codes[:length], counter[:length]
    segments = pauses.with_pauses(_movements(codes, counter, _names(file, database, codes)), length)
    recording = file.recording(emg[:length].T, database.fs, segments)
    spread = np.array([np.nanstd(channel) for channel in recording.samples])
    if flat := [recording.channels[i] for i in np.flatnonzero(spread <= FLAT * np.median(spread))]:
        log.warning("%s: no signal on %s. data.channels can leave them out.", file.name, ", ".join(flat))
    return [recording]


def _numbers(file: File, variables: dict[str, object], name: str) -> np.ndarray:
    values = np.asarray(variables.get(name))
    if values.dtype.kind not in "iuf" or not values.size:
        raise InputError(f"{file.path} has no numeric variable '{name}', as a NinaPro file must. Replace it.")
    return values


def _whole_numbers(file: File, variables: dict[str, object], name: str) -> np.ndarray:
    values = _numbers(file, variables, name).ravel()
    if len(odd := np.flatnonzero(~np.isfinite(values) | (values < 0) | (values != values.round()))):
        raise InputError(f"{file.path}: {name} is {values[odd[0]]} at sample {odd[0] + 1}. Replace the file.")
    return values.astype(np.int64)  # DB5's are int8


def _names(file: File, database: Database, codes: np.ndarray) -> dict[int, str]:
    """The movement behind each label. Offsets come from the protocol, since some subjects lack movements."""
    place = int(file.parts["exercise"]) - 1
    names = MOVEMENTS[database.exercises[place]]
    before = sum(len(MOVEMENTS[letter]) for letter in database.exercises[:place])
    firsts = {True: [1], False: [before + 1], None: [before + 1, 1]}[database.restarts]
    codings = [dict(enumerate(names, first)) for first in firsts]
    if database.exercises[place] == "D":
        codings.append(dict(zip(FORCE_CODES, names, strict=True)))
    found = set(np.unique(codes).tolist()) - {0}
    if not found:
        raise InputError(f"{file.path} is labelled as rest throughout. Replace the file.")
    for coding in codings:
        if found <= coding.keys():
            if len(found) < len(names):
                log.info("%s has only %d of its %d movements.", file.name, len(found), len(names))
            return coding
    raise InputError(
        f"{file.path} has labels from {min(found)} to {max(found)}, but exercise {place + 1} of "
        f"DB{database.number} has {min(codings[0])} to {max(codings[0])}. Check data.db."
    )


def _movements(codes: np.ndarray, counter: np.ndarray, names: dict[int, str]) -> list[Segment]:
    """The runs of each label, numbered by the file's counter, or in turn where that is 0."""
    last: Counter[int] = Counter()
    movements = []
    for start, stop in stretches(len(codes), codes):
        if code := int(codes[start]):
            counts = counter[start:stop]
            stated = [(a, int(counts[a])) for a, _ in stretches(len(counts), counts) if counts[a]]
            stated = stated or [(0, last[code] + 1)]
            edges = [start, *(start + a for a, _ in stated[1:]), stop]
            movements += [Segment(edges[i], edges[i + 1], names[code], n) for i, (_, n) in enumerate(stated)]
            last[code] = stated[-1][1]
    return movements
