"""A trained decoder's windows, embeddings and channels."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import emgnet
from emgnet.errors import InputError

TRIALS = np.random.default_rng(0).normal(size=(12, 3, 600)).astype(np.float32)
TRIALS[::2, 1] *= 3
LABELS, NAMES = ["loud", "quiet"] * 6, ["a", "b", "c"]
BARE = {"augment": "none", "tracker": "none", "confidence.folds": 0, "model.discriminant": 0}


@pytest.fixture(scope="module")
def decoder():
    return emgnet.EMGClassifier(max_steps=30, channels=NAMES, options=BARE).fit(TRIALS, LABELS).decoder_


@torch.no_grad()
def test_the_windows_and_the_embeddings_give_the_decoder_s_decisions(decoder):
    samples = np.hstack(TRIALS[:2])
    samples[:, 700] = np.nan
    labels = ["loud"] * 600 + ["quiet"] * 600
    windows, embeddings, table = emgnet.embed(decoder, emgnet.from_arrays(samples, 1000, labels))
    expected = decoder.probabilities(samples)
    expected = expected[np.isfinite(expected[:, 0])]
    np.testing.assert_allclose(decoder(torch.tensor(windows)).softmax(1), expected, atol=1e-5)
    np.testing.assert_allclose(
        decoder.stages.model.out(torch.tensor(embeddings)).softmax(1), expected, atol=1e-5
    )
    assert table.time_s[0] == 0.25 and table.label[table.time_s <= 0.6].eq("loud").all()
    assert table.label[table.time_s == 0.65].tolist() == [""] and table.label.iloc[-1] == "quiet"


def test_channels_go_by_name_and_another_rate_is_refused(decoder):
    (recording,) = emgnet.from_arrays(TRIALS[0][::-1], 1000, channels=NAMES[::-1])
    assert (emgnet.embed(decoder, recording).windows == emgnet.embed(decoder, TRIALS[0]).windows).all()
    with pytest.raises(InputError, match="at 500 Hz"):
        emgnet.embed(decoder, replace(recording, fs=500))
    with pytest.raises(InputError, match="250 samples"):
        emgnet.embed(decoder, TRIALS[0, :, :100])


def test_the_channel_that_tells_the_classes_apart_holds_the_importance():
    options = {"model": "lda", "frontend": "none", "channels": NAMES}
    classifier = emgnet.EMGClassifier(**options).fit(TRIALS, LABELS)
    regressor = emgnet.EMGRegressor(**options | {"model": "ridge"}).fit(TRIALS, [3, 1] * 6)
    for estimator in (classifier, regressor):
        shares = emgnet.channel_importance(estimator.decoder_, emgnet.from_arrays(TRIALS, 1000))
        assert shares.to_dict() == pytest.approx({"a": 0, "b": 1, "c": 0}, abs=0.2)
