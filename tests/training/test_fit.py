import pytest
import torch

from emgnet.config.compose import compose
from emgnet.errors import InputError
from emgnet.evaluation.scoring import decide
from emgnet.models.decoder import Decoder
from emgnet.training.fit import fit_stages, train_network
from emgnet.training.spec import make_blueprint
from emgnet.training.splits import Splits, load_dataset

SMALL = ("data.subjects=[1]", "data.electrodes=2", "data.gestures=3", "trainer.max_steps=15")


def trained(*overrides):
    """A decoder's state before the gradient steps, the decoder after them, and its test accuracy."""
    settings, _ = compose(*SMALL, *overrides)
    dataset = load_dataset(settings)
    splits = Splits(settings, dataset, make_blueprint(settings, dataset))
    torch.manual_seed(0)
    decoder, fold = Decoder(splits.blueprint), splits.folds[0]
    fit_stages(decoder, splits.train(fold))
    before = {name: value.clone() for name, value in decoder.state_dict().items()}
    train_network(decoder, splits.train(fold), settings.trainer)
    table = decide(decoder, splits.test(fold), fold.name)
    return before, decoder, (table.label == table.predicted).mean()


@pytest.mark.slow
@pytest.mark.parametrize("learn", [True, False])
def test_sigma_is_fitted_and_then_learned_unless_frozen(learn):
    before, decoder, accuracy = trained("frontend=deconv", f"frontend.learn_sigma={learn}")
    assert (before["stages.frontend.sigma"] != 1.5).all()
    assert (decoder.stages.frontend.sigma != before["stages.frontend.sigma"]).tolist() == [learn] * 2
    assert accuracy > 0.6


@pytest.mark.parametrize("model", ["cnn", "gru"])
def test_the_learned_branch_learns_by_itself(model):
    assert trained("frontend=none", f"model={model}", "model.discriminant=0", "trainer.max_steps=40")[2] > 0.6


def test_the_discriminant_is_solved_after_the_steps():
    before, decoder, accuracy = trained("frontend=none", "trainer.learning_rate=0")
    assert not before["stages.model.discriminant.weight"].any() and accuracy > 0.6
    assert decoder.stages.model.discriminant.weight.any()


@pytest.mark.slow
def test_bfloat16_trains():
    assert trained("frontend=deconv", "trainer.precision=bf16-mixed")[2] > 0.6


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
def test_a_gpu_trains():
    assert trained("frontend=deconv", "trainer.accelerator=cuda")[2] > 0.6


def test_divergence_is_an_error_with_a_remedy():
    with pytest.raises(InputError, match="learning_rate"):
        trained("frontend=none", "trainer.learning_rate=1e30")
