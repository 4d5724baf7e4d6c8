"""What the stages that scikit-learn fits have in common: checks, and the way from tensors and back."""

import numpy as np
import torch
from torch import Tensor, nn

from emgnet.errors import InputError


def check_features(x: Tensor, channels: int) -> None:
    if x.ndim != 2 or x.shape[1] != channels:
        hint = " Put a Features stage first, such as features=td4." if x.ndim == 3 else ""
        raise InputError(f"Expected features [batch, {channels}], not {list(x.shape)}.{hint}")


def check_count(option: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, int) or value < 1:
        raise InputError(f"{option}={value} must be a whole number, 1 or more.")


def check_dropout(dropout: float) -> None:
    if not 0 <= dropout < 1:
        raise InputError(f"dropout={dropout} must lie in [0, 1).")


def checked_number(option: str, value: float, zero: bool = False) -> float:
    if not (isinstance(value, int | float) and 0 <= value < np.inf and (value or zero)):
        raise InputError(f"{option}={value} must be a {'number from 0' if zero else 'positive number'}.")
    return value


def training_features(features: Tensor, channels: int) -> np.ndarray:
    """`[n, channels]` as float64, checked."""
    check_features(features, channels)
    x = features.detach().cpu().double().numpy()
    if not len(x):
        raise InputError("There are no training windows to fit on. Shorten the window or add recordings.")
    if len(bad := np.flatnonzero(~np.isfinite(x).all(axis=0))):
        raise InputError(f"Training feature {bad[0] + 1} holds NaN or infinity. Leave out windows with gaps.")
    return x


def training_labels(labels: Tensor, rows: int) -> np.ndarray:
    """`[rows]` class numbers, checked."""
    if labels.shape != (rows,) or labels.is_floating_point():
        hint = " A stage that needs classes, such as reduce=mca, cannot regress." if labels.ndim == 2 else ""
        raise InputError(f"Expected {rows} integer labels, not {list(labels.shape)} of {labels.dtype}.{hint}")
    return labels.cpu().long().numpy()


def draw_seed() -> int:
    """A seed for scikit-learn from torch's global generator, so that one seed governs a run."""
    return int(torch.randint(2**31 - 1, ()))


def store(module: nn.Module, **arrays: np.ndarray) -> None:
    """Replace buffers by arrays of any shape, keeping each buffer's dtype and device."""
    for name, array in arrays.items():
        old = module.get_buffer(name)
        setattr(module, name, torch.tensor(np.ascontiguousarray(array), dtype=old.dtype, device=old.device))
