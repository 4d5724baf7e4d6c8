"""The tables of a page, as text under headings in words."""

from collections.abc import Sequence
from functools import partial

import pandas as pd

from emgnet._tables import MISSING, percent, score_text, scores_text
from emgnet.evaluation import metrics
from emgnet.evaluation.comparison import Comparison
from emgnet.evaluation.summary import _target_table
from emgnet.reporting._faults import fault_words
from emgnet.reporting._outcome import Outcome
from emgnet.runs.metric_names import PER_DECISION, REGRESSION_HEADLINE, STREAM_HEADLINE, heading
from emgnet.runs.run import Run

_OF_CLASSIFIERS = ("accuracy", "accuracy_voted", "accuracy_stream_voted", "macro_f1")
_SYMBOLS = {"d_z": "Effect size d_z", "p": "p", "χ²": "χ²", "df": "Degrees of freedom"}
_FOLDS = {"train_windows": "training windows", "seconds": "seconds to train"}


def worded(table: pd.DataFrame) -> pd.DataFrame:
    return table.rename(columns=lambda name: _SYMBOLS.get(name) or heading(name))


def subjects(run: Run) -> pd.DataFrame:
    """A row per subject, and then their mean and deviation if there are several."""
    scores = run.scores[_shown([run])]
    if len(scores) > 1:
        scores = pd.concat([scores, scores.agg(["mean", "std"]).set_axis(["Mean", "SD"])])
    return worded(scores_text(scores).reset_index(names="subject"))


def targets(run: Run) -> pd.DataFrame:
    return worded(_target_table(run))


def further(run: Run) -> pd.DataFrame:
    means = run.scores.mean()
    rows = [
        [heading(key).removesuffix(" per window"), percent(means[key]), percent(means[f"{key}_voted"])]
        for key in PER_DECISION
    ]
    if not run.streams.empty:
        rows.append(["Accuracy in streams", *map(percent, means[list(STREAM_HEADLINE)])])
    rows.append([heading("rejection_rate"), MISSING, percent(means["rejection_rate"])])
    return pd.DataFrame(rows, columns=["Metric", "Per window", "Smoothed"])


def classes(outcome: Outcome) -> pd.DataFrame:
    table = metrics.per_class(outcome.rows, outcome.run.info.classes, voted=True)
    ratios = table.columns.drop("windows")
    table[ratios] = table[ratios].map(percent)
    return worded(table.reset_index())


def faults(outcome: Outcome) -> pd.DataFrame:
    means = outcome.faults
    if outcome.run.info.targets:
        table = worded(scores_text(means[["r2"]])).assign(
            **{"Withheld (%)": means["no_decision_rate"].map(percent)}
        )
    else:
        right, wrong = means["accuracy_stream_voted"], means["error_stream_voted"]
        table = pd.DataFrame({"Right": right, "Wrong": wrong, "No decision": 1 - right - wrong}).map(percent)
    return table.rename(index=lambda name: _capital(fault_words(name))).reset_index(names="Fault")


def exports(outcome: Outcome) -> pd.DataFrame:
    """A row per fact, with its range over the folds."""
    files, regresses = outcome.exports, bool(outcome.run.info.targets)
    differences = "values, as a share of the range" if regresses else "probabilities"
    facts = {
        "size_bytes": ("Size", 1e-3, ",.0f", " kB"),
        "state_bytes": ("State of one stream", 1e-3, ",.1f", " kB"),
        "step_ms": ("Time per step, on one thread of the machine that trained it", 1, ".2f", " ms"),
        "multiply_adds_per_s": ("Multiply-adds per second", 1e-6, ",.2f", " million"),
        "max_difference": (f"Largest difference from PyTorch's {differences}", 1, ".1e", ""),
        "label_agreement": ("Windows with the same label as in PyTorch", 100, ".2f", "%"),
        "windows": ("Windows that this was checked on", 1, ".0f", ""),
    }
    rows = []
    for key, (words, factor, form, unit) in facts.items():
        if key in files and not (regresses and key == "label_agreement"):
            ends = dict.fromkeys(format(factor * end, form) for end in (files[key].min(), files[key].max()))
            rows.append([words, " to ".join(ends) + unit])
    return pd.DataFrame(
        rows, columns=["model.onnx", "One fold" if len(files) == 1 else f"{len(files)} folds"]
    )


def folds(run: Run) -> pd.DataFrame:
    return worded(run.folds.round({"seconds": 1}).rename(columns=_FOLDS))


def overviews(runs: Sequence[Run], labels: Sequence[str]) -> list[pd.DataFrame]:
    """Each run's means over its own subjects: a table of the classifiers, and one of the regressors."""
    tasks: dict[bool, dict[str, Run]] = {}
    for label, run in zip(labels, runs, strict=True):
        tasks.setdefault(bool(run.info.targets), {})[label] = run
    tables = [_overview(list(task.values()), list(task)) for task in tasks.values()]
    whole = pd.concat(tables)
    alike = [name for name in ("data", "subjects") if whole[name].nunique() == 1]
    return [worded(table.drop(columns=alike)) for table in tables]


def _overview(runs: Sequence[Run], labels: Sequence[str]) -> pd.DataFrame:
    shown = _shown(runs)
    rows = [
        [
            label,
            run.info.dataset,
            len(run.scores),
            *(score_text(key, run.metrics.get(key)) for key in shown),
            f"{run.info.delay_ms:g}",
        ]
        for label, run in zip(labels, runs, strict=True)
    ]
    return pd.DataFrame(rows, columns=["run", "data", "subjects", *shown, "delay by design (ms)"])


def by_subject(comparison: Comparison) -> pd.DataFrame:
    table = comparison.scores.T.map(partial(score_text, comparison.metric)).rename(index=comparison.label)
    return table.reset_index(names="Pipeline", allow_duplicates=True)


def _shown(runs: Sequence[Run]) -> list[str]:
    """The main metrics that any of these runs has."""
    keys = (*_OF_CLASSIFIERS, *REGRESSION_HEADLINE)
    return [key for key in keys if any(run.metrics.get(key) is not None for run in runs)]


def _capital(words: str) -> str:
    return words[:1].upper() + words[1:]
