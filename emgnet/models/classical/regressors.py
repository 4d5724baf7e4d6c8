"""Classical regressors: fitted by scikit-learn, then held and run as torch modules."""

from abc import ABC, abstractmethod

import numpy as np
import torch
from sklearn import ensemble, linear_model, svm
from torch import Tensor, nn

from emgnet.errors import InputError
from emgnet.layers.base import Fitted
from emgnet.models.classical.base import WORKSPACE, squared_distances
from emgnet.models.classical.forest import _Trees
from emgnet.models.fitting import check_features, checked_number, draw_seed, store, training_features

_MOST_SVR_WINDOWS = 10_000  # its time grows with their square


class Regressor(Fitted, ABC):
    """Features `[batch, channels]` to estimates `[batch, targets]`, which are 0 before `fit`."""

    def __init__(self, channels: int, targets: int) -> None:
        super().__init__()
        self.channels, self.targets = channels, targets
        self.bias = nn.Buffer(torch.zeros(0))  # empty before `fit`

    def fit(self, features: Tensor, targets: Tensor) -> None:
        """Learn from `features` `[n, channels]` and `targets` `[n, targets]`."""
        x = training_features(features, self.channels)
        if targets.shape != (len(x), self.targets) or not targets.isfinite().all():
            raise InputError(
                f"Expected finite targets [{len(x)}, {self.targets}], not {list(targets.shape)}."
            )
        store(self, bias=self._fit(x, targets.cpu().double().numpy()))

    def forward(self, features: Tensor) -> Tensor:
        check_features(features, self.channels)
        x = features.to(self.bias.dtype)
        if not len(self.bias):
            return torch.zeros_like(x[:, :1]).expand(-1, self.targets)
        if torch.compiler.is_compiling():
            return self._estimates(x) + self.bias
        return torch.cat(list(map(self._estimates, x.split(max(1, WORKSPACE // self._cost()))))) + self.bias

    @abstractmethod
    def _fit(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Fill the buffers from `x` `[n, channels]` and `y` `[n, targets]`, and return the bias."""

    @abstractmethod
    def _estimates(self, x: Tensor) -> Tensor:
        """`[batch, channels]` to `[batch, targets]`, without the bias."""

    def _cost(self) -> int:
        return self.channels


class Ridge(Regressor):
    """Linear least squares with a penalty on the weights.

    Args:
        penalty: Per training window, so that it means the same for any amount of data.

    >>> model = Ridge(channels=1, targets=1, penalty=0)
    >>> model.fit(torch.arange(9.0)[:, None], 2 * torch.arange(9.0)[:, None] + 1)
    >>> model(torch.tensor([[20.0]])).round().tolist()
    [[41.0]]
    """

    def __init__(self, channels: int, targets: int, penalty: float = 0.001) -> None:
        super().__init__(channels, targets)
        self.penalty = checked_number("penalty", penalty, zero=True)
        self.weight = nn.Buffer(torch.zeros(channels, targets))

    def _fit(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        ridge = linear_model.Ridge(self.penalty * len(x), solver="svd").fit(x, y)
        store(self, weight=np.atleast_2d(ridge.coef_).T)
        return np.atleast_1d(ridge.intercept_)

    def _estimates(self, x: Tensor) -> Tensor:
        return x @ self.weight


class SVR(Regressor):
    """Support vector regression with an RBF kernel, a machine per target, on at most 10,000 windows.

    Args:
        c: The penalty on an error beyond `epsilon`.
        epsilon: The error that costs nothing. In a decoder, its unit is the target's standard deviation.
        gamma: The kernel is exp(−gamma · distance²). None takes 1 / (features · their variance).

    >>> x = torch.linspace(-1, 1, 50)[:, None]
    >>> model = SVR(channels=1, targets=1, epsilon=0.01)
    >>> model.fit(x, x**2)
    >>> round(model(torch.tensor([[0.7]])).item(), 1)
    0.5
    """

    def __init__(
        self, channels: int, targets: int, c: float = 1.0, epsilon: float = 0.1, gamma: float | None = None
    ) -> None:
        super().__init__(channels, targets)
        self.c, self.epsilon = checked_number("c", c), checked_number("epsilon", epsilon, zero=True)
        self.gamma = None if gamma is None else checked_number("gamma", gamma)
        self.support = nn.Buffer(torch.zeros(0))
        self.weight = nn.Buffer(torch.zeros(0))
        self.decay = nn.Buffer(torch.zeros(0))

    def _fit(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        every = -(-len(x) // _MOST_SVR_WINDOWS)
        x, y = x[::every], y[::every]
        gamma = self.gamma or 1 / (x.shape[1] * (x.var() or 1))
        machines = [svm.SVR(C=self.c, epsilon=self.epsilon, gamma=gamma).fit(x, column) for column in y.T]
        weight = np.zeros(y.shape)
        for target, machine in enumerate(machines):
            weight[machine.support_, target] = machine.dual_coef_[0]
        used = weight.any(axis=1) | (np.arange(len(x)) == 0)  # never none
        store(self, support=x[used], weight=weight[used], decay=np.array([gamma]))
        return np.array([machine.intercept_[0] for machine in machines])

    def _estimates(self, x: Tensor) -> Tensor:
        return torch.exp(-self.decay * squared_distances(x, self.support)) @ self.weight

    def _cost(self) -> int:
        return max(self.channels, len(self.support))


class RegressionForest(Regressor, _Trees):
    """Breiman's (2001) forest: the mean of the leaves that a window reaches. Options as for `RandomForest`.

    >>> model = RegressionForest(channels=1, targets=1, min_leaf=1)
    >>> model.fit(torch.arange(20.0)[:, None], 5.0 * (torch.arange(20)[:, None] // 10))
    >>> model(torch.tensor([[2.0], [17.0]])).round().tolist()
    [[0.0], [5.0]]
    """

    def __init__(
        self, channels: int, targets: int, trees: int = 100, max_depth: int | None = None, min_leaf: int = 5
    ) -> None:
        super().__init__(channels, targets)
        self._plant(trees, max_depth, min_leaf)

    def _fit(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        forest = ensemble.RandomForestRegressor(
            self.trees,
            max_depth=self.max_depth,
            min_samples_leaf=self.min_leaf,
            max_features=1 / 3,
            random_state=draw_seed(),
        )
        self._keep(forest.fit(x, y if self.targets > 1 else y[:, 0]))
        return np.zeros(self.targets)

    def _estimates(self, x: Tensor) -> Tensor:
        return self._leaves(x).mean(1)

    def _cost(self) -> int:
        return self.trees * self.targets
