"""Front ends one after another."""

from torch import Tensor, nn

from emgnet.layers.hooks import AddsActivity, delay_ms, fit_in_order, look_ahead_ms


class Chain(nn.Sequential):
    """Named front ends in order, each fitted on what those before it put out.

    >>> import torch
    >>> from emgnet.layers import Deconvolution, LiftingDenoiser
    >>> chain = Chain(denoise=LiftingDenoiser(), deconvolve=Deconvolution(fs=1000, channels=2))
    >>> chain(torch.randn(8, 2, 250)).shape
    torch.Size([8, 2, 250])
    """

    def __init__(self, **stages: nn.Module) -> None:
        super().__init__()
        for name, stage in stages.items():
            self.add_module(name, stage)
            if isinstance(stage, AddsActivity):
                self.signal_channels = stage.signal_channels

    @property
    def look_ahead_ms(self) -> float:
        return sum(map(look_ahead_ms, self))

    @property
    def delay_ms(self) -> float:
        return delay_ms(self)

    def fit(self, windows: Tensor) -> None:
        fit_in_order(list(self), windows)
