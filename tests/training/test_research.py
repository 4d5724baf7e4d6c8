"""A researcher's own outputs, losses, transforms, steps and loggers."""

import functools
import os
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from lightning import Callback
from lightning.pytorch.loggers import CSVLogger
from torch import nn

import emgnet
from emgnet.errors import InputError
from emgnet.models import CNN
from emgnet.training import Learner
from tests.training.support import BARE, DATA, LDA, NETWORK, WEIGHT, Head, results
from tests.training.test_lightning import SPY, Spy, interrupt

HERE = "tests.training.test_research"
QUIET = ["augment=none", "tracker=none", "report=false"]
ONE = [*NETWORK, *QUIET, "data.subjects=[1]"]
seen = []


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    seen.clear()


class TwoOutputs(Head):
    def __init__(self, channels, classes, subjects):
        super().__init__(channels, classes)
        self.who = nn.Linear(channels, subjects)

    def forward(self, x):
        return {"values": super().forward(x), "who": self.who(x.abs().mean(-1)), "embedding": x.amax(-1)}


class Adversarial(nn.Module):
    def __init__(self, subjects, sessions):
        super().__init__()
        self.counts, self.offset = (subjects, sessions), nn.Parameter(torch.zeros(()))

    def forward(self, outputs, batch):
        seen.append((self, batch))
        own = nn.functional.cross_entropy(outputs["values"], batch.y)
        return own + nn.functional.cross_entropy(outputs["who"], batch["subject"]) + self.offset


def people():
    """A window's mean tells its subject and session. The second class is louder."""
    rng = np.random.default_rng(0)
    return [
        emgnet.from_arrays(
            rng.normal(size=(4, 2, 400)) * np.array([1, 3, 1, 3])[:, None, None]
            + 100 * np.array([subject + 1, session + 1])[:, None],
            fs=1000,
            labels=list("abab"),
            subject=f"p{subject}",
            session=f"d{session}",
        )
        for subject in range(3)
        for session in range(2)
    ]


def test_a_dict_reaches_the_loss_with_each_window_s_subject_and_session():
    options = {"preprocess": "none", "protocol": "pretrain", "max_steps": 12, "confidence__folds": 0}
    run = emgnet.train(people(), *QUIET, "logger=none", model=TwoOutputs, loss=Adversarial, **options)
    decoder = emgnet.load(run.folder / "folds/all")
    loss, _ = seen[-1]
    assert len(seen) == 12 and loss.counts == (3, 2) and loss.offset < 0
    assert decoder.stages.model.who.out_features == 3
    for _, batch in seen:
        told = ((batch.x * torch.tensor(decoder.training_rms)).mean(-1) / 100).round() - 1
        assert told.tolist() == torch.stack([batch.subject, batch.session], dim=1).tolist()
        assert ((batch.x.std(-1)[:, 0] > batch.x.std(-1)[:, 0].mean()) == batch.y).all()
    assert (run.folder / "folds/all/model.onnx").exists()


@pytest.mark.parametrize("more", [[], ["data.targets=[force]", "loss=huber"]], ids=["classes", "targets"])
def test_the_scored_output_of_a_dict_is_trained_calibrated_and_exported(more):
    options = [each for each in ONE if not each.startswith(("model", "confidence", "export"))]
    run = emgnet.train(*options, *more, "export=true", model=TwoOutputs)
    assert run.metrics[run.info.task.objective] > 0.3
    decoder = emgnet.load(run.folder / "folds/subject-1")
    assert more or decoder.temperature != 1
    windows, embeddings, _ = emgnet.embed(decoder, np.load(run.folder / "folds/subject-1/excerpt.npy"))
    np.testing.assert_allclose(embeddings, (windows / decoder.training_rms).max(-1), rtol=1e-5)


def next_class(x, y, generator, classes, shift=1):
    seen.append((x, torch.rand((), generator=generator)))
    return x, nn.functional.one_hot((y + shift) % classes, classes).float()


@pytest.mark.parametrize("augment", ["none", "faults"])
def test_a_transform_gets_every_batch_of_windows_afresh_and_its_labels_are_learned(augment):
    options = [*BARE, *QUIET, "data.subjects=[1]", "trainer.max_steps=40", "confidence.folds=0"]
    options += ["model.discriminant=0", "frontend=deconv", "frontend.solver=tikhonov"]
    run = emgnet.train(*options, f"augment={augment}", f"+transforms.next._target_={HERE}.next_class")
    assert [x.shape for x, _ in seen] == [(64, 2, 250)] * 41  # Lightning fetches one ahead
    assert len({float(number) for _, number in seen}) == len({float(x.sum()) for x, _ in seen}) == 41
    assert run.metrics["accuracy"] < 0.2


class TwoViews:
    def __call__(self, x, y, generator):
        return torch.cat([x, -x]), torch.cat([y, y])


