"""`data=files`: a folder in, a data set out."""

import logging
import shutil

import edfio
import numpy as np
import pandas as pd
import pytest

from emgnet.data import formats
from emgnet.data.datasets import files
from emgnet.errors import InputError

FS = 500
PATTERN = "S{subject}/{label}_{repetition}.csv"
GAINS = {"fist": [4, 1], "open": [1, 4]}


def noise(seed, length=FS):
    return np.random.default_rng(seed).normal(0, 1, (length, 2)).astype(np.float32)


def save(path, samples, names=("flexor", "extensor"), **more):
    path.parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(samples, columns=names).assign(**more).to_csv(path, index=False, header=names is not None)


@pytest.fixture
def root(tmp_path):
    root = tmp_path / "Étude 2, gain=1 手"
    for subject in (2, 10):
        for label, gains in GAINS.items():
            for repetition in (1, 2, 3):
                samples = noise([subject, *gains, repetition]) * np.float32(gains)
                save(root / f"S{subject}/{label}_{repetition}.csv", samples)
    return root


def runs(dataset):
    return [(s.label, s.repetition) for r in dataset.recordings for s in r.segments]


def test_the_path_gives_subject_label_and_repetition(root):
    (root / "S2/about.txt").write_text("Two people.")
    dataset = files.load(root, PATTERN, FS)
    assert (dataset.subjects, dataset.classes, dataset.fs) == (("2", "10"), ("fist", "open"), FS)
    last = dataset.recordings[-1]
    assert (last.name, last.subject, last.segments) == ("S10/open_3.csv", "10", ((0, FS, "open", 3),))
    np.testing.assert_array_equal(last.samples.T, noise([10, 1, 4, 3]) * np.float32([1, 4]))
    assert "Skipped S2/about.txt" in dataset.notes[0]


def test_only_the_chosen_subjects_are_parsed(root):
    (root / "S10/fist_1.csv").write_text("broken")
    assert files.load(root, PATTERN, FS, subjects=[2]).subjects == ("2",)
    with pytest.raises(InputError, match=r"fist_1\.csv has no rows of numbers"):
        files.load(root, PATTERN, FS)


def test_a_second_load_parses_nothing_and_repeats_the_notes(root, monkeypatch, caplog):
    for label in GAINS:
        save(root / f"S2/{label}_1.csv", noise(0), force=1.5)
    caplog.set_level(logging.INFO)
    first = files.load(root, PATTERN, FS)
    assert "S2/fist_1.csv (likewise 1 more): Left out as not EMG: 'force'." in first.notes
    monkeypatch.setattr(formats, "read", lambda *_, **__: pytest.fail("parsed again"))
    second = files.load(root, PATTERN, FS)
    assert (second.digest, second.notes) == (first.digest, first.notes)
    assert not caplog.records


def test_one_label_map_whatever_the_letter_case_or_a_subject_lacks(root):
    (root / "S2/fist_1.csv").rename(root / "S2/FIST_1.CSV")
    save(root / "S10/point_1.csv", noise(0))
    dataset = files.load(root, PATTERN, FS)
    assert dataset.classes == ("fist", "open", "point")
    assert "The label 'FIST' is taken for 'fist'." in dataset.notes


def test_channels_match_by_name_else_by_position(root):
    save(root / "S2/fist_2.csv", noise(0), names=("EXTENSOR", "Flexor"))
    save(root / "S2/fist_3.csv", noise(1), names=None)
    dataset = files.load(root, PATTERN, FS)
    np.testing.assert_array_equal(dataset.recordings[1].samples, noise(0).T[::-1])
    np.testing.assert_array_equal(dataset.recordings[2].samples, noise(1).T)
    assert any("fist_3.csv are matched by position" in note for note in dataset.notes)


def test_other_channels_are_refused_unless_the_common_ones_are_chosen(root):
    save(root / "S2/open_2.csv", noise(0), names=("biceps", "extensor"))
    with pytest.raises(InputError, match=r"S2/open_2\.csv has 2 channels \(biceps, extensor\)"):
        files.load(root, PATTERN, FS)
    dataset = files.load(root, PATTERN, FS, channels=["extensor"])
    np.testing.assert_array_equal(dataset.recordings[4].samples, noise(0).T[1:])


