"""Training batches, cut and augmented on the device: a small model would starve behind a data loader."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import torch
from lightning import LightningDataModule
from torch import Tensor, nn

from emgnet.config.settings import TrainerSettings
from emgnet.data.spans import Span
from emgnet.models.conditions import CONDITIONS
from emgnet.training.augment import Examples

Batch = tuple[Tensor, Tensor]


class Crops:
    """Random windows at any offset inside the training spans, with all classes equally likely.

    Each comes with its class, or with its targets where the spans have those.
    """

    def __init__(
        self, spans: Sequence[Span], labels: Sequence[int], length: int, resident: bool, device: torch.device
    ) -> None:
        self.spans, self.length, self.device = spans, length, device
        sizes, classes = np.array([span.stop - span.start for span in spans]), np.array(labels)
        choices = sizes - length + 1
        weights = choices / np.bincount(classes, choices)[classes]
        self.cumulative = torch.tensor(weights.cumsum() / weights.sum(), dtype=torch.float32, device=device)
        self.choices, self.labels, self.offsets = (
            torch.tensor(values, device=device) for values in (choices, classes, sizes.cumsum() - sizes)
        )
        self.targets: Tensor | None = None  # of the window that starts at each sample
        if truth := [span.targets[:, span.start : span.stop] for span in spans if span.targets is not None]:
            self.targets = torch.from_numpy(np.concatenate(truth, axis=1).T[length - 1 :]).to(device)
        self.windows: Tensor | None = None
        if resident:
            joined = torch.from_numpy(np.concatenate([span.samples for span in spans], axis=1)).to(device)
            self.windows = joined.unfold(1, length, 1).transpose(0, 1)  # a view, [starts, channels, length]

    def draw(self, count: int, generator: torch.Generator) -> Batch:
        which, where = torch.rand(2, count, generator=generator, device=self.device)
        index = torch.searchsorted(self.cumulative, which).clamp_max(len(self.spans) - 1)
        start = torch.minimum((where * self.choices[index]).long(), self.choices[index] - 1)
        y = self.labels[index] if self.targets is None else self.targets[self.offsets[index] + start]
        if self.windows is not None:
            return self.windows[self.offsets[index] + start], y
        places = zip(index.tolist(), start.tolist(), strict=True)
        windows = np.stack([self.spans[i].samples[:, first : first + self.length] for i, first in places])
        return torch.from_numpy(windows).to(self.device), y


def add_noise(x: Tensor, most: float, generator: torch.Generator) -> Tensor:
    """White noise on `[batch, channels, time]`, with each window's RMS drawn evenly from 0 to `most`."""
    if not most:
        return x
    level = most * torch.rand(len(x), 1, 1, generator=generator, device=x.device)
    return x + level * torch.randn(x.shape, generator=generator, device=x.device, dtype=x.dtype)


class Batches(LightningDataModule):
    """`max_steps` batches of crops that have been through the stages that do not learn.

    Args:
        scale: The decoder's first stage, which comes before any added noise.
        frozen: The stages after it that have nothing to learn. They run once, on a bank of crops from
            which the batches are then drawn.
        examples: What has been through those stages already. Damaged ones fill `damaged_share` of each
            batch if they are of every condition, and clean ones take the place of fresh crops.
        validation: Held-out windows that have been through those stages too.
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
    ) -> None:
        super().__init__()
        self.spans, self.labels, self.length = spans, labels, length
        self.scale, self.frozen, self.settings = scale, frozen, settings
        self.examples, self.damaged_share = examples, damaged_share
        self.validation = validation
        self.seed = int(torch.randint(2**31 - 1, ()))
        self.steps_taken = 0  # before it was resumed

    def train_dataloader(self) -> Iterator[Batch]:
        if self.trainer is None:
            return self.on(torch.device("cpu"), self.settings.max_steps)
        return self.on(self.trainer.strategy.root_device, self.settings.max_steps, self.trainer.global_rank)

    def val_dataloader(self) -> Iterable[Batch]:
        assert self.validation
        return _InOrder(self.validation, self.settings.batch_size)

    def state_dict(self) -> dict[str, Any]:
        return {"steps_taken": self.trainer.global_step if self.trainer else 0}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.steps_taken = state_dict["steps_taken"]

    @property
    def coverage(self) -> int:
        """The batches that leave little unseen: ten crops per window's worth of signal."""
        crops = 10 * sum(span.stop - span.start for span in self.spans) // self.length
        return -(-crops // self.settings.batch_size)

    def on(self, device: torch.device, steps: int, stream: int = 0) -> Iterator[Batch]:
        """`steps` batches on `device`. Each `stream` and step has random numbers of its own."""
        generator = torch.Generator(device).manual_seed(self.seed + stream)
        size = self.settings.batch_size
        clean = damaged = None
        if self.examples:
            is_clean = self.examples.conditions == 0
            clean, damaged = (self.examples.where(rows).to(device) for rows in (is_clean, ~is_clean))
        applying = len(damaged.conditions.unique()) / (len(CONDITIONS) - 1) if damaged else 0
        damaged_size = min(size - 1, round(self.damaged_share * applying * size))
        if clean and len(clean.x):
            sources = [_rows(clean.x, clean.labels, size - damaged_size, generator)]
        else:
            sources = [self._crops(size - damaged_size, steps, generator)]
        if damaged and damaged_size:
            sources.append(_rows(damaged.x, damaged.labels, damaged_size, generator))
        seeds = np.random.default_rng([self.seed, stream]).integers(2**31 - 1, size=steps)
        for seed in seeds[self.steps_taken :].tolist():
            generator.manual_seed(seed)
            x, y = map(torch.cat, zip(*map(next, sources), strict=True))
            yield x, y

    def _crops(self, size: int, steps: int, generator: torch.Generator) -> Iterator[Batch]:
        settings, device = self.settings, generator.device
        budget = settings.resident_mb * 2**20
        resident = sum(span.samples.nbytes for span in self.spans) <= budget
        crops = Crops(self.spans, self.labels, self.length, resident, device)
        scale, frozen = self.scale.to(device), self.frozen.to(device).eval()

        @torch.no_grad()
        def fresh() -> Batch:
            x, y = crops.draw(size, generator)
            return frozen(add_noise(scale(x), settings.noise, generator)), y

        first = fresh()
        if not len(frozen) or self.coverage >= steps or self.coverage * first[0].nbytes > budget:
            return (fresh() for _ in itertools.count())
        x, y = map(torch.cat, zip(first, *(fresh() for _ in range(self.coverage - 1)), strict=True))
        return _rows(x, y, size, generator)


class _InOrder:
    """Not a list, which Lightning would take for several loaders."""

    def __init__(self, examples: Examples, size: int) -> None:
        self.batches = list(zip(examples.x.split(size), examples.labels.split(size), strict=True))

    def __len__(self) -> int:
        return len(self.batches)

    def __iter__(self) -> Iterator[Batch]:
        return iter(self.batches)


def _rows(x: Tensor, y: Tensor, size: int, generator: torch.Generator) -> Iterator[Batch]:
    while True:
        rows = torch.randint(len(x), (size,), generator=generator, device=generator.device)
        yield x[rows], y[rows]
