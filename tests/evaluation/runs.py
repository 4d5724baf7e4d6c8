"""Run folders with made-up decisions of a known quality, in the format that training writes."""

import json

import numpy as np
import pandas as pd
import yaml

from emgnet.data.preprocess import design
from emgnet.data.windows import Grid
from emgnet.evaluation.summary import write_summary
from emgnet.models.decoder import Blueprint, Decoder
from emgnet.runs import Run, predictions

AWKWARD = ("NA", "001", "=1+1", "<b>x</b>", "$\\frac$")


def rows(labels, predicted, voted=None, subject="1", recording="a.csv", start=0.25):
    """Decisions 50 ms apart in one recording."""
    return pd.DataFrame(
        {
            "subject": subject,
            "fold": f"subject-{subject}",
            "recording": recording,
            "time_s": start + 0.05 * np.arange(len(labels)),
            "label": list(labels),
            "predicted": list(predicted),
            "voted": list(predicted if voted is None else voted),
            "confidence": 0.5,
        }
    )


def decisions(accuracies, classes=("a", "b", "c"), repetitions=2, windows=20, seed=0):
    """A recording per class and repetition, of which each subject gets exactly its share right."""
    rng, parts = np.random.default_rng(seed), []
    for subject, accuracy in enumerate(accuracies, start=1):
        for repetition in range(repetitions):
            for index, label in enumerate(classes):
                wrong = rng.permutation(windows) >= round(accuracy * windows)
                decided = np.array(list(classes))[
                    (index + wrong * rng.integers(1, len(classes), windows)) % len(classes)
                ]
                name = f"S{subject}/{label}_{repetition}.csv"
                parts.append(rows([label] * windows, decided, subject=str(subject), recording=name))
    return pd.concat(parts, ignore_index=True)


def write_run(folder, table=None, classes=None, config=None, facts=None, stream=None, **info):
    """Finish a run from a table of predictions; without one, a run that has no test windows.

    `facts` join each `fold.json`, and `stream` has the decisions in streams.
    """
    folds = {"subject-1": pd.DataFrame()} if table is None else dict(list(table.groupby("fold", sort=False)))
    section = {
        "format": 1,
        "name": folder.name,
        "command": f"emgnet train out={folder.name}",
        "overrides": [f"out={folder.name}"],
        "versions": {"emgnet": "0.1.0"},
        "data_digest": "0" * 32,
        "dataset": "synthetic",
        "citation": "",
        "classes": list(classes or (["a", "b"] if table is None else table["label"].unique())),
        "channels": ["ch1", "ch2"],
        "fs": 1000.0,
        "rest": None,
        "window_ms": 250.0,
        "hop_ms": 50.0,
        "delay_ms": 375.0,
        "folds": list(folds),
        "notes": [],
        "warnings": [],
    }
    for fold, part in folds.items():
        predictions.write(part, folder / "folds" / fold / "predictions.csv")
        if stream is not None:
            played = stream[stream["fold"] == fold]
            defaults = {"probability": played["confidence"], "reason": "", "delay_ms": np.nan}
            played = played.assign(**{name: value for name, value in defaults.items() if name not in played})
            predictions.write(played, folder / "folds" / fold / "stream.csv", predictions.STREAM_COLUMNS)
        own = {"format": 1, "fold": fold, "subject": part["subject"].iloc[0] if len(part) else "1"}
        own |= {"train_windows": 100, "test_windows": len(part), "parameters": 10, "seconds": 1.5}
        (folder / "folds" / fold / "fold.json").write_text(json.dumps(own | (facts or {})))
    (folder / "config.yaml").write_text(yaml.safe_dump({"seed": 0, **(config or {}), "run": section | info}))
    write_summary(folder)
    return Run.open(folder)


def decoder_for(dataset, frontend=None, **filters):
    """An untrained chain; the signal plots look no further than its front end."""
    preprocess = design(dataset.fs, **filters)
    stages = {
        "scale": {"_target_": "emgnet.layers.scale.Scale"},
        "frontend": frontend or {"_target_": "torch.nn.Identity"},
        "model": {"_target_": "emgnet.models.networks.CNN"},
    }
    grid = Grid.from_ms(250, 50, preprocess.output_fs)
    return Decoder(Blueprint(preprocess, grid, dataset.channels, dataset.classes, stages))
