"""CIIL, Kaufmann, Suguru and the amputee, whose tests lie in other sessions: generated files, then real."""

import re

import numpy as np
import pooch
import pytest
from hydra.utils import instantiate
from omegaconf import OmegaConf
from scipy.io import savemat

from emgnet import storage
from emgnet.data import folds
from emgnet.data.datasets import amputee, ciil, kaufmann, suguru, suguru25, trials
from emgnet.data.download import Manifest
from emgnet.errors import InputError


def write(path, columns=8, fmt="%d", delimiter=",", newline="\n"):
    samples = np.random.default_rng(list(str(path)[-50:].encode())).integers(-99, 99, (60, columns))
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".mat":
        savemat(path, {path.stem.rpartition("_")[2]: samples.astype(float)})
    else:
        np.savetxt(path, samples, fmt, delimiter, newline)
    return samples.T


def split(fold):
    """The sessions and repetitions that train, and those that test."""
    return [
        [(part.session, part.repetition) for part in sorted(parts, key=lambda part: part.repetition)]
        for parts in (fold.train, fold.test)
    ]


def test_ciil(tmp_path):
    person = tmp_path / "ElectrodeShift/subject20"
    for name in ("training/R_1_C_2", "trial_0/R_0_C_0", "trial_1/R_1_C_0", "trial_4/R_0_C_4"):
        write(person / f"{name}.csv", newline="\r\n")
    samples = write(person / "training/R_0_C_0.csv", newline="\r\n")
    dataset = ciil.load(tmp_path)
    assert np.array_equal(dataset.recordings[0].samples, samples)
    assert (dataset.classes, dataset.rest) == (("close", "rest", "extension"), "rest")
    assert split(*folds.holdout(dataset)) == [
        [("training", 1), ("training", 2)],
        [("trial_1", 4), ("trial_4", 5)],
    ]
    assert "trial_0" in dataset.notes[0]
    assert folds.cross_session(dataset, 1) == folds.holdout(dataset)
    assert (dataset.layout, ciil.load(tmp_path, channels=[1, 2, 5]).layout) == ("ring", None)
    assert ciil.load(tmp_path, rest="drop").classes == ("close", "extension")


def test_kaufmann(tmp_path):
    for session in (1, 5):
        samples = write(tmp_path / f"S0_D{session}_C10.csv", 4, "%.18e", " ")
    assert "Only training sessions" in kaufmann.load(tmp_path).notes[0]
    for session in (6, 121):
        write(tmp_path / f"S0_D{session}_C2.csv", 4, "%.18e", " ")
    dataset = kaufmann.load(tmp_path, subjects=[0])
    assert np.array_equal(dataset.recordings[1].samples, samples)
    assert (dataset.classes, dataset.rest, dataset.layout) == (("2", "10"), None, None)
    assert split(*folds.holdout(dataset)) == [[("1", 1), ("5", 2)], [("6", 3), ("121", 4)]]


def test_suguru(tmp_path):
    for day, motion in [(1, 1), (1, 8), (2, 9), (2, 16), (10, 17), (30, 22)]:
        write(tmp_path / f"data/sub5/day{day}/D{day}M{motion}T4.csv", fmt="%.5g")
    dataset = suguru.load(tmp_path)
    combined = ("pronation_flexion", "supination_ulnar_deviation", "close_flexion", "close_supination")
    assert (dataset.classes, dataset.layout) == (("rest", "close", *combined), "ring")
    assert split(*folds.holdout(dataset)) == [[("1", 4)], [("2", 8), ("10", 12), ("30", 16)]]


