from dataclasses import replace

import numpy as np
import pytest

from emgnet.config.build import call_target
from emgnet.config.compose import compose
from emgnet.experiments import atzori
from emgnet.experiments.nested import Split, Trial, best, held_out
from emgnet.training.spec import make_blueprint
from emgnet.training.splits import Splits, load_dataset


def trial(*rankings):
    """Each repetition as its true class, then the classes from the likeliest down."""
    return Trial(
        np.array([-np.argsort(order) for _, *order in rankings]), np.array([true for true, *_ in rankings])
    )


def test_a_set_is_decided_again_among_its_members():
    # 0 is twice taken for 1, and 1 for 2. Without 1, the second choice of 0 is right.
    scored = trial((0, 1, 0, 2), (0, 1, 0, 2), (1, 2, 1, 0), (2, 2, 0, 1))
    assert scored.right == 1
    assert scored.error_free().tolist() == [0, 2]
    assert scored.confusion(np.array([0, 2])).tolist() == [[2, 0], [0, 1]]


def test_an_untested_class_is_no_member():
    assert trial((0, 0, 1, 2), (2, 2, 1, 0)).error_free().tolist() == [0, 2]


def test_a_nested_set_is_chosen_inside_and_scored_outside():
    inner = trial((0, 1, 0, 2), (0, 1, 0, 2), (1, 2, 1, 0), (2, 2, 0, 1))
    outer = trial((0, 2, 0, 1), (1, 1, 0, 2), (2, 2, 0, 1))
    expected = {"accuracy": 2 / 3, "nested_size": 2, "nested_error": 1 / 2}
    assert held_out([Split(outer, inner)]) == pytest.approx(expected)


def test_a_tie_goes_to_the_middle():
    right, wrong = trial((0, 0, 1)), trial((0, 1, 0))
    assert best([wrong, right, right, right, wrong]) == 2
    assert best([wrong, wrong, right]) == 2


def test_among_useless_cutoffs_only_the_optimistic_score_beats_chance(monkeypatch, small):
    rng = np.random.default_rng(0)

    def guess(repetitions):
        return Trial(rng.normal(size=(4 * repetitions, 4)), np.tile(np.arange(4), repetitions))

    settings, _ = compose("experiment=atzori", *small, "preprocess.envelope_hz=1")
    study = atzori._Study([settings] * 10, load_dataset(settings))
    monkeypatch.setattr(atzori, "Splits", lambda *_: None)
    monkeypatch.setattr(atzori, "_splits", lambda *_: [Split(guess(1), guess(2)) for _ in range(3)])
    scores = [[row["accuracy"] for row in study.score("1")[-2:]] for _ in range(30)]
    optimistic, nested = np.mean(scores, axis=0)
    assert optimistic > 0.4
    assert nested == pytest.approx(0.25, abs=0.06)


def test_the_inner_loop_never_sees_its_folds_test_repetition(small):
    settings, _ = compose("experiment=atzori", *small, "preprocess.envelope_hz=2")
    dataset = load_dataset(settings)
    changed = [
        replace(r, samples=r.samples[::-1].copy(), digest="") if r.segments[0].repetition == 1 else r
        for r in dataset.recordings
    ]
    before, after = (
        atzori._splits(Splits(settings, each, make_blueprint(settings, each)), seed=0)
        for each in (dataset, replace(dataset, recordings=tuple(changed)))
    )
    assert len(before[0].inner.true) == 2 * 4
    assert np.array_equal(before[0].inner.logits, after[0].inner.logits)
    assert not np.allclose(before[0].outer.logits, after[0].outer.logits)
    assert not np.allclose(before[1].inner.logits, after[1].inner.logits)


@pytest.mark.parametrize("cut_apart", [True, False])
def test_cutting_apart_keeps_a_test_repetition_out_of_the_training_envelopes(small, monkeypatch, cut_apart):
    options = ["data.rest_seconds=1", "preprocess.envelope_hz=0.1", "experiment.realign_labels=false"]
    settings, invocation = compose("experiment=atzori", *small, *options, f"experiment.cut_apart={cut_apart}")
    dataset = load_dataset(settings)
    (recording,) = dataset.recordings
    louder = recording.samples.copy()
    for segment in recording.segments:
        if segment.repetition == 1 and segment.label != dataset.rest:
            louder[0, segment.start : segment.stop] *= 3

    def training_envelopes(samples):
        studies, changed = [], replace(dataset, recordings=(replace(recording, samples=samples, digest=""),))
        monkeypatch.setattr(atzori.study, "conduct", lambda _, __, grid: studies.append(grid(changed)))
        call_target("experiment", settings.experiment, settings, invocation)
        splits = Splits(studies[0].cells[0], studies[0].dataset, studies[0].blueprints[0])
        return np.stack([span.samples for span in splits.train(splits.folds[0])])

    assert np.array_equal(training_envelopes(recording.samples), training_envelopes(louder)) == cut_apart
