from dataclasses import replace

import numpy as np
import pytest
import torch

from emgnet.data.recording import Dataset, Recording, Segment
from emgnet.errors import InputError
from emgnet.evaluation.signals import read_signals, write_signals
from tests.evaluation.runs import decoder_for


def known(fs=1000):
    """Noise of RMS 1 at rest and 10 in a grip, on a second channel twice that."""
    size = 2 * fs
    gain = np.repeat([1, 10, 1, 10, 1, 10], size) * np.array([[1], [2]])
    samples = (gain * np.random.default_rng(0).normal(size=gain.shape)).astype(np.float32)
    segments = tuple(Segment(i * size, (i + 1) * size, ("rest", "grip")[i % 2], i // 2 + 1) for i in range(6))
    return Dataset("known", (Recording(samples, fs, ("a", "b"), segments),), ("rest", "grip", "absent"))


def summary(tmp_path, decoder, recordings):
    write_signals(tmp_path / "signals.npz", decoder, recordings)
    return read_signals(tmp_path / "signals.npz")


def test_rms_and_snr_match_the_truth_despite_a_gap_and_another_subject(tmp_path):
    dataset = known()
    own = dataset.recordings[0]
    own.samples[0, 3000:3010] = np.nan
    signals = summary(
        tmp_path, decoder_for(dataset), [replace(own, samples=9 * own.samples, subject="0"), own]
    )
    np.testing.assert_allclose(signals.rms[:2], np.broadcast_to([[[1, 2]], [[10, 20]]], (2, 3, 2)), rtol=0.06)
    assert np.isnan(signals.rms[2]).all()
    assert signals.snr_db == pytest.approx([20, 20], abs=1.5)
    assert (signals.label, signals.trained.size) == ("grip", 0)
    assert signals.emg.shape == (2, 250) and not signals.firings.size and not signals.denoised.size
    assert (tmp_path / "signals.npz").stat().st_size < 20_000


def test_the_decoders_own_deconvolution_is_shown(tmp_path):
    stage = {"_target_": "emgnet.layers.deconvolution.Deconvolution", "sigma_ms": 2.5, "keep_input": True}
    decoder = decoder_for(dataset := known(), stage)
    signals = summary(tmp_path, decoder, dataset.recordings)
    assert signals.trained.tolist() == ["firings"] and signals.sigma_ms.tolist() == [2.5, 2.5]
    expected = decoder.stages.frontend.firings(torch.from_numpy(signals.emg)[None])[0].detach()
    np.testing.assert_allclose(signals.firings, expected, rtol=1e-4, atol=1e-4)
    assert decoder.training


def test_a_fitted_kernel_is_kept_for_its_plot(tmp_path):
    stage = {"_target_": "emgnet.layers.deconvolution.Deconvolution", "kernel": "fitted"}
    decoder = decoder_for(dataset := known(), stage)
    kernels = summary(tmp_path, decoder, dataset.recordings).kernels
    np.testing.assert_array_equal(kernels, decoder.stages.frontend.fitted.potential)


def test_what_the_data_cannot_show_is_skipped(tmp_path):
    slow = known(200)
    signals = summary(tmp_path, decoder_for(slow), slow.recordings)
    assert signals.emg.size and signals.snr_db.size and signals.spectrum.size
    rectified = replace(known().recordings[0], samples=np.abs(known().recordings[0].samples))
    signals = summary(tmp_path, decoder_for(known()), [rectified])
    assert signals.emg.size and not signals.snr_db.size and not signals.firings.size


def test_a_newer_or_damaged_file_is_explained(tmp_path):
    np.savez(tmp_path / "new.npz", format=2)
    (tmp_path / "bad.npz").write_text("PK")
    for name, message in (("new.npz", "Upgrade"), ("bad.npz", "damaged")):
        with pytest.raises(InputError, match=message):
            read_signals(tmp_path / name)
