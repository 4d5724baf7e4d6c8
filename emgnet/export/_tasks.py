"""What differs between the tasks in a file, and in the checks of it."""

from dataclasses import asdict
from typing import Any

import numpy as np

from emgnet.export.errors import ExportError
from emgnet.models.decoder import Decoder
from emgnet.runtime.postprocess import Postprocess
from emgnet.tasks import CLASSIFICATION, REGRESSION

_DEVIATIONS = 4  # of a target stand for its range
_SAME_VALUE = 0.02  # of that range


class Probabilities:
    """A classifier's outputs, `[windows, classes]`."""

    has_labels = True
    unit: float | np.ndarray = 1.0
    """What differences are measured in."""

    def __init__(self, decoder: Decoder) -> None:
        blueprint = decoder.blueprint
        postprocess = asdict(Postprocess(**blueprint.postprocess))
        self.metadata: dict[str, Any] = {"classes": blueprint.classes, "postprocess": postprocess}

    def same(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """For each window, whether a user would get the same result."""
        return first.argmax(axis=1) == second.argmax(axis=1)


class Values:
    """The same for a regressor's, `[windows, targets]`."""

    has_labels = False

    def __init__(self, decoder: Decoder) -> None:
        assert decoder.readout
        blueprint = decoder.blueprint
        ahead_ms = 1000 * blueprint.grid.ahead / blueprint.preprocess.output_fs
        self.unit = _DEVIATIONS * decoder.readout.deviation.numpy()
        self.metadata = {"targets": blueprint.targets, "readout": blueprint.readout, "ahead_ms": ahead_ms}

    def same(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return (np.abs(first - second) <= _SAME_VALUE * self.unit).all(axis=1)


Outputs = Probabilities | Values
_OUTPUTS: dict[Any, type[Outputs]] = {CLASSIFICATION: Probabilities, REGRESSION: Values}


def outputs_of(decoder: Decoder) -> Outputs:
    if decoder.blueprint.task not in _OUTPUTS:
        raise ExportError(
            "This decoder was trained without labels. Fine-tune it with init=, and export that."
        )
    return _OUTPUTS[decoder.blueprint.task](decoder)
