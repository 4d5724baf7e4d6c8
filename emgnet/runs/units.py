"""The files of `emgnet decompose`."""

import gzip
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from emgnet import __version__
from emgnet.data.electrode_grid import GridRecording
from emgnet.storage import atomic, write_text

FORMAT = 1
NAMES = PAGE, FIRINGS, UNITS, OPENHDEMG, FACTS = (
    "units.html",
    "firings.csv",
    "units.csv",
    "openhdemg.json",
    "decomposition.json",
)


@dataclass(frozen=True, eq=False)
class Decomposed:
    """The motor units of a recording, the clearest first.

    Attributes:
        trains: For each, the samples at which its potential is largest.
        sources: `[units, time]`, which peak at those samples.
        potentials: The mean of the filtered EMG around them, `[units, channels, time]`.
        quality: As `Decomposition.describe` gives it; with a force, also that at the first firing.
        options: What the units were found with.
    """

    recording: GridRecording
    trains: list[np.ndarray]
    sources: np.ndarray
    potentials: np.ndarray
    quality: pd.DataFrame
    options: dict[str, Any]


def write(found: Decomposed, folder: Path) -> None:
    recording, samples = found.recording, np.concatenate(found.trains)
    units = np.repeat(found.quality.index, [len(train) for train in found.trains])
    firings = pd.DataFrame({"unit": units, "sample": samples, "time_s": (samples / recording.fs).round(6)})
    write_text(folder / FIRINGS, firings.to_csv(index=False, lineterminator="\n"))
    write_text(folder / UNITS, found.quality.to_csv(float_format="%.4g", lineterminator="\n"))
    with atomic(folder / OPENHDEMG) as scratch, gzip.open(scratch, "wt", 1, encoding="utf-8") as file:
        json.dump(_for_openhdemg(found), file)
    facts = {"format": FORMAT, "emgnet": __version__, "file": recording.name, "fs": recording.fs}
    write_text(folder / FACTS, json.dumps(facts | found.options, indent=2) + "\n")


def _for_openhdemg(found: Decomposed) -> dict[str, str]:
    """What its `emg_from_json` reads: each value is JSON itself, and a table is as pandas splits it."""
    recording, length = found.recording, found.sources.shape[1]
    fired = np.zeros(found.sources.shape, dtype=np.int8)
    for row, train in zip(fired, found.trains, strict=True):
        row[train] = 1
    values = {
        "SOURCE": "CUSTOMCSV",
        "FILENAME": recording.name,
        "MUPULSES": [train.tolist() for train in found.trains],
        "FSAMP": recording.fs,
        "IED": recording.spacing_mm,
        "EMG_LENGTH": length,
        "NUMBER_OF_MUS": len(found.trains),
    }
    tables = {
        "RAW_SIGNAL": recording.samples.T,
        "REF_SIGNAL": np.empty((0, 1)) if recording.force is None else recording.force,
        "ACCURACY": found.quality["silhouette"].to_numpy(),
        "IPTS": (found.sources * abs(found.sources)).T,
        "BINARY_MUS_FIRING": fired.T,
        "EXTRAS": np.empty((0, 1)),
    }
    return {key: json.dumps(value) for key, value in values.items()} | {
        key: pd.DataFrame(table).to_json(orient="split", double_precision=_decimals(table))
        for key, table in tables.items()
    }


def _decimals(values: np.ndarray) -> int:
    """Enough for seven digits of the largest, be it in volts or in counts."""
    largest = np.nanmax(abs(values), initial=0)
    return int(np.clip(6 - np.floor(np.log10(largest)), 0, 15)) if largest else 0
