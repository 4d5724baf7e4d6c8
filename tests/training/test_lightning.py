"""The optimiser, schedule, loss and callbacks of the config; validation; and resuming inside a fold."""

import itertools
import time
from pathlib import Path
from typing import ClassVar

import pandas as pd
import pytest
import torch
from lightning import Callback
from torch import nn

import emgnet
from emgnet.config.compose import compose
from emgnet.config.settings import ValidationSettings
from emgnet.training.augment import Copies
from emgnet.training.sampling import thinned
from emgnet.training.spec import make_blueprint
from emgnet.training.splits import Splits, hold_out, load_dataset
from tests.training.support import BARE, LDA, NETWORK, WEIGHT, Head, results
from tests.training.wandb_log import stored_runs

pytestmark = pytest.mark.usefixtures("no_report", "private_wandb")

ONE = [*NETWORK, "data.subjects=[1]", "augment=none", "tracker=none"]
VALIDATED = [*ONE, "validation.repetitions=1", "validation.every=5"]
SPY = "+callbacks.spy._target_=tests.training.test_lightning.Spy"
CURVES = "run/folds/subject-1/curves.csv"


class Spy(Callback):
    steps: ClassVar = []

    def __init__(self, ruin_after: int = 10**6):
        self.ruin_after = ruin_after
        Spy.steps.clear()

    def on_train_batch_end(self, trainer, learner, outputs, *_):
        (optimizer,) = trainer.optimizers
        Spy.steps.append((optimizer, optimizer.param_groups[0]["lr"], float(outputs["loss"])))
        if trainer.global_step > self.ruin_after:
            with torch.no_grad():
                for parameter in learner.parameters():
                    parameter.zero_()


class Seven(nn.Module):
    def forward(self, outputs, truth):
        return 7 + 0 * outputs.sum()


def rates():
    return [rate for _, rate, _ in Spy.steps]


def splits_of(*options):
    settings, _ = compose(*options)
    dataset = load_dataset(settings)
    return settings, Splits(settings, dataset, make_blueprint(settings, dataset))


def test_the_optimiser_schedule_loss_and_callbacks_are_those_of_the_config(cli):
    loss = ["loss=custom", "loss._target_=tests.training.test_lightning.Seven"]
    cli(*ONE, SPY, *loss, "optimizer=sgd", "optimizer.momentum=0.5", "schedule=cosine")
    optimizer, _, value = Spy.steps[0]
    assert type(optimizer) is torch.optim.SGD and optimizer.defaults["momentum"] == 0.5 and value == 7
    assert rates()[9] == pytest.approx(0.1) and rates()[19] == pytest.approx(0)  # half a cosine from 0.2


def test_python_takes_classes_and_callbacks_as_keywords(tmp_path):
    spy = {"spy": {"_target_": "tests.training.test_lightning.Spy"}}
    emgnet.train(*ONE, optimizer=torch.optim.RMSprop, schedule="constant", callbacks=spy, out=tmp_path)
    assert type(Spy.steps[0][0]) is torch.optim.RMSprop and set(rates()) == {0.2}


def test_a_plateau_lowers_the_rate(cli):
    cli(*VALIDATED, SPY, "+callbacks.spy.ruin_after=0", "schedule=plateau", "schedule.patience=0")
    assert rates()[0] == 0.2 and rates()[-1] < 0.01


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ([*ONE, "loss=huber"], "HuberLoss is no loss for class numbers"),
        ([*ONE, "+optimizer.momentum=0.9"], "option of optimizer"),
        ([*ONE, "+optimizer.lr=0.1"], "trainer.learning_rate"),
        ([*ONE, "optimizer.betas=[2,2]"], "AdamW cannot be built"),
        ([*ONE, "schedule=plateau"], "validation.repetitions=1"),
        ([*ONE, "validation.patience=2"], "validation.repetitions=1"),
        ([*ONE, "validation.repetitions=2"], "no class has more than 2"),
        ([*ONE, "+callbacks.x._target_=torch.nn.ReLU"], "not a subclass of Callback"),
        ([*ONE, "+callbacks.x._target_=lightning.pytorch.callbacks.LearningRateMonitor"], "no logger"),
        ([*LDA, "validation.repetitions=1"], "protocol=validation"),
        ([*BARE, "model=tcn", "features=td4"], "takes no features"),
    ],
)
def test_a_wrong_recipe_is_refused_and_leaves_no_folder(cli, options, cause):
    assert cause in cli(*options, "out=run", status=2).err
    assert not Path("run").exists()


