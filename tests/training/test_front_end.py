"""What `frontend=auto` stands for."""

from pathlib import Path

import pytest

from emgnet.config.compose import compose
from emgnet.training.finetune import stored_blueprint
from emgnet.training.spec import IDENTITY, choose_front_end
from emgnet.training.splits import load_dataset
from tests.training.support import DATA, HEAD

RELEASE_1 = Path(__file__).parents[1] / "stored/format-1/cnn"


def chosen(*overrides, fs=1000):
    settings, _ = compose(*DATA, "data.subjects=[1]", *overrides)
    return choose_front_end(settings, load_dataset(settings), fs, False, stored_blueprint(settings.init))


def test_it_follows_the_model_and_the_signal():
    fixed = ["frontend=deconv", "frontend.learn_sigma=false"]
    assert chosen("model=lda") == chosen(*fixed, "frontend.kernel=fitted", "frontend.solver=tikhonov")
    assert chosen() == chosen("model=lda", fs=200) == chosen("model=lda", "data.electrodes=3") == IDENTITY
    assert chosen("model=tcn") == chosen(*HEAD) == chosen("model=ridge") == IDENTITY


@pytest.mark.slow
@pytest.mark.parametrize("option", ["solver=admm", "sigma_ms=2", "keep_input=false", "widths=[1,2]"])
def test_an_option_of_deconvolution_chooses_it(option):
    assert chosen(f"frontend.{option}") == chosen("frontend=deconv", f"frontend.{option}") != IDENTITY


def test_it_has_every_option_of_deconvolution():
    assert compose()[0].frontend.keys() == {*compose("frontend=deconv")[0].frontend, "optional"}


@pytest.mark.parametrize("inside", ["", "folds/subject-1", "folds/subject-1/model.pt"])
def test_a_model_to_start_from_brings_its_own(inside):
    assert chosen(f"init={RELEASE_1 / inside}")["_target_"].endswith("Deconvolution")
