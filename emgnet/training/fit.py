"""Fitting one decoder on the training spans of one fold."""

import copy
from collections.abc import Callable, Sequence
from pathlib import Path

import torch
from lightning.pytorch.loggers import Logger
from torch import nn

from emgnet.config.settings import Settings
from emgnet.data.spans import Span, batches, sample
from emgnet.layers import hooks
from emgnet.models.decoder import Blueprint, Decoder
from emgnet.training import _regression
from emgnet.training._recipe import Recipe
from emgnet.training._snapshots import Progress
from emgnet.training._validation import hold_out
from emgnet.training.augment import thinned, window_labels
from emgnet.training.calibration import calibrate
from emgnet.training.finetune import start_from
from emgnet.training.network import learns, train_network
from emgnet.training.trainer import device


def fit_decoder(
    blueprint: Blueprint,
    spans: Sequence[Span],
    settings: Settings,
    origin: Path | None = None,
    logger: Logger | None = None,
    on_step: Callable[[], None] = lambda: None,
    progress: Progress | None = None,
) -> Decoder:
    """A decoder trained on `spans`, from scratch or from the checkpoint `origin`; in eval mode."""
    decoder = Decoder(blueprint).eval()
    if origin:
        only_scored = not is_trained_further(decoder, settings)
        start_from(decoder, origin, only_scored)
        if only_scored:
            return decoder
    spans, held_out = hold_out(spans, settings.validation.repetitions)
    if decoder.readout:
        if not origin:
            _regression.fit_units(decoder, spans)
        spans = _regression.standardised(decoder, spans)
        held_out = _regression.standardised(decoder, held_out)
    if origin and learns(decoder.stages[-1]):
        fit_tracker(decoder, spans)
    else:
        fit_stages(decoder, spans)
    untrained = copy.deepcopy(decoder.stages[-1])
    recipe = Recipe.of(settings)
    examples = train_network(decoder, spans, settings.trainer, logger, on_step, recipe, held_out, progress)
    if decoder.readout:
        _regression.fit_memory(decoder.to(device(settings.trainer)), spans)
    else:
        calibrate(decoder, untrained, spans, examples, settings)
    return decoder.cpu().eval()


def is_trained_further(decoder: Decoder, settings: Settings) -> bool:
    """Whether a model from `init` learns anything, or is only scored."""
    return bool(settings.trainer.max_steps) and (learns(decoder.stages[-1]) or settings.rehearse is True)


@torch.no_grad()
def fit_stages(decoder: Decoder, spans: Sequence[Span]) -> None:
    """Fit the tracker, and each stage in order, on the output of the stages before it.

    Stages get a bounded sample of the windows, up to the first that takes labels. That one and all after it
    get every training window, which by then is usually a short row of features.
    """
    fit_tracker(decoder, spans)
    grid = decoder.blueprint.grid
    stages = list(decoder.eval().stages)
    first_supervised = next((i for i, stage in enumerate(stages) if hooks.takes_labels(stage)), len(stages))
    unsupervised, supervised = stages[:first_supervised], stages[first_supervised:]

    hooks.fit_in_order(unsupervised, torch.from_numpy(sample(spans, grid)))
    if supervised:
        windows = map(torch.from_numpy, batches(span.windows(grid) for span in spans))
        features = torch.cat(list(map(nn.Sequential(*unsupervised), windows)))
        labels = torch.from_numpy(window_labels(spans, decoder.blueprint))
        hooks.fit_in_order(supervised, features, labels)


def fit_tracker(decoder: Decoder, spans: Sequence[Span]) -> None:
    """Fit what watches the windows beside the stages: the tracker, and the measure of strength."""
    if not (decoder.tracker or decoder.strength):
        return
    examples = thinned(spans, decoder.blueprint)
    if decoder.strength:
        decoder.strength.fit(examples.x, examples.labels)
    if decoder.tracker and decoder.readout:
        _regression.fit_on_clusters(decoder.tracker, examples.x)
    elif decoder.tracker:
        decoder.tracker.fit(examples.x, examples.labels)
