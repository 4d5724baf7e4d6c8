"""When a layer may take a path that suits a CPU alone."""

import torch
from torch import Tensor


def is_eager_cpu(x: Tensor) -> bool:
    """Whether `x` holds real numbers in main memory, rather than standing for them in a trace."""
    return x.is_cpu and not (torch.compiler.is_compiling() or torch.jit.is_tracing())