def shorter(x, y, generator):
    return x[..., 1:], y


def windows_alone(x, y, generator):
    return x


class Logging(Learner):
    def __init__(self, *arguments, weight):
        super().__init__(*arguments)
        self.weight = weight

    def training_step(self, batch, batch_idx):
        seen.append((batch, self.model))
        self.log("train/mine", self.weight)
        self.log("value_loss", 2.0)
        return self.weight * super().training_step(batch, batch_idx)


def test_a_step_of_ones_own_gets_windows_and_also_trains_the_calibration():
    options = [*BARE, *QUIET, "data.subjects=[1]", "trainer.max_steps=12"]
    run = emgnet.train(*options, module=Logging, module__weight=0.5, transforms={"two": TwoViews})
    assert len(seen) == 12 + 2 * 4 and type(seen[0][1]) is CNN  # two training repetitions
    assert {(*batch.x.shape, len(batch.subject)) for batch, _ in seen} == {(128, 2, 250, 128)}
    curves = run.curves["subject-1"].loc[10]
    assert curves["train/mine"] == 0.5 and curves["train/loss"] > 0 and run.metrics["accuracy"] > 0.6
    assert curves["value_loss"] == 2  # its name only begins like a validation's


class Pretext(Learner):
    def training_step(self, batch, batch_idx):
        return (self(batch.x) - batch.x.std()).square().mean()


def test_without_labels_a_step_of_ones_own_is_not_validated_by_the_loss_of_a_single_class():
    options = [*BARE, *QUIET, "data.subjects=[1]", "trainer.max_steps=2", "task=self_supervised"]
    assert not emgnet.train(*options, module=Pretext).scored
    with pytest.raises(InputError, match="validation_step"):
        emgnet.train(*options, "data.subjects=[1,2]", "validation.subjects=1", module=Pretext)


class TwoOptimisers(Learner):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.automatic_optimization = False

    def configure_optimizers(self):
        return [torch.optim.SGD([parameter], lr=0.1) for parameter in self.parameters()]

    def training_step(self, batch):
        self.manual_backward(self.compute_loss(self(batch.x), batch))
        for optimizer in self.optimizers():
            optimizer.step()
            optimizer.zero_grad()


def test_a_module_may_optimise_by_hand(cli):
    cli(*ONE, f"module._target_={HERE}.TwoOptimisers", "trainer.max_steps=120", "out=run")
    assert results("run")[0]["accuracy"] > 0.6


class Norms(Callback):
    def on_before_zero_grad(self, trainer, learner, optimizer):
        if gradients := [p.grad for p in learner.parameters() if p.grad is not None]:
            seen.append(float(nn.utils.get_total_norm(gradients)))


@pytest.mark.parametrize("precision", ["32", "bf16-mixed"])
def test_clipping_and_accumulation_reach_the_trainer(cli, precision):
    asked = ["+trainer.gradient_clip_val=0.001", "+trainer.accumulate_grad_batches=3"]
    cli(*ONE, *asked, SPY, f"+callbacks.n._target_={HERE}.Norms", f"trainer.precision={precision}", "out=run")
    assert len(Spy.steps) == 60 and seen == pytest.approx([0.001] * 19, rel=1e-2)
    curves = pd.read_csv("run/folds/subject-1/curves.csv", index_col="step")
    assert curves["train/loss"].to_dict() == pytest.approx(
        {n: 3 * Spy.steps[3 * n - 1][2] for n in (10, 20)}, 1e-2
    )
    assert emgnet.runs.Run.open("run").config["trainer"]["accumulate_grad_batches"] == 3


def test_a_fold_that_accumulates_resumes_to_the_same_result(cli, monkeypatch):
    options = [*ONE, "+trainer.accumulate_grad_batches=2", "validation.repetitions=1", "validation.every=4"]
    cli(*options, "out=unbroken")
    interrupt(monkeypatch, 30, KeyboardInterrupt())
    cli(*options, "trainer.snapshot_ms=1", "out=run", status=130)
    assert "from step 11" in cli(*options, "out=run").err
    assert results("run") == results("unbroken")
    steps = emgnet.runs.Run.open("run").curves["subject-1"]["validation/loss"].dropna().index
    assert steps.tolist() == [4, 8, 12, 16, 20]


def test_any_logger_gets_each_fold_s_options_curves_and_scores():
    run = emgnet.train(*ONE, "data.subjects=[1,2]", trainer={"logger": CSVLogger})
    for subject in "12":
        logs = run.folder / f"logs/subject-{subject}/version_0"
        table = pd.read_csv(logs / "metrics.csv")
        assert table["train/loss"].count() == 2 and "learning_rate" in (logs / "hparams.yaml").read_text()
        assert table["test/accuracy"].iloc[-1] == pytest.approx(run.scores.accuracy[subject])
    assert not (run.folder / "report.html").exists()


