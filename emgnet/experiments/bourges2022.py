"""Firings against filtered EMG, after Bourges, Naik and Mesin (IEEE Trans. Biomed. Eng. 69, 2022).

The study classifies `td6` features, cut by MCA to 4, 6 or 8 components, and scores a centred vote over 11
windows. *Reduced* firings keep only SSC, WL and RMS. It gives figures for the SVM, and plots for the rest.

Our choices: σ is fitted on the training trials, the solver is ADMM on the objective of their IRLS, and MCA's
information gain is a stand-in.
"""

from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import pandas as pd

from emgnet._tables import MISSING
from emgnet.config.compose import Invocation
from emgnet.config.settings import Settings
from emgnet.data.preprocess import design
from emgnet.data.recording import Dataset
from emgnet.errors import InputError
from emgnet.evaluation.comparison import format_p
from emgnet.evaluation.statistics import mcnemar
from emgnet.experiments import report, study
from emgnet.experiments.cells import Cell, Cells
from emgnet.layers.deconvolution import MIN_FS, Deconvolution, resolves
from emgnet.layers.features import Features
from emgnet.models.decoder import stage_class
from emgnet.training.spec import IDENTITY

NOTES = (
    "Figures are accuracy after the vote in percent, as means over subjects. The gain is firings less EMG.",
    "The tests are not corrected for the number of rows. McNemar's p is too small, since windows overlap.",
    "Published for the SVM on Khushaba's recordings, with 4, 6 and 8 components: EMG 77.5, 80.1 and 80.9; "
    "firings 83.3, 85.4 and 86.3; reduced firings 83.4 and 85.7.",
)


def run(
    settings: Settings,
    invocation: Invocation,
    band_hz: Any,
    firings_band_hz: Any,
    reduced_features: Any,
    components: Any,
    models: Any,
) -> None:
    study.require_frontend(settings, Deconvolution, "deconv")
    grid = partial(_Study, _reductions(settings, components), study.classifiers(settings, models))

    def plan(dataset: Dataset) -> _Study:
        rate = design(dataset.fs, rate_hz=settings.preprocess.rate_hz).output_fs
        if dataset.is_envelope or settings.preprocess.envelope_hz or not resolves(rate):
            raise InputError(
                f"experiment=bourges2022 deconvolves raw EMG of at least {MIN_FS} Hz, but {dataset.name} "
                f"is {f'at {rate:g} Hz' if not resolves(rate) else 'an envelope'}. Choose other data."
            )
        emg = replace(study.with_band(settings, dataset, "band_hz", band_hz), frontend=IDENTITY)
        firings = study.with_band(settings, dataset, "firings_band_hz", firings_band_hz)
        reduced = replace(firings, features=reduced_features)
        return grid({"EMG": emg, "firings": firings, "reduced firings": reduced}, dataset)

    study.conduct(settings, invocation, plan)


def _reductions(settings: Settings, components: Any) -> dict[str, dict[str, Any]]:
    if stage_class(settings.reduce) is stage_class(IDENTITY):
        return {"all": IDENTITY}
    chosen = settings.reduce.get("components")
    counts = study.axis("experiment.components", components if chosen is None else chosen, int, "counts")
    return {str(count): settings.reduce | {"components": count} for count in counts}


class _Study(Cells):
    def __init__(
        self,
        reductions: dict[str, Any],
        models: dict[str, Any],
        inputs: dict[str, Settings],
        dataset: Dataset,
    ) -> None:
        cells, features = [], partial(Features, fs=dataset.fs, channels=len(dataset.channels), samples=1)
        widths = {
            name: len(features(settings.features or "td4").columns) for name, settings in inputs.items()
        }
        for (model, classifier), (count, reduce) in product(models.items(), reductions.items()):
            row: list[Cell] = []
            for name, settings in inputs.items():
                if reduce.get("components", 0) > widths[name]:
                    break
                labels = {"model": model, "components": count, "input": name}
                own = replace(settings, reduce=reduce, model=classifier)
                row.append(Cell(labels, own, next(iter(row), None)))
            cells += row
        if not cells:
            raise InputError(
                f"There are only {widths['EMG']} features to choose from. Lower experiment.components."
            )
        super().__init__(cells, dataset)

    def report(self, results: pd.DataFrame) -> report.Report:
        sections = {}
        for condition, rows in results.groupby("condition", sort=False):
            table = []
            for (model, count), cell in rows.groupby(["model", "components"], sort=False):
                scores = report.by_subject(cell, "input", "accuracy_voted")
                won, lost = cell.loc[cell["input"] == "firings", ["windows_won", "windows_lost"]].sum()
                table.append(
                    {"model": model, "components": count, "EMG": MISSING, "firings": MISSING}
                    | report.gain(scores, "firings", "EMG")
                    | {"McNemar p": format_p(mcnemar(int(won), int(lost))), "reduced firings": MISSING}
                    | report.mean_percents(scores)
                )
            sections[f"{str(condition).capitalize()} recordings"] = pd.DataFrame(table)
        return report.Report(
            report.title("Deconvolution", self.dataset.name, results),
            sections,
            NOTES,
            report.means(results, ["condition", "model", "components", "input"]),
        )
