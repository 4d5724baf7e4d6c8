import pytest
import torch
from torch import nn

from emgnet.config.compose import compose
from emgnet.models import LSTM, TCN, ConvNet
from emgnet.models.waveform import _Memory

every_network = pytest.mark.parametrize("network", [ConvNet, TCN, LSTM])


def test_the_memory_is_an_lstm():
    torch.manual_seed(0)
    ours, theirs, x = _Memory(6), nn.LSTM(6, 6, batch_first=True), torch.randn(4, 6, 9)
    theirs.load_state_dict(
        {
            "weight_ih_l0": ours.from_input.weight,
            "bias_ih_l0": ours.from_input.bias,
            "weight_hh_l0": ours.from_state.weight,
            "bias_hh_l0": torch.zeros(24),
        }
    )
    torch.testing.assert_close(ours(x), theirs(x.mT)[0].mT)


@pytest.mark.parametrize("slices", [1, 5, 16])
def test_the_convolutions_are_causal_and_span_the_window(slices):
    torch.manual_seed(0)
    body = TCN(1000, 1, 250, 2, slices=slices, hidden=8).body
    reach = torch.autograd.functional.jacobian(body, torch.randn(1, 8, slices)).abs().sum((0, 1, 3, 4))
    assert torch.equal(reach > 0, torch.ones(slices, slices, dtype=torch.bool).tril())


@every_network
@pytest.mark.parametrize(
    ("fs", "channels", "samples"),
    [(100, 10, 25), (200, 8, 3), (1000, 1, 250), (4000, 3, 1000), (2048, 64, 9)],
)
def test_any_signal_fits(network, fs, channels, samples):
    assert network(fs, channels, samples, 4)(torch.randn(2, channels, samples)).shape == (2, 4)


@pytest.mark.slow
@every_network
def test_it_learns_what_only_the_timing_of_firings_shows(network):
    """Both classes have the same EMG and as many firings; in one, the two channels fire together."""
    torch.manual_seed(0)

    def batch(size):
        labels = torch.arange(size) % 2
        firings = 4 * (torch.rand(size, 2, 100) < 0.05).float()
        firings[labels == 1, 1] = firings[labels == 1, 0]
        return torch.cat([torch.randn(size, 2, 100), firings], dim=1), labels

    kinds = {"electrodes": 2} if network is ConvNet else {"signal_channels": 2}
    model = network(1000, 4, 100, 2, hidden=8, **kinds)
    optimizer = torch.optim.Adam(model.parameters(), 0.02)
    for _ in range(80):
        x, labels = batch(32)
        optimizer.zero_grad()
        nn.functional.cross_entropy(model(x), labels).backward()
        optimizer.step()
    x, labels = batch(200)
    assert (model.eval()(x).argmax(1) == labels).float().mean() > 0.85


def test_a_model_brings_its_recipe_and_the_user_has_the_last_word():
    usual = compose()[0].trainer
    assert compose("model=convnet")[0].trainer.batch_size != usual.batch_size
    assert compose("model=convnet", "trainer=default")[0].trainer == usual
    assert compose("model=tcn", "trainer.max_steps=7")[0].trainer.max_steps == 7
