"""Carrying a study out: check it, claim its folder, score the subjects that are missing, write its tables."""

import json
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol

import pandas as pd
import torch

from emgnet.config.compose import Invocation
from emgnet.config.settings import Settings
from emgnet.data import folds, quality
from emgnet.data.recording import Dataset
from emgnet.errors import InputError
from emgnet.experiments.report import Report
from emgnet.notes import each_once, heard
from emgnet.runs.description import run_facts
from emgnet.runs.folder import fingerprint
from emgnet.storage import write_text
from emgnet.training.folds import claimed, for_each_missing_fold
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
