import subprocess
import sys
import tracemalloc

import numpy as np
import onnx
import pytest

from emgnet.errors import InputError
from emgnet.runtime import Postprocess, Stream
from tests.export.decoders import CLASSES, signal


@pytest.fixture(scope="module")
def path(exported):
    return exported()[1]


def in_chunks(stream, samples, size):
    return [
        d for start in range(0, samples.shape[1], size) for d in stream.push(samples[:, start : start + size])
    ]


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "fusion", "length": 8, "reject_below": 0.7}, {"method": "none", "reject_below": 0.8}],
)
def test_any_chunks_give_the_offline_decisions(exported, options):
    chain, path = exported(postprocess=options)
    samples = signal(6.03)
    samples[1, 2010] = np.nan
    samples[:, 4000:4200] = np.inf
    expected = chain.probabilities(samples)
    labels, confidence = Postprocess(**options).apply(expected)
    assert len(set(labels)) > 2

    stream = Stream(path)
    whole = stream.push(samples)
    assert [d.label for d in whole] == [CLASSES[i] if i >= 0 else None for i in labels]
    np.testing.assert_allclose([d.time_s for d in whole], np.arange(250, 6001, 50) / 1000)
    np.testing.assert_allclose([d.probabilities for d in whole], expected, atol=1e-5)
    np.testing.assert_allclose([d.confidence for d in whole], confidence, atol=1e-5)
    for size in (1, 7, 500):
        stream.reset()
        np.testing.assert_equal(in_chunks(stream, samples, size), whole)


def test_a_gap_gives_no_decision_and_then_a_fresh_start(path):
    samples = signal(2)
    samples[0, 1020] = np.nan
    decisions = Stream(path).push(samples)
    assert [d.time_s for d in decisions if d.label is None] == [1.05, 1.1, 1.15, 1.2, 1.25]
    fresh = Stream(path).push(samples[:, 1050:])
    np.testing.assert_equal([d[1:] for d in decisions[-len(fresh) :]], [d[1:] for d in fresh])


def test_a_wild_sample_does_not_poison_the_filters(path):
    samples = signal(2)
    samples[0, 500:502] = 3e38, -3e38
    assert Stream(path).push(samples)[-1].label is not None


def test_integers_lists_and_empty_chunks(path):
    counts = np.round(signal(1) * 1e6).astype(np.int16)
    stream = Stream(path)
    assert stream.push(counts[:, :0]) == []
    np.testing.assert_equal(stream.push(counts.tolist()), Stream(path).push(counts))


@pytest.mark.slow
def test_memory_stays_flat(path):
    stream, second = Stream(path), signal(1)
    tracemalloc.start()
    try:
        used = []
        for _ in range(2):
            for _ in range(60):
                stream.push(second)
            used.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert used[1] - used[0] < 8000  # keeping each row of probabilities would take 14,400 bytes


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (np.zeros((3, 50)), "takes 2 channels, but the samples have 3"),
        (np.zeros((50, 2)), "Transpose"),
        (np.zeros(2), r"not \[2\]"),
        ([["a"], ["b"]], "must be numbers"),
    ],
)
def test_bad_samples(path, samples, message):
    with pytest.raises(InputError, match=message):
        Stream(path).push(samples)


def test_bad_files(path, tmp_path):
    other = tmp_path / "other.onnx"
    with pytest.raises(InputError, match="not a file"):
        Stream(other)
    other.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match="damaged"):
        Stream(other)
    model = onnx.load(path)
    for metadata, message in [
        ({}, "not exported by emgnet"),
        ({"format": "99", "warmup_steps": "4"}, "Upgrade"),
    ]:
        onnx.helper.set_model_props(model, metadata)
        onnx.save(model, other)
        with pytest.raises(InputError, match=message):
            Stream(other)


def test_it_needs_numpy_and_onnxruntime_alone(path):
    script = """
import sys
sys.modules.update(dict.fromkeys(["torch", "scipy", "onnx", "pandas", "hydra", "rich", "sklearn"]))
import emgnet.runtime
print(len(emgnet.runtime.Stream(sys.argv[1]).push([[0.0] * 300] * 2)))
"""
    assert subprocess.check_output([sys.executable, "-c", script, path], text=True) == "2\n"


@pytest.mark.parametrize(
    ("gain", "offset", "warnings"), [(1, 0, 0), (0.05, 0, 0), (1, 1, 0), (1e3, 0, 1), (1e-6, 0, 1)]
)
def test_other_units_get_one_warning(path, caplog, gain, offset, warnings):
    Stream(path).push(gain * signal(10) + offset)
    assert caplog.text.count("times the training level") == warnings
