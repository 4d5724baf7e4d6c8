"""Probabilities that mean what they say, from training repetitions that are held out in turn."""

import copy
import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import torch
from scipy.optimize import minimize_scalar
from torch import Tensor, nn

from emgnet.config.settings import Settings
from emgnet.data.spans import Span
from emgnet.errors import InputError
from emgnet.evaluation.scoring import score_fold
from emgnet.layers import hooks
from emgnet.models.classical import Classifier
from emgnet.models.conditions import CONDITIONS, SEEN
from emgnet.models.decoder import Decoder
from emgnet.models.parts import is_plain_network
from emgnet.models.waveform import _WaveformNetwork
from emgnet.runs.predictions import REJECTED
from emgnet.training._recipe import Recipe
from emgnet.training.augment import Examples, thinned
from emgnet.training.module import Learner
from emgnet.training.network import conclude, learned_part, learns
from emgnet.training.sampling import Batches
from emgnet.training.trainer import device, run_trainer

FOLDS = 4
USUAL_TEMPERATURE = 6.0  # of the discriminant alone, on the public data sets
SPREAD_EVERY = 5  # a spread shows in a few of the examples; prime to those of one damaged piece
UNSEEN_ERRORS = 0.002  # the share that is assumed even where none was seen

log = logging.getLogger(__name__)


def calibrate(
    decoder: Decoder,
    untrained: nn.Module,
    spans: Sequence[Span],
    examples: Examples | None,
    settings: Settings,
) -> None:
    """Set the decoder's temperatures, and `reject_below` if an error rate is wanted.

    Only the model is fitted again for each fold. The stages before it are shared, as they learn little of
    the classes, and computing them is most of the work.

    Args:
        untrained: The model as it was before its gradient steps.
        examples: What `train_network` returned.
    """
    wanted, model = settings.confidence, decoder.stages[-1]
    if is_plain_network(model) and model.experts.solved:  # in case nothing can be held out
        decoder.temperature.fill_(max(1.0, USUAL_TEMPERATURE * model.share))
    is_quick = isinstance(model, Classifier) or is_plain_network(model)
    is_ours = is_quick or isinstance(model, _WaveformNetwork)
    count = FOLDS if wanted.folds is None and (is_ours or wanted.max_error) else wanted.folds
    if not count or (examples is None and not hooks.takes_labels(model)):
        return
    folds = _deal(spans, count)
    if folds is None:
        cause = "a class has a single training repetition, so none can be held out"
        if wanted.max_error:
            raise InputError(f"confidence.max_error cannot be met: {cause}. Record another.")
        log.info("The probabilities are not calibrated: %s.", cause)
        return
    if examples is None:
        examples = thinned(spans, decoder.blueprint).through(decoder.stages[:-1], torch.device("cpu"))

    models, held_out = [], []
    in_turn = is_quick or wanted.folds or wanted.max_error  # else one fold will do for one temperature
    for fold in folds.unique()[0 if in_turn else -1 :]:
        is_held = folds[examples.spans] == fold
        try:
            models.append(_fit_again(untrained, examples.where(~is_held), settings))
        except InputError as error:  # too few windows for this classifier
            log.info("The probabilities are not calibrated, as a held-out fold failed: %s", error)
            return
        _match_spread(models[-1], model, examples.where((~is_held).nonzero()[::SPREAD_EVERY, 0]))
        held_out.append(examples.where(is_held))

    experts = [each.experts for each in (model, *models) if is_plain_network(each) and each.experts.solved]
    scored = Examples.join(list(map(_logits, models, held_out)))
    decoder.temperature.fill_(best_temperature(scored.where(scored.conditions == 0)))
    for condition in scored.conditions.unique().tolist() if experts else ():
        temperature = best_temperature(scored.where(scored.conditions == condition))
        for each in experts:
            each.log_temperature[condition] += (temperature / decoder.temperature[0]).log()
    if wanted.max_error:
        threshold = _reject_below(list(_streams(decoder, models, spans, folds)), wanted.max_error)
        least = max(threshold, decoder.blueprint.postprocess.get("reject_below", 0))
        postprocess = {**decoder.blueprint.postprocess, "reject_below": least}
        decoder.blueprint = replace(decoder.blueprint, postprocess=postprocess)


def _match_spread(fitted: nn.Module, final: nn.Module, seen: Examples) -> None:
    """A discriminant on fewer windows gives wider logits, whose temperature would be too high for `final`."""
    if not (is_plain_network(fitted) and fitted.experts.solved):
        return
    ours, theirs = (_logits(each, seen).x[:, seen.labels.unique()].std(1) for each in (fitted, final))
    for condition in seen.conditions.unique().tolist():
        own = seen.conditions == condition
        fitted.experts.log_temperature[condition] = (
            (ours[own].mean() / theirs[own].mean()).log().nan_to_num(0, 0, 0)
        )


