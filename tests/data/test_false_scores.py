"""Data sets that would score well and mean nothing."""

import numpy as np
import pandas as pd
import pytest

from emgnet.data import folds
from emgnet.data.arrays import from_arrays, to_dataset
from emgnet.data.datasets import files
from emgnet.errors import InputError
from emgnet.training.api import configure
from emgnet.training.spec import make_blueprint
from emgnet.training.splits import Splits


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


def takes(**counts):
    labels = [label for label, count in counts.items() for _ in range(count)]
    return to_dataset(from_arrays(noise(len(labels), 2, 400), 1000, labels))


def splits(dataset, *overrides):
    settings, _, dataset = configure(["frontend=none", "model=lda", *overrides], dataset)
    return Splits(settings, dataset, make_blueprint(settings, dataset))


def side(dataset, parts):
    return sorted(f"{segment.label}{segment.repetition}" for _, segment in folds.segments(dataset, parts))


def test_each_class_is_split_by_its_own_repetitions():
    dataset = takes(a=6, b=3, c=1)
    (fold,) = folds.holdout(dataset)
    assert side(dataset, fold.test) == ["a5", "a6", "b3"]
    assert side(dataset, fold.train) == ["a1", "a2", "a3", "a4", "b1", "b2", "c1"]
    (fold,) = folds.validation(dataset)
    assert (side(dataset, fold.test), side(dataset, fold.train)) == (
        ["a4", "b2"],
        ["a1", "a2", "a3", "b1", "c1"],
    )
    assert side(dataset, folds.holdout(dataset, train_count=1)[0].train) == ["a1", "b1", "c1"]


def test_classes_that_one_side_lacks_are_named(caplog):
    found = splits(takes(rest=6, fist=3, open=3), "protocol.test_repetitions=[6]")
    assert {span.segment.label for span in found.test(found.folds[0])} == {"rest"}
    assert "is not tested on some classes, so its score says nothing of them: ['fist', 'open']" in caplog.text
    splits(takes(rest=3, fist=3, open=1), "protocol.test_repetitions=[1]")
    assert "never trains on: ['open']" in caplog.text


def test_a_single_class_is_refused():
    with pytest.raises(InputError, match="the class 'fist' alone"):
        splits(takes(fist=6))


def session(path, pulse):
    marker = np.zeros((12, 1000), int)
    marker[:, :pulse] = np.array([3, 1, 1, 2] * 3)[:, None]
    pd.DataFrame({"a": noise(12_000), "marker": marker.ravel()}).to_csv(path, index=False)
    return {"root": path, "fs": 1000, "label_column": "marker"}


@pytest.mark.parametrize(("pulse", "markers"), [(1, None), (20, None), (200, True)])
def test_markers_last_until_the_next(tmp_path, pulse, markers):
    (recording,) = files.load(**session(tmp_path / "a.csv", pulse), markers=markers).recordings
    assert [s[:3] for s in recording.segments[:3]] == [(0, 1000, "3"), (1000, 2000, "1"), (2000, 3000, "1")]


def test_pulses_that_are_not_taken_for_markers_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"class '0' alone.* classes 1, 2, 3.*data.markers=true"):
        splits(files.load(**session(tmp_path / "a.csv", 200)))


def test_a_class_that_means_unmarked_can_be_left_out(tmp_path):
    options = session(tmp_path / "a.csv", 400)
    dataset = files.load(**options, ignore_labels=[0])
    assert (dataset.classes, dataset.rest) == (("1", "2", "3"), None)
    assert dataset.recordings[0].segments[1] == (1000, 1400, "1", 1)
    with pytest.raises(InputError, match="ignore_labels '9'"):
        files.load(**options, ignore_labels=9)


def test_gaps_that_leave_no_window_lead_the_message():
    trials = noise(6, 2, 400)
    trials[:, :, 100::100] = np.nan
    with pytest.raises(InputError, match=r"^Gaps leave no window of 250 ms.* 12 places"):
        splits(to_dataset(from_arrays(trials, 1000, ["a", "b"] * 3)))


@pytest.mark.parametrize("hop", [1, 50, 200])
def test_overlapping_windows_need_their_repetitions(hop):
    trials = (20 * noise(4, 2, 650)).round()
    windows = np.lib.stride_tricks.sliding_window_view(trials, 250, axis=2)[:, :, : 3 * hop : hop].swapaxes(
        1, 2
    )
    order = np.random.default_rng(0).permutation(12)
    windows, trial = windows.reshape(12, 2, 250)[order], order // 3
    with pytest.raises(InputError, match=r"overlap.*repetitions="):
        from_arrays(windows, 1000, trial % 2)
    assert len(from_arrays(windows, 1000, trial % 2, repetitions=trial)) == 12


@pytest.mark.parametrize(
    "trials",
    [
        noise(50, 1, 400).round(),
        np.sin(np.pi / 10 * (np.arange(400) + np.arange(4)[:, None, None])),
        np.zeros((4, 2, 400)),
    ],
    ids=["coarse", "periodic", "flat"],
)
def test_other_trials_do_not(trials):
    assert len(from_arrays(trials, 1000, "fist")) == len(trials)
