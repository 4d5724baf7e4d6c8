"""What fitting a regressor adds: standard units, clusters for the tracker, and the memory."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from torch import Tensor

from emgnet.data.spans import Span
from emgnet.models.decoder import Decoder
from emgnet.models.tracker import Tracker
from emgnet.training.augment import window_labels


def fit_units(decoder: Decoder, spans: Sequence[Span]) -> None:
    assert decoder.readout
    truth = window_labels(spans, decoder.blueprint).astype(np.float64)
    decoder.readout.mean.copy_(torch.from_numpy(truth.mean(axis=0)))
    decoder.readout.deviation.copy_(torch.from_numpy(truth.std(axis=0)))


def standardised(decoder: Decoder, spans: Sequence[Span]) -> list[Span]:
    """The spans with their targets in the units in which the model learns them."""
    assert decoder.readout
    mean, deviation = decoder.readout.mean.numpy()[:, None], decoder.readout.deviation.numpy()[:, None]
    shared = {id(span.targets): span.targets for span in spans if span.targets is not None}
    scaled = {key: (targets - mean) / deviation for key, targets in shared.items()}
    return [replace(span, targets=scaled[id(span.targets)]) for span in spans]


def fit_on_clusters(tracker: Tracker, windows: Tensor) -> None:
    """Clusters of the channels' levels stand in for classes. No gain is undone: the level is the signal."""
    power = windows.double().square().mean(-1)
    levels = (power + 1e-9 * power.mean() + 1e-300).log().numpy()
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # of empty clusters
        clusters = KMeans(min(tracker.classes, len(levels)), n_init=1, random_state=0).fit_predict(levels)
    tracker.fit(windows, torch.from_numpy(clusters).long())
    tracker.reference.ignore_gains()
    if not tracker.repairs:  # clusters show the polarity badly, and nothing would be done about it
        tracker.reference.ignore_polarity()


def fit_memory(decoder: Decoder, spans: Sequence[Span]) -> None:
    """Each span starts afresh, since what lies before it may be test data."""
    assert decoder.readout
    if not decoder.readout.memory:
        return
    if decoder.training_rms is not None:
        decoder.readout.rms.copy_(torch.from_numpy(decoder.training_rms))
    streams = [decoder.eval()._each_window(span.windows(decoder.blueprint.grid)) for span in spans]
    truth = window_labels(spans, decoder.blueprint)
    decoder.readout.cpu().fit(list(map(torch.from_numpy, streams)), torch.from_numpy(truth))
