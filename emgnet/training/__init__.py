"""From a configuration to a run folder. `run.py` shows the whole way."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from emgnet.training.api import train
    from emgnet.training.batches import Batch
    from emgnet.training.module import Learner

__all__ = ["Batch", "Learner", "train"]
_HOMES = {"Batch": "batches", "Learner": "module", "train": "api"}


def __getattr__(name: str) -> Any:
    """Lazy, since the command line checks its options from within this package, before any heavy import."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
