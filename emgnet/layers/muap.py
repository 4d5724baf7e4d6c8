"""Motor-unit trains from single channels: spike detection, then PCA and a Gaussian mixture."""

import math
import warnings
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from emgnet.errors import InputError
from emgnet.layers.base import check_windows
from emgnet.layers.causal import delayed

if TYPE_CHECKING:
    from sklearn.mixture import GaussianMixture

# Lengths in steps. A step is the whole number of samples nearest to 1 ms, and at least one.
SHAPE = 16  # of the waveform that describes a spike
SMOOTHING = 10  # of the Hann window over the energy
SPACING = 4  # a spike has the most energy within this distance
PEAK = 2  # its height is the largest magnitude within this distance
NODES = 7  # of the polynomial that interpolates a waveform
REACH = 2 + (SHAPE + NODES) // 2 - 1  # into the future: that of the filter, and then of the waveform

DIMENSIONS = 4  # kept by PCA
SPIKES_PER_UNIT = 20  # the fewest that a cluster's 15 parameters are estimated from, on average
MOST_SPIKES = 2000  # per channel, for the fit
UNUSED = -1e30  # the log weight of a train without a cluster


class _Spikes(NamedTuple):
    """At most one spike in each of S slots of M samples."""

    heights: Tensor  # [B, C, S], zero in a slot without a spike
    places: Tensor  # [B, C, S], the sample within the slot
    shapes: Tensor  # [B, C, S, SHAPE]


