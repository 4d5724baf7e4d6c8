"""What is refused or pointed out before a run writes anything."""

import logging

from emgnet.config.settings import Settings
from emgnet.data import quality
from emgnet.errors import InputError
from emgnet.models.decoder import Blueprint, Decoder
from emgnet.options import flatten
from emgnet.training._recipe import Recipe
from emgnet.training._validation import hold_out
from emgnet.training.fit import is_trained_further
from emgnet.training.network import learns
from emgnet.training.splits import Splits
from emgnet.training.trainer import device

log = logging.getLogger(__name__)


def check_device(settings: Settings) -> None:
    if device(settings.trainer).type == "cpu" and settings.trainer.precision == "16-mixed":
        log.warning("On a CPU, Lightning trains with bf16-mixed instead of trainer.precision=16-mixed.")


def check_pipeline(settings: Settings, splits: Splits) -> None:
    decoder = Decoder(splits.blueprint)
    reasons = " ".join(decoder.offline_reasons)
    if reasons and settings.export is True:
        raise InputError(f"export=true, but this pipeline cannot stream. {reasons}")
    if reasons and settings.export:
        log.info("No ONNX file is written, since this pipeline cannot stream. %s", reasons)
    if settings.init and settings.trainer.max_steps and not is_trained_further(decoder, settings):
        log.warning(
            "Only a network is fine-tuned, so the model from init is scored as it is. "
            "rehearse=true fits it anew."
        )
    _check_recipe(settings, splits, decoder)
    note_added_channels(decoder)
    _warn_of_script_classes(splits.blueprint)
    for warning in quality.warnings(splits.dataset, settings.preprocess.notch_hz):
        log.warning("%s", warning)


def _check_recipe(settings: Settings, splits: Splits, decoder: Decoder) -> None:
    blueprint, model = splits.blueprint, decoder.stages[-1]
    if settings.validation.repetitions and not learns(model):
        raise InputError(
            f"{type(model).__name__} takes no gradient steps, so `validation` has nothing to follow. To tune "
            "it, use protocol=validation."
        )
    for fold in splits.folds:
        hold_out(splits.train(fold), settings.validation.repetitions)
    Recipe.of(settings).check(settings.trainer, len(blueprint.outputs), bool(blueprint.targets))


def note_added_channels(decoder: Decoder) -> None:
    """emgnet's own models know what a front end adds. Somebody else's may take it all for EMG."""
    is_ours = type(decoder.stages[-1]).__module__.startswith("emgnet.")
    if not is_ours and (sentence := decoder._added_channels("model")):
        log.warning("%s", sentence)


def _warn_of_script_classes(blueprint: Blueprint) -> None:
    for key, target in flatten(blueprint.stages).items():
        if key.endswith("_target_") and str(target).startswith(("__main__.", "__main__:")):
            log.warning(
                "%s is defined in the running script or notebook, so model.pt will not load elsewhere. Move "
                "the class into a module that can be imported. The ONNX file does not need it.",
                target,
            )
