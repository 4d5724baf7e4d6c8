"""Features of the spectrum, measured or modelled. Each maps a `Window` to `[batch, channels, values]`."""

import math

import torch
from torch import Tensor

from emgnet.layers.features._window import Window, norm, total
from emgnet.layers.floors import divisor, floored_log

BANDS = 8


def mean_frequency(w: Window) -> Tensor:
    hz = torch.arange(w.n // 2 + 1, device=w.x.device, dtype=w.x.dtype) * (w.settings.fs / w.n)
    return total(w.spectrum * hz) / total(w.spectrum).maximum(w.settings.floor.square())


def median_frequency(w: Window) -> Tensor:
    """The first bin at which half the power is reached; 0 Hz for a flat window."""
    power = w.spectrum.detach().cumsum(-1)
    below = total((power - power[..., -1:] / 2).lt_(0))
    return below * (w.deviation > w.settings.floor) * (w.settings.fs / w.n)


def band_edges(fs: float) -> list[float]:
    """In Hz and in equal ratios: 20 to 500 Hz, scaled down with the Nyquist frequency if that is lower."""
    top = min(500, fs / 2)
    return [top * 25 ** (band / BANDS - 1) for band in range(BANDS + 1)]


def band_powers(w: Window) -> Tensor:
    """A bin that straddles an edge is split in proportion, so no band is empty however short the window."""
    # Filled on the device: a copy from the host would wait for it.
    edges = torch.cat([w.x.new_full((1,), hz) for hz in band_edges(w.settings.fs)]) * (w.n / w.settings.fs)
    bins = torch.arange(w.n // 2 + 1, device=w.x.device, dtype=w.x.dtype)[:, None]
    start, stop = bins - 0.5, (bins + 0.5).clamp_max(w.n / 2)
    below = ((edges - start) / (stop - start)).clamp(0, 1)  # [bins, edges]
    return (w.spectrum @ (below[:, 1:] - below[:, :-1])).to(w.x.dtype)


def log_band_powers(w: Window) -> Tensor:
    return band_powers(w).maximum(w.settings.floor.square()).log()


def wavelet_energies(w: Window) -> Tensor:
    """The logarithm of each band's energy."""
    transform = w.settings.wavelet
    if transform is None:
        raise TypeError("Wavelet energies need a transform in the settings.")
    lengths = torch.cat([norm(band.to(w.x.dtype)) for band in transform(w.x)], dim=-1)
    return 2 * lengths.maximum(w.settings.floor).log()


def autoregression(w: Window, order: int) -> Tensor:
    """a₁..a_order of the whitening filter 1 + Σ aₖ z⁻ᵏ, by Burg's method; the mean is not removed."""
    forward, backward = w.x[..., 1:], w.x[..., :-1]
    least = w.settings.floor.square()
    coefficients: list[Tensor] = []
    for step in range(1, order + 1):
        # Summed afresh: the usual recursion for it cancels to noise in float32 on oversampled EMG.
        # And summed as the numerator is, so that a flat window gives exactly -1 and no error.
        energy = total(forward * forward) + total(backward * backward)
        k = -2 * total(forward * backward) / energy.maximum(least)
        mirrored = zip(coefficients, coefficients[::-1], strict=True)
        coefficients = [*(torch.addcmul(a, k, b) for a, b in mirrored), k]
        if step < order:
            forward, backward = (
                torch.addcmul(forward[..., 1:], k, backward[..., 1:]),
                torch.addcmul(backward[..., :-1], k, forward[..., :-1]),
            )
    return torch.cat(coefficients, dim=-1)


def _descriptors(w: Window) -> Tensor:
    """The logarithms of TD-PSD's six descriptors of one signal, `[6, batch, channels, 1]`."""
    scale = (w.n - 1) ** -0.5
    sums = [w.size(0), w.size(1) * scale, w.size(2) * scale, w.length, total(w.curvature.abs())]
    logs = floored_log(torch.stack(sums), 1e-15)  # [5, batch, channels, 1]
    log_moments = 0.1 * logs[:3] + math.log(10)
    moments = log_moments.exp()
    m0, m2, m4 = log_moments
    gap2, gap4 = floored_log((moments[:1] - moments[1:]).abs(), 1e-6)
    return torch.stack([m0, gap2, gap4, m0 - (gap2 + gap4) / 2, m2 - (m0 + m4) / 2, logs[3] - logs[4]])


def tdpsd(w: Window) -> Tensor:
    """Time-dependent power spectrum descriptors (Al-Timemy, Khushaba et al. 2016).

    The definition is that of Khushaba's `getTDPSDfeat.m`. LibEMG divides the zeroth moment by the window's
    length, which changes all but the last of the six.
    """
    a, b = _descriptors(w), _descriptors(w.log_power())
    return (-2 * a * b / divisor(a * a + b * b)).squeeze(-1).movedim(0, -1)