def test_a_wrong_channel_count_is_refused(root):
    save(root / "S2/open_2.csv", noise(0)[:, :1], names=None)
    with pytest.raises(InputError, match=r"S2/open_2\.csv has 1 channel"):
        files.load(root, PATTERN, FS)


def test_files_need_one_rate(tmp_path):
    for label, fs in (("a", 500), ("b", 500.5), ("c", 500)):
        save(tmp_path / f"{label}.csv", noise(0), time=np.arange(FS) / fs)
    assert files.load(tmp_path, "{label}.csv").fs == 500
    save(tmp_path / "d.csv", noise(0), time=np.arange(FS) / 1000)
    with pytest.raises(InputError, match=r"d\.csv is sampled at 1000 Hz"):
        files.load(tmp_path, "{label}.csv")


def test_repetitions_come_from_runs_and_a_pause_joins_the_next(tmp_path):
    save(tmp_path / "day.csv", noise(0, 900), label=np.repeat([0, 1, 0, 2, 0, 1, 0, 2, 0], 100))
    (tmp_path / "readme.txt").write_text("Recorded in one go.")
    dataset = files.load(tmp_path, fs=FS)
    assert runs(dataset) == list(zip("010201020", [1, 1, 1, 1, 2, 2, 2, 2, 2], strict=True))
    assert dataset.rest == "0" and "readme.txt: Skipped: it has no rows of numbers." in dataset.notes
    assert files.load(tmp_path, fs=FS, rest="drop").classes == ("1", "2")


def test_a_slip_in_one_label_cell_starts_no_repetition(tmp_path):
    labels = ["fist"] * 200 + ["open"] * 300
    labels[0], labels[50], labels[300] = "FIST", "FIST", "open."
    save(tmp_path / "a.csv", noise(0), label=labels)
    assert files.load(tmp_path, fs=FS).recordings[0].segments == ((0, 200, "fist", 1), (200, 500, "open", 1))


def test_a_long_table_is_split_by_subject_and_session(tmp_path):
    columns = {"subject": np.repeat(["A", "B"], 400), "session": np.tile(np.repeat([1, 2], 200), 2)}
    save(tmp_path / "all.csv", noise(0, 800), **columns, gesture="fist", trial=np.arange(800) // 100 % 2 + 4)
    dataset = files.load(tmp_path, fs=FS)
    assert [r.subject + r.session for r in dataset.recordings] == ["A1", "A2", "B1", "B2"]
    assert runs(dataset) == [("fist", 4), ("fist", 5)] * 4
    np.testing.assert_array_equal(dataset.recordings[3].samples.T, noise(0, 800)[600:])


@pytest.mark.parametrize(
    ("duration", "spans"),
    [(0.5, [(0, 250), (500, 750), (1000, 1250)]), (None, [(0, 500), (500, 1000), (1000, 1500)])],
)
def test_edf_annotations_are_labels(tmp_path, duration, spans):
    marks = [edfio.EdfAnnotation(i, duration, text) for i, text in enumerate(["fist", "fist", "open"])]
    signal = edfio.EdfSignal(noise(0, 3 * FS)[:, 0].astype(float), FS, label="EMG")
    edfio.Edf([signal], annotations=marks).write(tmp_path / "a.edf")
    dataset = files.load(tmp_path)
    assert [s[:2] for s in dataset.recordings[0].segments] == spans
    assert runs(dataset) == [("fist", 1), ("fist", 2), ("open", 1)]


def test_an_unnamed_column_that_repeats_the_class_is_no_channel(tmp_path):
    for label in (1, 2):
        save(tmp_path / f"{label}.csv", noise(label), names=None, last=label)
    with pytest.raises(InputError, match="ch3 is constant in each file"):
        files.load(tmp_path, "{label}.csv", FS)
    assert files.load(tmp_path, fs=FS, label_column=3).channels == ("ch1", "ch2")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fs": None}, "no sampling rate"),
        ({"pattern": None}, "has no labels"),
        ({"pattern": "{label}.csv"}, "It has S2/fist_1.csv"),
        ({"pattern": "{subjet}/*"}, "Did you mean 'subject'"),
        ({"pattern": "{label.csv"}, "brace"),
        ({"pattern": {"label": None}}, "Quote it"),
        ({"test_repetitions": [4]}, "repetitions are 1, 2, 3"),
        ({"rest": "drop"}, "needs a rest class"),
        ({"rest_label": "fits"}, "Did you mean 'fist'"),
    ],
)
def test_a_wrong_option_is_refused_with_its_remedy(root, options, message):
    with pytest.raises(InputError, match=message):
        files.load(root, **({"pattern": PATTERN, "fs": FS} | options))


