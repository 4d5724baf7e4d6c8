"""The graph's filters and window against SciPy in float64."""

import numpy as np
import pytest
from onnx import helper

from emgnet.data.preprocess import Preprocessor, design
from emgnet.data.windows import Grid
from emgnet.export.graph import step_model
from emgnet.models.decoder import Blueprint
from emgnet.runtime import open_session, zero_state
from tests.export.decoders import signal


def stream_windows(preprocess, grid, samples, every=1):
    """One channel's windows as the graph cuts them and as the offline path does; NaN at a gap."""
    classes = tuple(map(str, range(grid.length)))
    blueprint = Blueprint(preprocess, grid, ("ch1",), classes, {})
    ports = [[helper.make_empty_tensor_value_info(name)] for name in "xy"]
    flatten = helper.make_graph([helper.make_node("Flatten", ["x"], ["y"])], "flatten", *ports)
    model = step_model(blueprint, [flatten])
    next(node for node in model.graph.node if node.op_type == "Softmax").op_type = "Flatten"
    session = open_session(model.SerializeToString())
    state, rows = zero_state(session, 1), []
    for step in range(samples.shape[1] // blueprint.hop):
        emg = samples[None, :, step * blueprint.hop : (step + 1) * blueprint.hop]
        row, state = session.run(None, {"emg": emg, "state": state})
        if step >= grid.warmup_steps and (step - grid.warmup_steps) % every == 0:
            rows.append(row[0].copy())
    return np.array(rows), grid.cut(preprocess(samples, blueprint.hop))[::every, 0]


def assert_close(actual, expected, tolerance=5e-6):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * np.nanmax(np.abs(expected)))


CHAINS = {
    "nothing": design(1000),
    "default": design(4000, (20, 400), 50, 1000),
    "from 1 Hz": design(4000, (1, 400), 50),
    "up to Nyquist": design(1000, (20, 499)),
    "notch": design(2000, notch_hz=60),
    "anti-aliasing": design(10000, rate_hz=500),
    "odd rate": design(1259.259, (20, 150), 50, 400),
    "envelope": design(2000, (20, 450), 50, 100, envelope_hz=0.1),
    "envelope alone": design(100, envelope_hz=1),
    "offset and decimation alone": Preprocessor(1000, remove_offset=True, decimation=3),
    "offset and notch": Preprocessor(1000, True, design(1000, notch_hz=50).sections),
}


@pytest.mark.parametrize("name", CHAINS)
@pytest.mark.parametrize("units", ["volts", "counts"])
@pytest.mark.parametrize(("length_ms", "hop_ms"), [(250, 50), (130, 40), (100, 300)])
def test_windows_are_the_offline_ones_gaps_included(name, units, length_ms, hop_ms):
    preprocess = CHAINS[name]
    samples = signal(6, preprocess.fs, channels=1)
    if units == "counts":
        samples = np.round(samples * 2e6 + 2**23)
    samples[0, round(2.01 * preprocess.fs)] = np.nan
    samples[0, round(4 * preprocess.fs) : round(4.4 * preprocess.fs)] = -np.inf
    grid = Grid.from_ms(length_ms, hop_ms, preprocess.output_fs)
    actual, expected = stream_windows(preprocess, grid, samples)
    touched = np.isnan(expected).any(axis=1)
    assert 0 < touched.mean() < 0.5
    assert np.isnan(actual[touched]).all()
    assert_close(actual[~touched], expected[~touched])


def test_an_offset_that_wanders_far_costs_no_precision():
    preprocess = design(1000, (20, 400), 50)
    samples = np.round(signal(60, channels=1) * 2e6 + np.linspace(0, 1e5, 60_000, dtype=np.float32))
    assert_close(*stream_windows(preprocess, Grid(250, 50), samples))


def test_a_slow_envelope_holds_with_a_hop_of_one_sample():
    actual, expected = stream_windows(design(2000, envelope_hz=0.1), Grid(4, 1), signal(6, 2000, 1), 100)
    assert_close(actual, expected, 1e-5)


@pytest.mark.slow
def test_no_drift_after_an_hour():
    samples = np.round(signal(3600, 2000, channels=1) * 2e6 + 32768)
    actual, expected = stream_windows(CHAINS["envelope"], Grid(25, 5), samples, every=100)
    np.testing.assert_allclose(actual[1:], expected[1:], rtol=5e-6)
