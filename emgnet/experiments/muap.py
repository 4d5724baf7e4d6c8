"""Gestures from each single channel, with and without its decomposition into motor-unit trains.

The study takes LDA on 800 ms windows every 200 ms, at 1 kHz. It does not say which features its baseline has,
so there are two: those of the trains, and `td4`. `MotorUnitTrains` lists our choices in the decomposition.
"""

import logging
from dataclasses import replace
from typing import Any

import pandas as pd

from emgnet.config.compose import Invocation
from emgnet.config.settings import Settings
from emgnet.data.recording import Dataset
from emgnet.data.selection import choose_channels
from emgnet.errors import InputError
from emgnet.experiments import report, study
from emgnet.experiments.cells import Cell, Cells
from emgnet.layers.muap import MotorUnitTrains
from emgnet.training.spec import IDENTITY

NOTES = (
    "Figures are the mean over classes of the share of right windows in percent, as means over subjects.",
    "The gain is the trains less the first baseline. The test is not corrected for the number of rows.",
    "Published, for five gestures of one other person: 52.6 without decomposition and 74.7 with it.",
)

log = logging.getLogger(__name__)


def run(settings: Settings, invocation: Invocation, band_hz: Any, baselines: Any, nmf: Any) -> None:
    study.require_frontend(settings, MotorUnitTrains, "muap")
    study.classifiers(settings)
    sets = study.feature_sets("experiment.baselines", baselines)
    if not (nmf is None or isinstance(nmf, dict)):
        raise InputError(f"experiment.nmf cannot be {nmf!r}. Set experiment.nmf.components, or make it null.")

    def plan(dataset: Dataset) -> _Study:
        if dataset.is_envelope:
            log.warning("An envelope holds no action potentials, so its trains are only classes of peaks.")
        trains = study.with_band(settings, dataset, "band_hz", band_hz)
        inputs = {f"EMG, {name}": replace(trains, frontend=IDENTITY, features=sets[name]) for name in sets}
        inputs["trains"] = trains
        if nmf:
            inputs["trains, NMF"] = replace(trains, reduce=nmf)
        return _Study(inputs, dataset)

    study.conduct(settings, invocation, plan)


class _Study:
    def __init__(self, inputs: dict[str, Settings], dataset: Dataset) -> None:
        self.dataset = dataset
        self.channels = [
            Cells(
                [Cell({"channel": channel, "input": name}, settings) for name, settings in inputs.items()],
                replace(dataset, recordings=tuple(choose_channels(r, [number]) for r in dataset.recordings)),
            )
            for number, channel in enumerate(dataset.channels, start=1)
        ]

    def score(self, subject: str) -> list[study.Row]:
        return [row for cells in self.channels for row in cells.score(subject)]

    def report(self, results: pd.DataFrame) -> report.Report:
        sections = {}
        for condition, rows in results.groupby("condition", sort=False):
            table = []
            for channel, cell in rows.groupby("channel", sort=False):
                scores = report.by_subject(cell, "input", "balanced_accuracy_voted")
                gain = report.gain(scores, "trains", scores.columns[0])
                table.append({"channel": channel} | report.mean_percents(scores) | gain)
            sections[f"{str(condition).capitalize()} recordings"] = pd.DataFrame(table)
        return report.Report(
            report.title("Motor-unit trains", self.dataset.name, results),
            sections,
            NOTES,
            report.means(results, ["condition", "channel", "input"]),
        )
