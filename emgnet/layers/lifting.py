"""Denoising by a multiscale local polynomial transform, built by lifting (Samuel et al. 2023).

Its two filters are short. They are applied a block of samples at a time, as matrix products, which on a CPU
is faster than a convolution of one channel.
"""

from collections.abc import Sequence
from copy import deepcopy
from functools import lru_cache

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from emgnet.errors import InputError
from emgnet.layers._tabulated import Tabulated
from emgnet.layers.base import check_windows
from emgnet.layers.causal import Trailing
from emgnet.layers.eager import is_eager_cpu
from emgnet.layers.shrinkage import Denoiser, Shrinkage

MAX_LEVELS = 5
BLOCK = 16  # coarse values in a block
REACH = 2  # coarse values on each side of the nearest that a prediction uses
SHORTEST = 4  # samples that give two coarse values, and so a line
LONGEST_TABULATED = 1024  # samples; tabulating takes time and memory in the square of the length


class LiftingDenoiser(Denoiser):
    """Windows `[batch, channels, time]` to the same, with the details of each level shrunk.

    After Samuel et al. (2023), one level turns samples s into half as many coarse values c, and a detail d at
    every sample. Undoing the last two steps gives s back, whatever P and U are.

        c = the means of pairs of s        prefilter
        d = s - P c                        prediction by a kernel-weighted local line
        c = c + U d                        update

    The study leaves the kernel, the update and the ends open; these are ours. The kernel is a Gaussian over
    five coarse values. The update spreads each detail over its two nearest coarse values, so that away from
    the ends shrinking changes neither the signal's sum nor its first moment. Past the ends, the coarse values
    continue in a straight line.

    Args:
        levels: From 1 to 5. Frequencies below about fs / 2 ** (levels + 1) pass unchanged. A level with
            fewer than four samples is left out.
        threshold: `sure` is a soft threshold per window, channel and level: the mean of seven candidates,
            weighted by Stein's risk estimate. Unlike the exact minimiser it never jumps, so another runtime's
            rounding cannot change it much. `bayes` is the posterior mean under a prior that mixes zero and a
            quasi-Cauchy density. `median` is a moving median of five details, our reading of a rule that the
            study does not define; it ignores the noise level. `none` returns the input.
        noise: `adaptive` starts from the noise floor that `fit` found and follows broadband noise that is
            louder in a window; on a channel that never rests, it is `band`.
            `floor` stays at the floor. `band` and `window` need no fit: they measure each
            window near 0.38 of the rate, or by its finest details. Until fitted, so do the first two.
            Windows under 32 samples are too short for the band, and use `floor` or `window`.
        learn: Whether the bandwidths and the factors on the thresholds get gradients.
        causal: Give the output `delay_ms` later, each 16 ms of it denoised within the last 128 ms, so that
            it never sees the future. That takes about eight times as long, and needs the rate `fs`.

    Attributes:
        log_bandwidth: `[levels]`, learnable; see `bandwidth`.

    >>> LiftingDenoiser(noise="window")(torch.randn(8, 2, 250)).shape
    torch.Size([8, 2, 250])
    """

    def __init__(
        self,
        levels: int = 2,
        threshold: str = "sure",
        noise: str = "adaptive",
        learn: bool = True,
        *,
        fs: float | None = None,
        causal: bool = False,
    ) -> None:
        if not isinstance(levels, int) or not 1 <= levels <= MAX_LEVELS:
            raise InputError(
                f"levels={levels!r} is not possible. Give a whole number from 1 to {MAX_LEVELS}."
            )
        super().__init__(Shrinkage(levels, threshold, noise, redundancy=2), 2 ** (levels + 1), fs, causal)
        self.log_bandwidth = nn.Parameter(torch.zeros(levels))
        self.requires_grad_(learn)

    @property
    def bandwidth(self) -> Tensor:
        """`[levels]`, the kernel's standard deviation in samples of its level: 1 at first, and above 1/2."""
        return _bandwidth(self.log_bandwidth)

    def decompose(self, x: Tensor) -> list[Tensor]:
        """`[..., time]` to the coarse values and then the details from coarse to fine, as `pywt.wavedec`.

        The finest details are as long as `x`, and each further level half as long, rounded down.
        """
        x = x if x.is_floating_point() else x.float()
        coarse, details = _analyse(x, *_filters(self.log_bandwidth, x))
        return [coarse, *reversed(details)]

    def reconstruct(self, bands: Sequence[Tensor]) -> Tensor:
        """The inverse of `decompose`."""
        return _synthesise(bands[0], bands[:0:-1], *_filters(self.log_bandwidth, bands[0]))

    @torch.no_grad()
    def fit(self, windows: Tensor) -> None:
        """Set the noise floor of each channel and level from the quietest epochs of `[N, channels, time]`."""
        check_windows(windows)
        x = windows.to(torch.promote_types(windows.dtype, torch.float32))
        filters = _filters(self.log_bandwidth, x)
        self.shrinkage.fit(x, _analyse(x, *filters)[1], _noise_gains(*filters))

    def denoise(self, x: Tensor) -> Tensor:
        shrinks = self.shrinkage.threshold != "none"
        if shrinks and _is_cpu_inference(x) and x.numel() and SHORTEST <= x.shape[-1] <= LONGEST_TABULATED:
            return _tabulate(tuple(self.log_bandwidth.tolist()), x.shape[-1], x.dtype)(x, self.shrinkage)
        filters = _filters(self.log_bandwidth, x)
        coarse, details = _analyse(x, *filters)
        return _synthesise(coarse, self.shrinkage(x, details, _noise_gains(*filters)), *filters)

    @torch.no_grad()
    def for_export(self) -> nn.Module:
        filters = _filters(self.log_bandwidth, self.log_bandwidth)
        return _Frozen(deepcopy(self.shrinkage), self.trailing, *filters)


