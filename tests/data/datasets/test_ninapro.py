import numpy as np
import pytest
from scipy.io import savemat

from emgnet.data.datasets import ninapro
from emgnet.errors import InputError

RESTART, CONTINUE = [(1, 12), (1, 17), (1, 23)], [(1, 17), (18, 40), (41, 49)]


def write(path, codes, channels=12, repetitions=2, dtype=np.int8, without=(), **changes):
    """Rest of 6 samples, then a cue of 8; `restimulus` is 2 later. The scalars are wrong on purpose."""
    cue = np.concatenate([[0] * 6 + [code] * 8 for code in codes for _ in range(repetitions)] + [[0] * 6])
    counter = np.concatenate([[0] * 6 + [n + 1] * 8 for _ in codes for n in range(repetitions)] + [[0] * 6])
    labels = {"stimulus": cue, "repetition": counter}
    labels |= {f"re{name}": np.roll(values, 2) for name, values in labels.items()}
    variables = {name: values.astype(dtype)[:, None] for name, values in labels.items()}
    emg = np.random.default_rng(0).normal(size=(len(cue), channels)).astype(np.float32)
    variables |= {"emg": emg, "subject": 99, "exercise": 9} | changes
    path.parent.mkdir(exist_ok=True)
    savemat(path, {name: value for name, value in variables.items() if name not in without})
    return emg


def movements(dataset):
    return [s for r in dataset.recordings for s in r.segments if s.label != "rest"]


@pytest.fixture
def notes(caplog):
    caplog.set_level("INFO", "emgnet")
    return caplog


@pytest.mark.parametrize(
    ("db", "fs", "channels", "ranges", "count", "last"),
    [
        (1, 100, 10, RESTART, 52, "C23_cut"),
        (2, 2000, 12, CONTINUE, 49, "D9_index_thumb_force"),
        (3, 2000, 12, CONTINUE, 49, "D9_index_thumb_force"),
        (4, 2000, 12, RESTART, 52, "C23_cut"),
        (5, 200, 16, RESTART, 52, "C23_cut"),
        (7, 2000, 12, CONTINUE[:2], 40, "C23_cut"),
        (7, 2000, 12, RESTART[1:], 40, "C23_cut"),
    ],
)
def test_exercises_merge(tmp_path, notes, db, fs, channels, ranges, count, last):
    for exercise, (low, high) in enumerate(ranges, 1):
        name = f"S21_A1_E{exercise}.mat" if db in (1, 3) else f"S21_E{exercise}_A1.mat"
        emg = write(tmp_path / "s21_0" / name, range(low, high + 1), channels)
    dataset = ninapro.load(db, tmp_path, rest="keep")
    assert (dataset.fs, dataset.subjects, dataset.is_envelope) == (fs, ("21",), db == 1)
    assert dataset.test_repetitions == ((2, 5, 7) if db == 1 else (2, 5))
    assert (len(dataset.classes), dataset.classes[-1]) == (count + 1, last)
    assert [s[2:] for s in movements(dataset)] == [(name, n) for name in dataset.classes[1:] for n in (1, 2)]
    np.testing.assert_array_equal(dataset.recordings[-1].samples, emg.T)
    assert not notes.messages
    assert len(ninapro.load(db, tmp_path, exercises=[2], rest="drop").classes) == np.ptp(ranges[1]) + 1


def test_labels_and_the_repetition_of_rest(tmp_path):
    write(tmp_path / "S1_E1_A1.mat", [6])
    cued, realigned = (
        ninapro.load(2, tmp_path, labels=name, rest="keep") for name in ("stimulus", "restimulus")
    )
    assert cued.recordings[0].segments == (
        (0, 6, "rest", 1),
        (6, 14, "B6_fist", 1),
        (14, 20, "rest", 2),
        (20, 28, "B6_fist", 2),
        (28, 34, "rest", 2),
    )
    assert [s[:2] for s in movements(realigned)] == [(8, 16), (22, 30)]