def test_suguru25_labels_the_held_part_of_each_trial(tmp_path):
    (tmp_path / "sub7").mkdir()
    for motion, trial in [(m, t) for m in (1, 8) for t in range(1, 6)]:
        samples = np.random.default_rng([motion, trial]).normal(size=(1000, 8))
        np.savetxt(tmp_path / f"sub7/M{motion}T{trial}.csv", samples, delimiter=",")
    dataset = suguru25.load(tmp_path)
    assert (dataset.classes, dataset.layout) == (("rest", "close"), "ring")
    assert dataset.recordings[-1].segments == ((400, 700, "close", 5),)
    assert {part.repetition for part in folds.holdout(dataset)[0].test} == {4, 5}
    np.savetxt(tmp_path / "sub7/M2T1.csv", samples[:300], delimiter=",")
    with pytest.raises(InputError, match=r"M2T1\.csv lasts 1\.5 s"):
        suguru25.load(tmp_path)


def test_amputees_with_different_numbers_of_trials_keep_the_same_split(tmp_path):
    samples = write(tmp_path / "A1_Th_med_t1.mat", 12)
    for name in ("A1_ThInd_low_t1", "A1_Ball_high_t2", "A6_Th_med_t11", "A6_ThIndMid_low_t3"):
        write(tmp_path / f"{name}.mat", 12)
    dataset = amputee.load(tmp_path)
    assert np.array_equal(dataset.recordings[0].samples, samples[:8])
    assert dataset.classes == ("thumb", "thumb_index", "thumb_index_middle", "ball")
    assert list(map(split, folds.holdout(dataset))) == [
        [[("1_medium", 1)], [("2_low", 12), ("3_high", 16)]],
        [[("1_medium", 11)], [("2_low", 14)]],
    ]
    assert folds.cross_session(dataset, 1) == folds.holdout(dataset)


@pytest.mark.parametrize(
    ("content", "cause"),
    [({"t1": np.ones((60, 4))}, "has 4 EMG channels"), ({"t1": "text"}, "one matrix"), ({}, "one matrix")],
)
def test_a_wrong_amputee_file_is_named(tmp_path, content, cause):
    savemat(tmp_path / "A6_Th_med_t1.mat", content)
    with pytest.raises(InputError, match=rf"A6_Th_med_t1\.mat .*{cause}"):
        amputee.load(tmp_path)


@pytest.mark.parametrize(
    ("published", "folder", "unlisted"),
    [
        (trials._CIIL, "ElectrodeShift/", "subject20/trial_4/R_1_C_4.csv"),
        (trials._KAUFMANN, "", "S0_D101_C10.csv"),
        (trials._SUGURU, "data/", "sub5/day30/D30M22T4.csv"),
        (trials._AMPUTEE, "data/", "A6_LRMI_med_t8.mat"),
    ],
)
def test_manifests_are_pinned_and_take_the_whole_set(published, folder, unlisted):
    manifest = Manifest.named(published.name)
    assert re.search("/[0-9a-f]{40}", manifest.url) and manifest.citation == published.citation
    for name in [*manifest.files, unlisted]:
        assert re.search(manifest.archive, f"repository-commit/{folder}{name}")["name"] == name
        assert re.search(manifest.subject, name)[1] == published.parts(name)["subject"]


@pytest.mark.parametrize(
    ("name", "subject", "expected"),
    [
        ("ciil", 0, (200, 8, 5)),
        ("kaufmann", 0, (2048, 4, 5)),
        ("suguru", 1, (200, 8, 4)),
        ("amputee", 6, (2000, 8, 4)),
    ],
)
def test_real_files_through_the_configs(real_data, tmp_path, name, subject, expected):
    """On one class of the files with a known checksum, which is quick and the same for any download."""
    manifest, root = Manifest.named(name), real_data(name)
    for path in filter(re.compile(r"C_?0\.csv|M1T|_Ball_").search, manifest.files):
        assert pooch.file_hash(str(root / path)) == manifest.files[path]
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_bytes((root / path).read_bytes())
    config = OmegaConf.load(storage.shipped("configs") / "data" / f"{name}.yaml")
    dataset = instantiate(config, root=str(tmp_path), subjects=[subject], _convert_="all")
    (fold,) = folds.holdout(dataset)
    assert (dataset.fs, len(dataset.channels), len(fold.train)) == expected
    assert not {part.session for part in fold.train} & {part.session for part in fold.test}
