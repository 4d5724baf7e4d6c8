"""Training windows that are computed once: clean ones, and copies under each condition of the signal."""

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
from emgnet.errors import InputError
from emgnet.models.conditions import CONDITIONS
from emgnet.models.decoder import Blueprint, Decoder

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
BATCH = 64
MOST_WINDOWS, MOST_VALUES = 4000, 16_000_000  # of an even sample

Recipe = Callable[[np.random.Generator], corruption.Damage]


class Examples(NamedTuple):
    """A row each: an input, its class or targets, its number in `CONDITIONS`, and that of its span."""

    x: Tensor
    labels: Tensor
    conditions: Tensor
    spans: Tensor

    def where(self, rows: Tensor) -> "Examples":
        return Examples(*(column[rows.to(column.device)] for column in self))

    def to(self, device: torch.device) -> "Examples":
        return Examples(*(column.to(device) for column in self))

    @torch.no_grad()
    def through(self, module: nn.Module, device: torch.device) -> "Examples":
        """With the output of `module` as `x`. It runs on `device`, and the result comes back."""
        module.to(device).eval()
        return self._replace(x=torch.cat([module(x.to(device)).cpu() for x in self.x.split(BATCH)]))

    @classmethod
    def join(cls, parts: Sequence["Examples"]) -> "Examples":
        return cls(*map(torch.cat, zip(*parts, strict=True)))


class Copies:
    """Draws windows from the training spans with all classes equally likely, and damages them.

    The damage is that of `emgnet.data.corruption`, done to the raw samples before the filters.
    """

    def __init__(self, decoder: Decoder, spans: Sequence[Span], augment: AugmentSettings) -> None:
        self.blueprint, self.tracker, self.spans = decoder.blueprint, decoder.tracker, spans
        self.rng = np.random.default_rng(int(torch.randint(2**31 - 1, ())))
        self.labels = np.array([self.blueprint.classes.index(span.segment.label) for span in spans])
        starts = np.array([span.stop - span.start - self.blueprint.grid.length + 1 for span in spans])
        weights = starts / np.bincount(self.labels, starts)[self.labels]
        self.chances = weights / weights.sum()
        self.recipes = self._recipes(augment) if augment.share else {}
        self._rms: dict[str, np.ndarray] = {}

    def _recipes(self, augment: AugmentSettings) -> dict[str, Recipe | None]:
        """The conditions that can befall this kind of signal. None is for those that follow the filters."""
        options = self.blueprint.tracker or {}
        recipes: dict[str, Recipe | None] = {}
        if augment.noise and not self.blueprint.envelope:
            recipes |= {name: partial(_noise, *ranges) for name, ranges in NOISE.items()}
        # Slowing would shift the signal against a regression's targets.
        if augment.widening > 1 and not self.blueprint.envelope and not self.blueprint.targets:
            recipes["slowed"] = partial(_slowing, augment.widening)
        for name, damage in augment.also.items():
            recipes[f"{ALSO}{name}"] = partial(
                _as_configured, bind_corruption(f"augment.also.{name}", damage)
            )
        if not (self.tracker and self.tracker.repairs):
            return recipes
        if options.get("ring"):
            recipes["between"] = _part_turn
        if len(self.blueprint.channels) > 1:
            recipes |= {
                f"lost {group + 1}": None for group in self.tracker.groups.argmax(1).unique().tolist()
            }
        return recipes

    def draw(self, condition: str, count: int) -> Iterator[Examples]:
        """About `count` preprocessed windows, a batch at a time."""
        recipe = self.recipes.get(condition)
        each = WINDOWS_PER_PIECE if recipe else 1
        pieces = -(-count // each)
        # Evenly spaced draws, so that few windows still hold every class.
        chosen = np.searchsorted(self.chances.cumsum(), (np.arange(pieces) + self.rng.random()) / pieces)
        chosen = chosen.clip(max=len(self.spans) - 1)
        for batch in np.array_split(chosen, -(-pieces * each // BATCH)):
            sources = [self._damaged(self.spans[i], recipe) if recipe else self.spans[i] for i in batch]
            windows, labels = zip(*(self._crops(source, each) for source in sources), strict=True)
            x = torch.from_numpy(np.concatenate(windows))
            if condition.startswith("lost"):
                x = self._with_stand_ins(x, int(condition.split()[1]) - 1)
            spans = batch.repeat(each)
            conditions = torch.full(
                (len(x),), CONDITIONS.index("noise" if condition.startswith(ALSO) else condition)
            )
            yield Examples(x, torch.from_numpy(np.concatenate(labels)), conditions, torch.from_numpy(spans))

    def _crops(self, span: Span, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Random windows, and the class or the targets of each."""
        signal, length = span.samples, self.blueprint.grid.length
        starts = self.rng.integers(signal.shape[1] - length + 1, size=count)
        windows = np.stack([signal[:, start : start + length] for start in starts])
        if span.targets is None:
            return windows, np.full(count, self.blueprint.classes.index(span.segment.label))
        return windows, span.targets[:, span.start + starts + length - 1].T

    def _damaged(self, span: Span, recipe: Recipe) -> Span:
        """A short piece of the span, damaged and then filtered."""
        preprocess, recording = self.blueprint.preprocess, span.recording
        window, room = self.blueprint.grid.length, span.stop - span.start
        # The filters settle inside the span, since what lies before it may be test data.
        lead = min(
            room - window, round(SETTLING_S * preprocess.output_fs * (5 if preprocess.envelope else 1))
        )
        length = min(room - lead, PIECE_WINDOWS * window)
        start = span.start + lead + int(self.rng.integers(room - lead - length + 1))
        step = preprocess.decimation
        raw = recording.samples[:, (start - lead) * step : (start + length) * step]
        piece = replace(
            recording, samples=raw, segments=(Segment(0, raw.shape[1], "", 0),), targets=None, target_names=()
        )
        damaged = recipe(self.rng)(piece, self._subject_rms(recording.subject), self.rng)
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
    """The damage that a choice of the config group `corruption` describes."""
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


def window_labels(spans: Sequence[Span], blueprint: Blueprint) -> np.ndarray:
    """What each window of the spans should give: class numbers `[windows]`, or `[windows, targets]`."""
    if blueprint.targets:
        return np.concatenate([span.truth(blueprint.grid) for span in spans])
    numbers = [blueprint.classes.index(span.segment.label) for span in spans]
    return np.repeat(numbers, [len(span.rows(blueprint.grid)) for span in spans])


def thinned(spans: Sequence[Span], blueprint: Blueprint) -> Examples:
    """A bounded, even sample of the windows, with some of each span."""
    windows = [span.windows(blueprint.grid) for span in spans]
    most = min(MOST_WINDOWS, MOST_VALUES // windows[0][0].size)
    every = -(-sum(map(len, windows)) // most)
    kept = [slice((min(len(each), every) - 1) // 2, None, every) for each in windows]
    windows = [each[rows] for each, rows in zip(windows, kept, strict=True)]
    numbers = np.repeat(np.arange(len(spans)), list(map(len, windows)))
    labels = np.concatenate(
        [window_labels([span], blueprint)[rows] for span, rows in zip(spans, kept, strict=True)]
    )
    return Examples(*map(torch.from_numpy, (np.concatenate(windows), labels, 0 * numbers, numbers)))
