"""Training on what an earlier model knew too, moved to where the electrodes lie today."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from emgnet.config.settings import Settings
from emgnet.data import corruption
from emgnet.data.recording import Recording
from emgnet.data.spans import Span, spans
from emgnet.errors import InputError
from emgnet.models.classical import Classifier
from emgnet.models.decoder import Blueprint, stage_class
from emgnet.models.tracker.statistics import Observation, Statistics
from emgnet.runs.rehearsal import FILE, read
from emgnet.training.sampling import CPU, thinned

LEAST_SKEW = 0.02  # below this, a channel does not show its polarity

log = logging.getLogger(__name__)


def rehearsed(origin: Path, train: Sequence[Span], blueprint: Blueprint, settings: Settings) -> list[Span]:
    """The pieces stored beside the checkpoint `origin`, as the electrodes would see them now; maybe none."""
    path, subjects = origin.with_name(FILE), {span.recording.subject for span in train}
    is_network = not issubclass(stage_class(blueprint.stages["model"]), Classifier)
    if settings.rehearse is True and not path.is_file():
        raise InputError(f"rehearse=true needs {path}, which the folds of a single subject have. Drop it.")
    keeps_learning = settings.trainer.max_steps and settings.transfer.head == "keep"
    if not (settings.rehearse and keeps_learning and path.is_file()):
        return []
    subject, pieces = read(path, blueprint)
    if settings.rehearse == "auto" and not (is_network and subjects == {subject}):
        return []
    known = {span.recording.digest for span in train}
    pieces = [replace(piece, subject=min(subjects)) for piece in pieces if piece.digest not in known]
    if not (earlier := _spans(pieces, blueprint)):
        return []
    turn, gains = _change(earlier, train, blueprint)
    log.info("%s is trained on too, turned by %g electrodes; rehearse=false leaves it out.", path, turn)
    rng = np.random.default_rng(0)
    moved = [replace(piece, samples=gains * corruption.turn(piece, gains, rng, turn)) for piece in pieces]
    return _spans(moved, blueprint)


def _spans(pieces: Sequence[Recording], blueprint: Blueprint) -> list[Span]:
    return [span for piece in pieces for span in spans(piece, blueprint.preprocess, blueprint.grid)[0]]


def _change(earlier: Sequence[Span], now: Sequence[Span], blueprint: Blueprint) -> tuple[float, np.ndarray]:
    """The turn, and then each channel's signed gain, that best take the earlier signal to the new one.

    With labels on both sides this needs no tracker, and finds a turn of any size.
    """
    shared = sorted({s.segment.label for s in earlier} & {s.segment.label for s in now})
    (old_level, old_skew), (level, skew) = (_class_means(side, shared, blueprint) for side in (earlier, now))
    channels = len(blueprint.channels)
    is_ring = (blueprint.tracker or {}).get("ring")
    turns = sorted(np.arange(1 - channels, channels + 1) / 2, key=abs) if is_ring else [0.0]

    def turned(x: np.ndarray, turn: float) -> np.ndarray:
        return (np.roll(x, -int(np.floor(turn)), axis=1) + np.roll(x, -int(np.ceil(turn)), axis=1)) / 2

    turn = min(turns, key=lambda turn: (level - turned(old_level, turn)).var(axis=1).sum())
    gain = np.exp(np.median(level - turned(old_level, turn), axis=0) / 2)
    old_skew = turned(old_skew, turn)
    agreement = (skew * old_skew).sum(axis=(0, 2)) / ((old_skew**2 + LEAST_SKEW**2).sum(axis=(0, 2)))
    return float(turn), (np.where(agreement < -0.3, -gain, gain))[:, None].astype(np.float32)


def _class_means(
    found: Sequence[Span], labels: Sequence[str], blueprint: Blueprint
) -> tuple[np.ndarray, np.ndarray]:
    """Log powers `[classes, channels]` and skews `[classes, channels, n]`."""
    examples = thinned(found, blueprint)
    statistics = Statistics(blueprint.preprocess.output_fs, blueprint.grid.length)
    seen = Observation.unpack(examples.through(statistics, CPU).x)
    level = statistics.level_and_shape(seen.power)[..., 0]
    rows = [examples.labels == blueprint.classes.index(label) for label in labels]
    return np.stack([level[own].mean(0) for own in rows]), np.stack([seen.skew[own].mean(0) for own in rows])
