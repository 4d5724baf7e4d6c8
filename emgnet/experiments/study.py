"""Carrying a study out: check it, claim its folder, score the subjects that are missing, write its tables."""

import json
import logging
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any, Protocol

import pandas as pd
import torch
from rich.console import Console
from rich.progress import track

from emgnet.config.compose import Invocation
from emgnet.config.settings import Settings
from emgnet.data import folds, quality
from emgnet.data.recording import Dataset
from emgnet.errors import InputError
from emgnet.experiments.report import Report
from emgnet.notes import each_once, heard
from emgnet.runs.description import run_facts
from emgnet.runs.folder import RunFolder, fingerprint
from emgnet.storage import write_text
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
        names = {fold.subject: fold.name for fold in folds.final(study.dataset)}
        config: dict[str, Any] = asdict(settings) | {"run": run_facts(invocation, study.dataset, records)}
        folder = RunFolder(
            Path(settings.out or f"runs/{invocation.label}-{fingerprint(config)}").expanduser()
        )
        folder.claim(config, settings.overwrite)
        mine = list(names) if settings.job is None else list(names)[settings.job :: settings.jobs]
        try:
            _score(study, {subject: names[subject] for subject in mine}, folder, invocation.progress)
        except Exception:
            if settings.job is None:
                folder.release_if_empty()
            raise
    with folder.gathering():
        if not all(folder.fold(name).exists() for name in names.values()):
            return
        rows = [{"subject": s} | row for s, name in names.items() for row in _read(folder.fold(name))]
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


def _score(study: Study, names: dict[str, str], folder: RunFolder, bars: bool) -> None:
    if finished := sum(folder.fold(name).exists() for name in names.values()):
        log.info("%d of %d subjects are already in %s, and are kept.", finished, len(names), folder.path)
    console = Console(stderr=True)
    for subject, name in track(
        names.items(), "subjects", console=console, transient=True, disable=not (bars and console.is_terminal)
    ):
        with folder.lock(name):
            if not folder.fold(name).exists():
                rows = study.score(subject)
                with folder.writing(name) as scratch:
                    write_text(scratch / "scores.json", json.dumps(rows) + "\n")


def _read(folder: Path) -> list[Row]:
    file = folder / "scores.json"
    try:
        return list(map(dict, json.loads(file.read_text(encoding="utf-8"))))
    except (FileNotFoundError, ValueError, TypeError) as error:
        raise InputError(f"{file} is damaged ({error}). Delete {folder}, and repeat the command.") from error
