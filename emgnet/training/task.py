"""Classification or regression: the options that each takes, and a regression's readout."""

from collections.abc import Iterator
from typing import Any

from emgnet.config.settings import RegressionSettings, Settings
from emgnet.data.corruption import fatigue
from emgnet.data.recording import Dataset
from emgnet.errors import InputError
from emgnet.models.classical import Classifier
from emgnet.models.classical.regressors import _Regressor
from emgnet.models.decoder import Stage, stage_class
from emgnet.options import locate

MEMORY_MS = 1000.0


def is_classical(model: Stage) -> bool:
    return issubclass(stage_class(model), Classifier | _Regressor)


def check_task(settings: Settings, dataset: Dataset) -> None:
    """Refuse the options of the other task, which would have no effect or no meaning."""
    model = stage_class(settings.model)
    if not dataset.targets:
        if issubclass(model, _Regressor) or settings.regression != RegressionSettings():
            asked = model.__name__ if issubclass(model, _Regressor) else "`regression`"
            raise InputError(
                f"{asked} is for continuous targets, and this data set has classes. Name the targets, as in "
                "'data.targets=[force]', or leave it out."
            )
        return
    for refusal in _for_classes(settings):
        raise InputError(f"This run regresses {', '.join(dataset.targets)}, but {refusal}.")


def _for_classes(settings: Settings) -> Iterator[str]:
    """Each option that only a classifier can follow, with the remedy."""
    if issubclass(model := stage_class(settings.model), Classifier):
        yield f"{model.__name__} is a classifier. Use model=ridge, svr, forest or a network"
    if settings.model.get("discriminant") not in (None, "auto", 0):
        yield "model.discriminant is a classifier. Leave it out"
    smoother = dict(settings.postprocess)
    if smoother.pop("method", None) not in ("auto", "none") or any(smoother.values()):
        yield "`postprocess` acts on labels. Use regression.smoothing_ms and regression.dead_band"
    if settings.confidence.folds or settings.confidence.max_error:
        yield "`confidence` is a classifier's. Leave it out"
    if settings.relabel:
        yield "relabel=true moves labels. Leave it out"
    if settings.rehearse is True:
        yield "rehearse=true keeps pieces of each class. Leave it out"
    if settings.windows.hop_ms is None:
        yield "windows=repetitions labels whole movements. Use windows=sliding"
    damages = [settings.corruption, *settings.augment.also.values()]
    if any(damage and isinstance(damage, dict) and locate(damage) is fatigue for damage in damages):
        yield "corruption=fatigue would shift the EMG against the targets. Choose another"


def readout_options(settings: Settings, targets: tuple[str, ...], hop_ms: float) -> dict[str, Any]:
    """A classical model has no memory by default, so that it is the baseline that others know by its name."""
    asked = settings.regression
    memory_ms = asked.memory_ms
    if memory_ms is None:
        memory_ms = 0.0 if is_classical(settings.model) else MEMORY_MS
    bands = asked.dead_band if isinstance(asked.dead_band, list) else [asked.dead_band] * len(targets)
    if len(bands) != len(targets):
        raise InputError(f"regression.dead_band needs one number, or one for each of {', '.join(targets)}.")
    return {
        "memory": int(memory_ms / hop_ms + 1e-6),
        "smoothing": max(1, round(asked.smoothing_ms / hop_ms)),
        "dead_band": list(map(float, bands)),
    }
