"""Fitting one decoder on the training spans of one fold."""

import copy
from collections.abc import Callable, Sequence
from pathlib import Path

import torch
from lightning.pytorch.loggers import Logger
from torch import Tensor, nn

from emgnet.config.settings import Settings
from emgnet.data.spans import Span, batches
from emgnet.layers import hooks
from emgnet.models.checkpoint import load, plain_weights
from emgnet.models.decoder import Blueprint, Decoder
from emgnet.training.calibration import Trained, calibrate
from emgnet.training.callbacks import Progress
from emgnet.training.finetune import freeze_body, is_trained_further, load_model, start_from
from emgnet.training.network import train_network
from emgnet.training.recipe import Recipe
from emgnet.training.sampling import CPU, sample, thinned, window_labels
from emgnet.training.splits import hold_out
from emgnet.training.task import FITTING
from emgnet.training.trainer import device


def fit_decoder(
    blueprint: Blueprint,
    spans: Sequence[Span],
    settings: Settings,
    origin: Path | None = None,
    logger: Logger | Sequence[Logger] | None = None,
    on_step: Callable[[], None] = lambda: None,
    progress: Progress | None = None,
) -> Decoder:
    """A decoder trained on `spans`, from scratch or from the checkpoint or weights `origin`; in eval mode."""
    decoder, fitting, where = Decoder(blueprint).eval(), FITTING[blueprint.task], device(settings.trainer)
    weights = plain_weights(origin) if origin else None
    is_fitted = bool(origin and not weights)
    if origin and is_fitted:
        start_from(decoder, load(origin), origin, settings)
        if not is_trained_further(decoder, settings):
            return decoder

    spans, held_out = hold_out(spans, settings.validation)
    if not is_fitted or settings.transfer.head == "new":
        fitting.fit_units(decoder, spans)
    spans, held_out = fitting.in_units(decoder, spans), fitting.in_units(decoder, held_out)
    if is_fitted and hooks.learns(decoder.stages[-1]):
        fit_tracker(decoder, spans)
    else:
        fit_stages(decoder, spans, where)
    if origin and weights:
        load_model(decoder, weights, origin, settings.transfer)
    if settings.transfer.freeze:
        freeze_body(decoder)

    recipe = Recipe.of(settings)
    trained = train_network(decoder, spans, settings.trainer, logger, on_step, recipe, held_out, progress)
    if not hooks.learns(decoder.stages[-1]) and fitting.calibrates and settings.confidence.folds != 0:
        trained = _classical(decoder, spans, where)
    if trained and fitting.calibrates:
        calibrate(decoder, trained, spans, settings.confidence)
    fitting.finish(decoder, spans, where)
    return decoder.cpu().eval()


@torch.no_grad()
def fit_stages(decoder: Decoder, spans: Sequence[Span], where: torch.device = CPU) -> None:
    """Fit the tracker, and each stage in order, on the output of the stages before it.

    Stages get a bounded sample of the windows, up to the first that takes labels. That one and all after it
    get every training window, which by then is usually a short row of features. Each `fit` is given tensors
    on the CPU, and the pass over all windows is made on the device `where`.
    """
    fit_tracker(decoder, spans)
    grid = decoder.blueprint.grid
    stages = list(decoder.eval().stages)
    first_supervised = next((i for i, stage in enumerate(stages) if hooks.takes_labels(stage)), len(stages))
    unsupervised, supervised = stages[:first_supervised], stages[first_supervised:]

    hooks.fit_in_order(unsupervised, torch.from_numpy(sample(spans, grid)))
    if supervised:
        front = nn.Sequential(*unsupervised).to(where)
        windows = map(torch.from_numpy, batches(span.windows(grid) for span in spans))
        features = torch.cat([front(batch.to(where)).cpu() for batch in windows])
        front.cpu()
        labels = torch.from_numpy(window_labels(spans, decoder.blueprint))
        hooks.fit_in_order(supervised, features, labels)


def fit_tracker(decoder: Decoder, spans: Sequence[Span]) -> None:
    if decoder.tracker or decoder.strength:
        FITTING[decoder.blueprint.task].fit_tracker(decoder, thinned(spans, decoder.blueprint))


def _classical(decoder: Decoder, spans: Sequence[Span], where: torch.device) -> Trained | None:
    """How to fit a model again that takes no gradient steps."""
    model = decoder.stages[-1]
    if not hooks.takes_labels(model):
        return None
    examples = thinned(spans, decoder.blueprint).through(decoder.stages[:-1], where)
    decoder.cpu()

    def again(rows: Tensor) -> nn.Module:
        other = copy.deepcopy(model)
        hooks.fit(other, examples.x[rows], examples.labels[rows])
        return other.eval()

    return Trained(examples, again)
