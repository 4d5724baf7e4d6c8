import numpy as np
import pytest
import torch
from scipy import optimize

from emgnet.data.simulator import motor_units
from emgnet.errors import InputError
from emgnet.layers import solvers
from emgnet.layers.deconvolution import Deconvolution, estimate_sigma_ms
from tests.layers.deconvolution_reference import irls_loop, kernel_matrix, recovery, saved_bytes

SOLVERS = ["admm", "irls", "tikhonov"]


def noise(*shape, dtype=torch.float32):
    return torch.randn(*shape, dtype=dtype, generator=torch.Generator().manual_seed(0))


@pytest.mark.parametrize("solver", ["admm", "irls"])
@pytest.mark.parametrize(("fs", "seconds", "least"), [(1000, 10, 0.94), (4000, 4, 0.97)])
def test_recovers_simulated_firings(solver, fs, seconds, least):
    simulation = motor_units(fs, seconds, snr_db=20, seed=3)
    with torch.no_grad():
        firings = Deconvolution(fs, 1, solver=solver)(torch.from_numpy(simulation.emg)[None])[0, 0]
    assert recovery(firings.numpy(), simulation.firings[0], fs) >= least


@pytest.mark.parametrize(("solver", "iterations"), [("irls", 10), ("tikhonov", 0)])
@pytest.mark.parametrize("fs", [1000, 1259.259, 4000])
def test_agrees_with_the_scipy_loop(solver, iterations, fs):
    emg = motor_units(fs, 0.133, channels=2, seed=1).emg.astype(np.float64)
    got = Deconvolution(fs, 2, [1.25, 1.75], solver).double()(torch.from_numpy(emg)[None])[0].detach()
    for channel, sigma in enumerate([1.25, 1.75]):
        np.testing.assert_allclose(got[channel], irls_loop(emg[channel], fs, sigma, iterations), atol=1e-4)


@pytest.mark.parametrize("fs", [1000, 1259.259, 4000])
def test_inference_equals_training(fs):
    layer, x = Deconvolution(fs, 3, [1.2, 1.5, 2], both_polarities=True), noise(3, 3, 190)
    for _ in range(2):
        with torch.no_grad():
            layer.sigma *= 1.1
            quick = layer(x)
        torch.testing.assert_close(quick, layer(x), atol=5e-4, rtol=1e-4)


def test_admm_converges_to_the_linear_programme():
    a, b = kernel_matrix(1000), motor_units(1000, 1, seed=2).emg[0, 100:130].astype(np.float64)
    b /= b.std()
    eye = np.eye(len(b))
    best = optimize.linprog(np.repeat([0.1, 1, 1], len(b)), A_eq=np.hstack([a, eye, -eye]), b_eq=b).fun
    x = solvers.admm(solvers.admm_operator(torch.tensor(a)[None]), torch.tensor(b)[None, None], 3000)
    x = x[0, 0].numpy()
    assert np.abs(a @ x - b).sum() + 0.1 * x.sum() == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize("solver", SOLVERS)
def test_gradcheck(solver):
    layer = Deconvolution(1000, 2, solver=solver).double()
    x = noise(1, 2, 27, dtype=torch.float64).requires_grad_()
    sigma = torch.tensor([1.3, 1.7], dtype=torch.float64, requires_grad=True)

    def call(x, sigma):
        return torch.func.functional_call(layer, {"sigma": sigma}, x)

    assert torch.autograd.gradcheck(call, (x, sigma), eps=1e-7, atol=1e-4, fast_mode=True)


@pytest.mark.parametrize("solver", SOLVERS)
def test_silence_gives_zeros_and_finite_gradients(solver):
    layer, x = Deconvolution(1000, 2, solver=solver), torch.zeros(2, 2, 100)
    x[1, :, :10] = 1
    firings = layer(x.requires_grad_())
    firings.sum().backward()
    assert not firings[0].any() and firings[1].any()
    assert x.grad.isfinite().all() and layer.sigma.grad.isfinite().all()


@pytest.mark.parametrize("gain", [1e-6, 1e4])
@pytest.mark.parametrize("kernel", ["gaussian", "fitted"])
def test_units_do_not_matter(gain, kernel):
    layer, x = Deconvolution(1000, 2, kernel=kernel), noise(3, 2, 111)
    torch.testing.assert_close(layer(x * gain) / gain, layer(x), atol=1e-3, rtol=1e-3)


def test_options_add_blocks_in_the_documented_order():
    x = noise(3, 2, 90)
    layer = Deconvolution(1000, 2, 1.5, widths=[1, 2], both_polarities=True, keep_input=True)
    blocks = [Deconvolution(1000, 2, sigma)(sign * x) for sign in (1, -1) for sigma in (1.5, 3.0)]
    torch.testing.assert_close(layer(x), torch.cat([x, *blocks], dim=1), atol=1e-4, rtol=1e-4)
    torch.testing.assert_close(layer.firings(x), blocks[0], atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("sigma", [1.0, 1.5, 2.0])
def test_sigma_is_found_in_the_spectrum(sigma):
    emg = motor_units(2000, 30, sigma_ms=sigma, variation=0, snr_db=30).emg
    assert estimate_sigma_ms(emg[None], 2000)[0] == pytest.approx(sigma, rel=0.04)


def test_a_spectrum_without_a_width_falls_back_and_says_so(caplog):
    x = torch.from_numpy(motor_units(1000, 5, sigma_ms=2, channels=2).emg)[None].clone()
    x[:, 1] = 0
    layer = Deconvolution(1000, 2)
    layer.fit(x)
    assert layer.sigma_ms.tolist() == [pytest.approx(2, rel=0.15), 1.5]
    assert "channel 2" in caplog.text


def test_backward_steps_bound_the_memory_and_keep_the_output():
    x = noise(4, 2, 100).requires_grad_()
    short, long = (Deconvolution(1000, 2, iterations=count, backward_steps=3) for count in (5, 50))
    full = Deconvolution(1000, 2, iterations=50)
    assert saved_bytes(long, x) == saved_bytes(short, x) < saved_bytes(full, x) / 4
    torch.testing.assert_close(long(x), full(x))
    long(x).sum().backward()
    assert long.sigma.grad.abs().min() > 0 and x.grad.any()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"fs": 200}, "200 Hz"),
        ({"solver": "irsl"}, "'irls'"),
        ({"sigma_ms": 0}, "sigma_ms"),
        ({"kernel": "fited"}, "'fitted'"),
        ({"exponent": 0.5}, "exponent"),
        ({"kernel": "fitted", "widths": [1, 2]}, "widths"),
        ({"solver": "tikhonov", "learn_steps": True}, "solver=admm"),
    ],
)
def test_bad_arguments_name_their_cause(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Deconvolution(**{"fs": 1000, "channels": 2} | arguments)
