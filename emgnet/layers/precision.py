"""Float32 that stays float32. cuDNN convolves it in TF32 by default, which keeps 10 of its 23 bits."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import torch

P = ParamSpec("P")
R = TypeVar("R")

_BACKENDS: Any = torch.backends
# Parents first: a switch that merely inherits is then left alone, and goes on inheriting afterwards.
_SWITCHES = (
    _BACKENDS,
    _BACKENDS.cudnn,
    _BACKENDS.cudnn.conv,
    _BACKENDS.cuda.matmul,
    _BACKENDS.mkldnn.conv,
    _BACKENDS.mkldnn.matmul,
)


def without_tf32(function: Callable[P, R]) -> Callable[P, R]:
    """Run `function` with convolutions and matrix products that do not narrow float32 to TF32 or bf16.

    The switches belong to the process, so they do not follow the function into a compiled graph or into
    the backward pass. Autocast is another matter, and is left as it is.
    """

    @functools.wraps(function)
    def exact(*args: P.args, **kwargs: P.kwargs) -> R:
        if torch.compiler.is_compiling():
            return function(*args, **kwargs)
        changed = []
        try:
            for switch in _SWITCHES:
                if (was := switch.fp32_precision) != "ieee":
                    changed.append((switch, was))
                    switch.fp32_precision = "ieee"
            return function(*args, **kwargs)
        finally:
            for switch, was in changed:
                switch.fp32_precision = was

    return exact


def without_autocast(x: torch.Tensor) -> torch.autocast:
    """A context in which operators on `x`'s device keep their types. The meta device has no autocast."""
    return torch.autocast("cpu" if x.is_meta else x.device.type, enabled=False)
