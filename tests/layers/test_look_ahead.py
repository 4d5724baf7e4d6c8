"""What each front end says of its place in time, against what a change of the future does to it."""

import math

import pytest
import torch

from emgnet.config.compose import compose
from emgnet.data.grid_simulator import motor_unit_grid
from emgnet.errors import InputError
from emgnet.layers import Chain, Deconvolution, LiftingDenoiser, LooksAhead, hooks
from emgnet.models.decoder import build_stage
from emgnet.storage import shipped

FS, LENGTH = 2000, 1200
WAITING = ["deconv", "fitted", "lifting", "wavelet", "muap", "lifting frontend.noise=band"]
WAITING += ["lifting frontend.threshold=median", "deconv frontend.solver=irls frontend.iterations=1"]
CAUSAL = ["none", "envelope", "whitened", "units", *(f"{line} frontend.causal=true" for line in WAITING)]
CAUSAL += ["lifting_deconv frontend.lifting.causal=true frontend.deconv.causal=true"]
EMG = torch.from_numpy(motor_unit_grid(FS, 4, rows=5, columns=2, units=30, drive=0.05).emg)[None].double()
X = EMG[..., :LENGTH]


def front_end(line):
    layer = build_stage(compose(*f"frontend={line}".split())[0].frontend, fs=FS, channels=10).double()
    hooks.fit(layer, EMG)
    return layer


@torch.no_grad()
def seen_ahead_ms(layer):
    """How long before a change of the input the output changes, at most."""
    expected, most = layer(X), 0
    for start in (759, 769, 790):  # at different places in a frame
        changed = torch.cat([X[..., :start], 5 * X[..., start:].flip(2)], dim=2)
        differs = ((layer(changed) - expected).abs() > 1e-12 * expected.abs().max()).any(1)[0]
        most = max(most, start - int(differs.nonzero()[0]))
    return 1000 * most / FS


def test_no_front_end_is_left_out():
    offered = {file.stem for file in shipped("configs").glob("frontend/*.yaml")} - {"auto", "custom"}
    assert offered == {line.split()[0] for line in CAUSAL}


@pytest.mark.parametrize("line", CAUSAL)
def test_the_causal_mode_never_sees_the_future(line):
    layer = front_end(line)
    assert hooks.look_ahead_ms(layer) == 0 and seen_ahead_ms(layer) == 0
    with torch.no_grad():
        for length in (1, 77, 800):  # so a stream that is cut anywhere gives the same
            torch.testing.assert_close(layer(X[..., :length]), layer(X)[..., :length])


@pytest.mark.parametrize("line", [*WAITING, "lifting_deconv"])
def test_the_stated_look_ahead_is_a_bound_and_a_near_one(line):
    layer = front_end(line)
    seen = seen_ahead_ms(layer)
    assert isinstance(layer, LooksAhead) and layer.delay_ms == 0 and seen <= layer.look_ahead_ms
    if line != "muap":  # only a spike that lies at the change would show it
        assert seen > (0 if math.isinf(layer.look_ahead_ms) else layer.look_ahead_ms / 2)


@pytest.mark.parametrize(
    "line", ["deconv", "fitted frontend.exponent=1 frontend.relative=false", "muap", "lifting", "wavelet"]
)
@torch.no_grad()
def test_the_causal_mode_gives_the_same_after_its_stated_delay(line):
    plain, causal = front_end(line), front_end(f"{line} frontend.causal=true")
    delay = round(causal.delay_ms * FS / 1000)
    errors = [(causal(X)[..., lag:] - plain(X)[..., :-lag]).norm() for lag in (delay, delay - 1, delay + 1)]
    assert errors[0] < min(errors[1:]) / (3 if line in ("lifting", "wavelet") else 1e6)


def test_a_stage_that_does_not_say_may_look_at_anything():
    assert Chain(own=torch.nn.PReLU(), deconv=Deconvolution(FS, 1, causal=True)).look_ahead_ms == math.inf


def test_a_causal_denoiser_needs_the_rate():
    with pytest.raises(InputError, match="fs"):
        LiftingDenoiser(causal=True)
