"""Classifiers that model each class as a Gaussian."""

import numpy as np
import torch
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.naive_bayes import GaussianNB
from torch import Tensor, nn

from emgnet.errors import InputError
from emgnet.models.classical.base import Classifier
from emgnet.models.fitting import store

_NARROW = 0.01  # of the variance over all classes


class LDA(Classifier):
    """Linear discriminant analysis, with the classes' shares in the training data as priors.

    Args:
        shrinkage: Of the covariance towards its diagonal: None, 0 to 1, or "auto" for Ledoit and Wolf's
            estimate. It helps when features are many and windows few.

    >>> model = LDA(channels=1, classes=2)
    >>> model.fit(torch.arange(20.0)[:, None], torch.arange(20) // 10)
    >>> model(torch.tensor([[2.0], [17.0]])).argmax(1).tolist()
    [0, 1]
    """

    def __init__(self, channels: int, classes: int, shrinkage: float | str | None = None) -> None:
        super().__init__(channels, classes)
        is_share = isinstance(shrinkage, int | float) and 0 <= shrinkage <= 1
        if shrinkage not in (None, "auto") and not is_share:
            raise InputError(f"shrinkage={shrinkage} must be null, auto or a number from 0 to 1.")
        self.shrinkage = shrinkage
        self.weight = nn.Buffer(torch.zeros(0))
        self.bias = nn.Buffer(torch.zeros(0))

    def _fit(self, x: np.ndarray, y: np.ndarray) -> None:
        if len(x) == y.max() + 1:
            raise InputError(
                f"LDA needs features that vary within a class, and in these {len(x)} training windows none "
                "does. Add repetitions, or use model=knn or model=ddc."
            )
        if not any(np.ptp(x[y == label], axis=0).any() for label in np.unique(y)):
            # A test signal has no covariance. A narrow one in its place decides by the nearest class.
            means = self._centred(x)[np.unique(y, return_index=True)[1]]
            weight = means / np.where(np.ptp(x, axis=0) > 0, _NARROW * x.var(axis=0), np.inf)
            store(self, weight=weight.T, bias=-(weight * means).sum(axis=1) / 2)
            return
        lda = LinearDiscriminantAnalysis("lsqr" if self.shrinkage else "svd", self.shrinkage or None)
        with np.errstate(invalid="ignore"):  # Its explained variance is 0 / 0 if the classes' means coincide.
            lda.fit(self._centred(x), y)
        weight, bias = lda.coef_, lda.intercept_
        if len(bias) == 1:  # Two classes come as the log odds of the second.
            weight, bias = np.vstack([0 * weight, weight]), np.r_[0, bias]
        store(self, weight=weight.T, bias=bias)

    def _scores(self, x: Tensor) -> Tensor:
        return (x - self.centre) @ self.weight + self.bias

    def _cost(self) -> int:
        return self.channels + self.classes


class NaiveBayes(Classifier):
    """Gaussian naive Bayes: a mean and a variance for each class and feature.

    >>> model = NaiveBayes(channels=1, classes=2)
    >>> model.fit(torch.arange(20.0)[:, None], torch.arange(20) // 10)
    >>> model(torch.tensor([[2.0], [17.0]])).argmax(1).tolist()
    [0, 1]
    """

    def __init__(self, channels: int, classes: int) -> None:
        super().__init__(channels, classes)
        self.mean = nn.Buffer(torch.zeros(0))
        self.precision = nn.Buffer(torch.zeros(0))
        self.bias = nn.Buffer(torch.zeros(0))

    def _fit(self, x: np.ndarray, y: np.ndarray) -> None:
        bayes = GaussianNB().fit(x, y)
        bias = np.log(bayes.class_prior_) - np.log(bayes.var_).sum(axis=1) / 2
        store(self, mean=bayes.theta_, precision=(2 * bayes.var_) ** -0.5, bias=bias - bias.max())

    def _scores(self, x: Tensor) -> Tensor:
        misfit = ((x[:, None] - self.mean) * self.precision).square()  # [batch, classes, channels]
        # A feature that was constant in training misfits all classes hugely and would drown the others.
        return self.bias - (misfit - misfit.amin(1, keepdim=True)).sum(2)

    def _cost(self) -> int:
        return self.mean.numel()
