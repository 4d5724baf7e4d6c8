"""From a regressor's estimate for each window to its output: memory, smoothing, units and a dead band."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import torch
from sklearn.linear_model import Ridge
from torch import Tensor, nn

from emgnet.layers.precision import without_tf32

PENALTY = 0.03  # per window, on standardised inputs
_GROWTH = 1.6  # of the age at which each bin of the memory begins
_FLOOR = 1e-3  # keeps the root's slope, and so rounding errors, bounded
_BATCH = 512


class Readout(nn.Module):
    """One step: windows, the model's standardised estimates and a state, to values and the next state.

    Force and angle follow the EMG with a lag. So the output is a linear filter, fitted by ridge regression,
    over the recent estimates and each channel's recent levels. Older ones are averaged in ever wider bins.
    After a start or a break, the first window stands in for all before it.

    Args:
        memory: How many earlier windows the filter sees. With 0 the estimates pass as they are.
        smoothing: The output is the mean of so many results.
        dead_band: For each target, in its units. A smaller value becomes 0, one beyond twice as much is
            untouched, and a line joins the two.
    """

    def __init__(
        self, channels: int, hop: int, targets: int, memory: int, smoothing: int, dead_band: Sequence[float]
    ) -> None:
        super().__init__()
        self.hop, self.memory, self.span = hop, memory, memory + smoothing
        self.width = targets + (2 * channels if memory else 0)
        self.has_dead_band = any(dead_band)
        bins = _bins(memory)
        smoothed = np.array([np.convolve(row, np.full(smoothing, 1 / smoothing)) for row in bins])
        weight = torch.zeros(len(bins) * self.width, targets)
        weight[:targets] = torch.eye(targets)
        self.mean = nn.Buffer(torch.zeros(targets))
        self.deviation = nn.Buffer(torch.ones(targets))
        self.rms = nn.Buffer(torch.ones(channels, 1))
        self.weight = nn.Buffer(weight)
        self.bias = nn.Buffer(torch.zeros(targets))
        shares = np.pad(bins, [(0, 0), (smoothing - 1, 0)])  # [bins, span]: of each window, oldest first
        self.bins = nn.Buffer(torch.tensor(shares).float(), persistent=False)
        self.smoothed_bins = nn.Buffer(torch.tensor(smoothed).float(), persistent=False)
        self.dead_band = nn.Buffer(torch.tensor(dead_band).float(), persistent=False)

    @property
    def state_size(self) -> int:
        """Whether the stream is running, then the observations of the span."""
        return 1 + self.span * self.width

    def in_units(self, estimates: Tensor) -> Tensor:
        return estimates * self.deviation + self.mean

    def forward(self, windows: Tensor, estimates: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        running, earlier = state[:, :1], state[:, 1:].unflatten(1, (self.span, self.width))
        newest = self.observe(windows, estimates)[:, None]
        shifted = torch.cat([earlier, newest], dim=1)[:, 1:]
        history = torch.where(running[..., None] > 0.5, shifted, newest)  # [batch, span, width]
        return self._values(history), torch.cat([torch.ones_like(running), history.flatten(1)], dim=1)

    def observe(self, windows: Tensor, estimates: Tensor) -> Tensor:
        """The estimates, and roots of the last hop's level as it is and whitened: `[batch, width]`."""
        if not self.memory:
            return estimates
        x = windows[..., -self.hop - 1 :] / self.rms
        levels = [x[..., 1:].abs().mean(-1), (x[..., 1:] - x[..., :-1]).abs().mean(-1)]
        return torch.cat([estimates, (torch.cat(levels, dim=1) + _FLOOR).sqrt()], dim=1)

    def follow(self, observed: Tensor) -> Tensor:
        """One stream's observations `[windows, width]` to its values. A row with a NaN is a break."""
        return torch.cat([self._values(observed[rows]) for rows in self._spans(observed).split(_BATCH)])

    @torch.no_grad()
    def fit(self, streams: Sequence[Tensor], truth: Tensor) -> None:
        """Solve the filter from observations, and the standardised targets of all of them in turn."""
        binned = (
            (self.bins @ observed[rows]).flatten(1)
            for observed in streams
            for rows in self._spans(observed).split(_BATCH)
        )
        x = torch.cat(list(binned)).double().numpy()
        scale = x.std(axis=0) + 1e-4
        ridge = Ridge(PENALTY * len(x)).fit(x / scale, truth.double().numpy())
        self.weight.copy_(torch.from_numpy((np.atleast_2d(ridge.coef_) / scale).T))
        self.bias.copy_(torch.as_tensor(ridge.intercept_))

    def _spans(self, observed: Tensor) -> Tensor:
        """The rows that bear on each row, `[windows, span]`."""
        rows = torch.arange(len(observed), device=observed.device)
        starts = torch.where(observed.isfinite().all(1), 0, rows + 1).cummax(0).values.minimum(rows)
        return (rows[:, None] + torch.arange(1 - self.span, 1, device=rows.device)).maximum(starts[:, None])

    @without_tf32
    def _values(self, history: Tensor) -> Tensor:
        values = self.in_units((self.smoothed_bins @ history).flatten(1) @ self.weight + self.bias)
        if not self.has_dead_band:
            return values
        return values.sign() * torch.minimum(values.abs(), 2 * (values.abs() - self.dead_band).relu())


def _bins(memory: int) -> np.ndarray:
    """`[bins, memory + 1]`, the newest bin first and the newest window last."""
    edges = [0]
    while edges[-1] <= memory:
        edges.append(min(memory + 1, int(_GROWTH * edges[-1]) + 1))
    ages = np.arange(memory, -1, -1)
    return np.array([((ages >= young) & (ages < old)) / (old - young) for young, old in pairwise(edges)])
