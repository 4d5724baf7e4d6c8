"""Where training windows come from: one sampler, which cuts them from the spans at even or random places."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from emgnet.data.spans import Span
from emgnet.data.windows import Grid
from emgnet.models.decoder import Blueprint, Decoder

BATCH = 64
CACHED_VALUES = 1 << 16  # of windows at once: fewer take more calls, and more leave a CPU's cache
CPU = torch.device("cpu")
MOST_WINDOWS, MOST_VALUES = 4000, 16_000_000  # of an even sample


class Examples(NamedTuple):
    """A row each: an input, its class or targets, its number in `CONDITIONS`, and that of its span."""

    x: Tensor
    labels: Tensor
    conditions: Tensor
    spans: Tensor

    def where(self, rows: Tensor) -> "Examples":
        rows = rows.to(self.x.device)
        rows = rows.nonzero()[:, 0] if rows.dtype == torch.bool else rows
        return Examples(*(column.index_select(0, rows) for column in self))

    def to(self, device: torch.device) -> "Examples":
        return Examples(*(column.to(device) for column in self))

    @torch.no_grad()
    def through(self, module: nn.Module, device: torch.device) -> "Examples":
        """With the output of `module` as `x`. It runs on `device`, and the result comes back."""
        module.to(device).eval()
        size = max(1, CACHED_VALUES // self.x.shape[1:].numel()) if device.type == "cpu" else BATCH
        return self._replace(x=torch.cat([module(x.to(device)).cpu() for x in self.x.split(size)]))

    @classmethod
    def join(cls, parts: Sequence["Examples"]) -> "Examples":
        return cls(*map(torch.cat, zip(*parts, strict=True)))


class Crops:
    """Windows inside the spans, each with its class, or with its targets where the spans have those.

    Args:
        labels: A class number for each span.
        resident: Keep the signal on the device, and cut there.
    """

    def __init__(
        self,
        spans: Sequence[Span],
        labels: Sequence[int],
        length: int,
        resident: bool = False,
        device: torch.device = CPU,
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

    def choose(self, shares: Tensor) -> Tensor:
        """Numbers in [0, 1) to spans, so that all classes are equally likely, and all places in a class."""
        return torch.searchsorted(self.cumulative, shares).clamp_max(len(self.spans) - 1)

    def cut(self, index: Tensor, start: Tensor) -> Examples:
        """The windows that begin `start` samples into the spans `index`."""
        y = self.labels[index] if self.targets is None else self.targets[self.offsets[index] + start]
        if self.windows is not None:
            return Examples(self.windows[self.offsets[index] + start], y, 0 * index, index)
        places = zip(index.tolist(), start.tolist(), strict=True)
        windows = np.stack([self.spans[i].samples[:, first : first + self.length] for i, first in places])
        return Examples(torch.from_numpy(windows).to(self.device), y, 0 * index, index)

    def at_random(self, count: int, generator: torch.Generator) -> Examples:
        which, where = torch.rand(2, count, generator=generator, device=self.device)
        index = self.choose(which)
        return self.cut(index, torch.minimum((where * self.choices[index]).long(), self.choices[index] - 1))

    def draw(self, count: int, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        return self.at_random(count, generator)[:2]

    def evenly(self, grid: Grid, most: int, every: int = 1) -> Examples:
        """Each `every`th window of the grid, thinned to about `most` but with some of each span."""
        first_end = (grid.warmup_steps + 1) * grid.hop
        starts = [
            first_end + grid.hop * np.array(span.rows(grid)[::every]) - grid.length - span.start
            for span in self.spans
        ]
        step = -(-sum(map(len, starts)) // most)
        starts = [each[(min(len(each), step) - 1) // 2 :: step] for each in starts]
        index = np.repeat(np.arange(len(starts)), list(map(len, starts)))
        return self.cut(torch.from_numpy(index), torch.from_numpy(np.concatenate(starts)).long())


def class_numbers(decoder: Decoder, spans: Sequence[Span]) -> list[int]:
    return _numbers(spans, decoder.blueprint)


def _numbers(spans: Sequence[Span], blueprint: Blueprint) -> list[int]:
    return [blueprint.classes.index(span.segment.label) for span in spans]


def window_labels(spans: Sequence[Span], blueprint: Blueprint) -> np.ndarray:
    """What each window of the spans should give: class numbers `[windows]`, or `[windows, targets]`."""
    if spans and spans[0].targets is not None:
        return np.concatenate([span.truth(blueprint.grid) for span in spans])
    return np.repeat(_numbers(spans, blueprint), [len(span.rows(blueprint.grid)) for span in spans])


def thinned(spans: Sequence[Span], blueprint: Blueprint) -> Examples:
    """A bounded, even sample of the windows."""
    grid = blueprint.grid
    most = min(MOST_WINDOWS, MOST_VALUES // (len(blueprint.channels) * grid.length))
    return Crops(spans, _numbers(spans, blueprint), grid.length).evenly(grid, most)


def sample(found: Sequence[Span], grid: Grid, most_values: int = 8_000_000) -> np.ndarray:
    """Likewise, of windows that do not overlap: what front ends are fitted on."""
    most = max(1, most_values // (len(found[0].signal) * grid.length))
    crops = Crops(found, [0] * len(found), grid.length)
    return crops.evenly(grid, most, every=-(-grid.length // grid.hop)).x.numpy()