@pytest.mark.slow
def test_the_validation_part_is_the_last_training_repetition_and_nothing_is_fitted_on_it(cli):
    _, splits = splits_of(*VALIDATED)
    trained, held = hold_out(splits.train(splits.folds[0]), ValidationSettings(1))
    assert [{span.segment.repetition for span in side} for side in (trained, held)] == [{1}, {2}]
    cli(*VALIDATED, "out=run")
    cli(*ONE, "protocol.train_count=1", "out=first")
    scales = (emgnet.load(f"{out}/folds/subject-1").training_rms for out in ("run", "first"))
    assert (next(scales) == next(scales)).all()


@pytest.mark.slow
def test_training_stops_early_and_ends_with_the_best_weights(cli, monkeypatch):
    monkeypatch.setattr("emgnet.training.wandb.figures", lambda _: {})
    ruined = [SPY, "+callbacks.spy.ruin_after=20", "trainer.max_steps=60", "validation.patience=2"]
    notes = cli(*VALIDATED, *ruined, "logger=wandb", "out=run").err
    curve = pd.read_csv(CURVES, index_col="step")["validation/loss"]
    assert curve.index.tolist() == [5, 10, 15, 20, 25, 30] and "Step 20 of 30" in notes

    _, splits = splits_of(*VALIDATED)
    held = thinned(hold_out(splits.train(splits.folds[0]), ValidationSettings(1))[1], splits.blueprint)
    logits = emgnet.load("run/folds/subject-1")(held.x)
    loss = nn.functional.cross_entropy(logits, held.labels, label_smoothing=0.1)
    assert loss.item() == pytest.approx(curve[20], rel=1e-4) and curve[20] < 0.8 * curve[30]
    logged = [
        row["validation/loss"] for row in stored_runs("run")["subject-1"].history if "validation/loss" in row
    ]
    assert logged == pytest.approx(curve.tolist(), rel=1e-4)


def test_the_last_step_is_validated_too_also_in_a_regression(cli):
    cli(*VALIDATED, "trainer.max_steps=12", "data.targets=[force]", "data.gestures=1", "loss=l1", "out=run")
    assert pd.read_csv(CURVES).dropna(subset="validation/loss").step.tolist() == [5, 10, 12]


def interrupt(monkeypatch, step, error):
    """Stop at this step, in a run that saves whenever it looks at the clock. Return the count of steps."""
    steps = itertools.count(1)

    def on_step():
        time.sleep(0.001)
        if next(steps) == step:
            raise error

    monkeypatch.setattr(Head, "on_step", on_step)
    return steps


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "saved"), [([*ONE, "augment=faults"], 21), ([*VALIDATED, "validation.every=7"], 11)]
)
def test_a_fold_resumes_from_its_snapshot_to_the_very_same_result(cli, monkeypatch, options, saved):
    options = [*options, "trainer.max_steps=40"]
    cli(*options, "out=unbroken")
    steps = interrupt(monkeypatch, 27, KeyboardInterrupt())
    cli(*options, "trainer.snapshot_ms=1", "out=run", status=130)
    assert f"Resuming subject-1 from step {saved}" in cli(*options, "out=run").err
    assert next(steps) == 27 + (40 - saved) + 1
    assert results("run") == results("unbroken") and not Path("run/snapshots").exists()
    assert Path(CURVES).read_text() == Path(CURVES.replace("run", "unbroken")).read_text()


@pytest.mark.slow
def test_a_crash_keeps_the_snapshot_and_a_damaged_one_starts_the_fold_again(cli, monkeypatch):
    cli(*ONE, "out=unbroken")
    interrupt(monkeypatch, 15, RuntimeError("out of memory"))
    with pytest.raises(RuntimeError):
        cli(*ONE, "trainer.snapshot_ms=1", "out=run")
    snapshot = Path("run/snapshots/subject-1.ckpt")
    snapshot.write_bytes(snapshot.read_bytes()[:500])
    assert "is damaged" in cli(*ONE, "out=run").err
    assert results("run")[2]["subject-1"][WEIGHT] == results("unbroken")[2]["subject-1"][WEIGHT]


def test_any_corruption_can_augment():
    settings, splits = splits_of(*NETWORK, "augment=all", "+corruption@augment.also.off=dead")
    decoder = emgnet.models.Decoder(splits.blueprint)
    decoder.tracker = None
    copies = Copies(decoder, splits.train(splits.folds[0]), settings.augment)
    assert {"noise", "also hum", "also motion", "also off"} <= set(copies.damages)
    (batch,) = copies.draw("also off", 16)
    assert not batch.x[:, 0].any() and batch.x[:, 1].all()
