"""A signal in place of an electrode that has lost contact."""

import numpy as np
import torch
from scipy.optimize import nnls
from torch import Tensor, nn

DONORS = 6


class StandIn(nn.Module):
    """Replaces lost channels by a mix of the others that has about the power that they would have.

    A silent channel would lie far outside all that a model has seen. The mix is played backwards, so that it
    does not cohere with its donors.
    """

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.weight = nn.Buffer(torch.zeros(channels, channels))  # [channels, donors]

    def fit(self, windows: Tensor) -> None:
        power = windows.double().square().mean(-1).numpy()
        power = power / (power.mean() or 1) + 1e-12  # [windows, channels]
        centred = np.log(power) - np.log(power).mean(axis=0)
        likeness = centred.T @ centred / (np.linalg.norm(centred, axis=0) + 1e-9)
        weight = np.zeros(self.weight.shape)
        for channel in range(len(weight) if len(weight) > 1 else 0):
            donors = [other for other in np.argsort(-likeness[channel]) if other != channel][:DONORS]
            scale = np.sqrt(power[:, channel] * power[:, donors].mean(axis=1))  # errors count as ratios
            shares, _ = nnls(power[:, donors] / scale[:, None], power[:, channel] / scale)
            weight[channel, donors] = np.sqrt(shares)
        self.weight.copy_(torch.from_numpy(weight))
        # Powers add only where the donors are unrelated, which envelopes are not.
        ratio = windows.square().mean(-1) / (self.weight @ windows).square().mean(-1)
        self.weight *= ratio.nanmedian(0).values.sqrt().nan_to_num(0, 0)[:, None]

    def forward(self, x: Tensor, lost: Tensor) -> Tensor:
        """`x` `[batch, channels, time]`; `lost` `[batch, channels]` is 0 or 1."""
        lost = lost[..., None]
        kept = x * (1 - lost)
        return kept + (self.weight @ kept).flip(-1) * lost
