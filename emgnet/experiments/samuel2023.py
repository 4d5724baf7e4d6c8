"""The lifting denoiser against wavelets and no denoising, after Samuel et al. (2023).

The study sweeps five levels and three rules. Five feature sets meet three classifiers, on 250 ms windows
every 150 ms, in five folds.

Our choices: 10 to 900 Hz at 2 kHz, folds by repetition (fewer than five if the repetitions are fewer),
denoising of each window with `frontend.noise=adaptive`, and forests of 10 trees to keep the 270 cells quick.
`experiment.models.rf.trees=100` gives the usual forest.
"""

import logging
from dataclasses import replace
from itertools import product
from typing import Any

import pandas as pd

from emgnet._tables import MISSING, percent
from emgnet.config.compose import Invocation
from emgnet.config.settings import Settings
from emgnet.data import folds
from emgnet.data.recording import Dataset
from emgnet.evaluation.comparison import format_p
from emgnet.evaluation.statistics import friedman
from emgnet.experiments import report, study
from emgnet.experiments.cells import Cell, Cells
from emgnet.layers.lifting import LiftingDenoiser
from emgnet.options import locate
from emgnet.training.spec import IDENTITY

WAVELET = "emgnet.layers.wavelets.WaveletDenoiser"
METRIC = "accuracy_voted"  # without post-processing, as here by default, it is the accuracy per window
NOTES = (
    "Figures are the share of right windows in percent, as means over subjects.",
    "The gain is lifting less none.",
    "The study's accuracy is the one against all, which is far higher; that column has none / lifting.",
    "Friedman's test is over all denoisers of a row. No test is corrected for the number of rows.",
    "Published for eight amputees, one against all with LDA, for none, db4, coif5 and lifting: TD-PSD 87.3, "
    "87.3, 87.8 and 94.6; NTDF 81.7, 82.2, 83.3 and 94.2. Two levels with SURE did best.",
)

log = logging.getLogger(__name__)


def run(
    settings: Settings,
    invocation: Invocation,
    band_hz: Any,
    levels: Any,
    thresholds: Any,
    wavelets: Any,
    features: Any,
    models: Any,
) -> None:
    study.require_frontend(settings, LiftingDenoiser, "lifting")
    lifting = settings.frontend
    compared = [("none", IDENTITY)]
    for name in study.axis("experiment.wavelets", wavelets, str, "names"):
        compared.append((name, lifting | {"_target_": WAVELET, "wavelet": name}))
    compared.append(("lifting", lifting))
    swept = [
        ("lifting", lifting | {"levels": count, "threshold": rule})
        for count in study.axis("experiment.levels", levels, int, "whole numbers")
        for rule in study.axis("experiment.thresholds", thresholds, str, "rules")
    ]
    denoisers = compared + [denoiser for denoiser in swept if denoiser not in compared]
    sets = study.feature_sets("experiment.features", [settings.features] if settings.features else features)
    grid = list(product(study.classifiers(settings, models).items(), sets.items(), denoisers))

    def plan(dataset: Dataset) -> _Study:
        base = _with_enough_repetitions(study.with_band(settings, dataset, "band_hz", band_hz), dataset)
        cells = [
            Cell(
                {"model": model, "features": set_name, "denoiser": name}
                | {"levels": stage.get("levels", 0), "threshold": stage.get("threshold", "none")},
                replace(base, frontend=stage, features=names, model=classifier),
            )
            for (model, classifier), (set_name, names), (name, stage) in grid
        ]
        return _Study(cells, dataset, lifting["levels"], lifting["threshold"])

    study.conduct(settings, invocation, plan)


def _with_enough_repetitions(settings: Settings, dataset: Dataset) -> Settings:
    fewest = min(len({part.repetition for part in fold.train}) for fold in folds.final(dataset))
    k = settings.protocol.get("k")
    if locate(settings.protocol) is not folds.kfold or not isinstance(k, int) or not 1 < fewest < k:
        return settings
    log.info("A subject has only %d repetitions, so there are %d folds instead of %d.", fewest, fewest, k)
    return replace(settings, protocol=settings.protocol | {"k": fewest})


class _Study(Cells):
    """`levels` and `threshold` are those at which the denoisers are compared."""

    def __init__(self, cells: list[Cell], dataset: Dataset, levels: int, threshold: str) -> None:
        super().__init__(cells, dataset)
        self.levels, self.threshold = levels, threshold

    def report(self, results: pd.DataFrame) -> report.Report:
        sections = {}
        for condition, rows in results.groupby("condition", sort=False):
            heading = f"{str(condition).capitalize()} recordings"
            sections[f"{heading}: levels={self.levels}, threshold={self.threshold}"] = self._compared(rows)
            sections[f"{heading}: lifting, as means over features and models"] = _swept(rows)
        return report.Report(
            report.title("Denoising", self.dataset.name, results),
            sections,
            NOTES,
            report.means(results, ["condition", "model", "features", "denoiser", "levels", "threshold"]),
        )

    def _compared(self, rows: pd.DataFrame) -> pd.DataFrame:
        chosen = (rows["levels"] == self.levels) & (rows["threshold"] == self.threshold)
        rows, table = rows[chosen | (rows["denoiser"] == "none")], []
        for (model, features), cell in rows.groupby(["model", "features"], sort=False):
            scores = report.by_subject(cell, "denoiser", METRIC)
            lenient = report.mean_percents(report.by_subject(cell, "denoiser", "one_vs_all_accuracy_voted"))
            test = friedman(scores.to_numpy())
            table.append(
                {"model": model, "features": features}
                | report.mean_percents(scores)
                | report.gain(scores, "lifting", "none")
                | {"Friedman p": format_p(test.p) if test else MISSING}
                | {"one against all": f"{lenient['none']} / {lenient['lifting']}"}
            )
        return pd.DataFrame(table)


def _swept(rows: pd.DataFrame) -> pd.DataFrame:
    lifting, plain = (rows[rows["denoiser"] == name] for name in ("lifting", "none"))
    means = lifting.pivot_table(METRIC, "levels", "threshold")[lifting["threshold"].unique()]
    return means.map(percent).assign(**{"no denoising": percent(plain[METRIC].mean())}).reset_index()
