"""A batch of windows with the intermediate results that several features share."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from emgnet.layers.eager import is_eager_cpu

EPSILON = 2.0**-52  # under the logarithm of TD-PSD


def norm(x: Tensor) -> Tensor:
    """`[..., time]` to its Euclidean length `[..., 1]`, in one pass and with a zero gradient at zero."""
    return torch.linalg.vector_norm(x, dim=-1, keepdim=True)


def total(x: Tensor) -> Tensor:
    """`[..., time]` to its sum `[..., 1]`."""
    return x.sum(-1, keepdim=True)


def ascending(x: Tensor) -> Tensor:
    """`[..., time]` sorted along time. On a CPU, NumPy's sort makes the set `ls4` four times as fast."""
    if is_eager_cpu(x) and not x.requires_grad:
        return torch.from_numpy(np.sort(x.numpy(), axis=-1))
    return x.sort(dim=-1).values


class shared:
    """`functools.cached_property` without the lock that it takes in Python 3.11, which cannot compile."""

    def __init__(self, compute: Callable[[Any], Tensor]) -> None:
        self.compute, self.name = compute, compute.__name__

    def __get__(self, window: "Window", owner: type) -> Tensor:
        if self.name not in window.cache:
            window.cache[self.name] = self.compute(window)
        return window.cache[self.name]


@dataclass(frozen=True)
class FeatureOptions:
    """What features need besides the samples. Tensors are `[channels, 1]`, in the units of the signal.

    Attributes:
        floor: The amplitude that stands in for less under a logarithm or in a denominator.
        wamp_threshold: The step that WAMP counts.
        dead_zone: The step that ZC and SSC ignore, or None if they count every one.
        wavelet: `[..., time]` to a list of bands, if wavelet energies were asked for.
    """

    fs: float
    floor: Tensor
    wamp_threshold: Tensor
    dead_zone: Tensor | None
    wavelet: Callable[[Tensor], list[Tensor]] | None


class Window:
    """Samples `x` `[batch, channels, n]`. Shared results keep three axes and must not be changed in place."""

    def __init__(self, x: Tensor, settings: FeatureOptions) -> None:
        self.x, self.n, self.settings = x, x.shape[-1], settings
        self.cache: dict[str, Tensor] = {}

    @shared
    def rectified(self) -> Tensor:
        return self.x.abs()

    @shared
    def centred(self) -> Tensor:
        return self.x - total(self.x) / self.n

    @shared
    def slope(self) -> Tensor:
        return self.x[..., 1:] - self.x[..., :-1]

    @shared
    def curvature(self) -> Tensor:
        return self.slope[..., 1:] - self.slope[..., :-1]

    @shared
    def steps(self) -> Tensor:
        return self.slope.abs()

    def size(self, order: int) -> Tensor:
        """The Euclidean length of the samples (0), or of their first (1) or second (2) differences."""
        return norm(self.x if order == 0 else self.slope if order == 1 else self.curvature)

    @shared
    def area(self) -> Tensor:
        return total(self.rectified)

    @shared
    def length(self) -> Tensor:
        return total(self.steps)

    def log_power(self) -> "Window":
        """ln(x² + ε)."""
        if torch.compiler.is_exporting():  # as a sum of logarithms, since half precision cannot hold ε
            power, least = 2 * self.rectified.log(), math.log(EPSILON)
            return Window(power.clamp_min(least) + (-(power - least).abs()).exp().log1p(), self.settings)
        return Window(torch.addcmul(self.x.new_full((1,), EPSILON), self.x, self.x).log_(), self.settings)

    @shared
    def deviation(self) -> Tensor:
        return norm(self.centred) / self.n**0.5

    @shared
    def standardised(self) -> Tensor:
        return self.centred / self.deviation.maximum(self.settings.floor)

    @shared
    def nonzero_median(self) -> Tensor:
        """The lower median of the samples that are not zero; zero if there is none."""
        nonzero = self.x != 0
        count = total(nonzero.long())
        ordered = ascending(torch.where(nonzero, self.x, self.x.amax(-1, keepdim=True)))  # zeros go last
        return ordered.gather(-1, (count - 1).clamp_min(0) // 2)

    @shared
    def spectrum(self) -> Tensor:
        """The one-sided periodogram `[batch, channels, n // 2 + 1]`; it sums to the variance."""
        bins = torch.arange(self.n // 2 + 1, device=self.x.device)
        if torch.compiler.is_exporting():
            # Not every ONNX runtime has a DFT. They fold these matrices into constants on loading.
            turns = torch.arange(self.n, device=self.x.device)[:, None] * bins % self.n
            angles = turns.to(self.x.dtype) * (2 * torch.pi / self.n)
            real, imaginary = self.centred @ angles.cos(), self.centred @ angles.sin()
        else:
            real, imaginary = torch.view_as_real(torch.fft.rfft(self.centred)).unbind(-1)
        sides = 2 - (2 * bins % self.n == 0).to(self.x.dtype)
        return (real * real + imaginary * imaginary) * (sides / self.n**2)
