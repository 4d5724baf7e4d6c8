"""What a decision holds for each task, as a message, a row of numbers, cells of CSV, and words."""

import math
from collections.abc import Iterable
from typing import Any

from emgnet.runtime import Decision, Stream
from emgnet.storage import to_cell
from emgnet.tasks import CLASSIFICATION, REGRESSION


class Gestures:
    """A classifier's decisions.

    Attributes:
        columns: The names of the `cells`.
        channels: The names of the `numbers`.
    """

    has_strength = True
    why_no_recalibration = ""

    def __init__(self, stream: Stream) -> None:
        self._classes = stream.classes
        self.columns = ["label", "confidence"]
        self.channels = ["label", "confidence", "strength", *stream.classes]

    def fields(self, decision: Decision) -> dict[str, Any]:
        return {
            "label": decision.label,
            "confidence": _for_json(decision.confidence),
            "strength": _for_json(decision.strength),
            "probabilities": _named(self._classes, decision.probabilities.tolist()),
        }

    def numbers(self, decision: Decision) -> list[float]:
        label = -1 if decision.label is None else self._classes.index(decision.label)
        return [label, decision.confidence, decision.strength, *decision.probabilities.tolist()]

    def cells(self, decision: Decision) -> list[str]:
        return [to_cell(decision.label or ""), number_cell(decision.confidence, ".6f")]

    def words(self, decision: Decision) -> str:
        return decision.label or ""

    def gist(self, decision: Decision) -> str:
        """The terminal gets a line when this changes."""
        return self.words(decision)


class Values:
    """A regressor's decisions, likewise."""

    has_strength = False
    why_no_recalibration = "A regressor cannot be recalibrated from prompts, as its targets must be measured."

    def __init__(self, stream: Stream) -> None:
        self.columns = list(map(to_cell, stream.targets))
        self.channels = list(stream.targets)

    def fields(self, decision: Decision) -> dict[str, Any]:
        return {"values": _named(self.channels, self.numbers(decision))}

    def numbers(self, decision: Decision) -> list[float]:
        return decision.values.tolist()

    def cells(self, decision: Decision) -> list[str]:
        return [number_cell(value, ".7g") for value in decision.values]

    def words(self, decision: Decision) -> str:
        return ", ".join(f"{n} {v:.4g}" for n, v in zip(self.channels, decision.values, strict=True))

    def gist(self, decision: Decision) -> str:
        """Values change all the time, so they get a line each second."""
        return str(int(decision.time_s))


Output = Gestures | Values
_OUTPUTS: dict[object, type[Output]] = {CLASSIFICATION: Gestures, REGRESSION: Values}


def output_of(stream: Stream) -> Output:
    return _OUTPUTS[stream.task](stream)


def as_message(decision: Decision, output: Output) -> dict[str, Any]:
    return {"time_s": round(decision.time_s, 6), **output.fields(decision), "reason": decision.reason}


def number_cell(value: float, form: str) -> str:
    return "" if math.isnan(value) else f"{value:z{form}}"


def _named(names: Iterable[str], values: list[float]) -> dict[str, float | None]:
    return dict(zip(names, map(_for_json, values), strict=True))


def _for_json(value: float) -> float | None:
    """JSON has no NaN, so what is missing is None."""
    return float(f"{value:.6g}") if math.isfinite(value) else None