@pytest.mark.slow
def test_training_drops_gaps_warns_of_a_leak_and_notches_hum(root, tmp_path, caplog):
    from emgnet.training import train

    for path in root.glob("S2/*.csv"):
        table = pd.read_csv(path).add(3 * np.sin(2 * np.pi * 60 * np.arange(FS) / FS), axis=0)
        table.loc[[260] if path.name == "open_3.csv" else [], "flexor"] = np.nan
        table.to_csv(path, index=False)
    shutil.copy(root / "S2/fist_1.csv", root / "S2/fist_3.csv")
    data = [
        "data=files",
        f"data.root='{root}'",
        f"data.fs={FS}",
        f'data.pattern="{PATTERN}"',
        "data.subjects=[2]",
    ]
    train(*data, "frontend=none", "model=lda", "logger=none", "export=false", f"out={tmp_path / 'run'}")
    predictions = pd.read_csv(tmp_path / "run/predictions.csv")
    assert predictions.recording.value_counts().to_dict() == {"S2/fist_3.csv": 16, "S2/open_3.csv": 11}
    assert (predictions.label == predictions.predicted).mean() > 0.9
    warned = [record.getMessage() for record in caplog.records if record.levelno == logging.WARNING]
    assert "5 windows touch missing samples and are dropped." in warned
    assert any("fist_3.csv" in line and not line.startswith("Duplicate") for line in warned)
    assert not any("hum" in line for line in warned)


def test_the_real_libemg_folder(real_data):
    root = real_data("exports") / "libemg_myo"
    dataset = files.load(root, "trial_{repetition}/R_*_C_{label}.csv", 200)
    assert (len(dataset.recordings), len(dataset.channels), dataset.classes) == (60, 8, tuple("01234"))
    first = dataset.recordings[0]
    np.testing.assert_array_equal(first.samples.T, np.loadtxt(root / first.name, delimiter=","))


def test_the_root_may_be_one_file_and_files_without_a_subject_get_a_note(tmp_path):
    for seed, name in enumerate(("ann.csv", "bob.csv")):
        save(tmp_path / name, noise(seed), label=np.repeat(["fist", "open"] * 2, FS // 4))
    one, both = files.load(tmp_path / "bob.csv", fs=FS), files.load(tmp_path, fs=FS)
    assert [recording.name for recording in one.recordings] == ["bob.csv"]
    told = [any("one subject" in note for note in d.notes) for d in (one, both)]
    assert told == [False, True]


def test_a_periodic_signal_is_not_taken_for_a_label(tmp_path):
    for label, gain in (("big", 2), ("small", 1)):
        save(tmp_path / f"{label}.csv", np.tile([[-64, 63], [63, -64]], (301, 1)) * gain, names=None)
    assert files.load(tmp_path, "{label}.csv", FS).channels == ("ch1", "ch2")


def test_rates_that_are_only_estimated_may_differ_more(tmp_path):
    for seed, (label, fs) in enumerate({"a": 490, "b": 500, "c": 515}.items()):
        steps = np.random.default_rng(seed).uniform(0.4, 1.6, 2000)
        save(tmp_path / f"{label}.csv", noise(0, 2000), time=np.cumsum(steps / steps.mean() / fs))
    assert files.load(tmp_path, "{label}.csv").fs == 500
