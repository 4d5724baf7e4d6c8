"""Other classes or another task from a trained model, plain weights, and pretraining without labels."""

from pathlib import Path

import numpy as np
import pytest
import torch
from torch import nn

import emgnet
from emgnet.errors import InputError
from emgnet.models.probing import head_keys
from tests.training.support import DATA

HERE = "tests.training.test_transfer"
PLAIN = ["logger=none", "export=false", "report=false", "trainer.max_steps=12", "confidence.folds=0"]
QUICK = [*DATA, *PLAIN, "tracker=none"]
NET = ["model=custom", f"model._target_={HERE}.Net", "frontend=none", "augment=none"]
DESIGN = ["preprocess.band_hz=[30,300]", "windows.length_ms=200", "model.hidden=8", "frontend=deconv"]


class Net(nn.Module):
    def __init__(self, channels, classes, hidden=6):
        super().__init__()
        self.body = nn.Sequential(nn.Conv1d(channels, hidden, 3), nn.BatchNorm1d(hidden), nn.ReLU())
        self.classify = nn.Linear(hidden, classes)
        self.level = nn.Linear(hidden, channels)

    def forward(self, x):
        z = self.body(x).mean(-1)
        return {"logits": self.classify(z), "level": self.level(z)}


def guess_level(outputs, batch):
    assert not batch.y.any()
    return nn.functional.mse_loss(outputs["level"], batch.x.abs().mean(-1))


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def decoder_of(run):
    (fold,) = (run.folder / "folds").iterdir()
    return emgnet.load(fold)


def changed(before, after):
    old, new = before.state_dict(), after.state_dict()
    return {key for key in old.keys() & new.keys() if not torch.equal(old[key], new[key])}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    options = [*QUICK, *DESIGN, "frontend.solver=tikhonov", "data.subjects=[1]", "data.gestures=4"]
    return emgnet.train(*options, out=tmp_path_factory.mktemp("source"))


@pytest.mark.parametrize("more", [[], ["data.targets=[force]"]], ids=["other classes", "another task"])
@pytest.mark.parametrize("freeze", [False, True])
def test_a_new_head_goes_on_the_stored_filters_and_weights(source, more, freeze):
    options = [*QUICK, "data.subjects=[2]", *more, f"init={source.folder}", "validation.repetitions=1"]
    run = emgnet.train(*options, "transfer.head=new", f"transfer.freeze={freeze}", "trainer.max_steps=30")
    before, after = decoder_of(source), decoder_of(run)
    assert after.blueprint.preprocess == before.blueprint.preprocess and after.blueprint.grid.length == 200
    assert after.stages.model.out.weight.shape == (1 if more else 3, 8)
    body = {
        key for key in changed(before.stages, after.stages) if key.split(".", 1)[1] not in head_keys(after)
    }
    assert bool(body) != freeze and (freeze or "frontend.sigma" in body)
    assert more or run.metrics["accuracy"] > 0.6


def test_other_classes_without_a_new_head_name_the_remedy(source):
    with pytest.raises(InputError, match=r"differs in classes.*transfer.head=new"):
        emgnet.train(*QUICK, "data.subjects=[2]", init=source.folder)


def test_the_head_is_what_follows_the_number_of_classes(source):
    assert {key.split(".")[0] for key in head_keys(decoder_of(source))} == {"out", "discriminant", "experts"}


@pytest.mark.parametrize("form", ["plain", "lightning"])
def test_plain_weights_are_loaded_and_a_frozen_body_keeps_its_statistics(form):
    theirs = Net(2, 7)
    nested = {"state_dict": {f"model.{key}": value for key, value in theirs.state_dict().items()}, "epoch": 3}
    torch.save(theirs.state_dict() if form == "plain" else nested, "weights.pt")
    options = [*QUICK, *NET, "data.subjects=[1]", "init=weights.pt"]
    decoder = decoder_of(emgnet.train(*options, transfer={"head": "new", "freeze": True}))
    assert changed(theirs, decoder.stages.model) == {"classify.weight", "classify.bias"}
    assert (decoder.training_rms != 1).all()
    with pytest.raises(InputError, match=r"size mismatch for classify.weight.*transfer.head=new"):
        emgnet.train(*options)
    with pytest.raises(InputError, match=r"size mismatch for body.0.weight"):
        emgnet.train(*options, "+model.hidden=5", "transfer.head=new")
    with pytest.raises(InputError, match="lacks"):
        emgnet.train(*QUICK, "data.subjects=[1]", "init=weights.pt", "transfer.head=new")


def test_files_without_labels_pretrain_a_model_to_fine_tune(cli):
    Path("raw").mkdir()
    for number, scale in enumerate([1, 2, 4]):
        samples = scale * np.random.default_rng(number).normal(size=(1000, 2))
        np.savetxt(f"raw/{number}.csv", samples, delimiter=",")
    data = ["data=files", "data.root=raw", "data.fs=1000", *PLAIN, *NET, "task=self_supervised"]
    assert "a loss or a step of your own" in cli(*data, status=2).err
    data += ["loss=custom", f"loss._target_={HERE}.guess_level"]
    assert "nothing to score" in cli(*data, "protocol=holdout", status=2).err
    assert "no test score" in cli(*data, "trainer.max_steps=40", "report=true", "out=pretrained").out
    pretrained = emgnet.runs.Run.open("pretrained")
    loss = pretrained.curves["all"]["train/loss"]
    assert loss[40] < loss[10] / 2 and Path("pretrained/report.html").exists()

    run = emgnet.train(
        *QUICK, "data.subjects=[1]", init="pretrained", transfer={"head": "new", "freeze": True}
    )
    assert changed(decoder_of(pretrained).stages, decoder_of(run).stages) == {
        "model.classify.weight",
        "model.classify.bias",
    }


def test_pretraining_without_labels_counts_as_having_seen_the_recordings():
    options = [*QUICK, *NET, "data.subjects=[1]"]
    run = emgnet.train(*options, task="self_supervised", loss=guess_level)
    with pytest.raises(InputError, match="was trained on S1/"):
        emgnet.train(*options, "transfer.head=new", init=run.folder)
