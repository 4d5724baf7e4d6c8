"""A linear discriminant that is solved in closed form from a stream of batches."""

from collections.abc import Iterable

import torch
from torch import Tensor, nn

from emgnet.layers.precision import without_tf32
from emgnet.models.classical.base import IMPOSSIBLE

SHRINKAGE = 0.02


class Discriminant(nn.Module):
    """Features `[batch, features]` to the logits of Gaussians that share a covariance; 0 until solved.

    Unlike `classical.LDA` it never holds all the features, which number hundreds per window here.
    """

    centre: Tensor
    weight: Tensor
    bias: Tensor

    def __init__(self, features: int, classes: int) -> None:
        super().__init__()
        self.register_buffer("centre", torch.zeros(features))
        self.register_buffer("weight", torch.zeros(features, classes))
        self.register_buffer("bias", torch.zeros(classes))

    @torch.no_grad()
    def solve(self, batches: Iterable[tuple[Tensor, Tensor]]) -> None:
        features, classes = self.weight.shape
        counts, sums, scatter = (
            torch.zeros(shape, dtype=torch.float64)
            for shape in ((classes,), (classes, features), (features, features))
        )
        for x, y in batches:
            x, y = x.cpu().double(), y.cpu()  # Apple's GPUs have no float64
            counts += y.bincount(minlength=classes)
            sums.index_add_(0, y, x)
            scatter += x.T @ x
        means, centre = sums / counts.clamp_min(1)[:, None], sums.sum(0) / counts.sum()
        covariance = (scatter - means.T @ sums) / counts.sum()
        ridge = torch.diag(SHRINKAGE * covariance.diagonal() + 1e-6)
        weight = torch.linalg.solve(covariance + ridge, (means - centre).T) * (counts > 0)
        self.bias.copy_(torch.where(counts > 0, -((means - centre).T * weight).sum(0) / 2, IMPOSSIBLE))
        self.centre.copy_(centre)
        self.weight.copy_(weight)

    @without_tf32
    def forward(self, x: Tensor) -> Tensor:
        return (x - self.centre) @ self.weight + self.bias