class _Frozen(nn.Module):
    """A `LiftingDenoiser` whose filters and noise gains are constants."""

    predictors: Tensor
    update: Tensor
    gains: Tensor

    def __init__(
        self, shrinkage: Shrinkage, trailing: Trailing | None, predictors: Tensor, update: Tensor
    ) -> None:
        super().__init__()
        self.shrinkage, self.trailing = shrinkage, trailing
        self.register_buffer("predictors", predictors)
        self.register_buffer("update", update.contiguous())
        self.register_buffer("gains", _noise_gains(predictors, update))
        self.eval()

    def forward(self, x: Tensor) -> Tensor:
        return self.trailing(self.denoise, x) if self.trailing else self.denoise(x)

    def denoise(self, x: Tensor) -> Tensor:
        coarse, details = _analyse(x, self.predictors, self.update)
        return _synthesise(coarse, self.shrinkage(x, details, self.gains), self.predictors, self.update)


def _bandwidth(log_bandwidth: Tensor) -> Tensor:
    # At half a sample the fit already is linear interpolation, and below that it turns singular.
    return (1 + log_bandwidth.exp()) / 2


def _filters(log_bandwidth: Tensor, like: Tensor) -> tuple[Tensor, Tensor]:
    """One block of P, `[levels, BLOCK + 2 REACH, 2 BLOCK]`, and of U, `[2 BLOCK + 2, BLOCK]`."""
    coarse = torch.arange(-REACH, BLOCK + REACH, device=like.device, dtype=like.dtype)
    fine = torch.arange(-1, 2 * BLOCK + 1, device=like.device, dtype=like.dtype)
    lag = (2 * coarse + 0.5)[:, None] - fine  # [coarse, fine], in samples
    update = (0.5 - lag[REACH:-REACH].abs() / 4).relu().T
    lag = lag[:, 1:-1]
    exponent = -0.5 * (lag / _bandwidth(log_bandwidth.to(like.dtype))[:, None, None]) ** 2
    kernel = exponent.masked_fill(lag.abs() > 2 * REACH + 1, -torch.inf).softmax(1)
    centre = (kernel * lag).sum(1, keepdim=True)
    spread = lag - centre
    variance = (kernel * spread**2).sum(1, keepdim=True)
    return kernel * (1 - centre * spread / variance), update  # the fitted line's value at lag 0


