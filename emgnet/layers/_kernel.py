"""A deconvolution kernel per channel, estimated blindly from the EMG and then free to learn."""

from typing import Any, NamedTuple

import numpy as np
import torch
from scipy import fft, signal
from torch import Tensor, nn
from torch.nn import functional

REACH_MS = 30  # of the kernel, to each side of a firing
CORRECTION_MS = 3  # the same of the filter that is learned
FLOOR = 1e-3  # power below this share of the spectrum's peak is not restored
FADE_MS = 2
SEGMENT_MS, MOST_SEGMENTS = 250, 512
PHASE_STEPS = 4


class Estimate(NamedTuple):
    """Taps from `-reach` to `reach`. The regularised `inverse` turns the `potential` into the `pulse`."""

    potential: np.ndarray
    inverse: np.ndarray
    pulse: np.ndarray


def gaussian_derivative(t: Tensor) -> Tensor:
    """The paper's kernel at times in units of σ. Its tails are cut, since denormal numbers are slow."""
    return torch.where(t.abs() < 8, -t * torch.exp(-t.clamp(-8, 8).square() / 2), 0)


def estimate_kernel(windows: np.ndarray, fs: float) -> Estimate | None:
    """The kernel behind one channel's `[windows, time]`, or None if it is flat.

    Independent firings have a flat spectrum, so the kernel's magnitude is the root of the signal's. They are
    also one-sided, so its phase is the one that gives the linear estimate of them the greatest skew.
    """
    reach = round(REACH_MS * fs / 1000)
    segments = _segments(windows, fs)
    if not segments.any():
        return None
    size = 2 * fft.next_fast_len(max(segments.shape[1] // 2 + reach, 2 * reach + 1), real=True)
    spectra = fft.rfft(segments, size)  # [segments, frequencies]
    lag_window = np.cos(np.pi / 2 * np.minimum(abs(fft.fftfreq(size, 1 / size)) / (2 * reach), 1)) ** 2

    def cross_spectrum(other: np.ndarray) -> np.ndarray:
        return fft.rfft(fft.irfft((spectra * other.conj()).mean(axis=0)) * lag_window)

    magnitude = np.sqrt(abs(cross_spectrum(spectra)))
    magnitude /= magnitude.max()
    gain = magnitude / (magnitude**2 + FLOOR)
    whitened = spectra * gain.astype(np.float32)
    # The best phase that is the same at all frequencies has a closed form.
    analytic = fft.ifft(whitened, size)
    phase = np.full(len(magnitude), np.angle(np.mean(analytic * abs(analytic) ** 2)))
    for _ in range(PHASE_STEPS):  # the skew's gradient is the cross-spectrum with the squared estimate
        squared = fft.irfft(whitened * np.exp(-1j * phase).astype(np.complex64)) ** 2
        phase = np.angle(cross_spectrum(fft.rfft(squared)))
    lags, kernel = np.arange(-reach, reach + 1), magnitude * np.exp(1j * phase)
    taper = np.cos(np.pi / 2 * (lags / reach) ** 2)
    gain *= np.linalg.norm(magnitude) / np.linalg.norm(magnitude * gain)  # the RMS stays as it is
    inverse = np.zeros(size)
    inverse[lags] = fft.irfft(gain * np.exp(-1j * phase))[lags] * taper
    potential, pulse = (fft.irfft(spectrum)[lags] for spectrum in (kernel, kernel * fft.rfft(inverse)))
    return Estimate(potential / abs(potential).max(), inverse[lags], pulse / abs(pulse).max())


def _segments(windows: np.ndarray, fs: float) -> np.ndarray:
    """Tapered pieces. Loud ones are scaled down, or a single artefact would decide a third moment."""
    length = min(windows.shape[1], round(SEGMENT_MS * fs / 1000))
    pieces = windows[:, : windows.shape[1] // length * length].reshape(-1, length)
    pieces = pieces[:: -(-len(pieces) // MOST_SEGMENTS)].astype(np.float64)
    pieces = pieces[np.ptp(pieces, axis=1) > 0]  # which drops those with NaN too
    if not len(pieces):
        return pieces
    pieces -= pieces.mean(axis=1, keepdims=True)
    power = np.mean(pieces**2, axis=1, keepdims=True)
    taper = signal.get_window(("tukey", 0.2), length)
    return (pieces * taper / np.sqrt(power + np.median(power))).astype(np.float32)


def _toeplitz(taps: Tensor, rows: int, columns: int) -> Tensor:
    """The matrices `[channels, rows, columns]` that convolve with `taps`, centre on centre."""
    reach = taps.shape[1] // 2
    row, column = (torch.arange(count, device=taps.device) for count in (rows, columns))
    lags = row[:, None] - column + (columns - rows) // 2
    return functional.pad(taps, (1, 1))[:, (lags + reach + 1).clamp(0, 2 * reach + 2)]


class FittedKernel(nn.Module):
    """A kernel in two parts: a filter that undoes most of it, and the short pulse that is left to the solver.

    A real potential is longer than the solver's frames, which is why the filter comes first. Until `estimate`
    it passes the signal unchanged, and the pulse is the paper's kernel.

    What learns is a short `correction` that the filter is convolved with. Unlike free taps, it keeps the
    filter within the band of the signal, and weight decay pulls it towards the estimate.
    """

    estimated: Tensor
    inverse: Tensor
    pulse: Tensor
    fade: Tensor

    def __init__(self, fs: float, sigma_ms: Tensor, learn: bool) -> None:
        super().__init__()
        self.fs, self.reach = fs, round(REACH_MS * fs / 1000)
        times_ms = torch.arange(-self.reach, self.reach + 1) * (1000 / fs)
        self.register_buffer("estimated", gaussian_derivative(times_ms / sigma_ms[:, None]))
        self.register_buffer("inverse", (times_ms == 0).float().repeat(len(sigma_ms), 1))
        self.register_buffer("pulse", self.estimated.clone())
        self.register_buffer("fade", torch.exp(-times_ms[self.reach + 1 :] / FADE_MS), persistent=False)
        taps = 2 * round(CORRECTION_MS * fs / 1000) + 1
        self.correction = nn.Parameter(torch.zeros(len(sigma_ms), taps), learn)

    def estimate(self, windows: np.ndarray) -> None:
        """Start from `[windows, channels, time]`. A flat channel keeps the kernel that it has."""
        for channel, own in enumerate(windows.swapaxes(0, 1)):
            if found := estimate_kernel(own, self.fs):
                for buffer, taps in zip((self.estimated, self.inverse, self.pulse), found, strict=True):
                    buffer[channel] = torch.from_numpy(taps)
                self.correction.detach()[channel] = 0

    @property
    def potential(self) -> Tensor:
        """The kernel in use, `[channels, time]` from -30 to 30 ms, with a peak of 1 and no gradient.

        Training changes the filter, so this is the `estimated` potential with the inverse of that change.
        """
        size, middle = 4 * self.reach, self.correction.shape[1] // 2
        taps = functional.pad(self.correction.detach(), (0, size - self.correction.shape[1]))
        change = 1 + torch.fft.rfft(taps.roll(-middle, 1)).conj()  # the correction is correlated
        # The floor keeps a frequency that training has cut out from ruling the result.
        undoing = change.conj() * (1 + FLOOR) / (change.abs().square() + FLOOR)
        learned = torch.fft.irfft(torch.fft.rfft(self.estimated, size) * (undoing - 1), size)
        potential = self.estimated + learned[:, : self.estimated.shape[1]]
        return potential / potential.abs().amax(1, keepdim=True)

    def _load_from_state_dict(
        self, state_dict: dict[str, Any], prefix: str, *args: Any, **kwargs: Any
    ) -> None:
        if f"{prefix}potential" in state_dict:  # as release 2 names it
            state_dict[f"{prefix}estimated"] = state_dict.pop(f"{prefix}potential")
        super()._load_from_state_dict(state_dict, prefix, *args, **kwargs)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "potential" in state["_buffers"]:  # likewise
            state["_buffers"]["estimated"] = state["_buffers"].pop("potential")
        super().__setstate__(state)

    def pulse_matrix(self, n: int) -> Tensor:
        return _toeplitz(self.pulse, n, n)

    def filter_matrix(self, block: int) -> Tensor:
        """`[channels, block + 2 * reach, block]`: from a block and its surroundings to the result."""
        width = self.correction.shape[1]
        shifted = functional.pad(self.inverse, (width // 2, width // 2)).unfold(1, width, 1)
        taps = self.inverse + (shifted * self.correction[:, None]).sum(dim=-1)
        return _toeplitz(taps, block, block + 2 * self.reach).mT

    def forward(self, x: Tensor, matrix: Tensor) -> Tensor:
        """Filter `[batch, channels, time]` by a `filter_matrix`.

        Past its ends a window fades out: the filter would turn a step to zero into a large firing.
        """
        (batch, channels, length), (span, block) = x.shape, matrix.shape[1:]
        count, fade = -(-length // block), self.fade.to(x.dtype)
        extended = torch.cat([x[..., :1] * fade.flip(0), x, x[..., -1:] * fade], dim=-1)
        blocks = functional.pad(extended, (0, count * block - length)).transpose(0, 1).unfold(2, span, block)
        filtered = blocks.reshape(channels, batch * count, span) @ matrix
        return filtered.reshape(channels, batch, count * block)[..., :length].transpose(0, 1)
