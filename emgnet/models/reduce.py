"""Stages between features and a model: `[batch, channels]` to `[batch, width]`.

Each is fitted by `fit(features [n, channels], labels [n])` and keeps the result in buffers.
"""

import warnings

import numpy as np
import torch
from sklearn import decomposition
from sklearn.exceptions import ConvergenceWarning
from torch import Tensor, nn

from emgnet.models.fitting import (
    check_count,
    check_features,
    draw_seed,
    store,
    training_features,
    training_labels,
)


class Standardise(nn.Module):
    """Zero mean and unit variance in the training data. A constant feature is only centred."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.channels = channels
        self.mean = nn.Buffer(torch.zeros(channels))
        self.deviation = nn.Buffer(torch.ones(channels))

    def fit(self, features: Tensor, labels: Tensor | None = None) -> None:
        x = training_features(features, self.channels)
        mean, deviation = x.mean(axis=0), x.std(axis=0)
        # What varies by float32's rounding alone is constant, or the rounding would be blown up to signal.
        varies = deviation > 1e-6 * np.abs(mean) + 1e-30
        store(self, mean=mean, deviation=np.where(varies, deviation, np.maximum(np.abs(mean), 1)))

    def forward(self, x: Tensor) -> Tensor:
        check_features(x, self.channels)
        return (x - self.mean) / self.deviation


class _Projection(nn.Module):
    """`(x − origin) @ axes`, onto `min(components, channels)` axes."""

    def __init__(self, channels: int, components: int = 8) -> None:
        super().__init__()
        check_count("components", components)
        self.channels, self.width = channels, min(components, channels)
        self.origin = nn.Buffer(torch.zeros(channels))
        self.axes = nn.Buffer(torch.eye(channels, self.width))

    def forward(self, x: Tensor) -> Tensor:
        check_features(x, self.channels)
        return (x - self.origin) @ self.axes.to(torch.promote_types(x.dtype, self.axes.dtype))


def _principal_axes(x: np.ndarray, width: int) -> np.ndarray:
    """`[features, width]`. Axes along which the training data do not vary are zero."""
    axes = np.zeros((x.shape[1], width))
    if np.ptp(x, axis=0).any():
        pca = decomposition.PCA(min(width, len(x)), random_state=draw_seed()).fit(x)
        real = pca.singular_values_ > 1e-6 * pca.singular_values_[0]
        axes[:, : pca.n_components_] = pca.components_.T * real
    return axes


class PCA(_Projection):
    """The leading principal components, not whitened."""

    def fit(self, features: Tensor, labels: Tensor | None = None) -> None:
        x = training_features(features, self.channels)
        store(self, origin=x.mean(axis=0), axes=_principal_axes(x, self.width))


def _information(columns: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The mutual information in nats of each of the integer `columns` `[n, features]` with `other` `[n]`."""
    shape = (columns.shape[1], columns.max() + 1, other.max() + 1)
    cells = np.ravel_multi_index((np.arange(shape[0]), columns, other[:, None]), shape)
    joint = np.bincount(cells.ravel(), minlength=np.prod(shape)).reshape(shape) / len(other)
    independent = joint.sum(axis=1, keepdims=True) * joint.sum(axis=2, keepdims=True)
    ratio = np.divide(joint, independent, out=np.ones(shape), where=joint > 0)
    return (joint * np.log(ratio)).sum(axis=(1, 2))


class MCA(_Projection):
    """Mutual component analysis (Khushaba and Kodagoda 2012): choose `components` features, then PCA.

    The paper's information gain could not be consulted. This one is that of minimum redundancy and maximum
    relevance: I(feature; class) minus the mean of I(feature; s) over the features s chosen so far, with
    features in 10 bins of equal count. Constant features and copies of chosen ones come last.

    Attributes:
        selected: The chosen columns of the input, in the order of choice.
    """

    def __init__(self, channels: int, components: int = 8) -> None:
        super().__init__(channels, components)
        self.selected = nn.Buffer(torch.arange(self.width))

    def fit(self, features: Tensor, labels: Tensor) -> None:
        x = training_features(features, self.channels)
        y = np.unique(training_labels(labels, len(x)), return_inverse=True)[1]
        edges = np.quantile(x, np.arange(1, 10) / 10, axis=0)
        binned = (x > edges[:, None]).sum(axis=0)
        relevance, redundancy = _information(binned, y), np.zeros(self.channels)
        useless = np.ptp(binned, axis=0) == 0
        chosen: list[int] = []
        for count in range(self.width):
            gain = relevance - redundancy / max(count, 1) - 1e3 * useless
            gain[chosen] = -np.inf
            chosen.append(best := int(gain.argmax()))
            redundancy += _information(binned, binned[:, best])
            useless |= (binned == binned[:, [best]]).mean(axis=0) > 0.99
        axes = np.zeros((self.channels, self.width))
        axes[chosen] = _principal_axes(x[:, chosen], self.width)
        store(self, origin=x.mean(axis=0), axes=axes, selected=np.array(chosen))


class NMF(_Projection):
    """Non-negative weights of `components` non-negative parts (Lee and Seung 1999).

    Features may be signed: each is measured from its least training value, and anything lower counts as
    that. The weights are the non-negative least-squares fit, by a fixed number of ADMM steps, which export.

    Attributes:
        axes: The parts `[channels, width]`, of unit length.
    """

    STEPS = 50

    def __init__(self, channels: int, components: int = 8) -> None:
        super().__init__(channels, components)
        self.inverse = nn.Buffer(torch.eye(self.width) / 2)
        self.rho = nn.Buffer(torch.ones(1))

    def fit(self, features: Tensor, labels: Tensor | None = None) -> None:
        x = training_features(features, self.channels)
        origin, parts = x.min(axis=0), np.zeros((self.width, self.channels))
        if (x > origin).any():
            nmf = decomposition.NMF(min(self.width, len(x)), max_iter=400, random_state=draw_seed())
            # The parts need not be the optimum: the weights are solved for whichever they are.
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                parts[: min(self.width, len(x))] = nmf.fit(x - origin).components_
        parts /= np.maximum(np.linalg.norm(parts, axis=1, keepdims=True), 1e-30)
        gram = parts @ parts.T
        spectrum = np.linalg.eigvalsh(gram)
        spectrum = spectrum[spectrum > 1e-4]
        rho = np.sqrt(spectrum[0] * spectrum[-1]) if len(spectrum) else 1.0
        inverse = np.linalg.inv(gram + rho * np.eye(self.width))
        store(self, origin=origin, axes=parts.T, inverse=inverse, rho=np.array([rho]))

    def forward(self, x: Tensor) -> Tensor:
        check_features(x, self.channels)
        inverse = self.inverse.to(torch.promote_types(x.dtype, self.inverse.dtype))
        target = super().forward(x.maximum(self.origin)) @ inverse
        feedback = self.rho * inverse
        # ADMM in one variable: its positive part is the weights, and its negative part the multipliers.
        state = target
        for _ in range(self.STEPS):
            state = torch.addmm(target, state.abs(), feedback) + state.clamp_max(0)
        return state.relu()
