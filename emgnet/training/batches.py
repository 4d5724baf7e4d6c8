"""Training batches, cut and augmented on the device: a small model would starve behind a data loader."""

import itertools
from collections import UserList
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from lightning import LightningDataModule
from torch import Tensor, nn

from emgnet.config.settings import TrainerSettings
from emgnet.data.spans import Span
from emgnet.errors import InputError
from emgnet.models.conditions import CONDITIONS
from emgnet.training.sampling import CPU, Crops, Examples

Transform = Callable[[Tensor, Tensor, torch.Generator], tuple[Tensor, Tensor]]


@dataclass
class Batch:
    """What a training step gets, on the model's device. It also unpacks as `x, y = batch`.

    Attributes:
        x: Filtered windows `[batch, channels, time]`, in units of each channel's training RMS.
        y: Class numbers `[batch]`, or standardised targets `[batch, targets]`.
        subject: `[batch]`. The fold's subjects are numbered from 0, and those held out for validation last.
        session: Likewise, by the sessions' names.

    >>> x, y = Batch(torch.ones(8, 2, 250), *torch.zeros(3, 8, dtype=torch.long))
    >>> x.shape, y.shape
    (torch.Size([8, 2, 250]), torch.Size([8]))
    """

    x: Tensor
    y: Tensor
    subject: Tensor
    session: Tensor

    def __iter__(self) -> Iterator[Tensor]:
        return iter((self.x, self.y))

    def __getitem__(self, key: int | str) -> Tensor:
        return vars(self)[key] if isinstance(key, str) else (self.x, self.y)[key]

    def to(self, *arguments: Any, **options: Any) -> "Batch":
        return Batch(*(column.to(*arguments, **options) for column in vars(self).values()))


def add_noise(x: Tensor, most: float, generator: torch.Generator) -> Tensor:
    """White noise on `[batch, channels, time]`, with each window's RMS drawn evenly from 0 to `most`."""
    if not most:
        return x
    level = most * torch.rand(len(x), 1, 1, generator=generator, device=x.device)
    return x + level * torch.randn(x.shape, generator=generator, device=x.device, dtype=x.dtype)


def origins(spans: Sequence[Span]) -> Tensor:
    """The number of each span's subject and of its session, `[2, spans]`."""
    rows = []
    for names in ([s.recording.subject for s in spans], [s.recording.session for s in spans]):
        numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}
        rows.append([numbers[name] for name in names])
    return torch.tensor(rows, dtype=torch.long)


