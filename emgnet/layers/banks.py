"""Fixed filter banks, and the statistics of their outputs that the networks start from.

The filters are not learned: on a few repetitions per gesture, learned ones fit the repetitions rather
than the gestures. All expect windows `[batch, channels, time]` scaled to an RMS near one.
"""

import math
from itertools import combinations

import numpy as np
import torch
from numpy.polynomial.hermite_e import hermeval
from torch import Tensor, nn
from torch.nn import functional

from emgnet.layers.precision import without_tf32

POWER_FLOOR = 1e-8
FRAME_MS, STRIDE_MS = 64, 4
COHERENCE_GROUPS, MOST_PAIRS = 4, 66
_MOST_FOR_ALL_PRODUCTS = 32  # channels up to which one product of matrices beats picking the pairs
PULSE_SIGMAS_MS, PULSE_ORDERS = (0.35, 0.7, 1.4), 4


def _filter(x: Tensor, bank: Tensor, stride: int = 1, padding: int = 0) -> Tensor:
    """Each channel through each row of `bank`: `[batch, channels, filters, time]`."""
    y = functional.conv1d(x.flatten(0, 1)[:, None], bank.to(x.dtype)[:, None], stride=stride, padding=padding)
    return y.unflatten(0, (-1, x.shape[1]))


def _by_filter(x: Tensor, bank: Tensor, stride: int, padding: int) -> Tensor:
    """The same as `[filters, batch, channels, time]`."""
    if torch.compiler.is_exporting():  # onnxruntime convolves faster than it gathers frames
        return _filter(x, bank, stride, padding).permute(2, 0, 1, 3)
    frames = functional.pad(x, (padding, padding)).unfold(2, bank.shape[1], stride)
    y = bank.to(x.dtype) @ frames.flatten(0, 2).T  # in PyTorch, faster than a strided convolution
    return y.unflatten(1, frames.shape[:3])


def _unit_rows(bank: np.ndarray) -> Tensor:
    bank = bank / np.linalg.norm(bank, axis=1, keepdims=True)
    return torch.tensor(np.where(np.abs(bank) < 1e-9, 0, bank), dtype=torch.float32)  # denormals are slow


def _pairs(channels: int) -> list[int]:
    """Places in a flattened `[channels, channels]` matrix: all pairs, or of many channels the nearest."""
    nearest = sorted(combinations(range(channels), 2), key=lambda pair: pair[1] - pair[0])
    return [i * channels + j for i, j in nearest[: max(MOST_PAIRS, channels - 1)]]


