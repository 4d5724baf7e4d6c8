"""What every classical classifier does alike."""

from abc import ABC, abstractmethod

import numpy as np
import torch
from torch import Tensor, nn

from emgnet.errors import InputError
from emgnet.layers.base import Fitted
from emgnet.models.fitting import check_features, store, training_features, training_labels

IMPOSSIBLE = -1e4
"""The logit of a class that was absent from training: finite, and exactly 0 after a softmax."""

WORKSPACE = 1 << 22
"""The most elements in an intermediate tensor, unless a single row needs more."""


class Classifier(Fitted, ABC):
    """Features `[batch, channels]` to finite logits `[batch, classes]`.

    Before `fit` all classes are equally likely. If the training data have one class, or no feature that
    varies, every window gets the classes' shares in them.

    Subclasses deal only with the classes that were present, numbered from 0 without gaps.
    """

    def __init__(self, channels: int, classes: int) -> None:
        super().__init__()
        self.channels, self.classes = channels, classes
        self.prior = nn.Buffer(torch.zeros(classes))
        # Each class's column of `_scores`; empty while there is nothing but the prior.
        self.place = nn.Buffer(torch.zeros(0, dtype=torch.long))
        # The training mean. Subtracting it first keeps float32 accurate on features far from zero.
        self.centre = nn.Buffer(torch.zeros(channels))

    def fit(self, features: Tensor, labels: Tensor) -> None:
        """Learn from `features` `[n, channels]` and class numbers `labels` `[n]`."""
        x = training_features(features, self.channels)
        y = training_labels(labels, len(x))
        if y.min() < 0 or y.max() >= self.classes:
            raise InputError(f"Labels must be 0 to {self.classes - 1}, and these are {y.min()} to {y.max()}.")
        counts = np.bincount(y, minlength=self.classes)
        place = np.maximum(np.cumsum(counts > 0) - 1, 0)
        prior = np.where(counts > 0, np.log(np.maximum(counts, 1) / len(y)), IMPOSSIBLE)
        store(self, place=place[:0], prior=prior, centre=x.mean(axis=0))
        if place[-1] > 0 and np.ptp(x, axis=0).any():
            self._fit(x, place[y])
            store(self, place=place)

    def forward(self, features: Tensor) -> Tensor:
        check_features(features, self.channels)
        x = features.to(self.centre.dtype)
        if not len(self.place):
            return torch.zeros_like(x[:, :1]) + self.prior
        if torch.compiler.is_compiling():
            scores = self._scores(x)
        else:
            scores = torch.cat([self._scores(rows) for rows in x.split(max(1, WORKSPACE // self._cost()))])
        logits = (scores - scores.amax(1, keepdim=True)).clamp_min(IMPOSSIBLE).index_select(1, self.place)
        return torch.where(self.prior > IMPOSSIBLE / 2, logits, IMPOSSIBLE)

    def _centred(self, x: np.ndarray) -> np.ndarray:
        return x - self.centre.cpu().numpy()

    @abstractmethod
    def _fit(self, x: np.ndarray, y: np.ndarray) -> None:
        """Fill the buffers from `x` `[n, channels]` and `y` `[n]`, which has two classes or more."""

    @abstractmethod
    def _scores(self, x: Tensor) -> Tensor:
        """`[batch, channels]` to logits `[batch, classes present]`."""

    @abstractmethod
    def _cost(self) -> int:
        """The elements per row of the largest tensor in `_scores`."""


def squared_distances(x: Tensor, points: Tensor) -> Tensor:
    """`[batch, features]` and `[n, features]` to `[batch, n]`, by one matrix product."""
    lengths = (x * x).sum(1, keepdim=True) + (points * points).sum(1)
    return (lengths - 2 * (x @ points.T)).clamp_min(0)
