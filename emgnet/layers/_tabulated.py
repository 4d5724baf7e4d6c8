"""A denoiser's transform as tables of numbers, for a CPU without gradients.

It is kept because it makes the layer two to three times as fast on a batch of windows.

Arrays here are `[time, rows]`, so that every product and sum runs along contiguous rows. They are NumPy's,
whose calls cost less. Torch works on the same memory where it is faster: for clamps and the banded products.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from emgnet.layers.shrinkage import BAND_BLOCK, SILENCE, SURE_CELLS, SURE_TEMPERATURE, Shrinkage

_CHUNK = 280_000  # samples worked on at once, which then stay in the cache
_STRIP = 8  # values of the coarser side in one product


class _Strips:
    """A banded matrix `[outputs, inputs]`: each `width` outputs see a stretch that starts `hop` later."""

    def __init__(self, matrix: np.ndarray, width: int, hop: int) -> None:
        self.outputs, self.inputs = matrix.shape
        count, (row, column) = -(-self.outputs // width), matrix.nonzero()
        offsets = np.append(column - row // width * hop, 0)
        self.before, self.hop = -int(offsets.min()), hop
        span = int(offsets.max()) + self.before + 1
        self.margin = max(self.before, (count - 1) * hop + span - self.before - self.inputs, width)
        strips = np.zeros((count, width, span), matrix.dtype)
        strips[row // width, row % width, offsets[:-1] + self.before] = matrix[row, column]
        self.strips = torch.from_numpy(strips)

    def operands(self, source: "_Padded", target: "_Padded") -> tuple[Tensor, Tensor, Tensor]:
        """Views such that the first is the product of the others. It may reach into `target`'s margin."""
        count, width, span = self.strips.shape
        inputs = source.blocks(-self.before, count, span, self.hop)
        outputs = target.blocks(0, count, width, width)
        return torch.from_numpy(outputs), self.strips, torch.from_numpy(inputs)


class _Padded:
    """Room for `values` `[length, rows]` between two margins of zeros."""

    def __init__(self, length: int, rows: int, margin: int, dtype: torch.dtype) -> None:
        self.whole = torch.zeros(length + 2 * margin, rows, dtype=dtype, device="cpu").numpy()  # aligned
        self.margin = margin
        self.values = self.whole[margin : margin + length]

    def blocks(self, start: int, count: int, span: int, hop: int) -> np.ndarray:
        """`[count, span, rows]` that overlap, without a copy."""
        whole, (down, across) = self.whole, self.whole.strides
        shape, offset = (count, span, whole.shape[1]), (self.margin + start) * down
        return np.ndarray(shape, whole.dtype, whole, offset, (hop * down, down, across))


class _Buffers:
    """Room for `rows` rows of a signal and of its details, and the operands of the products between them."""

    def __init__(self, table: "Tabulated", rows: int, stride: int) -> None:
        analysis, synthesis, dtype = table.analysis, table.synthesis, table.gains.dtype
        if rows % 128 == 0:  # transposing is then slow, since the samples of a row compete for one cache set
            rows += 16
        margin = max(strips.margin for strips in analysis + synthesis)
        self.signal = _Padded(analysis[0].inputs, rows, margin, dtype)
        self.details = [_Padded(strips.outputs, rows, margin, dtype) for strips in analysis]
        self.bands = [torch.from_numpy(band.values) for band in self.details]
        levels = list(zip(analysis, synthesis, self.details, strict=True))
        self.analysis = [forth.operands(self.signal, band) for forth, _, band in levels]
        self.synthesis = [back.operands(band, self.signal) for _, back, band in levels]
        # Every `stride`th detail counts for the threshold. The squares of all levels are clamped together.
        self.counted = [band.values[::stride] for band in self.details]
        self.all_squares = torch.empty(sum(map(len, self.counted)), rows, dtype=dtype, device="cpu")
        self.squares = [part.numpy() for part in self.all_squares.split([*map(len, self.counted)])]


