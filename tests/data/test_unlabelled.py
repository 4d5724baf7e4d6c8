"""Recordings without labels, to pretrain on."""

import numpy as np
import pytest

from emgnet.data.arrays import from_arrays, to_dataset
from emgnet.data.datasets import files
from emgnet.data.recording import without_labels
from emgnet.errors import InputError
from emgnet.tasks import SELF_SUPERVISED, UNLABELLED

TRIALS = np.random.default_rng(0).normal(size=(4, 2, 300)).astype(np.float32)


def check(dataset, numbers):
    assert dataset.task is SELF_SUPERVISED
    assert (dataset.targets, dataset.rest, dataset.test_repetitions) == ((), None, ())
    assert [r.segments for r in dataset.recordings] == [((0, 300, UNLABELLED, n),) for n in numbers]
    np.testing.assert_array_equal([r.samples for r in dataset.recordings], TRIALS)


@pytest.mark.parametrize("given", [{"labels": ["rest"] * 100 + ["fist"] * 200}, {"targets": np.arange(300)}])
def test_labels_and_targets_are_dropped(given):
    who = [(1, 1), (2, 1), (1, 2), (1, 3)]
    recordings = [
        from_arrays(trial, 500, subject=subject, session=session, **given)[0]
        for trial, (subject, session) in zip(TRIALS, who, strict=True)
    ]
    check(without_labels(to_dataset(recordings, test_repetitions=[1])), [1, 1, 2, 3])
    check(to_dataset(recordings, test_repetitions=[1], rest_label="rest", labelled=False), [1, 1, 2, 3])


def test_arrays_need_labels_unless_told_otherwise():
    check(to_dataset(from_arrays(TRIALS, 500), labelled=False), [1, 2, 3, 4])
    with pytest.raises(InputError, match=r"0 classes.*task=self_supervised\.$"):
        to_dataset(from_arrays(TRIALS, 500))


def test_files_need_labels_unless_told_otherwise(tmp_path):
    for name, trial in zip(["ann_1", "ann_2", "bo_1", "bo_2"], TRIALS, strict=True):
        np.savetxt(tmp_path / f"{name}.csv", trial.T, delimiter=",")
    check(files.load(tmp_path, fs=500, labelled=False), [1, 2, 3, 4])
    dataset = files.load(tmp_path, "{subject}_{session}.csv", 500, rest="drop", labelled=False)
    check(dataset, [1, 2, 1, 2])
    assert (dataset.subjects, dataset.recordings[1].session) == (("ann", "bo"), "2")
    with pytest.raises(InputError, match=r"has no labels.*task=self_supervised\.$"):
        files.load(tmp_path, fs=500)


def test_a_column_of_labels_is_no_channel(tmp_path):
    for number, trial in enumerate(TRIALS):
        rows = np.c_[trial.T, np.arange(300) // 100]
        np.savetxt(tmp_path / f"{number}.csv", rows, delimiter=",", header="a,b,label", comments="")
    check(files.load(tmp_path, fs=500, ignore_labels=[0], labelled=False), [1, 2, 3, 4])
