"""Classifiers that keep the training windows and measure Euclidean distances to them."""

import numpy as np
import torch
from torch import Tensor, nn

from emgnet.layers.floors import TINY, divisor, floored_log, root
from emgnet.models.classical.base import Classifier, squared_distances
from emgnet.models.fitting import check_count, store


class _Memory(Classifier):
    def __init__(self, channels: int, classes: int) -> None:
        super().__init__(channels, classes)
        self.points = nn.Buffer(torch.zeros(0))
        self.labels = nn.Buffer(torch.zeros(0, dtype=torch.int32))
        self.counts = nn.Buffer(torch.zeros(0))

    def _fit(self, x: np.ndarray, y: np.ndarray) -> None:
        store(self, points=self._centred(x), labels=y, counts=np.bincount(y))

    def _cost(self) -> int:
        return len(self.points)

    def _one_hot(self, labels: Tensor) -> Tensor:
        classes = torch.arange(len(self.counts), device=labels.device, dtype=labels.dtype)
        return (labels[..., None] == classes).to(self.points.dtype)


class KNN(_Memory):
    """k nearest neighbours. A class's probability is its share of them; a tie goes to the first class.

    Args:
        neighbours: k. If there are fewer training windows, all of them vote.

    >>> model = KNN(channels=1, classes=2)
    >>> model.fit(torch.arange(20.0)[:, None], torch.arange(20) // 10)
    >>> model(torch.tensor([[2.0], [17.0]])).argmax(1).tolist()
    [0, 1]
    """

    def __init__(self, channels: int, classes: int, neighbours: int = 5) -> None:
        super().__init__(channels, classes)
        check_count("neighbours", neighbours)
        self.neighbours = neighbours

    def _scores(self, x: Tensor) -> Tensor:
        distances = squared_distances(x - self.centre, self.points)
        nearest = distances.topk(min(self.neighbours, len(self.points)), largest=False).indices
        return floored_log(self._one_hot(self.labels[nearest]).sum(1), 1e-9)


class DDC(_Memory):
    """The distance-based decision classifier (Hamidzadeh, Monsefi and Yazdi 2012).

    It chooses the class with the least weighted mean distance from the window to all its training windows.
    The paper's weights could not be consulted. These are 1 / distance, which makes it the harmonic mean.
    Probabilities are proportional to the reciprocal of that mean: they rank classes but are not calibrated.

    >>> model = DDC(channels=1, classes=2)
    >>> model.fit(torch.arange(20.0)[:, None], torch.arange(20) // 10)
    >>> model(torch.tensor([[2.0], [17.0]])).argmax(1).tolist()
    [0, 1]
    """

    def _scores(self, x: Tensor) -> Tensor:
        distances = root(squared_distances(x - self.centre, self.points))
        # Relative to the nearest window's, closeness is at most 1, also at a distance of 0.
        closeness = (distances.amin(1, keepdim=True) + (distances == 0)) / divisor(distances)
        return floored_log(closeness @ self._one_hot(self.labels) / self.counts, TINY)
