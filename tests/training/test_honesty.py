"""A score must owe nothing to the test data, nor to anything but the config."""

from dataclasses import replace

import hydra
import numpy as np
import pytest
import torch
from hydra.core.global_hydra import GlobalHydra

import emgnet
from emgnet.config.compose import compose
from emgnet.data.datasets import synthetic
from emgnet.training import train
from emgnet.training.spec import make_blueprint
from emgnet.training.splits import Splits
from tests.training.support import LDA, NETWORK, results

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_report")]


def continuous(**options):
    small = {"gestures": 3, "repetitions": 5, "seconds": 0.613, "rest_seconds": 0.417, "electrodes": 2}
    return synthetic.load(**small | options)


@pytest.mark.parametrize("pipeline", [LDA, NETWORK], ids=["lda", "network"])
def test_labels_shuffled_between_repetitions_score_at_chance(pipeline, tmp_path):
    dataset = synthetic.load(people=2, gestures=3, repetitions=30, seconds=0.35, electrodes=4)
    labels = np.random.default_rng(0).permutation([r.segments[0].label for r in dataset.recordings])
    shuffled = tuple(
        replace(r, segments=(r.segments[0]._replace(label=str(label)),))
        for r, label in zip(dataset.recordings, labels, strict=True)
    )
    true = train(*pipeline, f"out={tmp_path / 'a'}", dataset=dataset)
    chance = train(*pipeline, f"out={tmp_path / 'b'}", dataset=replace(dataset, recordings=shuffled))
    assert true.metrics["accuracy"] > 0.6
    assert chance.metrics["accuracy"] == pytest.approx(1 / 3, abs=0.15)  # 2.5 SD for 60 test repetitions


@pytest.mark.parametrize(
    "protocol",
    ["holdout", "validation", "kfold", "leave_repetition_out", "cross_session", "leave_subject_out"],
)
def test_no_sample_is_in_a_training_and_a_test_window(protocol):
    dataset = continuous(people=2, sessions=2, fs=3000.0)
    settings, _ = compose(*LDA, f"protocol={protocol}", "preprocess.rate_hz=1000")
    splits = Splits(settings, dataset, make_blueprint(settings, dataset))

    def raw_samples(spans):  # a network crops anywhere in a span
        return {(s.recording.name, n) for s in spans for n in range(3 * s.start, 3 * s.stop)}

    for fold in splits.folds[:2]:
        trained, tested = raw_samples(splits.train(fold)), raw_samples(splits.test(fold))
        assert trained and tested and not trained & tested


@pytest.mark.parametrize(
    "pipeline", [[*LDA, "reduce=pca"], [*NETWORK, "frontend=deconv"]], ids=["lda", "deconv"]
)
def test_other_test_samples_leave_the_model_as_it_was(pipeline, tmp_path):
    dataset = continuous(people=1)
    (recording,) = dataset.recordings
    samples = recording.samples.copy()
    for segment in recording.segments:
        if segment.repetition in (2, 4):
            samples[:, segment.start : segment.stop] *= -7
    other = replace(dataset, recordings=(replace(recording, samples=samples, digest=""),))
    # Without filters, whose memory reaches a few ms into the next segment, as it does on a device.
    options = [*pipeline, "preprocess=none", "protocol.test_repetitions=[2,4]", "trainer.max_steps=3"]
    a, b = (
        results(train(*options, f"out={tmp_path / name}", dataset=data).folder)
        for name, data in (("a", dataset), ("b", other))
    )
    assert a[2] == b[2] and a[1] != b[1]


def test_the_seed_alone_decides_the_results(tmp_path):
    def run(name, *more):
        torch.rand(1)
        return results(train(*NETWORK, "data.subjects=[1,2]", *more, f"out={tmp_path / name}").folder)

    first = run("a")
    assert run("b") == first
    assert run("c", "seed=1")[2] != first[2]
    assert run("d", "data.subjects=[2]")[2]["subject-2"] == first[2]["subject-2"]


def test_a_copy_on_both_sides_of_the_split_is_called_a_leak(tmp_path, caplog):
    dataset = synthetic.load(people=1, gestures=3, repetitions=3, seconds=0.6)

    def warnings(copy):
        recordings = list(dataset.recordings)
        recordings[copy] = replace(recordings[copy], samples=recordings[0].samples, digest="")
        run = train(
            *LDA, f"out={tmp_path / str(copy)}", dataset=replace(dataset, recordings=tuple(recordings))
        )
        return [warning for warning in run.info.warnings if "LEAK" in warning]

    assert not warnings(3)  # both are trained on
    (warning,) = warnings(6)
    assert "fist_1" in warning and "fist_3" in warning and warning in caplog.messages


def test_a_corruption_reaches_the_training_data_only_on_request(tmp_path):
    options = [*LDA, "data.subjects=[1]"]
    noise = ["corruption=noise", "corruption.snr_db=-5"]
    clean, tested, both = (
        results(train(*options, *more, f"out={tmp_path / str(len(more))}").folder)
        for more in ([], noise, [*noise, "corruption.train=true"])
    )
    assert tested[2] == clean[2] != both[2]
    assert tested[0]["accuracy"] < clean[0]["accuracy"]


def test_a_final_model_has_seen_everything_and_claims_no_score(tmp_path):
    run = train(*LDA, "data.subjects=[1]", "protocol=final", f"out={tmp_path}")
    assert run.metrics["accuracy"] is None and list(run.folds.train_windows) == [3 * 3 * 12]
    assert emgnet.load(tmp_path / "folds/subject-1").blueprint.classes == tuple(run.info.classes)


def test_train_leaves_its_callers_hydra_and_random_numbers_alone(tmp_path):
    with hydra.initialize_config_dir(str(tmp_path), version_base="1.3"):
        callers, state = GlobalHydra.instance().hydra, np.random.get_state()[1].copy()
        train(*NETWORK, "data.subjects=[1]", f"out={tmp_path / 'run'}")
        assert GlobalHydra.instance().hydra is callers
        assert (np.random.get_state()[1] == state).all()
