"""`init`: starting a fold from a trained model, to calibrate it or to score it under other conditions."""

import hashlib
import json
import logging
from collections.abc import Iterable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from emgnet.data.folds import Fold, segments
from emgnet.data.recording import Recording, Segment
from emgnet.errors import InputError
from emgnet.models.checkpoint import load
from emgnet.models.decoder import Blueprint, Decoder
from emgnet.options import flatten
from emgnet.runs.run import Run, read_json
from emgnet.training.splits import Splits

Provenance = dict[str, list[list[int]]]
"""For the digest of each raw recording, the stretches of it that a model has been trained on."""

_OF_TRAINING = (".learn", ".learn_sigma", "model.discriminant")  # these change no weight's meaning
_IMPLIED = (("kernel", "gaussian"), ("learn_steps", False))  # by checkpoints older than these options
FILTERS = ("preprocess.sections", "preprocess.envelope")

log = logging.getLogger(__name__)


def init_checkpoint(init: str, fold: Fold) -> Path:
    """The checkpoint that `fold` starts from: of a run, its namesake's, its subject's or the only one."""
    path = Path(init).expanduser()
    if path.is_file():
        return path
    if (path / "model.pt").is_file():
        return path / "model.pt"
    if not (path / "config.yaml").is_file():
        cause = "is neither a run nor a fold" if path.exists() else "does not exist"
        raise InputError(f"init={init} {cause}. Give a run's folder, a fold's folder or a model.pt.")
    folds = Run.open(path).folds
    for names in (folds.fold[folds.fold == fold.name], folds.fold[folds.subject == fold.subject], folds.fold):
        if len(names) == 1:
            return path / "folds" / names.iloc[0] / "model.pt"
    raise InputError(
        f"init={init} has {len(folds)} folds, and no single one belongs to {fold.name}. Name one, such as "
        f"init={path / 'folds' / folds.fold.iloc[0]}."
    )


def start_from(decoder: Decoder, origin: Path, only_scored: bool) -> None:
    """Take over a checkpoint's weights. One that is only scored also keeps the rest of what it decides by."""
    theirs = load(origin)
    decoder.stages.load_state_dict(theirs.stages.state_dict())
    decoder.temperature.copy_(theirs.temperature)
    if decoder.readout and theirs.readout:
        decoder.readout.load_state_dict(theirs.readout.state_dict())
    if only_scored:
        decoder.strength = theirs.strength
        decoder.stages = theirs.stages
        keeps_tracker = decoder.tracker and theirs.tracker
        decoder.tracker = theirs.tracker if keeps_tracker else None
        tracker = theirs.blueprint.tracker if keeps_tracker else None
        decoder.blueprint = replace(
            decoder.blueprint,
            stages=theirs.blueprint.stages,
            tracker=tracker,
            strength=theirs.blueprint.strength,
        )


def provenance(trained: Iterable[tuple[Recording, Segment]], origin: Path | None) -> Provenance:
    """What a model has seen once it is trained on these segments, having started from `origin`."""
    seen = (_seen(origin) if origin else None) or {}
    for recording, segment in trained:
        stretch = [int(segment.start), int(segment.stop)]
        if stretch not in (stretches := seen.setdefault(recording.digest, [])):
            stretches.append(stretch)
    return seen


def check_init(init: str, splits: Splits) -> str:
    """Refuse models of another design, and models that have seen their test data. Return their digest."""
    sources = {fold: init_checkpoint(init, fold) for fold in splits.folds}
    digest = hashlib.sha256()
    for path in dict.fromkeys(sources.values()):
        _check_design(path, splits.blueprint)
        if _seen(path) is None:
            log.warning("%s has no fold.json beside it, so it may have been trained on the test data.", path)
        digest.update(path.read_bytes())
    for fold, path in sources.items():
        seen = _seen(path) or {}
        # The data set's own recordings, since a corruption changes the digest and hides the overlap.
        for recording, segment in segments(splits.dataset, fold.test):
            if any(a < segment.stop and segment.start < b for a, b in seen.get(recording.digest, [])):
                raise InputError(
                    f"{path} was trained on {recording.name}, which {fold.name} is tested on. Pretrain "
                    "without this subject (data.subjects), or with protocol=leave_subject_out."
                )
    return digest.hexdigest()[:32]


def _seen(checkpoint: Path) -> Provenance | None:
    facts = checkpoint.with_name("fold.json")
    return read_json(facts, "trained_on")["trained_on"] if facts.is_file() else None


def _check_design(path: Path, blueprint: Blueprint) -> None:
    theirs, ours = _design(load(path).blueprint), _design(blueprint)
    remedy = "Repeat the options that it was trained with, on recordings of the same kind."
    for key in {"targets": None} | theirs | ours:
        old, new = theirs.get(key), ours.get(key)
        if key not in FILTERS and old != new:
            name = key.removeprefix("stages.").replace("grid.length", "the window's samples")
            raise InputError(f"{path} differs in {name}: it has {old}, this run {new}. {remedy}")
    for key in FILTERS:  # designed anew on each machine, so the last digits may differ
        old, new = np.array(theirs[key]), np.array(ours[key])
        if old.shape != new.shape or not np.allclose(old, new, rtol=1e-9, atol=1e-15):
            raise InputError(f"{path} was trained with other filters (preprocess). {remedy}")


def _design(blueprint: Blueprint) -> dict[str, Any]:
    """What the weights depend on."""
    plain = json.loads(json.dumps(asdict(blueprint)))
    del plain["postprocess"], plain["offline"], plain["grid"]["hop"], plain["tracker"], plain["envelope"]
    del plain["strength"], plain["readout"]
    if blueprint.readout:  # its classes are only conditions
        plain |= {"classes": None, "the hops of memory": blueprint.readout["memory"]}
    return {
        key: value
        for key, value in flatten(plain).items()
        if not key.endswith(_OF_TRAINING) and (key.rpartition(".")[2], value) not in _IMPLIED
    }
