"""Post-processing of one window at a time."""

import math

import numpy as np

from emgnet.runtime.postprocess import _CONFIDENCE_SPAN, _DOUBT, _SWITCH, NO_DECISION, Postprocess


class Running:
    """Gives the last label and confidence of `postprocess.apply` on all rows since the start.

    `hmm` would filter its whole span again for each row. In its place a filter starts at every row, all of
    them advance together, and the one that has seen a span decides.
    """

    def __init__(self, postprocess: Postprocess, classes: int) -> None:
        self.postprocess = postprocess
        self._recent: list[np.ndarray] = []
        self._beliefs = np.ones((postprocess.span, classes))
        self._transition = (1 - _SWITCH) * np.eye(classes) + _SWITCH / classes
        self._sum = np.ones((classes, 1))
        self._oldest = 0

    def __call__(self, probabilities: np.ndarray) -> tuple[int, float]:
        row = probabilities.astype(np.float64)
        if not math.isfinite(sum(row.tolist())):
            self._recent.clear()
            self._beliefs.fill(1)
            return NO_DECISION, math.nan
        if self.postprocess.method != "hmm":
            self._recent = [*self._recent, row][-self.postprocess.span :]
            labels, confidences = self.postprocess.apply(np.array(self._recent))
            return int(labels[-1]), float(confidences[-1])
        self._recent = [*self._recent, row][-min(_CONFIDENCE_SPAN, self.postprocess.span) :]
        beliefs = self._beliefs.dot(self._transition) * (row + _DOUBT)
        self._beliefs = beliefs / beliefs.dot(self._sum)
        label = int(self._beliefs[self._oldest].argmax())
        self._beliefs[self._oldest] = 1
        self._oldest = (self._oldest + 1) % len(beliefs)
        confidence = sum(recent.item(label) for recent in self._recent) / len(self._recent)
        accepted = np.float32(confidence) >= np.float32(self.postprocess.reject_below)
        return label if accepted else NO_DECISION, confidence
