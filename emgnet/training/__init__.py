"""From a configuration to a run folder. `_run.py` shows the whole way."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from emgnet.training.api import train

__all__ = ["train"]


def __getattr__(name: str) -> Any:
    """Lazy, since the command line checks its options from within this package, before any heavy import."""
    if name == "train":
        from emgnet.training.api import train

        return train
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
