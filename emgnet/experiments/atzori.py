"""The envelope's cut-off and the error-free movements of each person, after Atzori and Müller.

The study low-passes the rectified EMG at fifteen cut-offs, realigns the labels, and classifies whole
repetitions with DDC, leaving one out in turn. `curves.svg` plots the results against the cut-off.

A cut-off or a set that is chosen on the repetitions that score it is optimistic. The nested figures choose
within each fold's training repetitions, again leaving one out in turn. Of equally good cut-offs, the middle
one is taken.

Our choices:

- Rest is left out. Raw EMG is band-passed to 10-900 Hz, and a repetition is brought to 2 s at up to 500 Hz.
- Each repetition is filtered by itself, with half of the pauses beside it, so that a low cut-off cannot mix
  test and training repetitions. `experiment.cut_apart=false` filters whole recordings, as the study does.
- The movement in the most errors is dropped first, and the classifier decides again among the others without
  a new fit. No single movement can be added to the set, but a larger set may exist.
"""

import json
import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import chain, pairwise
from typing import Any

import numpy as np
import pandas as pd
import torch

from emgnet._tables import percent
from emgnet.config.build import call_target
from emgnet.config.compose import Invocation
from emgnet.config.settings import Settings
from emgnet.data.datasets import rest
from emgnet.data.folds import Fold, Part
from emgnet.data.preprocess import design
from emgnet.data.recording import Dataset, Recording
from emgnet.data.relabel import relabel as realign
from emgnet.data.spans import Span
from emgnet.errors import InputError
from emgnet.experiments import report, study
from emgnet.experiments.cells import check_tested
from emgnet.experiments.nested import Split, Trial, best, curves, held_out
from emgnet.models.decoder import Decoder
from emgnet.training.fit import fit_stages
from emgnet.training.folds import seeded
from emgnet.training.sampling import class_numbers
from emgnet.training.spec import make_blueprint
from emgnet.training.splits import Splits

NOTES = (
    "Accuracy is the share of whole repetitions that are right, in percent. A set is of movements among "
    "which none is mistaken.",
    "The best cut-off and each set were chosen on the repetitions that score them, so they are optimistic.",
    "Nested figures choose the cut-off and the set within each fold's training repetitions, and score them "
    "on its test repetitions. The nested error is that set's.",
    "Published, for three amputees and 50 movements: 61.8, 61.8 and 46.7 at 3, 1 and 1 Hz, with sets of 12, "
    "10 and 6.",
)

log = logging.getLogger(__name__)


def run(
    settings: Settings,
    invocation: Invocation,
    band_hz: Any,
    cutoffs_hz: Any,
    realign_labels: bool,
    cut_apart: bool,
) -> None:
    study.classifiers(settings)
    chosen = settings.preprocess.envelope_hz
    given = study.axis("experiment.cutoffs_hz", cutoffs_hz if chosen is None else chosen, int | float, "Hz")
    if not all(cutoff > 0 for cutoff in given):
        raise InputError(f"A cut-off must be above 0 Hz, and these are {given}.")
    if settings.windows.hop_ms is not None:
        raise InputError("experiment=atzori classifies whole repetitions. Leave out `windows` and its hop.")

    def grid(dataset: Dataset) -> _Study:
        nyquist = design(dataset.fs, rate_hz=settings.preprocess.rate_hz).output_fs / 2
        if not (cutoffs := sorted(cutoff for cutoff in given if cutoff < nyquist)):
            raise InputError(
                f"No cut-off lies below the Nyquist frequency, {nyquist:g} Hz. Give a lower one."
            )
        if len(cutoffs) < len(given):
            log.info("Cut-offs from the Nyquist frequency, %g Hz, upwards are left out.", nyquist)
        cells = [replace(settings, preprocess=replace(settings.preprocess, envelope_hz=hz)) for hz in cutoffs]
        cells = [study.with_band(cell, dataset, "band_hz", band_hz) for cell in cells]
        dataset = _movements(dataset, realign_labels and not settings.relabel)
        if cut_apart:
            dataset = replace(dataset, recordings=tuple(chain(*map(_cut_apart, dataset.recordings))))
        return _Study(cells, dataset)

    study.conduct(settings, invocation, grid)


def _movements(dataset: Dataset, realigned: bool) -> Dataset:
    if realigned:
        try:
            dataset = realign(dataset)
            log.info("%s", dataset.notes[-1])
        except InputError:
            log.info("No movement has a pause beside it, so the labels are not realigned.")
    if dataset.rest:
        log.info("This experiment classifies movements alone, so rest is left out.")
    return rest.apply(dataset, "drop")


