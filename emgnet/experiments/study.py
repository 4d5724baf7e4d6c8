"""Carrying a study out: check its options, claim its folder, score the subjects, write its tables."""

import json
import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

import pandas as pd
import torch
from torch import nn

from emgnet.config.compose import Invocation
from emgnet.config.settings import Settings
from emgnet.data import folds, quality
from emgnet.data.recording import Dataset
from emgnet.errors import InputError
from emgnet.experiments.report import Report
from emgnet.models.classical import Classifier
from emgnet.models.decoder import Stage, stage_class
from emgnet.notes import each_once, heard
from emgnet.runs.folder import fingerprint, run_facts
from emgnet.storage import write_text
from emgnet.training.folds import claimed, for_each_missing_fold
from emgnet.training.spec import fit_band
from emgnet.training.splits import load_dataset

Row = dict[str, Any]

log = logging.getLogger(__name__)


class Study(Protocol):
    """A grid on one data set. Whatever can be refused is refused when it is created."""

    dataset: Dataset

    def score(self, subject: str) -> list[Row]:
        """A row of plain values for each cell of the grid."""

    def report(self, results: pd.DataFrame) -> Report:
        """The tables for all subjects' rows, which have gained the column `subject`."""


def conduct(settings: Settings, invocation: Invocation, plan: Callable[[Dataset], Study]) -> None:
    """Do this job's share of the subjects, and report once all are there. The folder acts as a run's does."""
    _check(settings)
    with heard() as records, each_once(), torch.no_grad():
        study = plan(loaded := load_dataset(settings))
        for warning in quality.warnings(loaded, settings.preprocess.notch_hz):
            log.warning("%s", warning)
        subjects = folds.final(study.dataset)
        config = settings.as_config() | {"run": run_facts(invocation, study.dataset, records)}
        with claimed(settings, f"{invocation.label}-{fingerprint(config)}", config) as folder:

            def work(fold: folds.Fold, _: Callable[[], None]) -> None:
                rows = study.score(fold.subject)
                with folder.writing(fold.name) as scratch:
                    write_text(scratch / "scores.json", json.dumps(rows) + "\n")

            for_each_missing_fold(work, subjects, settings, folder, invocation.progress)
    with folder.gathering():
        if not all(folder.fold(fold.name).exists() for fold in subjects):
            return
        rows = [{"subject": fold.subject} | row for fold in subjects for row in _read(folder.fold(fold.name))]
        report = study.report(results := pd.DataFrame(rows))
        report.write(folder.path, results, invocation.command)
    print(f"\n{folder.path}")
    report.show()


def _check(settings: Settings) -> None:
    if settings.init:
        raise InputError(
            "An experiment fits every pipeline afresh, so it has no use for `init`. Leave it out."
        )
    if settings.export is True:
        raise InputError(
            "An experiment keeps scores and no models. To export a pipeline, train it by itself."
        )
    if settings.logger.mode != "disabled":
        log.warning("An experiment writes its tables to its folder, and logs nothing to W&B.")


def _read(folder: Path) -> list[Row]:
    file = folder / "scores.json"
    try:
        return list(map(dict, json.loads(file.read_text(encoding="utf-8"))))
    except (FileNotFoundError, ValueError, TypeError) as error:
        raise InputError(f"{file} is damaged ({error}). Delete {folder}, and repeat the command.") from error


def axis(key: str, values: object, kind: Any, meaning: str) -> list[Any]:
    given = values if isinstance(values, list) else [values]
    if not given or not all(isinstance(v, kind) and not isinstance(v, bool) for v in given):
        raise InputError(f"{key} must be a list of one or more {meaning}, not {values!r}.")
    return list(dict.fromkeys(given))


def feature_sets(key: str, values: object) -> dict[str, Any]:
    """Sets of features by name. Each of `values` is a name, or a list of features that act together."""
    if not isinstance(values, list | str) or not values:
        raise InputError(f"{key} must be a list of one or more sets of features, not {values!r}.")
    sets = values if isinstance(values, list) else [values]
    return {"+".join(map(str, names)) if isinstance(names, list) else str(names): names for names in sets}


def classifiers(settings: Settings, models: object = None) -> dict[str, Stage]:
    if settings.model:
        models = {stage_class(settings.model).__name__: settings.model}
    if not (isinstance(models, Mapping) and models and all(isinstance(m, Mapping) for m in models.values())):
        raise InputError("experiment.models must map names to classifiers. To run just one, use model=NAME.")
    for name, model in models.items():
        if not issubclass(stage_class(model), Classifier):
            raise InputError(
                f"An experiment compares classical classifiers, and {name} is none. For a network, use "
                "`emgnet train -m` and `emgnet compare`."
            )
    return dict(models)


def require_frontend(settings: Settings, kind: type[nn.Module], name: str) -> None:
    if not issubclass(stage_class(settings.frontend), kind):
        raise InputError(
            f"This experiment is about frontend={name}. Compare others with `emgnet train -m` and "
            "`emgnet compare`."
        )


def with_band(settings: Settings, dataset: Dataset, key: str, band: Any) -> Settings:
    """The settings with the study's band-pass, as far as the signal allows it and the user set no other."""
    numbers = isinstance(band, list) and all(isinstance(edge, int | float) for edge in band)
    if not (numbers and len(band) == 2 and 0 < band[0] < band[1]):
        raise InputError(f"experiment.{key} must be [low,high] in Hz with 0 < low < high, not {band!r}.")
    asked = settings.preprocess
    if asked.band_hz != "auto" or dataset.is_envelope:
        return settings
    fitted, rate = fit_band(band, dataset.fs, asked)
    if list(fitted) != band:
        log.info("The study's band of %g-%g Hz becomes %g-%g Hz, to suit %g Hz.", *band, *fitted, rate)
    return replace(settings, preprocess=replace(asked, band_hz=list(fitted)))
