from pathlib import Path

import numpy as np
import pytest
from hydra.utils import instantiate
from omegaconf import OmegaConf
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from emgnet.data.datasets.synthetic import load
from emgnet.data.windows import Grid
from emgnet.errors import InputError

SMALL = {"gestures": 3, "repetitions": 2, "seconds": 0.5}


@pytest.fixture(scope="module")
def dataset():
    return load()


def accuracy(dataset, is_train, is_test):
    """Of Hudgins' features with LDA."""

    def table(wanted):
        rows, labels = [], []
        for recording in filter(wanted, dataset.recordings):
            x = Grid(250, 50).cut(recording.samples) * 1e4
            slope = np.diff(x)
            parts = abs(x), abs(slope), np.diff(x > 0), np.diff(slope > 0)
            rows.append(np.hstack([part.mean(-1) for part in parts]))
            labels += [recording.segments[0].label] * len(x)
        return np.vstack(rows), labels

    return LinearDiscriminantAnalysis().fit(*table(is_train)).score(*table(is_test))


def test_the_config_gives_the_defaults(dataset):
    config = OmegaConf.load(Path(__file__).parents[3] / "configs/data/synthetic.yaml")
    assert instantiate(config, _convert_="all").digest == dataset.digest
    assert len({r.name for r in dataset.recordings}) == 3 * 6 * 6
    for recording in dataset.recordings:
        assert recording.samples.shape == (4, 2000) and recording.samples.dtype == np.float32
        assert 1e-6 < recording.samples.std() < 1e-3


@pytest.mark.parametrize("subject", "123")
def test_gestures_are_learnable_but_not_perfectly_and_less_so_from_others(dataset, subject):
    def is_test(r):
        return r.subject == subject and r.segments[0].repetition > 4

    own = accuracy(dataset, lambda r: r.subject == subject and not is_test(r), is_test)
    others = accuracy(dataset, lambda r: r.subject != subject, is_test)
    assert 0.65 < own < 0.95
    assert 0.25 < others < own


def test_choosing_subjects_and_channels_changes_no_signal():
    everyone = {r.name: r for r in load(people=5, sessions=2, **SMALL).recordings}
    chosen = load([2], ["ch3", 1], **SMALL)
    assert chosen.subjects == ("2",) and chosen.channels == ("ch3", "ch1")
    for recording in chosen.recordings:
        np.testing.assert_array_equal(recording.samples, everyone[recording.name].samples[[2, 0]])


def test_sessions_change_the_channels_levels():
    first, second = load(1, sessions=2, rest_seconds=0.1).recordings
    assert (first.session, second.session) == ("1", "2")
    assert 0.1 < np.ptp(np.log(first.samples.std(1) / second.samples.std(1))) < 1.5


def test_rest_makes_one_labelled_recording_with_quiet_pauses():
    dataset = load(1, rest_seconds=0.5, fs=2000, electrodes=2, snr_db=10, gestures=10, repetitions=1)
    (recording,) = dataset.recordings
    assert dataset.rest == "rest" and len(dataset.classes) == 11
    assert set(recording.labels) == set(dataset.classes)
    resting = recording.labels == "rest"
    ratio = recording.samples[:, ~resting].var() / recording.samples[:, resting].var()
    assert ratio == pytest.approx(1.11 / 0.11, rel=0.1)  # signal 1, noise 0.1, hum 0.01


@pytest.mark.parametrize(
    ("name", "value"),
    [("gestures", 0), ("people", 1.5), ("seed", -1), ("fs", "a"), ("rest_seconds", -1), ("snr_db", None)],
)
def test_bad_options_are_named(name, value):
    with pytest.raises(InputError, match=f"data.{name}"):
        load(**{name: value})


def test_an_unknown_subject_is_refused():
    with pytest.raises(InputError, match="subject '4'"):
        load([4])