def _cut_apart(recording: Recording) -> Iterator[Recording]:
    """A recording for each repetition, from the middle of one pause to the middle of the next.

    A low cut-off spreads over seconds, and would mix a test repetition with its neighbours in training.
    """
    segments = recording.segments
    if len(segments) == 1:
        yield recording
        return
    edges = [0, *((a.stop + b.start) // 2 for a, b in pairwise(segments)), recording.length]
    for segment, (start, stop) in zip(segments, pairwise(edges), strict=False):
        yield replace(
            recording,
            samples=recording.samples[:, start:stop],
            segments=(segment._replace(start=segment.start - start, stop=segment.stop - start),),
            name=f"{recording.name}@{start}",
            digest="",
        )


class _Study:
    def __init__(self, cells: Sequence[Settings], dataset: Dataset) -> None:
        self.cells, self.dataset = cells, dataset
        self.blueprints = [Decoder(make_blueprint(cell, dataset)).blueprint for cell in cells]
        check_tested(folds := call_target("protocol", cells[0].protocol, dataset))
        for fold in folds:
            if any(part.subject != fold.subject for part in fold.train):
                raise InputError("experiment=atzori fits each person alone. Choose a protocol that does so.")
            if len(fold.train) < 2:
                raise InputError(
                    f"The nested score needs two training repetitions, and {fold.name} has one. Record more."
                )

    def score(self, subject: str) -> list[study.Row]:
        """A row for each fixed cut-off, then for the optimistic choice and the nested one."""
        recordings = tuple(r for r in self.dataset.recordings if r.subject == subject)
        own = replace(self.dataset, recordings=recordings)
        splits = [
            _splits(Splits(cell, own, blueprint), cell.seed)
            for cell, blueprint in zip(self.cells, self.blueprints, strict=True)
        ]  # [cut-offs][folds]
        pooled = [Trial.join([split.outer for split in folds]) for folds in splits]
        rows: list[study.Row] = []
        for cell, folds, trial in zip(self.cells, splits, pooled, strict=True):
            names = [own.classes[member] for member in trial.error_free()]
            rows.append(
                {"choice": "fixed", "cutoff_hz": cell.preprocess.envelope_hz}
                | held_out(folds)
                | {"size": len(names), "tested": len(set(trial.true))}
                | {"movements": json.dumps(names, ensure_ascii=False)}
            )
        # The nested figures of a cut-off that was chosen on the test repetitions would not be nested.
        optimistic = rows[best(pooled)] | {"choice": "optimistic", "nested_size": None, "nested_error": None}
        chosen = [fold[best([split.inner for split in fold])] for fold in zip(*splits, strict=True)]
        return [*rows, optimistic, {"choice": "nested"} | held_out(chosen)]

    def report(self, results: pd.DataFrame) -> report.Report:
        fixed, optimistic, nested = (
            results[results["choice"] == choice].reset_index(drop=True)
            for choice in ("fixed", "optimistic", "nested")
        )
        scores = results.drop(columns="movements")
        scores["cutoff_hz"] = results["cutoff_hz"].where(results["choice"] == "fixed")
        means = report.means(scores, ["choice", "cutoff_hz"])
        return report.Report(
            report.title("Envelope cut-offs", self.dataset.name, results),
            {
                "Each cut-off, as means over subjects": _cutoffs(means[means["choice"] == "fixed"]),
                "A cut-off for each subject": _subjects(optimistic, nested),
                "The set at the best cut-off": optimistic[["subject"]].assign(
                    movements=[", ".join(json.loads(names)) for names in optimistic["movements"]]
                ),
            },
            NOTES,
            means,
            curves(fixed, optimistic["accuracy"].mean(), nested["accuracy"].mean()),
        )


def _splits(splits: Splits, seed: int) -> list[Split]:
    @cache  # the inner loops of two folds leave out the same pair of repetitions
    def fitted(parts: frozenset[Part]) -> dict[Part, Trial]:
        return classify(parts, {p: splits.train(_only({p})) for p in everything - parts})

    def classify(parts: frozenset[Part], tests: dict[Any, list[Span]]) -> dict[Any, Trial]:
        fit_stages(decoder := Decoder(splits.blueprint), splits.train(_only(parts)))
        return {key: _trial(decoder, spans) for key, spans in tests.items()}

    everything = frozenset().union(*(fold.train for fold in splits.folds))
    found = []
    for fold in splits.folds:
        with seeded(seed, fold):
            outer = classify(fold.train, {None: splits.test(fold)})[None]
            inner = Trial.join([fitted(fold.train - {part})[part] for part in sorted(fold.train)])
        found.append(Split(outer, inner))
    return found


def _only(parts: set[Part] | frozenset[Part]) -> Fold:
    return Fold("", "", frozenset(parts), frozenset())


def _trial(decoder: Decoder, spans: Sequence[Span]) -> Trial:
    if not spans:
        return Trial(np.zeros((0, len(decoder.blueprint.classes))), np.zeros(0, dtype=int))
    logits = decoder(torch.from_numpy(np.stack([span.samples for span in spans])))
    return Trial(logits.numpy(), np.array(class_numbers(decoder, spans)))


def _cutoffs(means: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "cut-off Hz": means["cutoff_hz"].map("{:g}".format),
            "accuracy": means["accuracy"].map(percent),
            "set": means["size"].map("{:.1f}".format),
            "nested set": means["nested_size"].map("{:.1f}".format),
            "nested error": means["nested_error"].map(percent),
        }
    )


def _subjects(optimistic: pd.DataFrame, nested: pd.DataFrame) -> pd.DataFrame:
    def with_mean(column: pd.Series) -> list[float]:
        return [*column, column.mean()]

    sets = zip(with_mean(optimistic["size"]), with_mean(optimistic["tested"]), strict=True)
    return pd.DataFrame(
        {
            "subject": [*optimistic["subject"], "mean"],
            "best Hz": [*optimistic["cutoff_hz"].map("{:g}".format), ""],
            "accuracy": map(percent, with_mean(optimistic["accuracy"])),
            "nested accuracy": map(percent, with_mean(nested["accuracy"])),
            "set": [f"{round(size, 1):g} of {round(tested, 1):g}" for size, tested in sets],
            "nested set": map("{:.1f}".format, with_mean(nested["nested_size"])),
            "nested error": map(percent, with_mean(nested["nested_error"])),
        }
    )
