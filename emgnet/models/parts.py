"""A network's fixed filters and its learned head, as modules that can be run apart."""

from typing import TypeGuard

import torch
from torch import Tensor, nn

from emgnet.layers.eager import is_eager_cpu
from emgnet.models.networks import Network

_BLOCK = 1 << 15  # samples whose filtered copies stay in a CPU's cache


def is_plain_network(model: nn.Module) -> TypeGuard[Network]:
    """False for a subclass with its own `forward` or `conclude`, which is trained like anybody's model."""
    if not isinstance(model, Network):
        return False
    return type(model).forward is Network.forward and type(model).conclude is Network.conclude


class Stem(nn.Module):
    def __init__(self, network: Network) -> None:
        super().__init__()
        self.stem = network.stem
        self.statistics = network._statistics

    def forward(self, x: Tensor) -> Tensor:
        if not is_eager_cpu(x) or x.numel() <= 2 * _BLOCK:
            return self.statistics(x)
        return torch.cat([self.statistics(block) for block in x.split(max(1, _BLOCK // x[0].numel()))])


class Head(nn.Module):
    def __init__(self, network: Network) -> None:
        super().__init__()
        self.network = network

    def forward(self, statistics: Tensor) -> Tensor:
        return self.network._from_statistics(statistics)
