"""Models that keep a state: what they can learn from, and that a stream gives what was scored."""

import functools

import numpy as np
import pytest
import torch
from torch import nn
from torch.nn import functional

import emgnet
from emgnet.config.compose import compose
from emgnet.config.settings import AugmentSettings
from emgnet.data.recording import Dataset, Recording, Segment
from emgnet.errors import InputError
from emgnet.evaluation.scoring import score_fold
from emgnet.export import export
from emgnet.layers import hooks
from emgnet.models import Decoder, Sequence
from emgnet.training.fit import fit_decoder
from emgnet.training.spec import make_blueprint
from emgnet.training.splits import Splits
from emgnet.training.stretches import Stretches

FS = 200
QUICK = "frontend=none augment=none tracker=none confidence.folds=0 trainer.batch_size=16 logger=none"
OWN = "model=custom model._target_=tests.training.test_sequence.Leaky"


class Leaky(nn.Module):
    """A user's own: the level of each hop, and a running mean of it."""

    def __init__(self, channels, hop, classes):
        super().__init__()
        self.hop, self.state_size, self.head = hop, channels, nn.Conv1d(channels, classes, 1)

    def forward(self, x, state):
        means = []
        for level in x.abs().unflatten(2, (-1, self.hop)).mean(3).unbind(2):
            state = (state + level) / 2
            means.append(state)
        return {"logits": self.head(torch.stack(means, 2))}, state


def ctc(outputs, batch):
    """Over the gestures in their order, with rest as the blank."""
    spoken = [labels[labels > 0] for labels in map(torch.unique_consecutive, batch.y)]
    logs = outputs["logits"].permute(2, 0, 1).log_softmax(2)
    return functional.ctc_loss(logs, torch.cat(spoken), [len(logs)] * len(spoken), list(map(len, spoken)))


def protocol(levels, order, repetitions=12):
    """One recording that goes through `order` again and again, a second for each class."""
    turns = [(label, number) for number in range(1, repetitions + 1) for label in order]
    segments = tuple(Segment(FS * n, FS * (n + 1), *turn) for n, turn in enumerate(turns))
    gains = np.repeat(np.transpose([levels[label] for label, _ in turns]), FS, axis=1)
    samples = (gains * np.random.default_rng(0).standard_normal(gains.shape)).astype(np.float32)
    return Dataset(
        "protocol", (Recording(samples, FS, ("ch1", "ch2"), segments),), tuple(levels), rest="rest"
    )


PLAIN = protocol({"rest": [1, 1], "a": [6, 2], "b": [2, 6]}, ["rest", "a", "rest", "b"])


def planned(dataset, line):
    settings, _ = compose(*QUICK.split(), *line.split())
    return settings, Splits(settings, dataset, make_blueprint(settings, dataset))


@functools.cache
def trained(dataset, line):
    """The decoder, and all its decisions in the test repetitions."""
    settings, splits = planned(dataset, line)
    (fold,) = splits.folds
    torch.manual_seed(0)
    decoder = fit_decoder(splits.blueprint, splits.train(fold), settings)
    return decoder, score_fold(decoder, splits.test(fold), "", 0, splits.takes(fold)).continuous


def test_a_stretch_gives_the_same_whole_and_in_pieces():
    model, x = Sequence(1000, 2, 50, 3).eval(), torch.randn(4, 2, 1000)
    state = start = torch.zeros(4, model.state_size)
    pieces = []
    for piece in x.split([50, 350, 100, 500], dim=2):
        outputs, state = model(piece, state)
        pieces.append(outputs)
    torch.testing.assert_close((torch.cat(pieces, 2), state), model(x, start), atol=1e-4, rtol=0)
    torch.testing.assert_close(model.from_precomputed(model.precompute(x), start)[0], model(x, start)[0])


