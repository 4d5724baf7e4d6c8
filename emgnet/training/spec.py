"""From the settings and a data set to a decoder's blueprint, with defaults that fit the signal."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from emgnet.config.build import call
from emgnet.config.settings import PreprocessSettings, Settings
from emgnet.data.preprocess import Preprocessor, design
from emgnet.data.recording import Dataset
from emgnet.data.windows import Grid
from emgnet.errors import InputError
from emgnet.layers.deconvolution import resolves
from emgnet.models.decoder import ZERO_PHASE, Blueprint, Stage
from emgnet.runtime.postprocess import Postprocess
from emgnet.training._front_end import IDENTITY, choose_front_end
from emgnet.training.task import check_task, is_classical, readout_options

BAND_HZ = (10.0, 900.0)
HMM_LENGTH = 20

log = logging.getLogger(__name__)


def make_blueprint(settings: Settings, dataset: Dataset) -> Blueprint:
    """Whatever is adjusted to the signal is logged; what the user asked for is done or refused."""
    check_task(settings, dataset)
    preprocess = _preprocessor(settings, dataset)
    windows = settings.windows
    hop_ms = windows.length_ms if windows.hop_ms is None else windows.hop_ms
    grid = Grid.from_ms(windows.length_ms, hop_ms, preprocess.output_fs)
    grid = replace(grid, ahead=round(settings.regression.ahead_ms * preprocess.output_fs / 1000))
    smoother = {"method": "none"} if dataset.targets else _smoother(settings.postprocess)
    postprocess: Postprocess = call("postprocess", Postprocess, smoother)
    offline = [postprocess.offline_reason]
    if windows.hop_ms is None:
        offline = ["Whole repetitions are known only once they end. Use windows=sliding."]
        postprocess = replace(postprocess, method="none", centred=False)
    if preprocess.zero_phase:
        offline.append(ZERO_PHASE)
    if settings.relabel:
        offline.append("Relabelling looks ahead. Use relabel=false.")
    is_envelope = dataset.is_envelope or bool(preprocess.envelope)
    model = _model(settings, resolves(preprocess.output_fs) and not is_envelope)
    readout = strength = None
    if dataset.targets:
        readout = readout_options(settings, dataset.targets, 1000 * grid.hop / preprocess.output_fs)
        model = {key: 0.0 if key == "discriminant" else value for key, value in model.items()}
    elif windows.hop_ms is not None:
        strength = {"rest": _rest(dataset)}
    return Blueprint(
        preprocess,
        grid,
        dataset.channels,
        dataset.classes,
        {
            "scale": {"_target_": "emgnet.layers.scale.Scale"},
            "frontend": choose_front_end(settings, dataset, preprocess.output_fs, is_envelope),
            **_feature_stages(settings),
            "model": model,
        },
        vars(postprocess),
        tuple(filter(None, offline)),
        _tracker(settings, dataset, is_envelope),
        dataset.is_envelope,
        dataset.targets,
        readout,
        strength,
    )


def fit_band(
    band: Sequence[float], fs: float, asked: PreprocessSettings
) -> tuple[tuple[float, float], float]:
    """`band` with its edges lowered to suit the rate that it has to fit into, and that rate."""
    # An envelope is taken before decimation, so its band-pass has the raw rate to fit into.
    rate = fs if asked.envelope_hz else design(fs, rate_hz=asked.rate_hz).output_fs
    return (min(band[0], 0.1 * rate), min(band[1], 0.45 * rate)), rate


def _preprocessor(settings: Settings, dataset: Dataset) -> Preprocessor:
    asked, fs = settings.preprocess, dataset.fs
    band, notch = asked.band_hz, asked.notch_hz
    if dataset.is_envelope and "auto" in (band, notch):
        log.info("The samples are an envelope, so no band-pass or notch is applied by default.")
        band, notch = (None if value == "auto" else value for value in (band, notch))
    if band == "auto":
        band, rate = fit_band(BAND_HZ, fs, asked)
        if band != BAND_HZ:
            log.info(
                "The band-pass is %g-%g Hz, to stay below the Nyquist frequency of %g Hz.", *band, rate / 2
            )
    if notch == "auto":
        notch = dataset.mains_hz
        if notch is not None and notch >= fs / 2:
            log.info("No notch is applied: %g Hz is not below the Nyquist frequency.", notch)
            notch = None
    return design(fs, band, notch, asked.rate_hz, asked.envelope_hz, asked.zero_phase)


def _smoother(asked: dict[str, Any]) -> dict[str, Any]:
    if asked.get("method") != "auto":
        return asked
    given = {key: value for key, value in asked.items() if value is not None}
    if "length" in given or given.get("centred"):
        return given | {"method": "vote"}
    return given | {"method": "hmm", "length": HMM_LENGTH}


def _tracker(settings: Settings, dataset: Dataset, is_envelope: bool) -> dict[str, Any] | None:
    """Repairs need a model that has been trained for them, so `auto` gives the others the checks alone.

    So it does for a regressor, since no stand-in has the level of the electrode that was lost.
    """
    if settings.tracker == "none":
        return None
    if settings.windows.hop_ms is None:
        if settings.tracker != "auto":
            raise InputError(f"tracker={settings.tracker} follows a stream. Use windows=sliding.")
        return None
    is_augmented = settings.augment.share > 0 and not is_classical(settings.model) and not dataset.targets
    return {
        "ring": dataset.layout == "ring",
        "envelope": is_envelope,
        "repair": settings.tracker == "full" or (settings.tracker == "auto" and is_augmented),
        "rest": None if dataset.targets else _rest(dataset),
    }


def _rest(dataset: Dataset) -> int | None:
    return dataset.classes.index(dataset.rest) if dataset.rest in dataset.classes else None


def _model(settings: Settings, shows_potentials: bool) -> Stage:
    """The discriminant is the better branch on spectra and pulse shapes, and the worse on levels."""
    if settings.model.get("discriminant") != "auto":
        return settings.model
    return settings.model | {"discriminant": 1.0 if shows_potentials and settings.features is None else 0.2}


def _feature_stages(settings: Settings) -> dict[str, Stage]:
    names = settings.features
    if names is None and is_classical(settings.model):
        names = "samples" if settings.windows.hop_ms is None else "td4"
    if names is None:
        if settings.reduce != IDENTITY:
            raise InputError("`reduce` acts on features. Add features=td4, or choose a classical model.")
        return {}
    return {
        "features": {"_target_": "emgnet.layers.features.Features", "names": names},
        "standardise": {"_target_": "emgnet.models.reduce.Standardise"},
        "reduce": settings.reduce,
    }
