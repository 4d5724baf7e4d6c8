import numpy as np
import pytest
import torch
from scipy import signal

from emgnet.data.simulator import motor_units
from emgnet.layers import Deconvolution
from emgnet.layers._kernel import estimate_kernel
from tests.layers.deconvolution_reference import recovery

RINGING = np.exp(-np.arange(14) / 3) * np.sin(np.arange(14) * 0.9)


def noise(*shape):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(0))


@pytest.mark.parametrize("kernel", [RINGING, -RINGING, RINGING[::-1]], ids=["causal", "negated", "reversed"])
def test_kernels_of_one_spectrum_are_told_apart(kernel):
    firings = np.random.default_rng(0).uniform(size=20_000) < 0.05
    found = estimate_kernel(1e-5 * np.convolve(firings, kernel, "same").reshape(-1, 250), 1000).potential
    assert signal.correlate(found, kernel).max() / np.linalg.norm(found) / np.linalg.norm(kernel) > 0.95


@pytest.mark.parametrize("solver", ["admm", "irls", "tikhonov"])
def test_it_recovers_firings_of_another_family_either_way_round(solver):
    muscle = motor_units(1000, 14, potentials="fibre", seed=2)
    x = torch.from_numpy(np.concatenate([muscle.emg, -muscle.emg]))[None]
    layer = Deconvolution(1000, 2, solver=solver, kernel="fitted", exponent=1, learn_sigma=False)
    layer.fit(x[..., :10_000])
    truth, rectified = muscle.firings[0, 10_000:], abs(muscle.emg[0, 10_000:])
    for firings in layer(x[..., 10_000:])[0].numpy():
        assert recovery(firings, truth, 1000) > recovery(rectified, truth, 1000) + 0.15


def test_the_exponent_acts_relative_to_the_running_rms():
    x = noise(2, 2, 500) * torch.linspace(1, 9, 500)
    plain, squared = (Deconvolution(1000, 2, exponent=power)(x) for power in (1, 2))
    rms = plain[..., 120:380].square().mean(dim=-1, keepdim=True).sqrt()
    torch.testing.assert_close(squared[..., 240:260], plain[..., 240:260] ** 2 / rms)


def test_kernel_and_steps_learn_and_are_stored():
    muscle = motor_units(1000, 2, potentials="fibre")
    x, truth = (torch.from_numpy(y).view(8, 1, 250) for y in (muscle.emg, muscle.firings))
    layer, loaded = (Deconvolution(1000, 1, kernel="fitted", learn_steps=True) for _ in range(2))
    layer.fit(x)
    optimiser, losses = torch.optim.Adam(layer.parameters(), 0.02), []
    for _ in range(20):
        optimiser.zero_grad()
        losses.append(1 - torch.cosine_similarity(layer(x).flatten(), truth.flatten(), dim=0))
        losses[-1].backward()
        optimiser.step()
    assert losses[-1] < 0.8 * losses[0]
    assert layer.fitted.correction.all() and layer.log_steps.all()
    loaded.load_state_dict(layer.state_dict())
    torch.testing.assert_close(loaded.for_export()(x), layer(x), atol=1e-2, rtol=1e-2)


@pytest.mark.parametrize("samples", [8, 250])
def test_a_flat_channel_keeps_its_kernel_and_finite_gradients(samples):
    x, layer = noise(6, 2, samples), Deconvolution(1000, 2, kernel="fitted")
    x[:, 1] = 0
    before = layer.fitted.inverse.clone()
    layer.fit(x)
    assert (layer.fitted.inverse == before).all(dim=1).tolist() == [False, True]
    firings = layer(x.requires_grad_())
    firings.sum().backward()
    assert not firings[:, 1].any()
    assert x.grad.isfinite().all() and layer.fitted.correction.grad.isfinite().all()


def test_the_potential_is_the_one_that_the_learned_filter_undoes():
    layer = Deconvolution(1000, 1, kernel="fitted").double()
    kernel, before = layer.fitted, layer.fitted.estimated.clone()
    kernel.correction.data[0] = torch.tensor([0.0, 0.05, 0.3, 0.1, -0.1, 0.0, 0.0])

    def filtered(potential):
        y = kernel(potential[None], kernel.filter_matrix(20)).detach()
        return y[0] / y.abs().max()

    assert (filtered(before) - before / before.abs().max()).abs().max() > 0.1
    torch.testing.assert_close(filtered(kernel.potential), before / before.abs().max(), atol=2e-3, rtol=0)
    assert torch.equal(layer.kernels, kernel.potential) and not kernel.potential.requires_grad


def test_relative_firings_ignore_the_effort_down_to_a_floor():
    x = torch.from_numpy(motor_units(1000, 2).emg)[None]
    layer = Deconvolution(1000, 1, solver="tikhonov", exponent=1, both_polarities=True, relative=True)
    layer.fit(x)
    torch.testing.assert_close(layer(0.3 * x), layer(5 * x), atol=2e-3, rtol=0)
    assert layer(x).square().mean().item() == pytest.approx(1, abs=0.1) and layer(1e-7 * x).max() < 0.01