def test_stretches_hold_the_truth_of_each_hop_and_no_test_sample():
    numbered = np.arange(PLAIN.recordings[0].length, dtype=np.float32)[None].repeat(2, axis=0)
    recording = Recording(numbered, FS, ("ch1", "ch2"), PLAIN.recordings[0].segments)
    dataset = Dataset("numbered", (recording,), PLAIN.classes, test_repetitions=(2, 5), rest="rest")
    _, splits = planned(dataset, "model=sequence preprocess=none")
    spans = splits.train(splits.folds[0])
    stretches = Stretches(Decoder(splits.blueprint), spans, AugmentSettings(), 2000)
    drawn = [
        stretches.through(each, nn.Identity(), torch.device("cpu")) for each in stretches.draw("clean", 200)
    ]
    samples, truth = (torch.cat(column).numpy() for column in list(zip(*drawn, strict=True))[:2])
    samples = samples[:, 0].astype(int)
    assert (np.array(PLAIN.classes)[truth] == recording.labels[samples[:, 9::10]]).all()
    assert set(samples.ravel() // (4 * FS) + 1) == set(range(1, 13)) - {2, 5}
    changes = recording.labels[samples[:, 1:]] != recording.labels[samples[:, :-1]]
    assert 0.2 < (np.diff(samples) == 1)[changes].mean() < 0.8  # some are real, and some spliced


@pytest.mark.slow
@pytest.mark.parametrize(
    ("levels", "order"),
    [
        ({"rest": [1, 1], "b": [1, 1], "c": [1, 1]}, ["rest", "b", "rest", "c"]),  # rhythm alone
        ({"rest": [1, 1], "a": [8, 1], "b": [4, 4], "c": [4, 4]}, ["a", "rest", "b", "rest", "c", "rest"]),
        ({"rest": [1, 1], "a": [8, 1], "b": [4, 4], "c": [4, 4]}, ["a", "b", "rest", "c"]),
    ],
)
def test_it_cannot_score_from_the_order_or_the_rhythm(levels, order):
    """Only their place in the protocol tells b from c."""
    _, decided = trained(protocol(levels, order, 24), "model=sequence trainer.max_steps=150")
    alike = decided[decided.label.isin(["b", "c"])]
    assert (alike.voted == alike.label).mean() < 0.62
    assert "a" not in levels or (decided[decided.label == "a"].voted == "a").mean() > 0.85


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    [
        "model=sequence trainer.max_steps=60",
        f"{OWN} trainer.max_steps=60 trainer.learning_rate=0.5 validation.repetitions=1",
        f"{OWN} trainer.max_steps=60 trainer.learning_rate=0.5 confidence.max_error=0.2 confidence.folds=2",
    ],
)
def test_its_file_streams_what_was_scored_and_recovers_from_a_gap(line, tmp_path):
    decoder, decided = trained(PLAIN, line)
    assert (decided.voted == decided.label).mean() > 0.85
    samples = PLAIN.recordings[0].samples
    export(decoder, tmp_path / "model.onnx", samples)
    stream = emgnet.Stream(tmp_path / "model.onnx")
    whole = stream.push(samples)
    assert [d.label or "" for d in whole[-len(decided) :]] == decided.voted.tolist()

    damaged = samples.copy()
    damaged[0, 1050:1100] = np.nan
    stream.reset()
    after = np.array([decision.probabilities for decision in stream.push(damaged)])
    np.testing.assert_allclose(after, decoder.probabilities(damaged), atol=1e-4)
    np.testing.assert_allclose(after[200:], [d.probabilities for d in whole[200:]], atol=0.02)
    assert np.isnan(after[:, 0]).sum() == 9


@pytest.mark.slow
def test_an_hour_does_not_drift():
    decoder, _ = trained(PLAIN, "model=sequence trainer.max_steps=60")
    once = PLAIN.recordings[0].samples
    hour = decoder.probabilities(np.tile(once, 3600 * FS // once.shape[1]))
    steps = once.shape[1] // 10
    np.testing.assert_allclose(hour[-steps:], hour[steps - 4 : 2 * steps - 4], atol=0.02)
    held = np.c_[[6, 2]] * np.random.default_rng(1).standard_normal((2, 600 * FS))
    assert (decoder.probabilities(held).argmax(1) == 1).mean() > 0.99


@pytest.mark.slow
def test_a_loss_of_ones_own_gets_whole_stretches():
    loss = "loss=custom loss._target_=tests.training.test_sequence.ctc"
    decoder, _ = trained(PLAIN, f"{OWN} {loss} trainer.max_steps=300 trainer.learning_rate=0.3")
    (recording,) = PLAIN.recordings
    spoken, labels = decoder.probabilities(recording.samples)[:, 1:], recording.labels[49::10]
    assert spoken.max(1).mean() < 0.2  # CTC says little between its spikes
    assert (np.array(["a", "b"])[spoken.argmax(1)] == labels)[labels != "rest"].mean() > 0.9


@pytest.mark.parametrize("front_end", ["auto", "lifting_deconv", "wavelet", "muap", "envelope"])
def test_any_front_end_comes_in_its_causal_mode(front_end):
    settings, _ = compose("model=sequence", f"frontend={front_end}")
    recording = Recording(PLAIN.recordings[0].samples, 1000, ("ch1", "ch2"), PLAIN.recordings[0].segments)
    decoder = Decoder(make_blueprint(settings, Dataset("fast", (recording,), PLAIN.classes)))
    assert hooks.look_ahead_ms(decoder.stages.frontend) == 0
    assert decoder.blueprint.postprocess["method"] == "none"
    assert decoder.delay_ms == 50 + hooks.delay_ms([decoder.stages.frontend])


class Forgetful(Leaky):
    def forward(self, x, state):
        return super().forward(x, state)[0]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("model=sequence features=td4", "Leave out `features`"),
        ("model=sequence windows.length_ms=40", "at least as long as a hop"),
        ("model=sequence windows=repetitions", "windows=sliding"),
        (OWN.replace("Leaky", "Forgetful"), r"pair of its outputs \[batch, classes, 5\]"),
    ],
)
def test_what_cannot_keep_a_state_is_refused(line, cause):
    with pytest.raises(InputError, match=cause):
        Decoder(make_blueprint(compose(*line.split())[0], PLAIN))
