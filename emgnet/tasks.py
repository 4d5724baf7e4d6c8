"""What a decoder is for. A package that treats the tasks differently looks its own part up by the task."""

from collections.abc import Sequence
from dataclasses import dataclass

UNLABELLED = "(no label)"
"""The only class of recordings that have no labels, or whose labels are ignored."""


@dataclass(frozen=True)
class Task:
    """The facts about a task that need no torch.

    Attributes:
        output: The key of what is scored and exported, where a model returns a dict.
        port: The ONNX file's first output.
    """

    name: str
    output: str
    port: str


CLASSIFICATION = Task("classification", "logits", "probabilities")
REGRESSION = Task("regression", "values", "values")
SELF_SUPERVISED = Task("self_supervised", "logits", "probabilities")
"""Training by a loss that needs no labels. Its runs have no test score and no ONNX file."""


def task_of(classes: Sequence[str], targets: Sequence[str]) -> Task:
    """The task of a data set, a checkpoint, a run or an ONNX file with these classes and targets."""
    if targets:
        return REGRESSION
    return SELF_SUPERVISED if tuple(classes) == (UNLABELLED,) else CLASSIFICATION