def _analyse(x: Tensor, predictors: Tensor, update: Tensor) -> tuple[Tensor, list[Tensor]]:
    """`[..., time]` to the coarse values, and the details from fine to coarse."""
    details = []
    for predictor in predictors:
        if (length := x.shape[-1]) < SHORTEST:
            break
        coarse = (x[..., : length - 1 : 2] + x[..., 1::2]) / 2
        details.append(x - _predict(coarse, predictor, length))
        x = coarse + _update(details[-1], update)
    return x, details


def _synthesise(x: Tensor, details: Sequence[Tensor], predictors: Tensor, update: Tensor) -> Tensor:
    for level, detail in reversed(list(enumerate(details))):
        x = detail + _predict(x - _update(detail, update), predictors[level], detail.shape[-1])
    return x


def _predict(coarse: Tensor, predictor: Tensor, length: int) -> Tensor:
    """P c: `[..., length // 2]` to `[..., length]`."""
    after = -(-length // (2 * BLOCK)) * BLOCK + REACH - coarse.shape[-1]
    steps = torch.arange(-REACH, after + 1, device=coarse.device, dtype=coarse.dtype)
    first, last = coarse[..., :1], coarse[..., -1:]
    head = first + (coarse[..., 1:2] - first) * steps[:REACH]
    tail = last + (last - coarse[..., -2:-1]) * steps[REACH + 1 :]
    return _by_blocks(torch.cat([head, coarse, tail], dim=-1), predictor, BLOCK)[..., :length]


def _update(detail: Tensor, update: Tensor) -> Tensor:
    """U d: `[..., length]` to `[..., length // 2]`."""
    length = detail.shape[-1]
    padded = F.pad(detail, (1, 1 + -length % (2 * BLOCK)))
    return _by_blocks(padded, update, 2 * BLOCK)[..., : length // 2]


def _by_blocks(x: Tensor, matrix: Tensor, hop: int) -> Tensor:
    """Multiply overlapping blocks of `[..., time]` by `matrix`, and join the results."""
    blocks = x.unfold(-1, matrix.shape[0], hop).contiguous()  # [..., blocks, rows of the matrix]
    return (blocks @ matrix).flatten(-2)


def _noise_gains(predictors: Tensor, update: Tensor) -> Tensor:
    """`[levels]`: the RMS of the details of unit white noise, away from the ends.

    It follows from the energy of the responses to an impulse at each phase of the coarsest grid.
    """
    period = 2 ** predictors.shape[0]
    impulses = F.pad(torch.eye(period, device=update.device, dtype=update.dtype), (8 * period, 8 * period))
    details = _analyse(impulses, predictors, update)[1]
    return torch.stack([d.square().sum() * (2**level / period) for level, d in enumerate(details)]).sqrt()


def _is_cpu_inference(x: Tensor) -> bool:
    return is_eager_cpu(x) and not (torch.is_grad_enabled() or torch.is_autocast_enabled("cpu"))


@lru_cache(maxsize=8)
def _tabulate(log_bandwidth: tuple[float, ...], length: int, dtype: torch.dtype) -> Tabulated:
    impulses = torch.eye(length, dtype=dtype, device="cpu")
    filters = _filters(impulses.new_tensor(log_bandwidth), impulses)
    details = _analyse(impulses, *filters)[1]
    synthesis = []
    for level, detail in enumerate(details):
        n = detail.shape[-1]
        finer = [impulses.new_zeros(n, band.shape[-1]) for band in details[:level]]
        synthesis.append(_synthesise(impulses.new_zeros(n, n // 2), [*finer, impulses[:n, :n]], *filters))
    return Tabulated(details, synthesis, _noise_gains(*filters))
