"""Roots, logarithms and quotients that stay finite on a silent channel.

Recordings may be in volts, so a floor has to lie far below anything that half precision can hold. Only
gradients need one. Without them, as in an exported graph, these functions use no such constant.
"""

import math

from torch import Tensor

TINY = 1e-30


def root(x: Tensor) -> Tensor:
    """The square root, with a finite gradient at zero."""
    return (x.clamp_min(TINY) if x.requires_grad else x).sqrt()


def floored_log(x: Tensor, floor: float) -> Tensor:
    """The logarithm of `x` or of `floor`, whichever is greater."""
    return x.clamp_min(floor).log() if x.requires_grad else x.log().clamp_min(math.log(floor))


def divisor(x: Tensor) -> Tensor:
    """`x` with ones for its zeros, to divide something that is zero there too."""
    return x + (x == 0)
