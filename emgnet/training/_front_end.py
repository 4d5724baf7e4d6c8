"""The front end that was asked for, or the one that `frontend=auto` stands for."""

import logging
from pathlib import Path

import yaml

from emgnet.config.settings import Settings
from emgnet.data.recording import Dataset
from emgnet.errors import InputError
from emgnet.layers.deconvolution import Deconvolution, resolves
from emgnet.models.checkpoint import load
from emgnet.models.classical import Classifier
from emgnet.models.decoder import Stage, stage_class
from emgnet.storage import shipped

IDENTITY = {"_target_": "torch.nn.Identity"}
FEW_CHANNELS = 2

log = logging.getLogger(__name__)


def choose_front_end(settings: Settings, dataset: Dataset, fs: float, is_envelope: bool) -> Stage:
    stage = _automatic(settings, dataset) if "optional" in settings.frontend else settings.frontend
    parts = [stage, *(value for value in stage.values() if isinstance(value, dict) and "_target_" in value)]
    if not any(issubclass(stage_class(part), Deconvolution) for part in parts):
        return stage
    if resolves(fs) and not is_envelope:
        return stage
    cause = f"{'An envelope' if is_envelope else f'A rate of {fs:g} Hz'} does not resolve action potentials"
    if not settings.frontend.get("optional"):
        raise InputError(f"{cause}, so it cannot be deconvolved. Use frontend=none.")
    log.info("%s, so the front end is none instead of deconv.", cause)
    return IDENTITY


def _automatic(settings: Settings, dataset: Dataset) -> Stage:
    """Firings help a classifier of features with few channels. A network finds as much in the EMG itself."""
    deconv = yaml.safe_load((shipped("configs") / "frontend/deconv.yaml").read_text(encoding="utf-8"))
    given = {key: value for key, value in settings.frontend.items() if value is not None}
    if given != {"_target_": deconv["_target_"], "optional": True}:
        return deconv | {key: value for key, value in given.items() if key != "optional"}
    if origin := _any_checkpoint(settings.init):
        return load(origin).blueprint.stages.get("frontend", IDENTITY)
    model = stage_class(settings.model)
    if not model.__module__.startswith("emgnet."):  # it may have been written for these channels
        return deconv | {"learn_sigma": False}
    if issubclass(model, Classifier) and len(dataset.channels) <= FEW_CHANNELS:
        return deconv | {"kernel": "fitted", "solver": "tikhonov", "learn_sigma": False}
    return IDENTITY


def _any_checkpoint(init: str | None) -> Path | None:
    """The folds of a run share their design. A wrong path is reported when each fold looks for its own."""
    if not init:
        return None
    path = Path(init).expanduser()
    candidates = [path, path / "model.pt", *sorted(path.glob("folds/[!.]*/model.pt"))]
    return next(filter(Path.is_file, candidates), None)