class MotorUnitTrains(nn.Module):
    """Sort each channel's spikes into trains: `[B, channels, T]` to `[B, channels * max_units, T]`.

    A train holds the filtered spike's height at its time, and zero elsewhere. Channel c has the rows from
    `c * max_units`, smallest spikes first; those beyond the number of clusters stay zero. Until `fit` is
    called, every peak goes to the channel's first train. Gradients reach the input through the heights.

    1. The filter is x[t] = y[t+2] - y[t+1] - y[t] + y[t-1] (McGill et al. 1985). From 1.5 kHz up it acts on
       means over about 1 ms. Below that, it and all lengths here count samples in place of ms.
    2. The threshold is fitted on the training windows. Of several solutions it is the one next to the noise.
    3. A spike's time is the peak of the energy over 10 ms, at least 5 ms from the next. The published method
       takes the peak after a crossing, but a filtered potential has four lobes, and each may cross.
    4. Its shape is 16 values, aligned to a fraction of a sample and reduced to 4 by PCA.
    5. The clusters are a Gaussian mixture sized by AIC, on up to 2,000 spikes, and none is narrower than the
       noise. Fewer than 40 spikes make one train.

    Superpositions are not resolved, and AIC spends clusters on them and on noise. A strong contraction leaves
    no quiet baseline, so the threshold rises above nearly all spikes. The decisions are discrete, so after
    export another runtime's rounding can change a spike that lies on a boundary.

    Args:
        max_units: The most clusters per channel that AIC may choose.
        threshold_factor: The threshold is this many times the RMS of the filtered samples below it; at
            least 2.
        seed: For the mixture's start, and the choice of spikes if there are many.
        causal: Give the trains `delay_ms` later, so that none sees the future.

    >>> MotorUnitTrains(fs=1000, channels=2, max_units=3)(torch.randn(8, 2, 250)).shape
    torch.Size([8, 6, 250])
    """

    signal_channels = 0
    delay, delay_ms, look_ahead_ms = 0, 0.0, math.inf  # of a layer that an earlier release pickled
    differential: Tensor
    smoothing: Tensor
    lagrange: Tensor
    threshold: Tensor
    whitening: Tensor
    centres: Tensor
    log_weights: Tensor

    def __init__(
        self,
        fs: float,
        channels: int,
        max_units: int = 8,
        threshold_factor: float = 3.5,
        seed: int = 0,
        causal: bool = False,
    ) -> None:
        super().__init__()
        if not isinstance(max_units, int) or max_units < 1:
            raise InputError(f"max_units must be a whole number from 1 up, not {max_units!r}.")
        if not (isinstance(threshold_factor, int | float) and 2 <= threshold_factor < np.inf):
            raise InputError(
                f"threshold_factor must be at least 2, or the threshold sinks to 0; not {threshold_factor!r}."
            )
        if not isinstance(seed, int) or not 0 <= seed < 2**32:
            raise InputError(f"seed must be a whole number from 0 to 2^32 - 1, not {seed!r}.")
        self.channels, self.max_units = channels, max_units
        self.threshold_factor, self.seed = threshold_factor, seed
        self.step = step = max(1, round(fs / 1000))
        self.delay = REACH * step if causal else 0
        self.delay_ms = 1000 * self.delay / fs
        self.look_ahead_ms = 1000 * (REACH * step - self.delay) / fs
        constants = {
            "differential": np.repeat([1, -1, -1, 1], step) / step,
            "smoothing": np.hanning(SMOOTHING * step + 2)[1:-1] / (SMOOTHING * step),
            "lagrange": np.linalg.inv(np.vander(np.arange(NODES) - NODES // 2, increasing=True)),
        }
        for name, value in constants.items():
            self.register_buffer(name, torch.tensor(value, dtype=torch.float32), persistent=False)
        # PCA and each cluster's precision are one linear map, after which the cluster is a unit sphere.
        self.register_buffer("threshold", torch.zeros(channels))
        self.register_buffer("whitening", torch.zeros(channels, SHAPE, max_units * DIMENSIONS))
        self.register_buffer("centres", torch.zeros(channels, max_units * DIMENSIONS))
        self.register_buffer("log_weights", F.pad(torch.zeros(channels, 1), (0, max_units - 1), value=UNUSED))

    @property
    def units(self) -> list[int]:
        """How many trains each channel uses."""
        return (self.log_weights > UNUSED / 2).sum(1).tolist()

    def forward(self, x: Tensor) -> Tensor:
        check_windows(x, self.channels)
        heights, places, shapes = self._detect(self._filter(x), self.threshold[:, None])
        whitened = torch.einsum("bcsi,cij->bcsj", shapes, self.whitening.to(x.dtype)) - self.centres[:, None]
        distances = whitened.square().unflatten(3, (self.max_units, DIMENSIONS)).sum(4)  # [B, C, S, K]
        log_weights = self.log_weights.masked_fill(self.log_weights <= UNUSED / 2, -torch.inf)  # fits in half
        unit = (log_weights[:, None] - distances / 2).argmax(3)
        in_train = unit[:, :, None] == torch.arange(self.max_units, device=x.device)[:, None]  # [B, C, K, S]
        in_slot = places[..., None] == torch.arange(SPACING * self.step + 1, device=x.device)  # [B, C, S, M]
        trains = in_train[..., None] * (heights[..., None] * in_slot)[:, :, None]  # [B, C, K, S, M]
        return delayed(trains.flatten(3).flatten(1, 2)[..., : x.shape[2]].to(x.dtype), self.delay)

    def _filter(self, y: Tensor) -> Tensor:
        """x[t] = y[t+2] - y[t+1] - y[t] + y[t-1] on means over a step; zero where that leaves the window."""
        time, reach = y.shape[2], 2 * self.step
        at = torch.arange(time, device=y.device)
        return _correlate(y, self.differential, reach - 1) * ((at >= reach - 1) & (at < time - reach))

    def _detect(self, x: Tensor, threshold: Tensor) -> _Spikes:
        """Find the spikes in the filtered `x`. Slots, too short for two, keep all shapes static."""
        step, time = self.step, x.shape[2]
        slot = SPACING * step + 1
        slots = (time + slot - 1) // slot
        x = F.pad(x, (0, slots * slot - time))
        heights = F.max_pool1d(x.abs(), 2 * PEAK * step + 1, 1, PEAK * step)
        x = x.detach()
        # The filter runs half a sample early and this window half a sample late.
        energy = _correlate(x.square(), self.smoothing, SMOOTHING * step // 2)
        before, after = F.pad(energy, (1, 0))[..., :-1], F.pad(energy, (0, 1))[..., 1:]
        is_peak = (energy >= F.max_pool1d(energy, 2 * slot - 1, 1, slot - 1)) & (energy > before)
        heights, places = (heights * (is_peak & (heights > threshold))).unflatten(2, (slots, slot)).max(3)
        times = places + slot * torch.arange(slots, device=x.device)  # [B, C, S]

        # Align to a fraction of a sample, or one unit's spikes would form several clusters.
        rise, fall = (energy - before).gather(2, times), (energy - after).gather(2, times)
        shift = torch.where((rise > 0) & (fall >= 0), (rise - fall) / (rise + fall), 0) / (2 * step)
        powers = [torch.ones_like(shift)]
        for _ in range(NODES - 1):
            powers.append(powers[-1] * shift)
        weights = torch.stack(powers, 3) @ self.lagrange.to(x.dtype)  # [B, C, S, NODES]
        taps = step * torch.arange(SHAPE + NODES - 1, device=x.device)
        reach = step * ((SHAPE + NODES) // 2)
        around = F.pad(x, (reach, reach)).gather(2, (times[..., None] + taps).flatten(2))
        around = around.unflatten(2, (slots, SHAPE + NODES - 1))
        shapes = weights[..., :1] * around[..., :SHAPE]
        for node in range(1, NODES):
            shapes = shapes + weights[..., node, None] * around[..., node : node + SHAPE]
        return _Spikes(heights, places, shapes)

    @torch.no_grad()
    def fit(self, windows: Tensor) -> None:
        """Set each channel's threshold and clusters from training windows `[N, channels, time]`."""
        check_windows(windows, self.channels)
        if not windows.numel() or not windows.isfinite().all():
            raise InputError("Motor-unit trains need training windows, and ones without missing samples.")
        self.whitening.zero_()
        self.centres.zero_()
        self.log_weights.fill_(UNUSED)
        self.log_weights[:, 0] = 0
        for channel in range(self.channels):
            x = self._filter(windows[:, channel, None].to(self.threshold))
            self.threshold[channel] = self_consistent_threshold(x.cpu().numpy(), self.threshold_factor)
            found = (self._detect(part, self.threshold[channel]) for part in x.split(256))
            shapes = torch.cat([spikes.shapes[spikes.heights > 0] for spikes in found])
            if len(shapes) >= 2 * SPIKES_PER_UNIT:
                self._cluster(channel, shapes.cpu().double().numpy())

    def _cluster(self, channel: int, shapes: np.ndarray) -> None:
        from sklearn.decomposition import PCA

        noise = float(self.threshold[channel]) / self.threshold_factor
        shapes = np.random.default_rng(self.seed).permutation(shapes)[:MOST_SPIKES]
        with np.errstate(invalid="ignore"):  # identical spikes have no variance to explain
            pca = PCA(DIMENSIONS, svd_solver="full").fit(shapes)
        projection = pca.components_.T / noise  # [SHAPE, D]; not centred, so length is a spike's size
        most = min(self.max_units, len(shapes) // SPIKES_PER_UNIT)
        mixture = _best_mixture(shapes @ projection, most, self.seed)
        order = np.argsort(np.linalg.norm(mixture.means_, axis=1))
        roots = mixture.precisions_cholesky_[order]  # [K, D, D]
        whitening = np.einsum("id,kde->ike", projection, roots).reshape(SHAPE, -1)
        centres = np.einsum("kd,kde->ke", mixture.means_[order], roots).ravel()
        log_weights = np.log(mixture.weights_[order]) + np.linalg.slogdet(roots)[1]
        self.whitening[channel, :, : len(centres)] = torch.from_numpy(whitening)
        self.centres[channel, : len(centres)] = torch.from_numpy(centres)
        self.log_weights[channel, : len(order)] = torch.from_numpy(log_weights)


def self_consistent_threshold(x: np.ndarray, factor: float) -> float:
    """The level that is `factor` times the RMS of the samples below it; exact zeros do not count.

    There can be several. Starting from the median finds the one next to the noise, where starting from the
    top can stop above the smaller units.
    """
    magnitudes = np.sort(np.abs(x[x != 0])).astype(np.float64)
    if not len(magnitudes):
        return 0.0
    sums = np.cumsum(magnitudes**2)
    below, last = len(magnitudes) // 2 + 1, 0
    while below != last:  # the map is monotonic, so this ends
        level = factor * np.sqrt(sums[below - 1] / below)
        below, last = int(np.searchsorted(magnitudes, level, side="right")), below
    return float(level)


def _best_mixture(points: np.ndarray, most: int, seed: int) -> "GaussianMixture":
    """The mixture of up to `most` clusters with the least AIC, for `points` in units of the noise's RMS."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.mixture import GaussianMixture

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # an unfinished candidate is judged by AIC too
        # No cluster is narrower than the noise.
        mixtures = [
            GaussianMixture(size, reg_covar=1.0, tol=3e-3, random_state=seed).fit(points)
            for size in range(1, most + 1)
        ]
    return min(mixtures, key=lambda mixture: mixture.aic(points))


def _correlate(x: Tensor, taps: Tensor, past: int) -> Tensor:
    """Slide `taps` over `[B, C, T]`, the first of them `past` samples back, with zeros beyond the ends."""
    channels = x.shape[1]
    padded = F.pad(x, (past, len(taps) - 1 - past))
    return F.conv1d(padded, taps.to(x.dtype).expand(channels, 1, -1), groups=channels)
