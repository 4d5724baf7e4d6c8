"""Recalibration: train a model like the one in use on today's takes."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from emgnet.config.overrides import as_overrides
from emgnet.data import labelling
from emgnet.data.datasets import files
from emgnet.data.recording import Dataset
from emgnet.errors import InputError
from emgnet.layers.hooks import learns
from emgnet.models.checkpoint import load
from emgnet.options import locate
from emgnet.runs import Run
from emgnet.runs.run import read_config
from emgnet.runtime import Stream
from emgnet.training import train


def retrain(
    model: Path, fold: Path | None, recordings: Path, out: Path, overrides: Sequence[str] = ()
) -> Run:
    """The file alone tells its window and its vote, so without `fold` the rest is the default pipeline."""
    for key, _, target in (override.partition("=") for override in overrides):
        if key.endswith("._target_"):  # the user's own choice, so the checkpoint may name it too
            locate({"_target_": target})
    stream = Stream(model)
    dataset = files.load(recordings)
    dataset = replace(dataset, classes=stream.classes, rest=labelling.find_rest(dataset.recordings))
    hop_ms = 1000 * stream.hop / stream.fs
    options: dict[str, Any] = {"window_ms": (stream.warmup_steps + 1) * hop_ms, "hop_ms": hop_ms}
    if fold is not None:
        dataset, options = _like_fold(fold, dataset)
    options |= {"protocol": "final", "logger": "none", "export": True, "out": out}
    vote = as_overrides({"postprocess": asdict(stream.postprocess)})
    return train(*as_overrides(options), *vote, *overrides, dataset=dataset)


def _like_fold(fold: Path, dataset: Dataset) -> tuple[Dataset, dict[str, Any]]:
    """Today's takes as the same person's, and how the fold was trained. `init` brings filters and stages."""
    decoder = load(fold / "model.pt")
    blueprint, tracker = decoder.blueprint, decoder.blueprint.tracker or {}
    config, info = read_config(fold.resolve().parents[1])
    if set(blueprint.classes) != set(dataset.classes) or blueprint.channels != dataset.channels:
        raise InputError(f"{fold} has other classes or channels than the model in use. Correct --init.")
    # A checkpoint of format 1 does not say, but only an envelope was left without the default band-pass.
    is_unfiltered = config["preprocess"]["band_hz"] == "auto" and not blueprint.preprocess.remove_offset
    was_envelope = is_unfiltered and "tracker" not in config
    layout = "ring" if tracker.get("ring") else None if tracker else dataset.layout
    dataset = replace(dataset, is_envelope=blueprint.envelope or was_envelope, rest=info.rest, layout=layout)
    options: dict[str, Any] = {key: config[key] for key in ("tracker", "augment") if key in config}
    options["trainer"] = {
        key: config["trainer"][key] for key in ("batch_size", "learning_rate", "weight_decay")
    }
    options |= {"init": fold, "window_ms": info.window_ms, "hop_ms": info.hop_ms}
    options["rehearse"] = (fold / "rehearsal.npz").is_file()
    if not (options["rehearse"] or learns(decoder.stages[-1])):  # a classical model is all head
        options["transfer.head"] = "new"
    return dataset, options
