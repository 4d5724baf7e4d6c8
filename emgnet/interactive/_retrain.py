"""Recalibration: train a model like the one in use on today's takes."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from emgnet.config.keywords import as_overrides
from emgnet.data import labelling
from emgnet.data.datasets import files
from emgnet.data.preprocess import Preprocessor
from emgnet.data.recording import Dataset
from emgnet.errors import InputError
from emgnet.models.checkpoint import load
from emgnet.runs import Run
from emgnet.runtime import Stream
from emgnet.training import train
from emgnet.training.network import learns


def retrain(
    model: Path, fold: Path | None, recordings: Path, out: Path, overrides: Sequence[str] = ()
) -> Run:
    stream = Stream(model)
    dataset = files.load(recordings)
    dataset = replace(dataset, classes=stream.classes, rest=labelling.find_rest(dataset.recordings))
    design = _like_file(stream)
    if fold is not None:
        dataset, design = _like_fold(fold, dataset)
    postprocess = _group("postprocess", "vote", asdict(stream.postprocess))
    options = ["protocol=final", "logger=none", "export=true", f"out={out}"]
    return train(*design, *postprocess, *options, *overrides, dataset=dataset)


def _like_file(stream: Stream) -> list[str]:
    """The file alone tells its window and no more, so the rest is the default pipeline."""
    hop_ms = 1000 * stream.hop / stream.fs
    return as_overrides({"window_ms": (stream.warmup_steps + 1) * hop_ms, "hop_ms": hop_ms})


def _like_fold(fold: Path, dataset: Dataset) -> tuple[Dataset, list[str]]:
    """Today's takes as the same person's, and the overrides that repeat the fold's design."""
    decoder = load(fold / "model.pt")
    blueprint, stages = decoder.blueprint, decoder.blueprint.stages
    config = yaml.safe_load((fold.resolve().parents[1] / "config.yaml").read_text(encoding="utf-8"))
    if set(blueprint.classes) != set(dataset.classes) or blueprint.channels != dataset.channels:
        raise InputError(f"{fold} has other classes or channels than the model in use. Correct --init.")
    tracker = blueprint.tracker or {}
    dataset = replace(
        dataset,
        is_envelope=blueprint.envelope or _was_envelope(blueprint.preprocess, config),
        rest=config["run"]["rest"],
        layout="ring" if tracker.get("ring") else None if tracker else dataset.layout,
    )
    kept = {key: config[key] for key in ("windows", "tracker", "augment") if key in config}
    kept["preprocess"] = config["preprocess"] | {"notch_hz": _notch_hz(blueprint.preprocess)}
    kept["trainer"] = {key: config["trainer"][key] for key in ("batch_size", "learning_rate", "weight_decay")}
    kept["features"] = stages.get("features", {}).get("names")
    overrides = as_overrides(kept)
    for group, empty in (("frontend", "none"), ("reduce", "none"), ("model", "custom")):
        overrides += _group(group, empty, stages[group]) if group in stages else []
    # A classical model learns nothing from `init` unless it has old signal to be fitted on again.
    has_rehearsal = (fold / "rehearsal.npz").is_file()
    if has_rehearsal or learns(decoder.stages[-1]):
        overrides += [f"init={fold}", f"rehearse={str(has_rehearsal).lower()}"]
    return dataset, overrides


def _group(group: str, choice: str, options: Any) -> list[str]:
    """A choice of the group, with these options in place of its own."""
    flat = as_overrides({group: dict(options)})
    return [f"{group}={choice}", *(f"++{override}" for override in flat)]


def _was_envelope(preprocess: Preprocessor, config: dict[str, Any]) -> bool:
    """A checkpoint of format 1 does not say, but only an envelope was left without the default band-pass."""
    return config["preprocess"]["band_hz"] == "auto" and not preprocess.remove_offset


def _notch_hz(preprocess: Preprocessor) -> float | None:
    """A run's config says `auto`, and today's hum may differ. A notch is the section with all its roots at
    one frequency, and its zeros on the unit circle."""
    for b0, b1, b2, _, a1, a2 in preprocess.sections:
        if b0 and np.allclose([b2, b1, 2 * b0], [b0, a1, 1 + a2], rtol=1e-9, atol=1e-12):
            return round(float(np.arccos(-b1 / (2 * b0)) * preprocess.fs / (2 * np.pi)), 6)
    return None
