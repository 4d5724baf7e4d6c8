"""The run folder: writing it and reading it back."""

from emgnet.runs.run import Run

__all__ = ["Run"]
