"""From the folds' files to the scores of the whole run."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from emgnet._tables import percent, score_text, scores_text, show, to_csv
from emgnet.evaluation.metrics import score
from emgnet.evaluation.regression import Scores, lag_ms, mean_scores, per_target, score_estimates
from emgnet.evaluation.stream import measured_delay_ms, score_stream
from emgnet.runs import predictions
from emgnet.runs.metric_names import HEADLINE, OF_REGRESSION, REGRESSION_HEADLINE, STREAM_HEADLINE
from emgnet.runs.run import FORMAT, NO_SCORE, Run, read_config, read_folds
from emgnet.storage import write_text

_HEADLINES = (*HEADLINE, *STREAM_HEADLINE, *REGRESSION_HEADLINE)


def write_summary(run_folder: str | Path) -> dict[str, Any]:
    """Write `predictions.csv`, `results.csv` and `metrics.json`, and return the last one's content.

    It needs `config.yaml`, and each fold's `fold.json` and `predictions.csv`. `metrics.json` comes last
    because it marks the run as finished.
    """
    folder = Path(run_folder)
    _, info = read_config(folder)
    folds = read_folds(folder, info)
    columns = predictions.columns_of(info.targets)
    tables = [predictions.read(folder / "folds" / fold / "predictions.csv", columns) for fold in info.folds]
    table = pd.concat(tables, ignore_index=True).sort_values(
        ["subject", "recording", "time_s"],
        key=lambda column: column if column.name == "time_s" else pd.Series(pd.factorize(column)[0]),
        kind="stable",
    )

    streams = [_read_stream(folder / "folds" / fold / "stream.csv") for fold in info.folds]
    stream = pd.concat(streams, ignore_index=True)

    def scores(rows: pd.DataFrame, stream_rows: pd.DataFrame) -> Scores:
        if info.targets:
            return score_estimates(rows)
        return score(rows, info.classes, info.rest, info.hop_ms) | score_stream(stream_rows)

    subjects = {
        str(subject): scores(rows, stream[stream.subject == subject])
        for subject, rows in table.groupby("subject", sort=False)
    }
    for subject, rows in zip(folds["subject"], tables, strict=True):
        if subject and not len(rows):
            subjects.setdefault(subject, scores(rows, rows))
    means = mean_scores(list(subjects.values()), info.metric_names)
    metrics: dict[str, Any] = {
        "format": FORMAT,
        **_headline(means),
        "subjects": {subject: _headline(values) for subject, values in subjects.items()},
        "delay_ms": info.delay_ms,
        "measured_delay_ms": lag_ms(table, info.hop_ms) if info.targets else measured_delay_ms(stream),
        "further": _further(means),
        "further_subjects": {subject: _further(values) for subject, values in subjects.items()},
    }
    if info.targets:
        each = {str(subject): per_target(rows) for subject, rows in table.groupby("subject", sort=False)}
        metrics["targets"] = {
            name: mean_scores([own[name] for own in each.values()], OF_REGRESSION) for name in info.targets
        }
        metrics["target_subjects"] = each

    per_fold = pd.DataFrame(list(map(scores, tables, streams)), dtype=float)
    predictions.write(table, folder / "predictions.csv", columns)
    write_text(folder / "results.csv", to_csv(folds.join(per_fold)))
    write_text(folder / "metrics.json", json.dumps(metrics, indent=2, allow_nan=False) + "\n")
    return metrics


def _read_stream(path: Path) -> pd.DataFrame:
    """Format 1 has none, and neither has a regression."""
    columns = predictions.STREAM_COLUMNS
    return predictions.read(path, columns) if path.exists() else pd.DataFrame(columns=columns)


def score_table(run: Run) -> pd.DataFrame:
    """The headline scores as text, accuracies in percent: a row per subject, then their mean if several."""
    of_streams = STREAM_HEADLINE if run.metrics.get(STREAM_HEADLINE[0]) is not None else ()
    scores = run.scores[list(REGRESSION_HEADLINE) if run.info.targets else [*HEADLINE, *of_streams]]
    rows = [[subject, *values] for subject, values in scores_text(scores).iterrows()]
    if len(scores) > 1:
        spreads = (
            " ± ".join(score_text(n, v) for v in (scores[n].mean(), scores[n].std())) for n in scores.columns
        )
        rows.append(["mean ± SD", *spreads])
    return pd.DataFrame(rows, columns=["subject", *scores.columns])


def _target_table(run: Run) -> pd.DataFrame:
    """A regression's scores as text, a row per target: means over subjects."""
    scores = pd.DataFrame(run.metrics["targets"], dtype=float).T[list(REGRESSION_HEADLINE)]
    return scores_text(scores).reset_index(names="target")


def print_scores(run: str | Path | Run) -> None:
    """Print a run's scores per subject on standard output."""
    run = Run.open(run)
    delay = f"Decision delay: {run.info.delay_ms:g} ms."
    if (measured := run.metrics.get("measured_delay_ms")) is not None:
        delay = f"Decision delay: {run.info.delay_ms:g} ms by design, {measured:g} ms measured."
    if not run.scored:
        print(f"This run has {NO_SCORE}: it held no data out. {delay}")
        return
    show(score_table(run), footer=len(run.scores) > 1)
    if run.info.targets:
        if len(run.info.targets) > 1:
            print()
            show(_target_table(run))
        withheld = run.scores["no_decision_rate"].mean()
        note = f" {percent(withheld)}% of the estimates were withheld, and earn no skill." if withheld else ""
        print(f"rmse and mae are in the targets' units. {delay}{note}")
        return
    rejected = run.scores["rejection_rate"].mean()
    rejections = f" {percent(rejected)}% of the decisions were withheld or rejected, and count as wrong."
    print(f"Scores in %. {delay}{rejections if rejected else ''}")


def _headline(scores: Scores) -> Scores:
    return {name: scores[name] for name in _HEADLINES if name in scores}


def _further(scores: Scores) -> Scores:
    return {name: value for name, value in scores.items() if name not in _HEADLINES}
