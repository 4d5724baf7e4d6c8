"""Any model in the parts that training and export take it in, by the Protocols that it implements."""

from collections.abc import Callable, Mapping
from typing import Any, Self

import torch
from torch import Tensor, nn

from emgnet.errors import InputError
from emgnet.layers.base import Fitted
from emgnet.layers.hooks import precomputes, state_size

Outputs = Tensor | Mapping[str, Any]
SCORED_KEYS = ("logits", "values")
_AFRESH = 4  # one row in so many


def scored(outputs: Outputs) -> Tensor:
    """Of what a model returns, that which is scored and exported."""
    if isinstance(outputs, Tensor):
        return outputs
    if isinstance(outputs, Mapping):
        for key in (key for key in SCORED_KEYS if key in outputs):
            return outputs[key]
    found = f"the keys {list(outputs)}" if isinstance(outputs, Mapping) else f"a {type(outputs).__name__}"
    raise InputError(
        f'The model returns {found}. It must return a tensor, or a dict with "logits" or "values" in it.'
    )


class Scored(nn.Module):
    """A model that returns only what is scored."""

    def __init__(self, model: nn.Module) -> None:
        super().__init__()
        self.model = model

    def forward(self, x: Tensor, hints: Tensor | None = None) -> Tensor:
        return scored(self.model(x) if hints is None else self.model(x, hints))


class Step(nn.Module):
    """A model with a state on the newest hop of its windows: what is scored of that, and the next state."""

    def __init__(self, model: nn.Module, hop: int) -> None:
        super().__init__()
        self.model, self.hop = model, hop

    def forward(self, windows: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        outputs, state = self.model(windows[..., -self.hop :], state)
        return scored(outputs)[..., 0], state


class FixedPart(nn.Module):
    """A model's `precompute` as a stage. It moves with the model, and owns none of its parameters."""

    def __init__(self, model: nn.Module) -> None:
        super().__init__()
        self.models: list[Any] = [model]

    def forward(self, x: Tensor) -> Tensor:
        return self.models[0].precompute(x)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        self.models[0]._apply(fn, recurse)
        return self


class LearnedPart(nn.Module):
    """A model from its precomputed rows on."""

    def __init__(self, network: Any) -> None:
        super().__init__()
        self.network = network

    def forward(self, *inputs: Tensor) -> Outputs:
        return self.network.from_precomputed(*inputs)


class Carried(Fitted):
    """A model with a state, called as one without.

    In training, most rows of a batch go on from the state that the batch before has left. A model that only
    ever saw the first seconds of a stream could drift later. The others, and all in eval mode, start afresh.
    """

    state: Tensor

    def __init__(self, network: nn.Module, state_size: int) -> None:
        super().__init__()
        self.network = network
        self.register_buffer("state", torch.zeros(0, state_size))

    def forward(self, x: Tensor) -> Outputs:
        state = self.state.new_zeros(len(x), self.state.shape[1])
        if self.training and len(self.state) == len(x):
            state = self.state * (torch.arange(len(x), device=x.device)[:, None] % _AFRESH > 0)
        outputs, left = self.network(x, state)
        if self.training:
            self.state = left.detach().to(state.dtype)
        return outputs


def split(model: nn.Module) -> tuple[list[nn.Module], nn.Module]:
    """The stages of a model that have nothing to learn, if any, and the rest of it."""
    fixed: list[nn.Module] = [FixedPart(model)] if precomputes(model) else []
    learned = LearnedPart(model) if fixed else model
    return fixed, Carried(learned, size) if (size := state_size(model)) else learned
