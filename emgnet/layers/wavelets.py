"""The discrete wavelet transform as strided convolutions, and wavelet shrinkage."""

from collections.abc import Sequence

import pywt
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from emgnet.errors import InputError, unknown
from emgnet.layers.base import check_windows
from emgnet.layers.shrinkage import Denoiser, Shrinkage


class WaveletTransform(nn.Module):
    """`pywt.wavedec` and `pywt.waverec` along the last axis, with their default mirrored ends.

    Args:
        wavelet: Any discrete wavelet of PyWavelets, which supplies the filters.
        levels: How many times the approximation is split.
    """

    filters: Tensor

    def __init__(self, wavelet: str, levels: int) -> None:
        super().__init__()
        if wavelet not in (names := pywt.wavelist(kind="discrete")):
            raise unknown("wavelet", wavelet, names)
        if not isinstance(levels, int) or levels < 1:
            raise InputError(f"levels={levels!r} is not possible. Give a whole number, 1 or more.")
        self.wavelet, self.levels = wavelet, levels
        dec_lo, dec_hi, rec_lo, rec_hi = pywt.Wavelet(wavelet).filter_bank
        exact = torch.tensor([[dec_lo[::-1], dec_hi[::-1]], [rec_lo, rec_hi]], dtype=torch.float64)
        # A float32 value and its rounding error: float64 precision, also on devices without that type.
        parts = torch.stack([exact, exact - exact.float()]).float()
        self.register_buffer("filters", parts.unsqueeze(3), persistent=False)  # [part, way, band, 1, taps]

    def extra_repr(self) -> str:
        return f"{self.wavelet!r}, levels={self.levels}"

    def forward(self, x: Tensor) -> list[Tensor]:
        """`[..., time]` to the approximation and then the details from coarse to fine, each `[..., n]`."""
        x = x if x.is_floating_point() else x.float()
        filters = self.filters[:, 0].to(x.dtype).sum(0)
        margin = filters.shape[-1] - 2
        details = []
        for _ in range(self.levels):
            padded = _mirror(x, margin, margin + x.shape[-1] % 2)
            pair = F.conv1d(padded.reshape(-1, 1, padded.shape[-1]), filters, stride=2)  # [rows, 2, n]
            x, detail = pair.reshape(*x.shape[:-1], 2, pair.shape[-1]).unbind(-2)
            details.append(detail)
        return [x, *reversed(details)]

    def inverse(self, bands: Sequence[Tensor]) -> Tensor:
        """The signal `[..., time]` that has these bands; one sample longer if its length was odd."""
        x, *details = bands
        filters = self.filters[:, 1].to(x.dtype).sum(0)
        for detail in details:
            n = detail.shape[-1]
            pair = torch.stack([x[..., :n], detail], dim=-2).reshape(-1, 2, n)
            x = F.conv_transpose1d(pair, filters, stride=2, padding=filters.shape[-1] - 2)  # [rows, 1, time]
            x = x.reshape(*detail.shape[:-1], x.shape[-1])
        return x


class WaveletDenoiser(Denoiser):
    """Wavelet shrinkage of windows `[batch, channels, time]`: the usual baseline for `LiftingDenoiser`.

    Args:
        wavelet: An orthogonal wavelet of PyWavelets. Samuel et al. (2023) compare with db4 and coif5.
        levels: Frequencies below about fs / 2 ** (levels + 1) pass unchanged.
        threshold: `sure`, `bayes`, `median` or `none`, as for `LiftingDenoiser`.
        noise: `adaptive`, `floor`, `band` or `window`, likewise.
        learn: Whether the factors on the thresholds get gradients.
        causal: Likewise, with the rate `fs`.

    >>> WaveletDenoiser(noise="window")(torch.randn(8, 2, 250)).shape
    torch.Size([8, 2, 250])
    """

    def __init__(
        self,
        wavelet: str = "db4",
        levels: int = 2,
        threshold: str = "sure",
        noise: str = "adaptive",
        learn: bool = True,
        *,
        fs: float | None = None,
        causal: bool = False,
    ) -> None:
        transform = WaveletTransform(wavelet, levels)
        if not pywt.Wavelet(wavelet).orthogonal:
            raise InputError(
                f"wavelet={wavelet} is not orthogonal, so its levels differ in noise. Use db4 or coif5, say."
            )
        super().__init__(Shrinkage(levels, threshold, noise), 2 ** (levels + 1), fs, causal)
        self.transform = transform
        self.requires_grad_(learn)

    @torch.no_grad()
    def fit(self, windows: Tensor) -> None:
        """Set the noise floor of each channel and level from the quietest epochs of `[N, channels, time]`."""
        check_windows(windows)
        x = windows.to(torch.promote_types(windows.dtype, torch.float32))
        self.shrinkage.fit(x, self.transform(x)[:0:-1], x.new_ones(self.transform.levels))

    def denoise(self, x: Tensor) -> Tensor:
        coarse, *details = (band.to(x.dtype) for band in self.transform(x))  # autocast narrows them
        shrunk = self.shrinkage(x, details[::-1], x.new_ones(self.transform.levels))
        return self.transform.inverse([coarse, *reversed(shrunk)])[..., : x.shape[-1]]


def _mirror(x: Tensor, left: int, right: int) -> Tensor:
    """Extend `[..., time]` by reflection, repeating the end samples; the margins may exceed the length."""
    length = x.shape[-1]
    index = torch.arange(-left, length + right, device=x.device) % (2 * length)
    index = torch.minimum(index, 2 * length - 1 - index)
    return torch.cat([x[..., index[:left]], x, x[..., index[left + length :]]], dim=-1)