def test_balanced_rest_is_one_movement_long_and_varies_with_the_repetition(tmp_path):
    write(tmp_path / "S1_E1_A1.mat", range(1, 18), repetitions=6)
    rest = [s for s in ninapro.load(2, tmp_path).recordings[0].segments if s.label == "rest"]
    assert sorted(s.repetition for s in rest) == [1, 2, 3, 4, 5, 6]
    assert all(s.stop - s.start in (6, 8) for s in rest)
    assert len({s.start // (14 * 6) for s in rest}) == 6


def test_repetitions_follow_the_counter_or_else_the_runs(tmp_path):
    cue = np.repeat([0, 1, 0, 1], [4, 10, 10, 10])[:, None]
    counter = np.repeat([0, 3, 4, 0], [5, 5, 4, 20])[:, None]
    write(tmp_path / "S1_E1_A1.mat", [1], restimulus=cue, rerepetition=counter)
    found = [(s.start, s.stop, s.repetition) for s in movements(ninapro.load(2, tmp_path))]
    assert found == [(4, 10, 3), (10, 14, 4), (24, 34, 5)]


def test_force_codes_without_restimulus(tmp_path, notes):
    write(tmp_path / "S1_E3_A1.mat", [1, 2, 4, 6, 8, 9, 16, 32, 40], without=["restimulus", "rerepetition"])
    assert [s.label[:2] for s in movements(ninapro.load(2, tmp_path))[::2]] == [f"D{n}" for n in range(1, 10)]
    assert "S1_E3_A1.mat has no restimulus" in notes.text


def test_missing_movements_shift_no_label(tmp_path, notes):
    write(tmp_path / "S1_E2_A1.mat", range(18, 30))
    write(tmp_path / "S1_E3_A1.mat", [41, 42])
    classes = ninapro.load(3, tmp_path).classes
    assert (classes[1], *classes[-3:-1]) == ("C1_large_diameter", "C12_precision_sphere", "D1_little_force")
    assert "only 12 of its 23" in notes.text


@pytest.mark.parametrize(("rows", "length"), [(34 + 272, 34), (31, 31)])
def test_unequal_lengths_are_cut(tmp_path, notes, rows, length):
    write(tmp_path / "S12_E3_A1.mat", [41], emg=np.random.default_rng(0).normal(size=(rows, 12)))
    assert ninapro.load(2, tmp_path).recordings[0].length == length
    assert "cut to the shortest" in notes.text


def test_flat_channels_and_another_rate_are_reported(tmp_path, notes):
    emg = np.random.default_rng(0).normal(size=(34, 12)) * 1e-5
    emg[:, 8:10] = 0
    write(tmp_path / "S6_E1_A1.mat", [1], emg=emg, frequency=200)
    assert len(ninapro.load(3, tmp_path).channels) == 12
    assert "no signal on ch9, ch10" in notes.text
    assert "states 200 Hz" in notes.text


@pytest.mark.parametrize(
    ("codes", "changes", "message"),
    [
        ([18], {"channels": 16}, "16 EMG channels, but DB2 has 12"),
        ([1, 17], {}, "labels from 1 to 17.*18 to 40"),
        ([0], {}, "rest throughout"),
        ([18], {"without": ["emg"]}, "no numeric variable 'emg'"),
        ([18.5], {"dtype": float}, "18.5 at sample 9"),
        ([18], {"emg": np.ones((3000, 12))}, "emg has 3000 samples"),
    ],
)
def test_bad_files(tmp_path, codes, changes, message):
    write(tmp_path / "S1_E2_A1.mat", codes, **changes)
    with pytest.raises(InputError, match=f"S1_E2_A1.mat.*{message}"):
        ninapro.load(2, tmp_path)


@pytest.mark.parametrize("option", [{"db": 6}, {"labels": "cue"}, {"rest": "all"}, {"exercises": [2]}])
def test_bad_options(tmp_path, option):
    write(tmp_path / "S1_A1_E1.mat", [1], channels=10)
    with pytest.raises(InputError, match="Choose from"):
        ninapro.load(root=tmp_path, **option)
