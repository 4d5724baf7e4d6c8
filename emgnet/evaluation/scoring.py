"""A trained decoder's decisions on the test windows: recording by recording, and session by session."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from emgnet.data.spans import Span
from emgnet.data.windows import Grid
from emgnet.export.tracing import track
from emgnet.models.decoder import Blueprint, Decoder
from emgnet.runs.predictions import COLUMNS, CONTINUOUS_COLUMNS, REJECTED, STREAM_COLUMNS
from emgnet.runtime import Postprocess
from emgnet.runtime.status import REASONS
from emgnet.tasks import CLASSIFICATION, REGRESSION, SELF_SUPERVISED


class Scored(NamedTuple):
    """A row per test window in the first two.

    Attributes:
        predictions: Each recording from a fresh state, in time order.
        stream: Each session's recordings back to back with the state carried on, in the order of playing.
            A regression has none, and its predictions have a row per window and target.
        continuous: Every decision of those streams that falls in a test segment, across changes too.
    """

    predictions: pd.DataFrame
    stream: pd.DataFrame
    continuous: pd.DataFrame


@dataclass(eq=False)
class Played:
    """One preprocessed signal, and what a decoder makes of its windows.

    Attributes:
        takes: The whole segments in which every decision counts. There may be no `spans` in them.
        status: What the tracker says of each window, beginning with the reason for no decision, or 0.
        rows: The windows that need an output.
        outputs: Probabilities or values, `[windows, outputs]`; NaN outside `rows`, and until they are made.
    """

    spans: list[Span]
    takes: list[Span]
    windows: np.ndarray
    status: np.ndarray
    rows: np.ndarray
    outputs: np.ndarray

    @property
    def first(self) -> Span:
        return (self.spans or self.takes)[0]


def decide(decoder: Decoder, spans: Sequence[Span], fold: str) -> pd.DataFrame:
    """`Scored.predictions` alone."""
    return decisions(decoder.blueprint, _play_recordings(decoder, spans), fold, COLUMNS)


def score_fold(
    decoder: Decoder, spans: Sequence[Span], fold: str, seed: int, takes: Sequence[Span] = ()
) -> Scored:
    """`takes` are the whole segments that the spans lie in, and any others that `continuous` is to cover."""
    task = decoder.blueprint.task
    return _TABLES[task](
        decoder, _play_recordings(decoder, spans, takes if task == CLASSIFICATION else ()), fold, seed
    )


def by_recording(spans: Sequence[Span]) -> list[list[Span]]:
    return [list(group) for _, group in groupby(spans, key=lambda span: id(span.signal))]


def follow(decoder: Decoder, streams: Sequence[list[Span]], takes: Sequence[list[Span]] = ()) -> list[Played]:
    """Track the signal that each list of spans, and of takes, lies in, and leave the outputs to be made.

    A vote also sees the unscored windows beside a span, as it would on a device. Starting it afresh with
    each movement would tell it where the movements begin.
    """
    grid, postprocess = decoder.blueprint.grid, Postprocess(**decoder.blueprint.postprocess)
    reach = (decoder.readout or postprocess).span - 1
    before, after = grid.warmup_steps + reach, reach * postprocess.centred
    pairs = list(zip(streams, takes or [[] for _ in streams], strict=True))
    cut, played = [grid.cut((spans or whole)[0].signal) for spans, whole in pairs], []
    for (spans, whole), windows, status in zip(pairs, cut, track(decoder, cut), strict=True):
        needed = np.full(len(windows), decoder.keeps_state)
        for inside in (span.rows(grid) for span in spans):
            needed[max(0, inside.start - before) : inside.stop + after] = True
        for inside in (take.decisions(grid) for take in whole):
            needed[max(0, inside.start - reach) : inside.stop + after] = True
        outputs = np.full((len(windows), len(decoder.blueprint.outputs)), np.nan, dtype=np.float32)
        played.append(
            Played(spans, whole, windows, status, np.flatnonzero(needed & (status[:, 0] == 0)), outputs)
        )
    return played


def _play_recordings(decoder: Decoder, spans: Sequence[Span], takes: Sequence[Span] = ()) -> list[Played]:
    streams, whole = by_recording(spans), by_recording(takes)
    if whole:
        by_signal = {id(own[0].signal): own for own in streams}
        streams = [by_signal.get(id(own[0].signal), []) for own in whole]
    recordings = follow(decoder, streams, whole)
    return [replace(r, outputs=decoder.classify(r.windows, r.rows, r.status)) for r in recordings]


def _play_sessions(decoder: Decoder, recordings: Sequence[Played], rng: np.random.Generator) -> list[Played]:
    """The recordings are joined behind the filters, as a device would see no jump of offset between them."""
    by_session = defaultdict(list)
    for played in recordings:
        by_session[played.first.recording.subject, played.first.recording.session].append(played)
    sessions = [_shuffled(own, rng) for own in by_session.values() if len(own) > 1]
    joined = [_join(own, decoder.blueprint.grid) for own in sessions]
    streams = follow(decoder, [each.spans for each in joined], [each.takes for each in joined])
    for own, (*_, first_rows), stream in zip(sessions, joined, streams, strict=True):
        for played, first in zip(own, first_rows, strict=True):
            rows = first + np.arange(len(played.status))  # with no state, the same status gives the same
            same = (stream.status[rows] == played.status).all(axis=1) & (not decoder.keeps_state)
            stream.outputs[rows[same]] = played.outputs[same]
        missing = stream.rows[np.isnan(stream.outputs[stream.rows, 0])]
        stream.outputs[missing] = decoder.classify(stream.windows, missing, stream.status)[missing]
    return [own[0] for own in by_session.values() if len(own) == 1] + streams


def _shuffled(recordings: list[Played], rng: np.random.Generator) -> list[Played]:
    """Those that hold a single class change places, since by name they are sorted by class."""
    order = np.arange(len(recordings))
    classes = [{segment.label for segment in played.first.recording.segments} for played in recordings]
    single = np.flatnonzero([len(held) == 1 for held in classes])
    order[single] = rng.permutation(single)
    return [recordings[number] for number in order]


class _Joined(NamedTuple):
    spans: list[Span]
    takes: list[Span]
    first_rows: list[int]


def _join(recordings: Sequence[Played], grid: Grid) -> _Joined:
    """Their spans and takes in one signal of their whole hops, and the row of each one's first window."""
    signals = [played.first.signal for played in recordings]
    signals = [signal[:, : signal.shape[1] // grid.hop * grid.hop] for signal in signals]
    edges = np.cumsum([0, *(signal.shape[1] for signal in signals)]).tolist()
    signal, joined = np.hstack(signals), _Joined([], [], [shift // grid.hop for shift in edges[:-1]])
    for played, (shift, end) in zip(recordings, pairwise(edges), strict=True):
        for own, moved in ((played.spans, joined.spans), (played.takes, joined.takes)):
            for span in own:
                start, stop = min(span.start + shift, end), min(span.stop + shift, end)
                moved.append(replace(span, signal=signal, start=start, stop=stop, origin=span.origin - shift))
    return joined


def _places(blueprint: Blueprint, played: Played, span: Span, fold: str) -> dict[str, Any]:
    """The columns that say which windows a span's are, and why some have no decision."""
    rows = np.array(span.rows(blueprint.grid))
    reason = played.status[rows, 0].astype(int)
    if not np.isfinite(played.outputs[rows[reason == 0]]).all():
        raise FloatingPointError(f"The decoder gave NaN on {span.recording.name}, which has no gap there.")
    ends = blueprint.grid.ends(span.signal.shape[1])[rows]
    return {
        "subject": span.recording.subject,
        "fold": fold,
        "recording": span.recording.name,
        "time_s": (span.origin + ends) / blueprint.preprocess.output_fs,
        "label": span.segment.label,
        "reason": np.array([name or "" for name in REASONS], dtype=object)[reason],
    }


def _table(parts: Sequence[dict[str, Any]], columns: Sequence[str]) -> pd.DataFrame:
    """A part's column is an array, or one value for all its rows. A table for each part would be slow."""
    cells = {name: [np.full(len(part["time_s"]), part[name]) for part in parts] for name in columns}
    return pd.DataFrame({name: np.concatenate(cells[name]) for name in columns if parts}, columns=columns)


def decisions(plan: Blueprint, streams: Sequence[Played], fold: str, columns: Sequence[str]) -> pd.DataFrame:
    """A classifier's test windows, with these of the columns of `stream.csv`."""
    grid, postprocess = plan.grid, Postprocess(**plan.postprocess)
    names = np.array([*plan.classes, REJECTED], dtype=object)  # the label -1 picks the last
    sample_ms = 1000 / plan.preprocess.output_fs
    parts = []
    for played in streams:
        predicted = np.where(played.status[:, 0] > 0, -1, played.outputs.argmax(axis=1))
        voted, confidence = postprocess.apply(played.outputs)
        ends = grid.ends(played.first.signal.shape[1])
        for before, span in zip([None, *played.spans], played.spans, strict=False):
            rows = np.array(span.rows(grid))
            delay_ms = np.full(len(rows), np.nan)
            if before and before.segment.label != span.segment.label and span.start - before.stop < grid.hop:
                since = np.flatnonzero((ends > span.start) & (ends <= span.stop))
                followed = since[names[voted[since]] == span.segment.label]
                delay_ms[0] = sample_ms * ((ends[followed[0]] if len(followed) else span.stop) - span.start)
            decided = {
                "predicted": names[predicted[rows]],
                "voted": names[voted[rows]],
                "confidence": confidence[rows],
                "probability": played.outputs[rows].max(axis=1),
                "delay_ms": delay_ms,
            }
            parts.append(_places(plan, played, span, fold) | decided)
    return _table(parts, columns)


def _continuous(plan: Blueprint, streams: Sequence[Played], fold: str) -> pd.DataFrame:
    """A decision is judged by the label of the moment at which it is made."""
    grid, postprocess, fs = plan.grid, Postprocess(**plan.postprocess), plan.preprocess.output_fs
    names = np.array([*plan.classes, REJECTED], dtype=object)
    parts: list[dict[str, Any]] = []
    for played in (played for played in streams if played.takes):
        voted, ends = postprocess.apply(played.outputs)[0], grid.ends(played.first.signal.shape[1])
        for before, take in zip([None, *played.takes], played.takes, strict=False):
            rows = np.array(take.decisions(grid), dtype=int)
            adjoins = before is not None and take.start - before.stop < grid.hop
            parts.append(
                {
                    "subject": take.recording.subject,
                    "fold": fold,
                    "recording": take.recording.name,
                    "time_s": (take.origin + ends[rows]) / fs,
                    "label": take.segment.label,
                    "voted": names[voted[rows]],
                    "take": str(len(parts) + 1),
                    "previous": before.segment.label if before and adjoins else "",
                    "since_ms": 1000 * (ends[rows] - take.start) / fs,
                }
            )
    return _table(parts, CONTINUOUS_COLUMNS)


def _classified(decoder: Decoder, recordings: Sequence[Played], fold: str, seed: int) -> Scored:
    sessions = _play_sessions(decoder, recordings, np.random.default_rng(seed))
    fresh = decisions(decoder.blueprint, recordings, fold, COLUMNS)
    stream = decisions(decoder.blueprint, sessions, fold, STREAM_COLUMNS)
    return Scored(fresh, stream, _continuous(decoder.blueprint, sessions, fold))


def _regressed(decoder: Decoder, recordings: Sequence[Played], fold: str, seed: int) -> Scored:
    blueprint, parts = decoder.blueprint, []
    for played in recordings:
        for span in played.spans:
            places = _places(blueprint, played, span, fold)
            pairs = span.truth(blueprint.grid).T, played.outputs[span.rows(blueprint.grid)].T
            for name, truth, estimate in zip(blueprint.targets, *pairs, strict=True):
                parts.append(places | {"target": name, "truth": truth, "estimate": estimate})
    return Scored(
        _table(parts, REGRESSION.columns), _table([], STREAM_COLUMNS), _table([], CONTINUOUS_COLUMNS)
    )


_TABLES = {CLASSIFICATION: _classified, REGRESSION: _regressed, SELF_SUPERVISED: _classified}