class Terminating(Callback):
    def on_train_batch_end(self, trainer, *_):
        if trainer.global_step == 5:
            os.kill(os.getpid(), signal.SIGTERM)


def test_sigterm_is_left_to_a_launcher_that_handles_it(cli):
    """As submitit does, which then requeues the job on another signal."""
    options = [*ONE, f"+callbacks.end._target_={HERE}.Terminating"]
    before = signal.signal(signal.SIGTERM, lambda *_: seen.append("sat out"))
    try:
        cli(*options, "out=run")
    finally:
        signal.signal(signal.SIGTERM, before)
    assert seen == ["sat out"] and Path("run/metrics.json").exists()


class Cached(nn.Module):
    def __init__(self, channels, classes):
        super().__init__()
        self.out = nn.Linear(channels, classes)

    def precompute(self, x):
        seen.append(self.training and torch.is_grad_enabled())
        return x.square().mean(-1).log()

    def from_precomputed(self, rows):
        return self.out(rows)

    def forward(self, x):
        return self.from_precomputed(self.precompute(x))


class Bypassing(Cached):
    def forward(self, x):
        return 2 * super().forward(x)


@pytest.mark.parametrize(("model", "calls"), [("Cached", 0), ("Bypassing", 20)])
def test_anybody_s_model_may_precompute(model, calls):
    run = emgnet.train(*ONE, f"model._target_={HERE}.{model}")
    assert sum(seen) == calls and run.metrics["accuracy"] > 0.6


def test_ones_own_model_gets_the_front_end_and_the_calibration_of_ours():
    options = [*DATA, *QUIET, "data.subjects=[1]", "logger=none", "export=false", "trainer.max_steps=10"]
    ours, theirs = (emgnet.train(*options, model=model) for model in ("cnn", Head))
    assert ours.config["frontend"] == theirs.config["frontend"]
    assert emgnet.load(theirs.folder / "folds/subject-1").temperature != 1


def test_validation_on_held_out_people_fits_nothing_on_them(cli):
    three = [*ONE, "protocol=pretrain", "data.subjects=[1,2,3]", "validation.every=20"]
    cli(*three, "validation.subjects=1", "out=last")
    cli(*three, "validation.subjects=[3]", "out=named")
    cli(*three, "data.subjects=[1,2]", "out=without")
    weights = [results(name)[2]["all"] for name in ("last", "named", "without")]
    assert weights[0] == weights[1] and weights[0]["stages.scale.rms"] == weights[2]["stages.scale.rms"]
    assert weights[0][WEIGHT] == weights[2][WEIGHT]
    assert emgnet.runs.Run.open("last").curves["all"]["validation/accuracy"][20] > 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ([*ONE, "+trainer.gradient_clip=1"], "Did you mean 'gradient_clip_val'"),
        ([*ONE, "+trainer.max_epochs=3"], "trainer.max_steps"),
        ([*ONE, "+trainer.accumulate_grad_batches=0"], "accumulate_grad_batches"),
        ([*ONE, "+trainer.gradient_clip_val=much"], "gradient_clip_val"),
        ([*ONE, "+trainer.logger=true"], "Name a Lightning logger"),
        ([*ONE, "+logger._target_=x.Y"], "+trainer.logger._target_"),
        ([*ONE, "module._target_=lightning.LightningModule"], "not a subclass of Learner"),
        ([*ONE, f"module._target_={HERE}.Logging"], "weight"),
        ([*ONE, "+transforms.t=mixup"], "+transforms.t._target_"),
        ([*ONE, f"+transforms.t._target_={HERE}.next_class", "+transforms.t.shif=1"], "Did you mean 'shift'"),
        ([*ONE, f"+transforms.t._target_={HERE}.shorter"], "keep their shape"),
        ([*ONE, f"+transforms.t._target_={HERE}.windows_alone"], "pair (x, y)"),
        ([*ONE, "+transforms.t._target_=torch.nn.Dropout"], "(x, y, generator)"),
        ([*LDA, f"+transforms.t._target_={HERE}.shorter"], "would have no effect"),
        ([*ONE, "validation.subjects=1"], "protocol=pretrain"),
        ([*ONE, "transfer.freeze=true"], "init="),
    ],
)
def test_a_mistake_is_named_and_leaves_no_folder(cli, options, cause):
    assert cause in cli(*options, "out=run", status=2).err
    assert not Path("run").exists()


@pytest.mark.parametrize("transform", [lambda *_: 0, TwoViews(), functools.partial(next_class)])
def test_what_a_config_cannot_name_is_refused(transform):
    with pytest.raises(InputError, match=r"top of a module|a class or a function"):
        emgnet.train(*ONE, transforms=[transform])


def test_a_corruption_that_augment_none_drops_is_pointed_out(cli):
    assert "augment.also is not used" in cli(*ONE, "+corruption@augment.also.off=dead").err
