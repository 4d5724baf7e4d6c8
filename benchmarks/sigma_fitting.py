"""How the way of fitting σ changes what firings score: `python -m benchmarks.sigma_fitting`.

The ways that fit or give σ per class LEAK THE LABEL: the kernel of a test trial is chosen by its class, which
no device knows. They exist only here, to measure that leak. Whole trials are deconvolved, and scored after a
centred vote.
"""

import os
import tempfile
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd
import torch

from emgnet._tables import MISSING, percent, to_markdown
from emgnet.config.compose import compose
from emgnet.data.datasets import khushaba
from emgnet.data.preprocess import design
from emgnet.experiments.cells import Cell, Cells
from emgnet.experiments.report import gain
from emgnet.layers.deconvolution import SIGMA_RANGE_MS, Deconvolution, estimate_sigma_ms

DEFAULT_MS = 1.5
EMG = "EMG, not deconvolved"
PIPELINE = ("preprocess=none", "frontend=none", "features=td6", "model=svm", "postprocess.centred=true")


def filtered(recordings, band_hz):
    preprocess = design(recordings[0].fs, band_hz, notch_hz=50)
    return [replace(r, samples=preprocess(r.samples), digest="") for r in recordings]


def fitted(recordings):
    """σ in ms for each channel, or the default where the spectrum gives none."""
    sigma = estimate_sigma_ms(np.stack([r.samples for r in recordings]), recordings[0].fs)
    return np.where((sigma >= SIGMA_RANGE_MS[0]) & (sigma <= SIGMA_RANGE_MS[1]), sigma, DEFAULT_MS)


def ways(trials, dataset):
    """For each way, the σ of each of one subject's trials."""
    labels = [r.segments[0].label for r in trials]
    training = [r for r in trials if r.segments[0].repetition not in dataset.test_repetitions]

    per_class = {c: fitted([r for r in training if r.segments[0].label == c]) for c in set(labels)}
    arbitrary = dict(zip(dataset.classes, np.linspace(1.2, 1.9, len(dataset.classes)), strict=True))
    return {
        "σ from the training trials": [fitted(training)] * len(trials),
        "σ from each whole trial (offline)": [fitted([r]) for r in trials],
        "σ per class, from its training trials (LEAKS THE LABEL)": [per_class[c] for c in labels],
        "σ per class, 1.2 to 1.9 ms by class number (LEAKS THE LABEL)": [arbitrary[c] for c in labels],
    }


@torch.no_grad()
def deconvolved(trial, sigma_ms):
    layer = Deconvolution(trial.fs, len(trial.channels), sigma_ms)
    return replace(trial, samples=layer(torch.from_numpy(trial.samples)[None])[0].numpy(), digest="")


def main(dataset):
    settings, _ = compose(*PIPELINE)
    scores = defaultdict(list)
    for subject in dataset.subjects:
        own = [r for r in dataset.recordings if r.subject == subject]
        trials, inputs = filtered(own, (1, 400)), {EMG: filtered(own, (20, 400))}
        for way, sigmas in ways(trials, dataset).items():
            inputs[way] = list(map(deconvolved, trials, sigmas))
        for way, recordings in inputs.items():
            (row,) = Cells([Cell({}, settings)], replace(dataset, recordings=tuple(recordings))).score(
                subject
            )
            scores[way].append(row["accuracy_voted"])

    table = pd.DataFrame(scores)
    rows = [
        {"input": way, "voted %": percent(table[way].mean())} | (gain(table, way, EMG) if way != EMG else {})
        for way in table
    ]
    print(f"td6 and a linear SVM on {len(table)} subjects of Khushaba")
    print(to_markdown(pd.DataFrame(rows).fillna(MISSING)))


if __name__ == "__main__":
    loaded = khushaba.load()
    with tempfile.TemporaryDirectory() as cache:  # the firings are of no use afterwards
        os.environ["EMGNET_CACHE_DIR"] = cache
        main(loaded)
