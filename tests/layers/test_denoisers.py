"""What the lifting and the wavelet denoiser both promise."""

import numpy as np
import pytest
import torch

from emgnet.data.simulator import motor_units
from emgnet.errors import InputError
from emgnet.layers.lifting import LiftingDenoiser
from emgnet.layers.wavelets import WaveletDenoiser

RULES = ["sure", "bayes", "median"]
pytestmark = pytest.mark.parametrize("denoiser", [LiftingDenoiser, WaveletDenoiser])


@pytest.fixture(autouse=True)
def _seed():
    torch.manual_seed(0)


@torch.no_grad()
def gain_db(layer, noisy, clean):
    return 10 * torch.log10((noisy - clean).square().sum() / (layer(noisy) - clean).square().sum())


def bursts(snr_db, fs=1000):
    drive = np.tile(np.repeat([0, 0.5], 10), 10)
    muscle = motor_units(fs, 20, drive=drive, snr_db=snr_db, channels=2)
    return [torch.from_numpy(x).reshape(2, -1, fs // 4).transpose(0, 1) for x in (muscle.emg, muscle.clean)]


@pytest.mark.parametrize("threshold", RULES)
def test_each_rule_gains_3_db_on_a_slow_signal(denoiser, threshold):
    clean = torch.sin(2 * torch.pi * (torch.arange(250) / 80 + torch.rand(32, 2, 1)))
    noisy = clean + clean.std() * 10 ** (-5 / 20) * torch.randn_like(clean)
    assert gain_db(denoiser(threshold=threshold), noisy, clean) > 3


@pytest.mark.parametrize("threshold", ["sure", "bayes"])
@pytest.mark.parametrize("fs", [1000, 2000])
def test_the_default_spares_the_emg_and_follows_louder_noise(denoiser, threshold, fs):
    (quiet, clean), (loud, same) = bursts(20, fs), bursts(5, fs)
    adaptive, floor = denoiser(threshold=threshold), denoiser(threshold=threshold, noise="floor")
    for layer in (adaptive, floor):
        layer.fit(quiet[:40])
        assert gain_db(layer, quiet[40:], clean[40:]) > 1
    assert gain_db(adaptive, loud[40:], same[40:]) > gain_db(floor, loud[40:], same[40:]) + 2


@pytest.mark.parametrize(("noise", "unfitted"), [("band", "adaptive"), ("window", "floor")])
def test_estimates_from_each_window_ignore_the_fit(denoiser, noise, unfitted):
    layer, x = denoiser(noise=noise), torch.randn(4, 2, 100)
    layer.fit(x / 10)
    assert torch.equal(layer(x), denoiser(noise=unfitted)(x))


@pytest.mark.parametrize("fitted", [False, True])
def test_the_noise_level_is_found_beside_a_loud_tone_and_an_offset(denoiser, fitted):
    shrinkage, rms = (layer := denoiser()).shrinkage, torch.tensor([[0.5], [2.0]])
    if fitted:
        layer.fit(0.4 * torch.randn(200, 2, 500))
    x = rms * torch.randn(200, 2, 500) + 30 * torch.sin(0.9 * torch.arange(500)) + 100
    found = shrinkage._white_rms(x, x, torch.ones(())).mean(0)
    torch.testing.assert_close(found, rms.expand_as(found), rtol=0.05, atol=0)


@pytest.mark.parametrize("shape", [(400, 2, 250), (1, 2, 100_001)])
@pytest.mark.parametrize("loudness", [1, 20])
def test_floor_is_the_noise_of_each_channel(denoiser, shape, loudness):
    rms = torch.tensor([[1e-5], [3.0]])
    x = torch.randn(shape) * rms
    (x[200:] if len(x) > 1 else x[..., 50_000:]).mul_(loudness)
    layer = denoiser(levels=3)
    layer.fit(x)
    torch.testing.assert_close(layer.shrinkage.floor, rms.expand(2, 3), rtol=0.1, atol=0)
    torch.testing.assert_close(layer.shrinkage.quiet_band.sqrt(), rms, rtol=0.1, atol=0)


def test_state_dict_carries_the_floor(denoiser):
    x, fitted, loaded = torch.randn(8, 3, 100), denoiser(), denoiser()
    fitted.fit(x / 2)
    assert not torch.allclose(loaded(x), fitted(x))
    loaded.load_state_dict(fitted.state_dict())
    assert torch.equal(loaded(x), fitted(x))


@pytest.mark.parametrize("threshold", RULES)
def test_rows_are_independent_and_units_do_not_matter(denoiser, threshold):
    layer, x = denoiser(threshold=threshold), torch.randn(3, 2, 101)
    torch.testing.assert_close(layer(x[1:2, 1:] * 1e-6) * 1e6, layer(x)[1:2, 1:], atol=1e-4, rtol=0)


@pytest.mark.parametrize("threshold", RULES)
@pytest.mark.parametrize("fitted", [False, True])
def test_gradients_are_right_and_reach_everything(denoiser, threshold, fitted):
    layer = denoiser(threshold=threshold).double()
    x = torch.randn(2, 2, 75, dtype=torch.float64, requires_grad=True)
    if fitted:
        layer.fit(x / 2)
    names, parameters = [name for name, _ in layer.named_parameters()], tuple(layer.parameters())

    def call(x, *values):
        return torch.func.functional_call(layer, dict(zip(names, values, strict=True)), x)

    assert torch.autograd.gradcheck(call, (x, *parameters), fast_mode=True)
    layer(x).square().sum().backward()
    assert all(tensor.grad.ne(0).all() for tensor in (x, *parameters))


@pytest.mark.parametrize("threshold", RULES)
@pytest.mark.parametrize("fitted", [False, True])
def test_silence_gives_finite_gradients(denoiser, threshold, fitted):
    layer, x = denoiser(threshold=threshold), torch.zeros(2, 2, 250)
    if fitted:
        layer.fit(x)
    x[1, 0, 100], x[1, 1] = 3e4, 1
    y = layer(x.requires_grad_())
    y.square().sum().backward()
    assert not y[0].any()
    assert all(tensor.grad.isfinite().all() for tensor in (x, *layer.parameters()))


@pytest.mark.parametrize("threshold", RULES)
def test_any_length_type_and_device(denoiser, threshold):
    layer = denoiser(levels=5, threshold=threshold)
    for length in (1, 4, 9, 32, 251, 20):
        x = torch.randint(-30_000, 30_000, (2, 1, length), dtype=torch.int16)
        layer.fit(x)
        assert layer(x).shape == x.shape
        assert layer(x).isfinite().all()
    with torch.autocast("cpu", torch.bfloat16):
        assert layer(x.float()).isfinite().all()
    assert layer.to("meta")(x.to("meta")).shape == x.shape


def test_bad_input_is_explained(denoiser):
    with pytest.raises(InputError, match="Did you mean 'bayes'"):
        denoiser(threshold="bayse")
    with pytest.raises(InputError, match="adaptive, floor, band, window"):
        denoiser(noise="rest")
    layer = denoiser()
    for windows in (torch.full((2, 2, 50), torch.nan), torch.zeros(0, 2, 50)):
        with pytest.raises(InputError, match="noise floor"):
            layer.fit(windows)
    layer.fit(torch.randn(4, 2, 50))
    with pytest.raises(InputError, match=r"\[batch, 2, time\]"):
        layer(torch.randn(4, 3, 50))


def test_a_channel_that_never_rests_is_not_taken_for_noise(denoiser, caplog):
    muscles = [motor_units(2000, 10, drive=drive) for drive in (0.5, [0, 0, 0.5, 0.5])]
    noisy, clean = (
        torch.from_numpy(np.stack([getattr(muscle, name).reshape(-1, 500) for muscle in muscles], axis=1))
        for name in ("emg", "clean")
    )
    layer = denoiser()
    with caplog.at_level("INFO"):
        layer.fit(noisy)
    assert "1 of 2 channels show no rest" in caplog.text and layer.shrinkage.floor[1].all()
    torch.testing.assert_close(layer(noisy)[:, 0], denoiser(noise="band")(noisy)[:, 0])
    assert ((layer(noisy) - clean).square().sum((0, 2)) < (noisy - clean).square().sum((0, 2))).all()