class Batches(LightningDataModule):
    """Batches of crops that have been through the stages that are computed once.

    Args:
        scale: The decoder's first stage, which comes before any added noise.
        frozen: The stages after it that are computed once, on a bank of crops from which the batches are
            then drawn.
        examples: What has been through those stages already. Damaged ones fill `damaged_share` of each
            batch if they are of every condition, and clean ones take the place of fresh crops.
        validation: Windows of the spans `held_out` that have been through those stages too.
        transforms: By name, what each training batch goes through last.
        validation_transforms: Likewise, with the same random numbers each time.
    """

    def __init__(
        self,
        spans: Sequence[Span],
        labels: Sequence[int],
        length: int,
        scale: nn.Module,
        frozen: nn.Sequential,
        settings: TrainerSettings,
        examples: Examples | None = None,
        damaged_share: float = 0.0,
        validation: Examples | None = None,
        held_out: Sequence[Span] = (),
        transforms: Mapping[str, Transform] | None = None,
        validation_transforms: Mapping[str, Transform] | None = None,
    ) -> None:
        super().__init__()
        self.spans, self.labels, self.length = spans, labels, length
        self.scale, self.frozen, self.settings = scale, frozen, settings
        self.examples, self.damaged_share, self.validation = examples, damaged_share, validation
        self.transforms, self.validation_transforms = transforms or {}, validation_transforms or {}
        self.origins = origins([*spans, *held_out])
        self.seed = int(torch.randint(2**31 - 1, ()))
        self.steps_taken = 0  # before it was resumed

    def train_dataloader(self) -> Iterator[Batch]:
        if self.trainer is None:
            return self.on(CPU, self.settings.max_steps)
        return self.on(self.trainer.strategy.root_device, None, self.trainer.global_rank)

    def val_dataloader(self) -> Iterable[Batch]:
        assert self.validation and self.trainer
        generator = torch.Generator(self.trainer.strategy.root_device).manual_seed(self.seed)
        table = self.origins[:, len(self.spans) :].to(generator.device)
        order = torch.arange(len(self.validation.x)).split(self.settings.batch_size)
        parts = (self.validation.where(rows).to(generator.device) for rows in order)
        # Lightning would take a plain list for several loaders.
        return UserList([_batch(part, table, self.validation_transforms, generator) for part in parts])

    def state_dict(self) -> dict[str, Any]:
        trainer = self.trainer
        return {"steps_taken": trainer.global_step * trainer.accumulate_grad_batches if trainer else 0}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.steps_taken = state_dict["steps_taken"]

    @property
    def coverage(self) -> int:
        """The batches that leave little unseen: ten crops per window's worth of signal."""
        crops = 10 * sum(span.stop - span.start for span in self.spans) // self.length
        return -(-crops // self.settings.batch_size)

    def on(self, device: torch.device, steps: int | None, stream: int = 0) -> Iterator[Batch]:
        """`steps` batches, or no end of them. Each `stream` and step has random numbers of its own."""
        generator = torch.Generator(device).manual_seed(self.seed + stream)
        size, table = self.settings.batch_size, self.origins.to(device)
        stock = (self.examples or Examples(*torch.zeros(4, 0))).to(device)
        clean, damaged = ((stock.conditions.bool() == is_damaged).nonzero()[:, 0] for is_damaged in (0, 1))
        applying = len(stock.conditions[damaged].unique()) / (len(CONDITIONS) - 1)
        damaged_size = min(size - 1, round(self.damaged_share * applying * size))
        if len(clean):
            sources = [_rows(stock, clean, size - damaged_size, generator)]
        else:
            sources = [self._crops(size - damaged_size, generator)]
        if damaged_size:
            sources.append(_rows(stock, damaged, damaged_size, generator))
        rng = np.random.default_rng([self.seed, stream])
        seeds = (int(rng.integers(2**31 - 1)) for _ in itertools.count())
        for seed in itertools.islice(seeds, self.steps_taken, steps):
            generator.manual_seed(seed)
            yield _batch(Examples.join(list(map(next, sources))), table, self.transforms, generator)

    def _crops(self, size: int, generator: torch.Generator) -> Iterator[Examples]:
        settings, device = self.settings, generator.device
        budget = settings.resident_mb * 2**20
        resident = sum(span.samples.nbytes for span in self.spans) <= budget
        crops = Crops(self.spans, self.labels, self.length, resident, device)
        scale, frozen = self.scale.to(device), self.frozen.to(device).eval()

        @torch.no_grad()
        def fresh() -> Examples:
            drawn = crops.at_random(size, generator)
            return drawn._replace(x=frozen(add_noise(scale(drawn.x), settings.noise, generator)))

        first = fresh()
        if not len(frozen) or self.coverage >= settings.max_steps or self.coverage * first.x.nbytes > budget:
            return (fresh() for _ in itertools.count())
        bank = Examples.join([first, *(fresh() for _ in range(self.coverage - 1))])
        return _rows(bank, torch.arange(len(bank.x), device=device), size, generator)


def _rows(examples: Examples, among: Tensor, size: int, generator: torch.Generator) -> Iterator[Examples]:
    while True:
        drawn = torch.randint(len(among), (size,), generator=generator, device=among.device)
        yield examples.where(among[drawn])


def _batch(
    examples: Examples, table: Tensor, transforms: Mapping[str, Transform], generator: torch.Generator
) -> Batch:
    """`table` is from `origins`. A transform may stack several views of the whole batch."""
    x, y, size = examples.x, examples.labels, len(examples.x)
    for name, transform in transforms.items():
        pair = transform(x, y, generator)
        if not (isinstance(pair, tuple | list) and len(pair) == 2 and isinstance(pair[0], Tensor)):
            raise InputError(f"transforms.{name} must return the pair (x, y), not a {type(pair).__name__}.")
        x, y = pair
        if x.shape[1:] != examples.x.shape[1:] or len(x) % size:
            raise InputError(
                f"transforms.{name} turns windows {list(examples.x.shape)} into {list(x.shape)}. It must "
                "keep their shape, or stack whole copies of the batch."
            )
    return Batch(x, y, *table[:, examples.spans].tile(len(x) // size))
