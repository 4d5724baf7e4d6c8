"""From an experiment's options to the settings of its cells."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from torch import nn

from emgnet.config.settings import Settings
from emgnet.data.recording import Dataset
from emgnet.errors import InputError
from emgnet.models.classical import Classifier
from emgnet.models.decoder import Stage, stage_class
from emgnet.training.spec import fit_band

log = logging.getLogger(__name__)


def axis(key: str, values: object, kind: Any, meaning: str) -> list[Any]:
    """An option's values, each once; a single one counts as a list."""
    given = values if isinstance(values, list) else [values]
    if not given or not all(isinstance(v, kind) and not isinstance(v, bool) for v in given):
        raise InputError(f"{key} must be a list of one or more {meaning}, not {values!r}.")
    return list(dict.fromkeys(given))


def feature_sets(key: str, values: object) -> dict[str, Any]:
    """Sets of features by name. Each of `values` is a name, or a list of features that act together."""
    if not isinstance(values, list | str) or not values:
        raise InputError(f"{key} must be a list of one or more sets of features, not {values!r}.")
    sets = values if isinstance(values, list) else [values]
    return {"+".join(map(str, names)) if isinstance(names, list) else str(names): names for names in sets}


def classifiers(settings: Settings, models: object = None) -> dict[str, Stage]:
    """The study's `models` by name, or only the one that was chosen with `model=`."""
    if settings.model:
        models = {stage_class(settings.model).__name__: settings.model}
    if not (isinstance(models, Mapping) and models and all(isinstance(m, Mapping) for m in models.values())):
        raise InputError("experiment.models must map names to classifiers. To run just one, use model=NAME.")
    for name, model in models.items():
        if not issubclass(stage_class(model), Classifier):
            raise InputError(
                f"An experiment compares classical classifiers, and {name} is none. For a network, use "
                "`emgnet train -m` and `emgnet compare`."
            )
    return dict(models)


def require_frontend(settings: Settings, kind: type[nn.Module], name: str) -> None:
    if not issubclass(stage_class(settings.frontend), kind):
        raise InputError(
            f"This experiment is about frontend={name}. Compare others with `emgnet train -m` and "
            "`emgnet compare`."
        )


def with_band(settings: Settings, dataset: Dataset, key: str, band: Any) -> Settings:
    """The settings with the study's band-pass, as far as the signal allows it and the user set no other."""
    numbers = isinstance(band, list) and all(isinstance(edge, int | float) for edge in band)
    if not (numbers and len(band) == 2 and 0 < band[0] < band[1]):
        raise InputError(f"experiment.{key} must be [low,high] in Hz with 0 < low < high, not {band!r}.")
    asked = settings.preprocess
    if asked.band_hz != "auto" or dataset.is_envelope:
        return settings
    fitted, rate = fit_band(band, dataset.fs, asked)
    if list(fitted) != band:
        log.info("The study's band of %g-%g Hz becomes %g-%g Hz, to suit %g Hz.", *band, *fitted, rate)
    return replace(settings, preprocess=replace(asked, band_hz=list(fitted)))
