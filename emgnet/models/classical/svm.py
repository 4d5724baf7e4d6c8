"""The support vector machine, one against one."""

import numpy as np
import torch
from sklearn.svm import SVC
from torch import Tensor, nn

from emgnet.errors import InputError, check_choice
from emgnet.models.classical.base import Classifier, squared_distances
from emgnet.models.fitting import checked_number, store

BLOCK = 32
"""Support vectors are stored in blocks of one class each, so their weights need no column for every pair."""


class SVM(Classifier):
    """A machine for each pair of classes, and a vote among them in which a tie goes to the first class.

    The probabilities are softmax(s · votes), with s = ln(1 + exp(2m)) and m the least decision value of a
    class that wins all its pairs, or 0 if none does. So they follow the vote and sharpen with the distance
    from the nearest boundary. They are not calibrated.

    Args:
        kernel: "linear" or "rbf".
        c: The penalty on a violation of the margin.
        gamma: The RBF kernel is exp(−gamma · distance²). None takes 1 / (features · their variance).

    >>> model = SVM(channels=1, classes=2)
    >>> model.fit(torch.arange(20.0)[:, None], torch.arange(20) // 10)
    >>> model(torch.tensor([[2.0], [17.0]])).argmax(1).tolist()
    [0, 1]
    """

    def __init__(
        self, channels: int, classes: int, kernel: str = "linear", c: float = 1.0, gamma: float | None = None
    ) -> None:
        super().__init__(channels, classes)
        check_choice("kernel", kernel, ["linear", "rbf"])
        self.kernel = kernel
        self.c = checked_number("c", c)
        self.gamma = None if gamma is None else checked_number("gamma", gamma)
        if gamma is not None and kernel == "linear":
            raise InputError("gamma has no effect on a linear SVM. Leave it out, or set kernel=rbf.")
        self.weight = nn.Buffer(torch.zeros(0))
        self.bias = nn.Buffer(torch.zeros(0))
        self.sides = nn.Buffer(torch.zeros(0))
        self.support = nn.Buffer(torch.zeros(0))
        self.owners = nn.Buffer(torch.zeros(0))
        self.decay = nn.Buffer(torch.zeros(0))
        self.pairs = nn.Buffer(torch.zeros(0, dtype=torch.long))
        self.halves = nn.Buffer(torch.zeros(0, dtype=torch.long))

    def _fit(self, x: np.ndarray, y: np.ndarray) -> None:
        gamma = self.gamma or 1 / (x.shape[1] * x.var())
        svc = SVC(C=self.c, kernel=self.kernel, gamma=gamma).fit(self._centred(x), y)
        n = len(svc.classes_)
        sign = -1 if n == 2 else 1  # Positive means the pair's first class, except when there is one pair.
        first, second = np.triu_indices(n, 1)
        # Tables [class, opponent], without the class itself: the pair's number, and +1 if it comes first.
        pairs, sides = np.zeros((2, n, n - 1))
        pairs[first, second - 1] = pairs[second, first] = np.arange(len(first))
        sides[first, second - 1], sides[second, first] = 1, -1
        store(self, bias=sign * svc.intercept_, pairs=pairs, sides=sides)
        if self.kernel == "linear":
            store(self, weight=sign * svc.coef_.T)
            return
        blocks = -(-svc.n_support_ // BLOCK)
        starts = BLOCK * (np.cumsum(blocks) - blocks)
        rows = np.concatenate([start + np.arange(k) for start, k in zip(starts, svc.n_support_, strict=True)])
        support = np.zeros((BLOCK * blocks.sum(), x.shape[1]))
        weight = np.zeros((len(support), n - 1))
        support[rows], weight[rows] = svc.support_vectors_, sign * svc.dual_coef_.T
        store(
            self,
            support=support,
            weight=weight.reshape(-1, BLOCK, n - 1),
            owners=np.repeat(np.eye(n), blocks, axis=1),
            halves=np.stack([first * (n - 1) + second - 1, second * (n - 1) + first]),
            decay=np.array([gamma]),
        )

    def _decisions(self, x: Tensor) -> Tensor:
        """`[batch, pairs]`, positive for the first class of a pair."""
        if self.kernel == "linear":
            return x @ self.weight + self.bias
        kernel = torch.exp(-self.decay * squared_distances(x, self.support))
        by_block = kernel.unflatten(1, (len(self.weight), BLOCK)).transpose(0, 1) @ self.weight
        by_class = self.owners @ by_block.transpose(0, 1)  # [batch, classes, opponents]
        return by_class.flatten(1)[:, self.halves].sum(1) + self.bias

    def _scores(self, x: Tensor) -> Tensor:
        decisions = self._decisions(x - self.centre)[:, self.pairs]  # [batch, classes, opponents]
        votes = ((decisions > 0) == (self.sides > 0)).to(x.dtype).sum(2)
        margin = (decisions * self.sides).amin(2).amax(1, keepdim=True).clamp(0, 10)
        return (votes - votes.amax(1, keepdim=True)) * torch.nn.functional.softplus(2 * margin)

    def _cost(self) -> int:
        return max(self.channels, self.pairs.numel(), len(self.support), self.weight.numel() // BLOCK)
