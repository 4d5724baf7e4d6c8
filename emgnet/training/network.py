"""Training a network in Lightning, with whatever does not learn computed once."""

from collections.abc import Callable, Sequence

import torch
from lightning.pytorch.loggers import Logger
from torch import nn

from emgnet.config.settings import TrainerSettings
from emgnet.data.spans import Span
from emgnet.errors import InputError
from emgnet.layers import hooks
from emgnet.models.decoder import Decoder
from emgnet.models.networks import Network
from emgnet.models.parts import Head, Stem, is_plain_network
from emgnet.training._recipe import Recipe
from emgnet.training._snapshots import Progress
from emgnet.training.augment import Copies, Examples, thinned
from emgnet.training.module import Learner
from emgnet.training.sampling import Batches, add_noise
from emgnet.training.trainer import device, run_trainer

FEWEST_CONCLUDING_STEPS = 20
CLEAN_CROPS = 5  # per window's worth of signal; more would only overlap
DAMAGED_PER_STEP = (1 / 32, 1 / 16)  # batches in each condition; within these, as many as the clean windows


def class_numbers(decoder: Decoder, spans: Sequence[Span]) -> list[int]:
    return [decoder.blueprint.classes.index(span.segment.label) for span in spans]


def learns(module: nn.Module) -> bool:
    return any(parameter.requires_grad for parameter in module.parameters())


def learned_part(model: nn.Module) -> nn.Module:
    """What is left of a model once its fixed filters are taken off."""
    return Head(model) if is_plain_network(model) else model


def train_network(
    decoder: Decoder,
    spans: Sequence[Span],
    settings: TrainerSettings,
    logger: Logger | None = None,
    on_step: Callable[[], None] = lambda: None,
    recipe: Recipe | None = None,
    held_out: Sequence[Span] = (),
    progress: Progress | None = None,
) -> Examples | None:
    """Train the decoder's parameters. Without a model that learns, there is no gradient.

    Args:
        held_out: The spans to validate on.

    Returns:
        The training examples as the model's `learned_part` takes them, or None if nothing was trained.
    """
    scale, *stages, model = decoder.stages
    if not settings.max_steps or not learns(model):
        return None
    recipe = recipe or Recipe()
    stages = [stage for stage in stages if not isinstance(stage, nn.Identity)]
    stages += [Stem(model)] if is_plain_network(model) else []
    first = next((position for position, stage in enumerate(stages) if learns(stage)), len(stages))
    frozen = nn.Sequential(*stages[:first])
    front = nn.Sequential(*stages[first:])
    where = device(settings)

    examples, holds_all = _examples(Copies(decoder, spans, recipe.augment), scale, frozen, settings, where)
    # Fresh crops cost nothing if no stage is frozen, and reach more of the data if it is large.
    drawn = examples if len(frozen) and holds_all else examples.where(examples.conditions > 0)
    labels = class_numbers(decoder, spans)
    validation = None
    if held_out:
        validation = thinned(held_out, decoder.blueprint).through(nn.Sequential(scale, frozen), where)
    length, share = decoder.blueprint.grid.length, recipe.augment.share
    data = Batches(spans, labels, length, scale, frozen, settings, drawn, share, validation)
    learner = Learner(nn.Sequential(front, learned_part(model)).train(), settings, recipe)
    run_trainer(learner, data, logger, on_step, progress)
    if not all(parameter.isfinite().all() for parameter in decoder.eval().parameters()):
        raise InputError("Training diverged to infinite weights. Lower trainer.learning_rate.")

    examples = examples.through(front, where) if len(front) else examples
    conclude(model.to(where), examples)
    decoder.cpu()
    return examples


def conclude(model: nn.Module, examples: Examples) -> None:
    """What follows the last gradient step, from the examples as the model's `learned_part` takes them."""
    if isinstance(model, Network) and examples.labels.is_floating_point():
        return  # a regressor has no discriminant
    if is_plain_network(model):
        model.eval()._conclude_under(examples.x, examples.labels, examples.conditions)
    else:
        hooks.conclude(model, zip(examples.x.split(64), examples.labels.split(64), strict=True))


@torch.no_grad()
def _examples(
    copies: Copies, scale: nn.Module, frozen: nn.Module, settings: TrainerSettings, where: torch.device
) -> tuple[Examples, bool]:
    """Clean and damaged windows behind the frozen stages, and whether `resident_mb` had room for all."""
    generator = torch.Generator(where).manual_seed(int(torch.randint(2**31 - 1, ())))
    scale.to(where)
    frozen.to(where).eval()

    def prepared(condition: str, count: int) -> list[Examples]:
        return [
            batch._replace(x=frozen(add_noise(scale(batch.x.to(where)), settings.noise, generator)).cpu())
            for batch in copies.draw(condition, count)
        ]

    trained_on = max(settings.max_steps, FEWEST_CONCLUDING_STEPS) * settings.batch_size
    samples = sum(span.stop - span.start for span in copies.spans)
    counts = {"clean": min(CLEAN_CROPS * samples / copies.blueprint.grid.length, trained_on)}
    fewest, most = (share * trained_on for share in DAMAGED_PER_STEP)
    counts |= dict.fromkeys(copies.recipes, min(max(counts["clean"], fewest), most))
    row_bytes = prepared("clean", 1)[0].x.nbytes
    room = min(1.0, settings.resident_mb * 2**20 / (row_bytes * sum(counts.values())))
    least = 8 * len(copies.blueprint.classes)
    batches = [b for name, count in counts.items() for b in prepared(name, max(least, round(room * count)))]
    return Examples.join(batches), room == 1
