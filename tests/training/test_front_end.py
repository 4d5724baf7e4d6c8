"""What `frontend=auto` stands for."""

import shutil
from pathlib import Path

import pytest
import torch
import yaml

import emgnet
from emgnet.config.compose import compose
from emgnet.errors import InputError
from emgnet.training import train
from emgnet.training.finetune import stored_blueprint
from emgnet.training.spec import IDENTITY, choose_front_end
from emgnet.training.splits import load_dataset
from tests.training.support import DATA, HEAD

RELEASE_1 = Path(__file__).parents[1] / "stored/format-1/cnn"


def chosen(*overrides, fs=1000, is_envelope=False):
    settings, _ = compose(*DATA, "data.subjects=[1]", *overrides)
    return choose_front_end(
        settings, load_dataset(settings), fs, is_envelope, stored_blueprint(settings.init)
    )


def test_every_network_gets_firings():
    fitted = chosen("frontend=fitted")
    assert (fitted["kernel"], fitted["solver"], fitted["learn_sigma"]) == ("fitted", "tikhonov", False)
    assert chosen() == chosen("model=tcn") == chosen(*HEAD) == chosen(fs=500) == fitted
    assert chosen("frontend.causal=true") == fitted | {"causal": True}
    assert chosen("model=lda") == fitted | {"relative": False}


@pytest.mark.parametrize(
    ("overrides", "signal", "cause"),
    [
        ("", {"fs": 200}, "200 Hz"),
        ("", {"is_envelope": True}, "An envelope"),
        ("model=lda", {"fs": 200}, "200 Hz"),
        ("model=lda data.electrodes=3", {}, "classical"),
        ("model=ridge", {}, "classical"),
    ],
)
def test_elsewhere_one_line_says_why_not(overrides, signal, cause, caplog):
    with caplog.at_level("INFO", "emgnet.training.spec"):
        assert chosen(*overrides.split(), **signal) == IDENTITY
    assert [cause in line for line in caplog.messages if "front end is none" in line] == [True]


def test_units_need_the_raw_signal():
    with pytest.raises(InputError, match="An envelope"):
        chosen("frontend=units", is_envelope=True)


@pytest.mark.slow
def test_a_run_that_release_2_began_goes_on_without_a_front_end(tmp_path):
    """Its config is made to look so: `auto` meant none, and the version was 0.1.0."""
    line = [*DATA, "data.subjects=[1]", "trainer.max_steps=2", "augment=none", "tracker=none", "logger=none"]
    line += ["confidence.folds=0", "export=false", "report=false", f"out={tmp_path}"]
    train(*line, "frontend=none")
    config = yaml.safe_load((tmp_path / "config.yaml").read_text(encoding="utf-8"))
    with pytest.raises(InputError, match="another config"):
        train(*line)
    config["run"]["overrides"].remove("frontend=none")
    config["run"]["versions"]["emgnet"] = "0.1.0"
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config), encoding="utf-8")
    shutil.rmtree(tmp_path / "folds/subject-1")
    train(*line)
    assert isinstance(emgnet.load(tmp_path / "folds/subject-1").stages.frontend, torch.nn.Identity)
    with pytest.raises(InputError, match="another config"):
        train(*line, "frontend.causal=true")


@pytest.mark.slow
def test_the_wait_of_a_causal_front_end_counts_as_delay(tmp_path):
    line = [*DATA, "data.subjects=[1]", "model=lda", "logger=none", "export=false", "report=false"]
    plain, causal = (
        train(*line, f"frontend.causal={flag}", f"out={tmp_path / flag}") for flag in ("false", "true")
    )
    assert causal.info.delay_ms - plain.info.delay_ms == 54


@pytest.mark.slow
@pytest.mark.parametrize("option", ["solver=admm", "sigma_ms=2", "keep_input=false", "widths=[1,2]"])
def test_an_option_of_deconvolution_chooses_it(option):
    assert chosen(f"frontend.{option}") == chosen("frontend=deconv", f"frontend.{option}") != IDENTITY


def test_it_has_every_option_of_deconvolution():
    assert compose()[0].frontend.keys() == {*compose("frontend=deconv")[0].frontend, "optional"}


@pytest.mark.parametrize("inside", ["", "folds/subject-1", "folds/subject-1/model.pt"])
def test_a_model_to_start_from_brings_its_own(inside):
    assert chosen(f"init={RELEASE_1 / inside}")["_target_"].endswith("Deconvolution")
