"""The few figures about a run from which its page's findings and advice both follow."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from emgnet.evaluation.metrics import _counts, codes
from emgnet.reporting._confidence import smoothed_rows
from emgnet.runs.predictions import REJECTED
from emgnet.runs.run import Run

LEAST_CONFUSION = 0.03  # of a class's windows


class Confusion(NamedTuple):
    """The `share` of the windows of `true` that were taken for `decided`, and the share the other way round.

    `subject` is the one behind nearly all of them, if there is one.
    """

    true: str
    decided: str
    share: float
    reverse: float
    subject: str | None


@dataclass(frozen=True)
class Outcome:
    """Of the smoothed decisions, in streams where the run has them."""

    run: Run

    @property
    def rows(self) -> pd.DataFrame:
        return smoothed_rows(self.run)

    @cached_property
    def by_subject(self) -> pd.DataFrame:
        """The shares of decisions that are `right`, `wrong` and `withheld`, a row per subject."""
        right, withheld = self.rows["voted"] == self.rows["label"], self.rows["voted"] == REJECTED
        kinds = pd.DataFrame({"right": right, "wrong": ~right & ~withheld, "withheld": withheld})
        return kinds.groupby(self.rows["subject"], sort=False).mean()

    @cached_property
    def means(self) -> pd.Series:
        return self.by_subject.mean()

    @cached_property
    def recall(self) -> pd.Series:
        """The share right of each class that was tested, over all subjects."""
        return (self.rows["voted"] == self.rows["label"]).groupby(self.rows["label"], sort=False).mean()

    @cached_property
    def confusions(self) -> list[Confusion]:
        """The three pairs of classes that are mixed up most, of those that are worth a mention."""
        classes = self.run.info.classes
        true, decided = (codes(self.rows[name], classes) for name in ("label", "voted"))
        counts = _counts(self.rows, classes, voted=True)
        shares = (counts / counts.sum(axis=1, keepdims=True).clip(1))[:, :-1]
        np.fill_diagonal(shares, 0)
        found = []
        for _ in range(3):
            row, column = divmod(int(shares.argmax()), len(classes))
            if shares[row, column] < LEAST_CONFUSION:
                break
            whose = self.rows["subject"][(true == row) & (decided == column)].value_counts(normalize=True)
            subject = str(whose.index[0]) if len(self.by_subject) > 1 and whose.iloc[0] >= 0.8 else None
            both = float(shares[row, column]), float(shares[column, row])
            found.append(Confusion(classes[row], classes[column], *both, subject))
            shares[row, column] = shares[column, row] = 0
        return found

    @cached_property
    def reasons(self) -> pd.Series:
        """The share of windows that the tracker withheld, by its reason, the most frequent first."""
        rows = self.run.predictions if self.run.info.targets else self.run.streams
        return rows["reason"].value_counts(normalize=True).drop("", errors="ignore")

    @property
    def overconfidence(self) -> float:
        """By how much the windows' mean probability exceeds their accuracy; NaN if it is not stored."""
        decided = self.run.streams[self.run.streams["predicted"] != REJECTED]
        if decided.empty:
            return np.nan
        return float(decided["probability"].mean() - (decided["predicted"] == decided["label"]).mean())

    @property
    def protocol(self) -> str:
        """Such as `holdout`."""
        return str(self.run.config.get("protocol", {}).get("_target_", "")).rpartition(".")[2].lstrip("_")

    @property
    def tests_new_session(self) -> bool | None:
        """None for a folder that does not say."""
        found = [facts.get("tests_new_session") for facts in self.run._facts]
        return None if None in found else any(found)

    @property
    def train_repetitions(self) -> int | None:
        """The fewest that a class has in any fold; None for a folder that does not say."""
        found = [facts.get("train_repetitions") for facts in self.run._facts]
        return None if None in found else min(map(int, filter(None, found)), default=0)

    @cached_property
    def exports(self) -> pd.DataFrame:
        """For each fold with an ONNX file its `size_bytes`, and what its export measured if stored."""
        rows = {}
        for fold, facts in zip(self.run.info.folds, self.run._facts, strict=True):
            if (path := self.run.folder / "folds" / fold / "model.onnx").is_file():
                rows[fold] = (facts.get("export") or {}) | {"size_bytes": path.stat().st_size}
        return pd.DataFrame.from_dict(rows, orient="index")

    @cached_property
    def export_notes(self) -> list[str]:
        """Why folds have no ONNX file."""
        paths = (self.run.folder / "folds" / fold / "export.txt" for fold in self.run.info.folds)
        notes = (path.read_text("utf-8", "replace") for path in paths if path.is_file())
        return list(
            dict.fromkeys(note.removeprefix("This fold has no model.onnx.").strip() for note in notes)
        )

    @cached_property
    def faults(self) -> pd.DataFrame:
        """Means over subjects, a row per fault; empty where they were not measured."""
        return self.run.stress.drop(columns="subject").groupby("fault", sort=False).mean()
