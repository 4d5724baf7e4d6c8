"""Pipelines side by side, paired by subject."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

from emgnet import _tables
from emgnet._tables import MISSING, heading, is_fraction, lower_is_better, score_text
from emgnet.errors import InputError, check_choice, unknown
from emgnet.evaluation import pipelines, statistics
from emgnet.evaluation._verdict import quoted, verdict
from emgnet.runs.run import NO_SCORE, Run, open_runs
from emgnet.tasks import CLASSIFICATION, TASKS

_WINDOW = ["subject", "recording", "time_s", "label"]
_KEY = "d_z is Cohen's effect size, and +/=/− counts the subjects who score higher, the same and lower."
Groups = Mapping[str, Sequence[Run]]


@dataclass(frozen=True, eq=False)
class Comparison:
    """What `compare` found. Accuracies are fractions, and `low` to `high` is a 95% confidence interval.

    Attributes:
        scores: A row per subject and a column per pipeline.
        means: A row per pipeline: `mean`, `sd`, `low`, `high`, `delay_ms`, `options`.
        pairs: A row per `pipeline` and `baseline`: the `mean`, `sd`, `low` and `high` of their difference,
            `effect_size`, the subjects that score `higher`, `equal` and `lower`, `p_wilcoxon`, `p_holm`, and
            on equal test windows `only_pipeline`, `only_baseline` and `p_mcnemar`.
        notes: What a reader must know to trust the figures.
        verdict: What they show, in words.
        labels: For each pipeline's name, the options that set it apart. Text and plots call it by these.
    """

    metric: str
    scores: pd.DataFrame
    means: pd.DataFrame
    pairs: pd.DataFrame
    friedman: statistics.Friedman | None
    notes: tuple[str, ...]
    verdict: str = ""
    labels: Mapping[str, str] = field(default_factory=dict)

    def label(self, name: str) -> str:
        return self.labels.get(name, name)

    def sections(self) -> dict[str, pd.DataFrame]:
        """The findings as tables of text, by title."""
        text = partial(score_text, self.metric)
        unit, points = (" in %", " in points") if is_fraction(self.metric) else ("", "")
        count = f"{len(self.scores)} subject{'s' * (len(self.scores) > 1)}"
        interval = partial(_interval, self.metric)
        means = pd.DataFrame(
            [self.label(str(name)), text(r["mean"]), text(r.sd), interval(r), f"{r.delay_ms:g}", name]
            for name, r in self.means.iterrows()
        ).set_axis(["pipeline", "mean", "SD", "95% CI", "delay (ms)", "run"], axis=1)
        if all(word in self.label(name) for name in map(str, self.means.index) for word in name.split(",")):
            means = means.drop(columns="run")
        if any(pipelines.CUT in label for label in self.labels.values()):
            means["options"] = self.means["options"].to_numpy()
        rows = [r for _, r in self.pairs.iterrows()]
        pairs = [(f"{self.label(r.pipeline)} − {self.label(r.baseline)}", r) for r in rows]
        paired = pd.DataFrame(
            [
                *(name, text(r["mean"], "+"), interval(r, "+")),
                MISSING if np.isnan(r.effect_size) else f"{r.effect_size:+z.2f}",
                *(f"{r.higher}/{r.equal}/{r.lower}", format_p(r.p_wilcoxon), format_p(r.p_holm)),
            ]
            for name, r in pairs
        ).set_axis(["pair", "mean", "95% CI", "d_z", "+/=/−", "p", "Holm p"], axis=1)
        result = {
            f"{heading(self.metric)}{unit}, {count}": means,
            f"Paired differences{points}, Wilcoxon test": paired,
        }
        if self.friedman:
            row = [f"{self.friedman.statistic:.2f}", len(self.means) - 1, format_p(self.friedman.p)]
            result["Friedman test"] = pd.DataFrame([row], columns=["χ²", "df", "p"])
        windows = [
            [name, f"{r.only_pipeline:.0f}", f"{r.only_baseline:.0f}", format_p(r.p_mcnemar)]
            for name, r in pairs
            if not np.isnan(r.p_mcnemar)
        ]
        if windows:
            columns = ["pair", "only first right", "only second right", "p"]
            result["McNemar test on windows"] = pd.DataFrame(windows, columns=columns)
        return result

    def to_markdown(self) -> str:
        parts = [f"**{title}**\n\n{_tables.to_markdown(table)}" for title, table in self.sections().items()]
        notes = "".join(f"- {_tables.escape_markdown(note)}\n" for note in self.notes)
        return "\n".join([f"{_tables.escape_markdown(self.verdict)}\n", *parts, notes])

    def to_csv(self) -> str:
        """One table at full precision, whose column `kind` is mean, difference, friedman or subject."""
        parts = {"mean": self.means.reset_index(), "difference": self.pairs}
        if self.friedman:
            parts["friedman"] = pd.DataFrame([self.friedman], columns=["chi_squared", "p_friedman"])
        parts["subject"] = self.scores.reset_index(drop=True).melt(var_name="pipeline", value_name="score")
        parts["subject"]["subject"] = np.tile(self.scores.index, len(self.means))
        table = pd.concat([part.assign(kind=kind, metric=self.metric) for kind, part in parts.items()])
        first = ["kind", "metric", "pipeline", "baseline", "subject", "score"]
        return _tables.to_csv(table[[*first, *table.columns.drop(first)]].reset_index(drop=True))


def compare(
    runs: Iterable[str | Path | Run] | str | Path,
    metric: str = "accuracy_voted",
    *,
    baseline: str | None = None,
    average_seeds: bool = False,
) -> Comparison:
    """Compare runs on the subjects that they share.

    Args:
        runs: Run folders, or folders that hold runs.
        metric: Any score in `metrics.json`. For regressions, the default stands for `r2`.
        baseline: The name, label or folder of the pipeline to test the others against, and not all pairs.
        average_seeds: Average runs that differ only in their seed, per subject, as one pipeline.
    """
    check_metric(metric)
    opened = open_runs(runs)
    notes = [f"{run.folder} has {NO_SCORE} and is left out." for run in opened if not run.scored]
    scored = [run for run in opened if run.scored]
    groups = pipelines.by_seed(scored)
    if not average_seeds:
        if len(groups) < len(scored):
            notes.append("Some runs have the same options but for the seed; --average-seeds pools them.")
        groups = {name: [run] for name, run in zip(pipelines.names(scored), scored, strict=True)}
    if len(groups) < 2:
        raise InputError(
            " ".join([f"A comparison needs two pipelines with test scores, not {len(groups)}.", *notes])
            + " `emgnet train -m frontend=none,deconv` trains two."
        )
    notes += _check_data(scored)
    task = scored[0].info.task
    metric = task.compared if metric == CLASSIFICATION.compared else metric
    check_choice("metric of these runs", metric, task.metrics)
    scores, left_out = _shared_scores(groups, metric)
    if left_out:
        notes.append(f"Left out, because not every run has a score for them: subjects {', '.join(left_out)}.")

    means = pd.DataFrame([statistics.estimate(scores[name].to_numpy()) for name in groups], scores.columns)
    means["delay_ms"] = [group[0].info.delay_ms for group in groups.values()]
    means["options"] = pipelines.distinguishing_options(list(groups.values()))
    hits, window_notes = _hits(groups, scores.index, "voted" if metric.endswith("_voted") else "predicted")
    notes += ["Lower is better."] * lower_is_better(metric)
    called = pipelines.labels(groups)
    baseline = None if baseline is None else _find(baseline, groups, called)
    pairs = pd.DataFrame([_pair(a, b, scores, hits or {}) for a, b in _pairings(groups, baseline)])
    pairs["p_holm"] = statistics.holm(pairs["p_wilcoxon"].to_numpy())
    notes += [*_power(len(scores), len(pairs)), *window_notes, _KEY]
    sentences = [verdict(metric, means, pairs, called, baseline)]
    if metric == "accuracy_voted":
        sentences += _caveats(groups, scores, called)
    if hits is None:
        sentences.append("The runs were not tested on the same windows, which may itself make a difference.")
    friedman = statistics.friedman(scores.to_numpy())
    return Comparison(metric, scores, means, pairs, friedman, tuple(notes), " ".join(sentences), called)


def format_p(p: float) -> str:
    return MISSING if np.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}"


def check_metric(metric: str) -> None:
    check_choice("metric", metric, dict.fromkeys(name for task in TASKS for name in task.metrics))


def _interval(metric: str, row: pd.Series, sign: str = "") -> str:
    low, high = (score_text(metric, end, sign) for end in (row.low, row.high))
    return MISSING if np.isnan(row.low) else f"{low} to {high}"


def _check_data(runs: Sequence[Run]) -> list[str]:
    first = runs[0]
    others = [run for run in runs if run.info.data_digest != first.info.data_digest]
    for run in others:
        if run.info.dataset != first.info.dataset:
            raise InputError(
                f"{first.folder} used the data set '{first.info.dataset}' and {run.folder} used "
                f"'{run.info.dataset}', so their subjects cannot be paired. Compare runs on one data set."
            )
    for run in runs:
        if (run.info.task, set(run.info.targets)) != (first.info.task, set(first.info.targets)):
            both = (f"{r.folder} {r.info.task.verb} {', '.join(r.info.targets)}" for r in (first, run))
            raise InputError(f"{' and '.join(map(str.rstrip, both))}. Compare runs of one task.")
    notes = []
    if others:
        notes.append(
            "The runs' data differ (in subjects, channels, samples or labels). Subjects are paired by name."
        )
    if len({frozenset(run.info.classes) for run in runs}) > 1:
        notes.append("The runs have different classes, so their tasks are not equally hard.")
    return notes


def _shared_scores(groups: Groups, metric: str) -> tuple[pd.DataFrame, list[str]]:
    columns = {
        name: pd.concat([run.scores[metric] for run in group], axis=1).mean(axis=1, skipna=False)
        for name, group in groups.items()
    }
    every = pd.concat(columns, axis=1).rename_axis(index="subject", columns="pipeline")
    shared = every.dropna()
    if shared.empty:
        raise InputError(f"No subject has {metric} in every run. Train them with the same data.subjects.")
    return shared, list(every.index.drop(shared.index))


def _caveats(groups: Groups, scores: pd.DataFrame, called: Mapping[str, str]) -> list[str]:
    """What the default metric hides: what a tracker gains, a long vote costs, and rejection avoids."""
    names = ["accuracy_stream_voted", "rejection_rate"]
    means = {
        name: pd.concat(run.scores.loc[scores.index, names] for run in group).mean(skipna=False)
        for name, group in groups.items()
    }
    streamed, rejected = (row for _, row in pd.DataFrame(means).iterrows())
    sentences = []
    if streamed.notna().all() and streamed.max() - streamed[scores.mean().idxmax()] >= 0.001:
        sentences.append(
            f"With each session played as one stream, {quoted(called[str(streamed.idxmax())])} leads "
            "instead; --metric accuracy_stream_voted tests that."
        )
    if rejected.max() - rejected.min() >= 0.02:
        sentences.append(
            f"{quoted(called[str(rejected.idxmax())])} withholds {rejected.max():.0%} of its decisions, and "
            "those count against it; --metric active_error_voted compares the wrong movements."
        )
    return sentences


def _hits(groups: Groups, subjects: pd.Index, column: str) -> tuple[dict[str, np.ndarray] | None, list[str]]:
    """Which windows each single-run pipeline got right, in one order; None if their windows differ."""
    hits, expected = {}, None
    for name, group in groups.items():
        for run in group:
            table = run.predictions[run.predictions["subject"].isin(subjects)].sort_values(_WINDOW)
            windows = table[_WINDOW].reset_index(drop=True)
            expected = windows if expected is None else expected
            if not windows.equals(expected):
                return None, [
                    f"The test windows differ, for example between {next(iter(groups))} and {name}. So the "
                    "runs are compared per subject only, and a difference may come from what was tested."
                ]
            if len(group) == 1 and column in table:
                hits[name] = (table[column] == table["label"]).to_numpy()
    warning = (
        "McNemar's test takes windows as independent. Overlapping windows, and windows of one repetition, "
        "are not, so its p is too small: rely on the test over subjects."
    )
    return hits, [warning] if len(hits) > 1 else []


def _find(baseline: str, groups: Groups, called: Mapping[str, str]) -> str:
    folder = Path(baseline).resolve()
    by_folder = [name for name, group in groups.items() if any(r.folder.resolve() == folder for r in group)]
    found = [baseline] * (baseline in groups) + by_folder + [n for n in groups if called[n] == baseline]
    if not found:
        raise unknown("baseline", baseline, groups)
    return found[0]


def _pairings(groups: Groups, baseline: str | None) -> list[tuple[str, str]]:
    if baseline is None:
        return [(later, earlier) for earlier, later in combinations(groups, 2)]
    return [(name, baseline) for name in groups if name != baseline]


def _pair(
    name: str, baseline: str, scores: pd.DataFrame, hits: Mapping[str, np.ndarray]
) -> dict[str, object]:
    differences = (scores[name] - scores[baseline]).to_numpy()
    signs = np.sign(differences.round(12))
    windows: tuple[float, ...] = (np.nan,) * 3
    if name in hits and baseline in hits:
        only = (hits[name] & ~hits[baseline]).sum(), (~hits[name] & hits[baseline]).sum()
        windows = (*only, statistics.mcnemar(*only))
    return {
        "pipeline": name,
        "baseline": baseline,
        **statistics.estimate(differences)._asdict(),
        "effect_size": statistics.effect_size(differences),
        **{key: (signs == sign).sum() for key, sign in (("higher", 1), ("equal", 0), ("lower", -1))},
        "p_wilcoxon": statistics.wilcoxon(differences),
        "p_holm": np.nan,  # until all pairs are known
        **dict(zip(("only_pipeline", "only_baseline", "p_mcnemar"), windows, strict=True)),
    }


def _power(subjects: int, pairs: int) -> list[str]:
    if subjects == 1:
        return ["One subject gives no confidence interval and no test over subjects."]
    smallest = min(1.0, pairs * 2.0 ** (1 - subjects))
    if smallest <= 0.05:
        return []
    remedy = " Naming a --baseline makes fewer pairs." * (pairs > 3 and subjects > 6)
    counts = f"With {subjects} subjects and {pairs} pair{'s' * (pairs > 1)}"
    return [f"{counts}, Holm's p cannot fall below {smallest:.3g}, however large the difference.{remedy}"]
