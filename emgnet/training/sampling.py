"""Where training windows come from: one sampler cuts them from the spans, clean or damaged first."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from emgnet.config.build import bind_target
from emgnet.config.settings import AugmentSettings
from emgnet.data import corruption
from emgnet.data.recording import Segment
from emgnet.data.spans import Span
from emgnet.data.windows import Grid
from emgnet.errors import InputError
from emgnet.models.conditions import CONDITIONS
from emgnet.models.decoder import Blueprint, Decoder

BATCH = 64
CACHED_VALUES = 1 << 15  # of windows whose filtered copies stay in a CPU's cache
CPU = torch.device("cpu")
MOST_WINDOWS, MOST_VALUES = 4000, 16_000_000  # of an even sample
# The ranges of the signal-to-noise ratio in dB, and of the exponent of 1/f.
NOISE = {
    "faint noise": ((27, 42), (-0.5, 1.5)),
    "noise": ((16, 27), (-0.5, 1.5)),
    "loud white noise": ((6, 16), (-0.5, 0.5)),
    "loud pink noise": ((6, 16), (0.5, 1.5)),
}
WINDOWS_PER_PIECE = 8  # each piece of a recording is damaged in a way of its own
PIECE_WINDOWS, SETTLING_S = 4, 0.2
SECOND_LOSS = 0.25  # how often another electrode is lost beside the first, of more than four
ALSO = "also "  # the user's corruptions, which count as the condition "noise"

DrawDamage = Callable[[np.random.Generator], corruption.Damage]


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


class Copies:
    """Draws windows from the training spans with all classes equally likely, and damages them.

    The damage is that of `emgnet.data.corruption`, done to the raw samples before the filters.
    """

    def __init__(self, decoder: Decoder, spans: Sequence[Span], augment: AugmentSettings) -> None:
        self.blueprint, self.tracker, self.spans = decoder.blueprint, decoder.tracker, spans
        self.rng = np.random.default_rng(int(torch.randint(2**31 - 1, ())))
        self.crops = Crops(spans, class_numbers(decoder, spans), self.blueprint.grid.length)
        self.damages = self._damages(augment) if augment.share else {}
        self._rms: dict[str, np.ndarray] = {}

    def _damages(self, augment: AugmentSettings) -> dict[str, DrawDamage | None]:
        """The conditions that can befall this kind of signal. None is for those that follow the filters."""
        options = self.blueprint.tracker or {}
        damages: dict[str, DrawDamage | None] = {}
        if augment.noise and not self.blueprint.envelope:
            damages |= {name: partial(_noise, *ranges) for name, ranges in NOISE.items()}
        # Slowing would shift the signal against a regression's targets.
        if augment.widening > 1 and not self.blueprint.envelope and self.spans[0].targets is None:
            damages["slowed"] = partial(_slowing, augment.widening)
        for name, damage in augment.also.items():
            bound = bind_corruption(f"augment.also.{name}", damage)
            damages[f"{ALSO}{name}"] = partial(_as_configured, bound)
        if not (self.tracker and self.tracker.repairs):
            return damages
        if options.get("ring"):
            damages["between"] = _part_turn
        if len(self.blueprint.channels) > 1:
            for group in self.tracker.groups.argmax(1).unique().tolist():
                damages[f"lost {group + 1}"] = None
        return damages

    def draw(self, condition: str, count: int) -> Iterator[Examples]:
        """About `count` preprocessed windows, a batch at a time."""
        draw_damage = self.damages.get(condition)
        number = CONDITIONS.index("noise" if condition.startswith(ALSO) else condition)
        each = WINDOWS_PER_PIECE if draw_damage else 1
        pieces = -(-count // each)
        # Evenly spaced draws, so that few windows still hold every class.
        chosen = self.crops.choose((torch.arange(pieces).double() + self.rng.random()) / pieces)
        for index in chosen.tensor_split(-(-pieces * each // BATCH)):
            crops, rows = self.crops, index
            if draw_damage:
                damaged = [self._damaged(self.spans[i], draw_damage) for i in index.tolist()]
                crops = Crops(damaged, crops.labels[index].tolist(), crops.length)
                rows = torch.arange(len(index)).repeat_interleave(each)
            x, y, *_ = crops.cut(rows, torch.from_numpy(self.rng.integers(crops.choices[rows].numpy())))
            if condition.startswith("lost"):
                x = self._with_stand_ins(x, int(condition.split()[1]) - 1)
            yield Examples(x, y, torch.full((len(x),), number), index.repeat_interleave(each))

    def _damaged(self, span: Span, draw_damage: DrawDamage) -> Span:
        preprocess, recording = self.blueprint.preprocess, span.recording
        window, room = self.blueprint.grid.length, span.stop - span.start
        # The filters settle inside the span, since what lies before it may be test data.
        settling = round(SETTLING_S * preprocess.output_fs * (5 if preprocess.envelope else 1))
        lead = min(room - window, settling)
        length = min(room - lead, PIECE_WINDOWS * window)
        start = span.start + lead + int(self.rng.integers(room - lead - length + 1))
        step = preprocess.decimation
        raw = recording.samples[:, (start - lead) * step : (start + length) * step]
        piece = replace(
            recording, samples=raw, segments=(Segment(0, raw.shape[1], "", 0),), targets=None, target_names=()
        )
        damaged = draw_damage(self.rng)(piece, self._subject_rms(recording.subject), self.rng)
        signal = preprocess(damaged)[:, lead:]
        targets = None if span.targets is None else span.targets[:, start:]
        return replace(span, signal=signal, start=0, stop=signal.shape[1], targets=targets)

    def _subject_rms(self, subject: str) -> np.ndarray:
        if subject not in self._rms:
            own = [span for span in self.spans if span.recording.subject == subject]
            raw = (span.recording.samples[:, span.segment.start : span.segment.stop] for span in own)
            self._rms[subject] = np.sqrt(np.mean([np.nanvar(x, axis=1) for x in raw], axis=0))[:, None]
        return self._rms[subject]

    def _with_stand_ins(self, x: Tensor, group: int) -> Tensor:
        assert self.tracker
        channels = x.shape[1]
        members = self.tracker.groups[:, group].nonzero()[:, 0].cpu().numpy()
        lost = self.rng.random((len(x), channels)) < (SECOND_LOSS / channels if channels > 4 else 0)
        lost[np.arange(len(x)), self.rng.choice(members, len(x))] = True
        return self.tracker.stand_in(x, torch.from_numpy(lost).float())


def bind_corruption(group: str, options: Mapping[str, Any]) -> corruption.Damage:
    if not isinstance(options, Mapping):
        raise InputError(f"{group} must be a corruption, as in +corruption@{group}=hum.")
    return bind_target(group, {key: value for key, value in options.items() if key != "train"})


def _as_configured(damage: corruption.Damage, _: np.random.Generator) -> corruption.Damage:
    return damage


def _noise(
    snr_db: tuple[float, float], exponents: tuple[float, float], rng: np.random.Generator
) -> corruption.Damage:
    exponent = rng.uniform(*exponents)
    return partial(corruption.coloured_noise, snr_db=rng.uniform(*snr_db), exponent=exponent, ripple_db=2.0)


def _slowing(most: float, rng: np.random.Generator) -> corruption.Damage:
    return partial(corruption.fatigue, widening=1 + (most - 1) * rng.uniform(0.2, 1))


def _part_turn(rng: np.random.Generator) -> corruption.Damage:
    """The tracker's "between" may be anywhere from one place to the next, both included."""
    return partial(corruption.turn, electrodes=float(np.clip(rng.uniform(-0.2, 1.2), 0, 1)))
