"""The plain alternative to deconvolution."""

import torch
from torch import Tensor, nn

from emgnet.layers.base import check_windows

__all__ = ["Whitening"]


class Whitening(nn.Module):
    """The EMG, then the rising and the falling half-wave of its first difference: three times the channels.

    >>> Whitening(channels=1)(torch.tensor([[[1.0, 3.0, 2.0]]])).tolist()
    [[[1.0, 3.0, 2.0], [0.0, 2.0, 0.0], [0.0, 0.0, 1.0]]]
    """

    look_ahead_ms = delay_ms = 0.0

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.signal_channels = channels

    def forward(self, x: Tensor) -> Tensor:
        check_windows(x, self.signal_channels)
        before = torch.cat([x[..., :1], x[..., :-1]], dim=-1)
        return torch.cat([x, (x - before).relu(), (before - x).relu()], dim=1)