@torch.no_grad()
def _logits(model: nn.Module, examples: Examples) -> Examples:
    if not is_plain_network(model):
        return examples.where(examples.conditions == 0).through(model, torch.device("cpu"))
    hints = nn.functional.one_hot(examples.conditions, len(CONDITIONS))[:, len(SEEN) :].float()
    return examples._replace(x=model._from_statistics(examples.x, hints))


def best_temperature(scored: Examples) -> float:
    """For logits, the one with the least Brier score. A few confident errors would rule a log loss."""
    logits = scored.x.double()
    truth = nn.functional.one_hot(scored.labels, logits.shape[1]).double()
    truth += UNSEEN_ERRORS * (1 / logits.shape[1] - truth)

    def brier(log_temperature: float) -> float:
        return float(((logits / np.exp(log_temperature)).softmax(1) - truth).square().sum())

    grid = np.log(np.geomspace(0.25, 1000, 13))  # the score is flat at both ends, so first find the valley
    best = int(np.argmin([brier(point) for point in grid]))
    bounds = (grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)])
    found = minimize_scalar(brier, bounds=bounds, method="bounded", options={"xatol": 0.01})
    return float(np.exp(found.x))


def _deal(spans: Sequence[Span], count: int) -> Tensor | None:
    """A fold for each span: by subject if possible, else by repetition. None if both lose a class."""
    subjects = [span.recording.subject for span in spans]
    repetitions = [(span.recording.session, span.segment.repetition) for span in spans]
    labels = np.array([span.segment.label for span in spans])
    for keys in (subjects, repetitions):
        numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
        folds = np.array([numbers[key] % count for key in keys])
        if all(len(set(folds[labels == label])) > 1 for label in set(labels)):
            return torch.from_numpy(folds)
    return None


def _fit_again(untrained: nn.Module, examples: Examples, settings: Settings) -> nn.Module:
    model = copy.deepcopy(untrained)
    if not learns(model):
        hooks.fit(model, examples.x, examples.labels)
        return model.eval()
    trainer = replace(settings.trainer, devices=1, max_steps=-(-settings.trainer.max_steps // 3))
    data = Batches([], [], 0, nn.Identity(), nn.Sequential(), trainer, examples, settings.augment.share)
    schedule = {} if settings.validation.repetitions else settings.schedule  # it may follow the validation
    recipe = Recipe(settings.optimizer, schedule, settings.loss)
    run_trainer(Learner(learned_part(model).train(), trainer, recipe), data)
    conclude(model.to(device(trainer)), examples)
    return model.cpu().eval()


def _streams(
    decoder: Decoder, models: Sequence[nn.Module], spans: Sequence[Span], folds: Tensor
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each held-out fold played as a stream: the confidence of each decision, and whether it is wrong."""
    stand_by = copy.deepcopy(decoder)
    stand_by.blueprint = replace(
        decoder.blueprint, postprocess={**decoder.blueprint.postprocess, "reject_below": 0}
    )
    for fold, model in zip(folds.unique(), models, strict=True):
        stand_by.stages[-1] = model
        held = [span for span, own in zip(spans, folds, strict=True) if own == fold]
        table = score_fold(stand_by, held, "", seed=0).stream
        table = table[table.voted != REJECTED]
        yield table.confidence.to_numpy(dtype=float), (table.voted != table.label).to_numpy()


def _reject_below(streams: Sequence[tuple[np.ndarray, np.ndarray]], max_error: float) -> float:
    """The lowest threshold at which the decisions that remain are wrong no more often than wanted."""
    confidence, wrong = map(np.concatenate, zip(*streams, strict=True))
    thresholds = np.unique(np.r_[0, np.floor(confidence * 1e5) / 1e5])
    order = np.argsort(confidence)
    first_kept = np.searchsorted(confidence[order], thresholds)
    kept = len(order) - first_kept
    errors = np.r_[np.cumsum(wrong[order][::-1])[::-1], 0][first_kept] / kept
    usable = kept >= 0.1 * len(order)
    meets = usable & (errors <= max_error)
    best = int(meets.argmax() if meets.any() else np.where(usable, errors, 2).argmin())
    outcome = (thresholds[best], 100 * (1 - kept[best] / len(order)), 100 * errors[best])
    message = "reject_below=%g rejects %.1f%% of held-out decisions, and %.1f%% of the others are wrong."
    if meets.any():
        log.info(message, *outcome)
    else:
        log.warning(f"No threshold reaches confidence.max_error={max_error:g}. At best, {message}", *outcome)
    return float(thresholds[best])