class Tabulated:
    """The input less the inverse of what the rule removes, for windows of one length.

    Args:
        analysis: Per level, fine to coarse, the matrix `[time, n]` from samples to details.
        synthesis: The matrices `[n, time]` back.
        gains: `[levels]`, the RMS of the details of unit white noise.
    """

    def __init__(self, analysis: list[Tensor], synthesis: list[Tensor], gains: Tensor) -> None:
        shapes = [(_STRIP, _STRIP << level) for level in range(len(analysis))]
        self.analysis = [_Strips(m.numpy().T, *shape) for m, shape in zip(analysis, shapes, strict=True)]
        self.synthesis = [
            _Strips(m.numpy().T, *shape[::-1]) for m, shape in zip(synthesis, shapes, strict=True)
        ]
        self._spare: dict[int, _Buffers] = {}  # those of the last call, by their rows
        self.gains, dtype = gains, gains.numpy().dtype
        # As in `shrinkage.sure`, with the edges ascending. The risk is linear in the clipped sums.
        top = math.sqrt(2 * math.log(max(len(analysis[0]), 2)))
        edges = top * (np.arange(SURE_CELLS + 1) / SURE_CELLS) ** 1.5
        slope = 0.5 + 2 / np.diff(edges**2)
        risk = np.diag(slope) + np.diag(1 - slope[1:], -1)
        self.log_weights = (risk / -SURE_TEMPERATURE).astype(dtype)
        self.squared_edges = (edges[1:] ** 2).tolist()
        self.moments = np.stack([(edges[1:] + edges[:-1]) / 2, np.ones(SURE_CELLS)]).astype(dtype)
        self.ones = np.ones(len(analysis[0]), dtype)

    def __call__(self, x: Tensor, shrinkage: Shrinkage) -> Tensor:
        return torch.from_numpy(self._denoised(x, shrinkage))

    @torch.inference_mode()  # each of the many small calls then costs less
    @np.errstate(all="ignore")  # as torch, which passes NaN and infinity on in silence
    def _denoised(self, x: Tensor, shrinkage: Shrinkage) -> np.ndarray:
        windows = x.detach().numpy()
        result, length = np.empty(x.shape, windows.dtype), x.shape[-1]
        at_once = math.ceil(len(windows) / math.ceil(windows.size / _CHUNK))
        rows = at_once * x.shape[1]
        # Taken out while in use, so that another thread makes its own.
        buffers = self._spare.pop(rows, None) or _Buffers(self, rows, shrinkage.redundancy)
        signal, bands = buffers.signal, buffers.bands
        noise = _Noise.of(shrinkage, self.gains.numpy()[: len(bands), None], *signal.values.shape)
        for start in range(0, len(windows), at_once):
            stop = min(start + at_once, len(windows))
            chunk = slice(stop - at_once, stop)  # the last may overlap, so that all fit the same buffers
            signal.whole[signal.margin + length :] = 0  # a NaN may have spread there
            signal.values[:, :rows] = windows[chunk].reshape(rows, length).T
            for target, strips, source in buffers.analysis:
                torch.bmm(strips, source, out=target)
            if noise:
                limits = self._sure(buffers, noise.sigma(signal)) * noise.scale
                for band, low, high in zip(bands, -limits, limits, strict=True):
                    band.clamp_(torch.from_numpy(low), torch.from_numpy(high))
            else:
                views = [band.T[:rows].unflatten(0, (at_once, -1)) for band in bands]
                for view, part in zip(views, shrinkage.removed(x[chunk], views, self.gains), strict=True):
                    view.copy_(part)
            for target, strips, source in buffers.synthesis:
                target.baddbmm_(strips, source, alpha=-1)
            result[chunk].reshape(rows, length)[:] = signal.values[:, :rows].T
        self._spare = {rows: buffers}
        return result

    def _sure(self, buffers: _Buffers, sigma: np.ndarray) -> np.ndarray:
        """The thresholds `[levels, rows]`."""
        for details, inverse, squares in zip(buffers.counted, 1 / sigma, buffers.squares, strict=True):
            np.square(np.multiply(details, inverse, out=squares), out=squares)
        sums = np.empty((len(sigma), SURE_CELLS, sigma.shape[1]), sigma.dtype)
        for cell in reversed(range(SURE_CELLS)):
            buffers.all_squares.clamp_max_(self.squared_edges[cell])
            for level, squares in enumerate(buffers.squares):
                np.dot(self.ones[: len(squares)], squares, out=sums[level, cell])
        exponents = self.log_weights @ sums
        exponents -= exponents.max(axis=1, keepdims=True)
        moments = self.moments @ np.exp(exponents.clip(-60, 0))  # denormal numbers are slow
        return moments[:, 0] / moments[:, 1] * sigma


class _Noise(NamedTuple):
    """What `sure` needs of a `Shrinkage` that measures the noise in the band; rows last."""

    probes: np.ndarray
    floor_power: np.ndarray
    quiet_band: np.ndarray
    gains: np.ndarray
    scale: np.ndarray

    @classmethod
    def of(cls, shrinkage: Shrinkage, gain: np.ndarray, length: int, rows: int) -> "_Noise | None":
        if shrinkage.threshold != "sure" or not shrinkage.listens(length):
            return None
        own = (shrinkage.probes, shrinkage.floor, shrinkage.quiet_band, shrinkage.log_scale.detach())
        probes, floor, quiet, log_scale = (tensor.numpy().astype(gain.dtype, copy=False) for tensor in own)
        if not len(floor):
            floor = quiet = np.zeros((1, 1), gain.dtype)
        channel = np.arange(rows) % len(floor)
        floor_power = np.square(floor.T[: len(gain)].take(channel, axis=1))  # [levels, rows]
        return cls(probes, floor_power, quiet[channel, 0], gain, np.exp(log_scale[: len(gain), None]))

    def sigma(self, signal: _Padded) -> np.ndarray:
        """The RMS `[levels, rows]` of the noise in the details."""
        (length, rows), hop = signal.values.shape, BAND_BLOCK // 2
        blocks = signal.blocks(length % hop, length // hop - 1, BAND_BLOCK, hop)
        band = (self.probes @ blocks).reshape(-1, rows)
        gained = np.maximum(np.einsum("tr,tr->r", band, band) / len(band) - self.quiet_band, 0)
        return np.maximum(np.sqrt(self.floor_power + gained) * self.gains, SILENCE)