class Spectrum(nn.Module):
    """Log power in up to 16 Gabor bands, and the in-phase coherence between channels.

    Returns the whole window's statistics `[batch, features]` and the log powers of `slices` stretches
    of it, `[batch, channels * bands, slices]`. Above 12 channels, only the nearest pairs by number count.
    """

    bank: Tensor
    pairs: Tensor

    def __init__(self, fs: float, channels: int, samples: int, slices: int) -> None:
        super().__init__()
        self.bands = 16 if fs >= 500 else 8 if fs >= 150 else 4
        taps = min(samples, max(round(FRAME_MS * fs / 1000), 2 * self.bands))
        self.stride, self.padding = max(1, round(STRIDE_MS * fs / 1000)), taps // 4
        # Evenly spaced below 60 Hz, and by equal ratios above.
        low = min(10, 0.05 * fs)
        edges = 60 * np.expm1(np.linspace(math.log1p(low / 60), math.log1p(0.47 * fs / 60), self.bands + 1))
        t = (np.arange(taps) - (taps - 1) / 2) / fs
        sigma = np.minimum(1 / (np.pi * np.diff(edges)), taps / fs / 5)[:, None]
        waves = np.exp(-((t / sigma) ** 2) / 2 + 1j * np.pi * (edges[1:] + edges[:-1])[:, None] * t)
        rows = _unit_rows(np.concatenate([waves.real, waves.imag], axis=1))
        self.register_buffer("bank", rows.view(2 * self.bands, taps))
        self.register_buffer("pairs", torch.tensor(_pairs(channels), dtype=torch.long))
        frames = (samples + 2 * self.padding - taps) // self.stride + 1
        self.slices = Slices(frames, slices)

    @without_tf32
    def forward(self, x: Tensor) -> tuple[Tensor, Tensor]:
        # [bands, real and imaginary, batch, channels, frames]
        z = _by_filter(x, self.bank, self.stride, self.padding).unflatten(0, (self.bands, 2))
        per_slice = self.slices(z.square()).sum(1, keepdim=True) + POWER_FLOOR
        power = per_slice.mean(-1, keepdim=True)
        logs = torch.cat([power, per_slice], dim=-1).log().flatten(0, 1).permute(1, 2, 0, 3).flatten(1, 2)
        whole = logs[..., 0]
        if len(self.pairs):
            unit = z / (power * (z.shape[-1] * self.bands / COHERENCE_GROUPS)).sqrt()
            coherence = self._products(unit.flatten(0, 1).unflatten(0, (COHERENCE_GROUPS, -1)))
            whole = torch.cat([whole, coherence.transpose(0, 1).flatten(1)], 1)
        return whole, logs[..., 1:]

    def _products(self, z: Tensor) -> Tensor:
        """`[groups, filters, batch, channels, frames]` to each pair's product, `[groups, batch, pairs]`."""
        channels = z.shape[3]
        if 2 < channels <= _MOST_FOR_ALL_PRODUCTS:
            rows = z.permute(0, 2, 3, 1, 4).flatten(3)  # few long products are quicker than many short ones
            return (rows @ rows.mT).flatten(2).index_select(2, self.pairs)
        first, second = z.index_select(3, self.pairs // channels), z.index_select(3, self.pairs % channels)
        return (first * second).sum(4).sum(1)


class PulseShape(nn.Module):
    """What a spectrum cannot show: which way action potentials point, and how sparse they are.

    The filters are Gaussians and their first three derivatives, at the widths of action potentials. Each
    output y gives mean(y|y|) / mean(y²) and log(mean|y| / RMS): `[batch, features]`.
    """

    bank: Tensor

    def __init__(self, fs: float, samples: int) -> None:
        super().__init__()
        sigmas = np.unique(np.maximum(np.array(PULSE_SIGMAS_MS) * fs / 1000, 0.45))  # in samples
        reach = min(max(2, math.ceil(4.5 * sigmas[-1])), max(1, (samples - 1) // 2))
        u = np.arange(-reach, reach + 1) / sigmas[:, None]
        pulses = [hermeval(u, order) * np.exp(-(u**2) / 2) for order in np.eye(PULSE_ORDERS)]
        self.register_buffer("bank", _unit_rows(np.concatenate(pulses)))
        self.padding = reach if samples <= 2 * reach else 0

    @without_tf32
    def forward(self, x: Tensor) -> Tensor:
        y = _filter(x, self.bank, padding=self.padding)
        size = y.abs()
        power = y.square().mean(-1) + POWER_FLOOR
        skew = (y * size).mean(-1) / power
        sparsity = ((size.mean(-1).square() + POWER_FLOOR) / power).log() / 2
        return torch.cat([skew, sparsity], dim=1).flatten(1)


class Level(nn.Module):
    """Logs of the means of |x|^½, |x| and x², and the log of mean |x| in each slice; shapes as `Spectrum`."""

    def __init__(self, samples: int, slices: int) -> None:
        super().__init__()
        self.slices = Slices(samples, slices)

    def forward(self, x: Tensor) -> tuple[Tensor, Tensor]:
        size = x.abs() + 1e-3  # keeps the root's slope, and so rounding errors, bounded
        means = [size.sqrt().mean(-1), size.mean(-1), size.square().mean(-1)]
        return torch.cat(means, dim=1).log(), self.slices(size).log()


class Slices(nn.Module):
    """Means over `count` equal stretches of the last axis; a sample on a border is shared."""

    weights: Tensor

    def __init__(self, length: int, count: int) -> None:
        super().__init__()
        borders, starts = np.linspace(0, length, count + 1), np.arange(length)[:, None]
        overlap = (np.minimum(starts + 1, borders[1:]) - np.maximum(starts, borders[:-1])).clip(0)
        self.register_buffer("weights", torch.tensor(overlap * count / length, dtype=torch.float32))

    def forward(self, x: Tensor) -> Tensor:
        return functional.linear(x, self.weights.T.to(x.dtype).contiguous())
