"""The firings of single motor units, from all channels of a grid together."""

import copy
import logging
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from emgnet.errors import InputError
from emgnet.layers import _separation
from emgnet.layers.base import check_windows
from emgnet.layers.deconvolution import MIN_FS, resolves
from emgnet.layers.precision import without_autocast, without_tf32
from emgnet.trains import rhythm

if TYPE_CHECKING:
    import pandas as pd

LEAST_CHANNELS = 8
VALUES, TAPS = 1024, (8, 16)  # a filter has about so many values, within this range of taps for each channel
LEAST_S, MOST_S, PIECE_S = 2, 30, 2  # of the signal that is fitted on
WAIT_MS = 2  # for a higher peak, before one counts
SHARPNESS = 16  # of the detector, for firings of height 1
SILENT, MENDING_STEPS = 1e-3, 4  # the first is a share of the channel's RMS
_INSTEAD = "frontend=deconv estimates each channel's summed firings instead."

log = logging.getLogger(__name__)


class Decomposition(nn.Module):
    """EMG `[batch, channels, time]` to the firings of motor units, `[batch, max_units, time]`.

    Each unit has a causal filter over all channels, with up to 16 taps about 1 ms apart, whose output is its
    *source*. A soft detector gives nearly 1 where that peaks above a threshold, and nearly 0 elsewhere. The
    clearest unit comes first. Rows without a unit are zero, and so is the start, until the filter is full.

    `fit` needs no labels. It is convolutive blind source separation (Holobar and Zazula 2007; Negro et al.
    2016) on at most 30 s, spread evenly over the signal. It drops duplicates, and units with a low
    silhouette, under ten firings, or more pauses than intervals. Flat and missing channels get no weight,
    and where one fails later, a mix of the others stands in. A gap in all channels gives NaN.

    Args:
        max_units: The rows of the output.
        least_silhouette: Up to 1. Each firing is judged by a filter that was made without it, so this is
            stricter than the same figure from `describe` on the fitted signal.
        learn: Whether the filters and thresholds get gradients.

    >>> from emgnet.data.grid_simulator import motor_unit_grid
    >>> emg = torch.from_numpy(motor_unit_grid(fs=2000, seconds=5, rows=4, columns=4, drive=0.05).emg)[None]
    >>> layer = Decomposition(fs=2000, channels=16)
    >>> layer.fit(emg)
    >>> layer.firings(emg).shape, layer.units > 3
    (torch.Size([1, 32, 10000]), True)
    """

    signal_channels = 0
    look_ahead_ms = 0.0

    def __init__(
        self, fs: float, channels: int, max_units: int = 32, least_silhouette: float = 0.9, learn: bool = True
    ) -> None:
        super().__init__()
        if not resolves(fs):
            raise InputError(
                f"Motor units need a sampling rate of at least {MIN_FS} Hz: {fs:g} Hz does not resolve an "
                "action potential. Use frontend=none."
            )
        if not isinstance(max_units, int) or max_units < 1:
            raise InputError(f"max_units must be a whole number from 1 up, not {max_units!r}.")
        if isinstance(least_silhouette, str) or not 0 <= least_silhouette < 1:
            raise InputError(f"least_silhouette must lie from 0 to below 1, not {least_silhouette!r}.")
        self.fs, self.channels, self.max_units = fs, channels, max_units
        self.least_silhouette = least_silhouette
        self.taps, self.dilation = int(np.clip(VALUES // channels, *TAPS)), max(1, round(fs / 1000))
        self.span = (self.taps - 1) * self.dilation
        self.wait, self.refractory = (round(ms * fs / 1000) for ms in (WAIT_MS, _separation.REFRACTORY_MS))
        values = channels * self.taps
        self.gains = nn.Buffer(torch.ones(channels, 1))
        self.stand_ins = nn.Buffer(torch.zeros(channels, channels))
        self.found = nn.Buffer(torch.zeros(max_units, 1))
        self.fitted = nn.Buffer(torch.zeros(max_units, values))
        self.threshold = nn.Buffer(torch.ones(max_units, 1))
        # A filter cancels strong directions to hear weak ones, and equal steps on its taps would undo that.
        # So what learns is a correction among the whitened directions, which weight decay pulls to zero.
        self.whitening = nn.Buffer(torch.zeros(values, values))
        self.correction = nn.Parameter(torch.zeros(max_units, values), learn)
        self.offset = nn.Parameter(torch.zeros(max_units, 1), learn)
        self.folded = False

    @property
    def units(self) -> int:
        """How many rows hold a unit."""
        return int(self.found.sum())

    @property
    def delay_ms(self) -> float:
        """From the middle of an action potential to its firing, give or take half the filter."""
        return 1000 * (self.span / 2 + self.wait) / self.fs

    @property
    def filters(self) -> Tensor:
        """`[max_units, channels, taps]` for channels at unit RMS, with what training has learned."""
        filters = self.fitted if self.folded else self.fitted + self.correction @ self.whitening.T
        return (filters * self.found).unflatten(1, (self.channels, self.taps))

    @property
    def _learned_threshold(self) -> Tensor:
        return self.threshold + self.offset / SHARPNESS

    @torch.no_grad()
    @without_tf32
    def fit(self, windows: Tensor) -> None:
        """Find the units in filtered EMG `[batch, channels, time]`, on its device. NaN is a gap."""
        check_windows(windows, self.channels)
        with without_autocast(windows):
            extended, gains = self._extended(_widened(_spread(windows, self.fs)))
            alive = gains > 0
            stand_ins = _regressions(extended[:, :: self.taps])
            whitening = _separation.whitening_matrix(extended)  # [values, directions]
            search = _separation.Search(extended @ whitening, self.fs)
            del extended
            units = search.units(self.least_silhouette, self.max_units)
            if not units:
                raise InputError(
                    f"No motor unit was found in these {self.channels} channels. That takes a grid of "
                    f"electrodes about 10 mm apart or closer, and a steady, moderate contraction. {_INSTEAD}"
                )
            unmixing = whitening.new_zeros(self.channels, self.taps, whitening.shape[1])
            unmixing[alive] = whitening.unflatten(0, (-1, self.taps))
            unmixing = unmixing.flatten(0, 1)  # with zeros for the dead channels
            vectors = torch.stack([unit.vector for unit in units])
            self.to(windows.device)
            for tensor in (*self.buffers(), *self.parameters()):
                tensor.zero_()
            self.gains.copy_(gains[:, None])
            self.stand_ins[alive[:, None] & alive] = stand_ins.flatten().to(self.stand_ins.dtype)
            self.found[: len(units)] = 1
            self.fitted[: len(units)] = vectors @ unmixing.T
            self.threshold.fill_(1)[: len(units), 0] = self.threshold.new_tensor(
                [unit.threshold for unit in units]
            )
            step = vectors.norm(dim=1).mean() / vectors.shape[1] ** 0.5  # a vector's usual value
            self.whitening[:, : vectors.shape[1]] = step * unmixing
        log.info("Found %d motor unit%s in %d channels.", len(units), "s" * (len(units) > 1), alive.sum())

    def _extended(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The live channels at unit RMS with their delayed copies, `[time, values]`, and each one's gain."""
        rows = x.transpose(0, 1).flatten(1)  # [channels, time]
        rms = (rows - rows.nanmean(1, keepdim=True)).square().nanmean(1).sqrt().nan_to_num(0, 0)
        known = rows.isfinite().float().mean(1)
        alive = (rms > 1e-4 * rms.quantile(0.9)) & (known > known.max() / 2)
        if (count := int(alive.sum())) < LEAST_CHANNELS:
            raise InputError(
                f"Motor units are told apart by at least {LEAST_CHANNELS} channels, and better by 32 or "
                f"more, but {count} of these {self.channels} carry a signal. {_INSTEAD}"
            )
        extended = x.new_zeros(0, count * self.taps)
        if x.shape[2] > self.span:
            frames = (x[:, alive] / rms[alive, None]).unfold(2, self.span + 1, 1)[..., :: self.dilation]
            frames = frames.transpose(1, 2)  # [batch, time, channels, taps]
            extended = frames[frames.sum((2, 3)).isfinite()].flatten(1)
        if len(extended) < LEAST_S * self.fs:
            raise InputError(
                f"Finding motor units takes at least {LEAST_S} s of signal, and better 10, but there are "
                f"{len(extended) / self.fs:.2f} s without gaps. {_INSTEAD}"
            )
        return extended, torch.where(alive, 1 / rms, 0)

    @without_tf32
    def sources(self, x: Tensor) -> Tensor:
        """The filters' outputs, `[batch, max_units, time]`, in which a firing is a peak of about 1."""
        check_windows(x, self.channels)
        length = x.shape[2]
        with without_autocast(x):
            x = self._mended(_widened(x))
            if length <= self.span:
                x = functional.pad(x, (0, self.span + 1 - length))
            sources = functional.conv1d(x, self.filters.to(x.dtype), dilation=self.dilation)
        return functional.pad(sources, (self.span, 0))[..., :length]

    def _mended(self, x: Tensor) -> Tensor:
        """At unit RMS, and with a mix of the other channels wherever one is silent or missing.

        The filters rely on channels that cancel each other, so a single dead one would drown every source.
        """
        known = x == x  # false for NaN, in a form that exports
        in_gap = known.to(x.dtype).amax(1, keepdim=True) == 0
        x = torch.where(known | in_gap, x, 0) * self.gains.to(x.dtype)
        silent, mended = (1 - x.detach().abs() / SILENT).relu(), x
        for _ in range(MENDING_STEPS):  # dead neighbours stand in for each other
            mended = torch.addcmul(x, silent, self.stand_ins.to(x.dtype) @ mended)
        return mended

    def forward(self, x: Tensor) -> Tensor:
        soft = torch.sigmoid(SHARPNESS * self._margin(self.sources(x))) * self.found
        return soft.to(x.dtype) if x.is_floating_point() else soft

    @torch.no_grad()
    def firings(self, x: Tensor) -> Tensor:
        """Where the output is above one half, as bool."""
        return self._margin(self.sources(x)) > 0

    def _margin(self, sources: Tensor) -> Tensor:
        """By how much the sample `wait` ago beats the threshold, the refractory period and all since."""
        length, back, wait = sources.shape[2], self.refractory, self.wait
        padded = functional.pad(sources, (back + wait, 0))
        before = functional.max_pool1d(padded[..., : length + back - 1], back, 1)
        after = functional.max_pool1d(padded[..., back + 1 :], wait, 1)
        rival = before.maximum(after).maximum(self._learned_threshold)
        return padded[..., back : back + length] - rival

    @torch.no_grad()
    def describe(self, x: Tensor) -> "pd.DataFrame":
        """A row for each unit, from 1, on this signal. On the one that was fitted, the scores flatter.

        The columns are `firings`, `silhouette`, the pulse-to-noise ratio `pnr_db` of the squared source
        (Holobar et al. 2014), `rate_hz`, and the regularity `interval_cv`, the coefficient of variation of
        the intervals. The last two leave out pauses, and any interval between two windows.
        """
        import pandas as pd

        sources = self.sources(x).nan_to_num(0)
        fired = (self._margin(sources) > 0)[:, : self.units]
        joined = sources[:, : self.units].transpose(0, 1).flatten(1)  # [units, time]
        heights = _separation.find_peaks(joined, self.fs).heights
        threshold = self._learned_threshold[: self.units]
        at_peak = fired.roll(-self.wait, 2).transpose(0, 1).flatten(1).to(joined.dtype)
        is_noise = (functional.max_pool1d(at_peak, 2 * self.wait + 1, 1, self.wait) == 0) & (joined > 0)
        pulse, noise = ((joined**4 * where).sum(1) / where.sum(1) for where in (at_peak, is_noise))
        trains = ([np.flatnonzero(row) for row in unit] for unit in fired.transpose(0, 1).cpu().numpy())
        rhythms = np.reshape([rhythm(own, self.fs) for own in trains], (-1, 2))
        columns = {
            "firings": fired.sum((0, 2)).tolist(),
            "silhouette": _separation.silhouette(heights, threshold).tolist(),
            "pnr_db": (10 * (pulse / noise).log10()).tolist(),
            "rate_hz": rhythms[:, 0],
            "interval_cv": rhythms[:, 1],
        }
        return pd.DataFrame(columns, index=pd.RangeIndex(1, self.units + 1, name="unit"))

    @torch.no_grad()
    def for_export(self) -> nn.Module:
        frozen = copy.deepcopy(self)
        frozen.fitted.copy_(self.filters.flatten(1))
        frozen.folded = True
        return frozen


def _widened(x: Tensor) -> Tensor:
    return x.to(torch.promote_types(x.dtype, torch.float32))


def _regressions(x: Tensor) -> Tensor:
    """The matrix `[channels, channels]` that predicts each channel of `[time, channels]` from the others."""
    identity = torch.eye(x.shape[1], dtype=x.dtype, device=x.device)
    precision = torch.linalg.inv(x.T @ x / len(x) + 1e-4 * identity)
    return identity - precision / precision.diagonal()[:, None]


def _spread(windows: Tensor, fs: float) -> Tensor:
    """The windows, or if they are too much to fit on, evenly spaced pieces of them."""
    count, _, length = windows.shape
    if count * length <= MOST_S * fs:
        return windows
    piece = min(length, round(PIECE_S * fs))
    pieces = windows.unfold(2, piece, piece)  # [batch, channels, pieces, time]
    chosen = torch.linspace(0, count * pieces.shape[2] - 1, int(MOST_S * fs / piece)).long()
    return pieces[chosen // pieces.shape[2], :, chosen % pieces.shape[2]]
