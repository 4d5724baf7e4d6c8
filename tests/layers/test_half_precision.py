"""Exported front ends, features and classifiers hold no constant that is lost in half precision."""

import numpy as np
import pytest
import torch
from onnx import numpy_helper
from onnxruntime.transformers.float16 import convert_float_to_float16

from emgnet.data.simulator import motor_units
from emgnet.export._builder import as_model
from emgnet.export.tracing import to_graph
from emgnet.layers import Deconvolution, Features, LiftingDenoiser, MotorUnitTrains, WaveletDenoiser
from emgnet.layers.hooks import export_form
from emgnet.models.classical import DDC, KNN, LDA, SVM, NaiveBayes, RandomForest
from emgnet.runtime import open_session

LAYERS = {
    "features": lambda: Features(["td4", "ls9", "tdpsd", "muap", "asm"], 1000, 2),
    "lifting": LiftingDenoiser,
    "wavelet": lambda: WaveletDenoiser(noise="window"),
    "muap": lambda: MotorUnitTrains(1000, 2, max_units=3),
    "deconv": lambda: Deconvolution(1000, 2, solver="tikhonov", kernel="fitted"),
    "relative": lambda: Deconvolution(1000, 2, solver="tikhonov", kernel="fitted", relative=True),
}


def run(model, x):
    return open_session(model.SerializeToString()).run(None, {model.graph.input[0].name: x.numpy()})[0]


def assert_constants_fit(model):
    for constant in map(numpy_helper.to_array, model.graph.initializer):
        if constant.dtype == np.float32 and (sizes := np.abs(constant[np.isfinite(constant)])).any():
            assert 1e-7 < sizes.max() <= np.finfo(np.float16).max


@pytest.mark.filterwarnings("ignore:the float32 number")
@pytest.mark.parametrize("name", LAYERS)
@torch.no_grad()
def test_the_graph_converts_and_still_takes_volts_and_silence(name):
    emg = torch.from_numpy(motor_units(1000, 4, drive=0.025, channels=2).emg)
    x = (emg / emg.std()).unflatten(1, (-1, 250)).transpose(0, 1).contiguous()
    layer = LAYERS[name]()
    layer.fit(x)
    x[0], x[1, 1] = 0, 0
    model = as_model(to_graph(export_form(layer), x))
    assert_constants_fit(model)
    for windows in (x, 1e-5 * x):
        expected = layer(windows).numpy()
        np.testing.assert_allclose(run(model, windows), expected, rtol=1e-3, atol=1e-3 * abs(expected).mean())
    half, expected = run(convert_float_to_float16(model, keep_io_types=True), x), layer(x).numpy()
    assert np.isfinite(half).all()
    assert np.isclose(half, expected, rtol=0.02, atol=0.02)[expected != 0].mean() > 0.95


@pytest.mark.filterwarnings("ignore:the float32 number")
@pytest.mark.parametrize("kind", [LDA, SVM, KNN, NaiveBayes, RandomForest, DDC])
@torch.no_grad()
def test_a_classifier_converts_and_still_takes_its_own_training_windows(kind):
    labels = torch.arange(120) % 3
    x = torch.randn(120, 4, generator=torch.Generator().manual_seed(0)) + 3 * torch.eye(4)[labels]
    classifier = kind(channels=4, classes=3)
    classifier.fit(x[:60], labels[:60])
    model = as_model(to_graph(export_form(classifier), x))
    assert_constants_fit(model)
    half = run(convert_float_to_float16(model, keep_io_types=True), x)
    assert np.isfinite(half).all()
    assert (half.argmax(1) == classifier(x).argmax(1).numpy()).mean() > 0.98
