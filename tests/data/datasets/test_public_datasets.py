"""Khushaba, 3DC, Myo and BioPatRec on generated files, and every reader on the real ones."""

import shutil
from collections import Counter

import numpy as np
import pytest
from hydra.utils import instantiate
from omegaconf import OmegaConf
from scipy.io import savemat

from emgnet import storage
from emgnet.data.datasets import biopatrec, khushaba, myo, three_dc
from emgnet.data.recording import Segment
from emgnet.errors import InputError


@pytest.fixture
def root(tmp_path):
    return tmp_path / "my data, é=[1]"


def write(path, channels, rows=60, labels=None, fmt="%d"):
    samples = np.random.default_rng(list(str(path)[-50:].encode())).integers(-99, 99, (rows, channels))
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(path, samples if labels is None else np.c_[samples, labels], fmt, ",")
    return samples.T


def sizes(dataset):
    """Samples by class and repetition."""
    total = Counter()
    for recording in dataset.recordings:
        for segment in recording.segments:
            total[segment.label, segment.repetition] += segment.stop - segment.start
    return total


def test_khushaba(root):
    samples = write(root / "EMG-S2/HC-5.csv", 2, fmt="%.6e")
    write(root / "copy/emg-s11/t-i1.CSV", 2)
    (root / "EMG-S2/about.txt").write_text("words")
    (root / "EMG-S2/._HC-5.csv").write_bytes(b"\0")
    (root / "copy/loop").symlink_to(root)
    dataset = khushaba.load(root)
    assert (dataset.subjects, dataset.classes) == (("2", "11"), ("thumb_index", "hand_closed"))
    assert (dataset.fs, dataset.test_repetitions) == (4000, (5, 6))
    first = dataset.recordings[0]
    np.testing.assert_array_equal(first.samples, samples)
    assert (first.name, first.segments) == ("EMG-S2/HC-5.csv", (Segment(0, 60, "hand_closed", 5),))
    assert [note.split(" in ")[0] for note in dataset.notes] == ["Skipped EMG-S2/about.txt"]
    np.testing.assert_array_equal(khushaba.load(root, [2], [2]).recordings[0].samples, samples[1:])


def test_only_chosen_subjects_are_parsed(root):
    write(root / "EMG-S1/HC-1.csv", 2)
    write(root / "EMG-S2/HC-1.csv", 3)
    assert khushaba.load(root, [1]).subjects == ("1",)
    with pytest.raises(InputError, match=r"subject '3'.*1, 2"):
        khushaba.load(root, [2, 3])
    with pytest.raises(InputError, match=r"EMG-S2.HC-1.csv has 3 EMG channels.* 2"):
        khushaba.load(root)


def test_missing_empty_and_doubled_folders(root):
    with pytest.raises(InputError, match=r"does not exist.*emgnet download khushaba"):
        khushaba.load(root)
    root.mkdir()
    with pytest.raises(InputError, match="no files named like EMG-S1/"):
        khushaba.load(root)
    write(root / "EMG-S1/HC-1.csv", 2)
    write(root / "old/EMG-S1/HC-1.csv", 2)
    with pytest.raises(InputError, match="the same recording"):
        khushaba.load(root)


def test_a_gap_stays_a_gap_and_is_noted_on_every_load(root, caplog):
    write(path := root / "EMG-S1/HC-1.csv", 2)
    path.write_text(path.read_text() + "nan,3\n4,5\n")
    with caplog.at_level("INFO", "emgnet"):
        assert all(np.isnan(khushaba.load(root).recordings[0].samples[0, 60]) for _ in range(2))
    assert caplog.text.count("EMG-S1/HC-1.csv: Values are missing") == 2


def test_3dc(root):
    for part, cycle, gesture in ("train", 0, 0), ("train", 3, 10), ("test", 0, 1), ("test", 3, 10):
        write(root / f"Participant19/{part}/EMG/3dc_EMG_gesture_{cycle}_{gesture}.txt", 10)
    dataset = three_dc.load(root)
    held = [("neutral", 1), ("pinch_grip", 4), ("radial_deviation", 5), ("pinch_grip", 8)]
    assert list(sizes(dataset)) == held
    assert (dataset.test_repetitions, dataset.rest, dataset.notes) == ((5, 6, 7, 8), "neutral", ())
    dropped = three_dc.load(root, rest="drop")
    assert (len(dropped.recordings), dropped.rest) == (3, None)
    assert dropped.classes == ("radial_deviation", "pinch_grip")
    shutil.copytree(root / "Participant19", root / "Participant21")
    assert "19 and 21 share" in three_dc.load(root).notes[0]


def test_myo(root):
    for session in 1, 2:
        for gesture in 0, 2, 7:
            labels = np.tile(np.repeat([0, gesture], 100), 6)
            samples = write(root / f"12345-{session}/{gesture}.txt", 8, 1200, labels)
    kept = myo.load(root, subjects=[12345], rest="keep")
    assert kept.classes == ("rest", "extension", "fist")
    assert [r.session for r in kept.recordings] == ["1"] * 3 + ["2"] * 3
    np.testing.assert_array_equal(kept.recordings[-1].samples, samples)
    np.testing.assert_array_equal(kept.recordings[-1].labels, np.where(labels, "fist", "rest"))
    assert [sizes(kept)["rest", n] for n in range(1, 7)] == [800] * 6
    assert sizes(myo.load(root)) == {(name, n): 200 for name in kept.classes for n in range(1, 7)}
    with pytest.raises(InputError, match=r"data.rest 'balanced'.*'balance'"):
        myo.load(root, rest="balanced")


def test_damaged_myo_files_do_not_stop_the_others(root, caplog):
    for gesture, label in (1, 1), (2, 2), (3, 2), (4, 4):
        write(root / f"1-1/{gesture}.txt", 8, 1200, np.tile(np.repeat([0, label], 100), 6))
    lines = (root / "1-1/2.txt").read_text().splitlines(keepends=True)
    lines[150], lines[350] = lines[150].strip(), lines[350].strip() + "2\n"
    (root / "1-1/2.txt").write_text("".join(lines))
    (root / "1-1/4.txt").write_text("")
    dataset = myo.load(root, rest="drop")
    assert dataset.classes == ("flexion", "extension")
    assert [segment.repetition for segment in dataset.recordings[1].segments] == [1, 2, 3, 4, 5, 6]
    assert np.flatnonzero(np.isnan(dataset.recordings[1].samples[0])).tolist() == [150, 349]
    assert "3.txt is left out" in caplog.text and "4.txt is left out" in caplog.text


@pytest.mark.parametrize(
    ("channels", "label", "message"), [(8, 4, "sample 51: the label is '4'"), (7, 2, "no column 9")]
)
def test_bad_myo_files(root, channels, label, message):
    write(root / "1-1/2.txt", channels, 100, np.repeat([0, label], 50))
    with pytest.raises(InputError, match=f"2.txt.*{message}"):
        myo.load(root)


def write_session(path, channels=4, movements=("Open Hand", "Side Grip"), **changes):
    signals = np.random.default_rng(0).normal(size=(1500, channels, len(movements)))
    session = {"sF": 100, "cT": 3, "rT": 2, "nR": 3, "nCh": channels, "tdata": signals}
    path.parent.mkdir(exist_ok=True)
    savemat(path, {"recSession": session | {"mov": np.array(movements, dtype=object)} | changes})
    return signals.astype(np.float32)


@pytest.mark.parametrize("channels", [1, 4])
@pytest.mark.parametrize("movements", [("Side Grip",), ("Open Hand", "Side Grip")])
def test_biopatrec(root, channels, movements):
    signals = write_session(root / "12.mat", channels, movements)
    last = biopatrec.load(root, rest="keep").recordings[-1]
    assert (last.name, last.subject, last.fs) == ("12.mat#side_grip", "12", 100)
    np.testing.assert_array_equal(last.samples, signals[:, :, -1].T)
    assert last.segments[2:4] == (Segment(545, 755, "side_grip", 2), Segment(900, 950, "rest", 2))
    whole = biopatrec.load(root, rest="drop", contraction=1).recordings[-1]
    assert [segment[:2] for segment in whole.segments] == [(0, 300), (500, 800), (1000, 1300)]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"nCh": 3}, "3 channels"),
        ({"nR": 4}, "too few"),
        ({"sF": "x"}, "not a BioPatRec"),
        ({"cT": 0}, "positive"),
    ],
)
def test_bad_biopatrec_sessions(root, changes, message):
    write_session(root / "1.mat", **changes)
    with pytest.raises(InputError, match=f"1.mat.*{message}"):
        biopatrec.load(root)


def test_a_contraction_is_a_share(root):
    with pytest.raises(InputError, match=r"data\.contraction"):
        biopatrec.load(root, contraction=70)


@pytest.mark.parametrize(
    ("config", "folder", "subject", "expected"),
    [
        ("khushaba", "khushaba", 6, (4000, 2, 10, 60, 60, 6)),
        ("3dc", "3dc", 1, (1000, 10, 11, 88, 88, 8)),
        ("biopatrec", "biopatrec", 1, (2000, 4, 11, 10, 39, 3)),
        ("myo", "myo", 12345, (200, 8, 8, 24, 144, 6)),
        ("ninapro", "ninapro_db1", 1, (100, 10, 13, 1, 130, 10)),
    ],
)
def test_real_counts_through_the_configs(real_data, config, folder, subject, expected):
    settings = OmegaConf.load(storage.shipped("configs") / "data" / f"{config}.yaml")
    if config == "ninapro":
        settings.exercises = [1]
    real_data(folder)
    dataset = instantiate(settings, subjects=[subject], _convert_="all")
    segments = [segment for recording in dataset.recordings for segment in recording.segments]
    counts = map(len, (dataset.channels, dataset.classes, dataset.recordings, segments))
    assert (dataset.fs, *counts, max(segment.repetition for segment in segments)) == expected
    assert len(sizes(dataset)) == len(dataset.classes) * expected[-1]
    assert dataset.is_envelope == all(recording.samples.min() >= 0 for recording in dataset.recordings)
