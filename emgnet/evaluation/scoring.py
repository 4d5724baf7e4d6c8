"""A trained decoder's decisions on the test windows: recording by recording, and session by session."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from emgnet.data.spans import Span
from emgnet.data.windows import Grid
from emgnet.export.following import track
from emgnet.models.decoder import Decoder
from emgnet.runs.predictions import COLUMNS, ESTIMATE_COLUMNS, REJECTED, STREAM_COLUMNS
from emgnet.runtime import Postprocess
from emgnet.runtime.status import REASONS


class Scored(NamedTuple):
    """A row per test window in each.

    Attributes:
        predictions: Each recording from a fresh state, in time order.
        stream: Each session's recordings back to back with the state carried on, in the order of playing.
            A regression has none, and its predictions have a row per window and target.
    """

    predictions: pd.DataFrame
    stream: pd.DataFrame


@dataclass(eq=False)
class _Played:
    """One preprocessed signal, and what the decoder makes of its windows."""

    signal: np.ndarray
    spans: list[Span]
    status: np.ndarray
    probabilities: np.ndarray  # or a regressor's values


def decide(decoder: Decoder, spans: Sequence[Span], fold: str) -> pd.DataFrame:
    """`Scored.predictions` alone."""
    return _table(decoder, _play_recordings(decoder, spans), fold)[list(COLUMNS)]


def score_fold(decoder: Decoder, spans: Sequence[Span], fold: str, seed: int) -> Scored:
    recordings = _play_recordings(decoder, spans)
    if decoder.readout:
        return Scored(_estimates(decoder, recordings, fold), pd.DataFrame(columns=STREAM_COLUMNS))
    sessions = _play_sessions(decoder, recordings, np.random.default_rng(seed))
    return Scored(_table(decoder, recordings, fold)[list(COLUMNS)], _table(decoder, sessions, fold))


def _play_recordings(decoder: Decoder, spans: Sequence[Span]) -> list[_Played]:
    groups = [list(group) for _, group in groupby(spans, key=lambda span: id(span.signal))]
    windows = [decoder.blueprint.grid.cut(group[0].signal) for group in groups]
    played = []
    for group, own, status in zip(groups, windows, track(decoder, windows), strict=True):
        probabilities = decoder.classify(own, np.flatnonzero(_needed(decoder, group, len(own))), status)
        played.append(_Played(group[0].signal, group, status, probabilities))
    return played


def _play_sessions(
    decoder: Decoder, recordings: Sequence[_Played], rng: np.random.Generator
) -> list[_Played]:
    """The recordings are joined behind the filters, as a device would see no jump of offset between them."""
    grid = decoder.blueprint.grid
    by_session = defaultdict(list)
    for played in recordings:
        by_session[played.spans[0].recording.subject, played.spans[0].recording.session].append(played)
    sessions = [own for own in by_session.values() if len(own) > 1]
    sessions = [_shuffled(own, rng) for own in sessions]
    joined = [_join(own, grid) for own in sessions]
    statuses = track(decoder, [grid.cut(signal) for signal, _, _ in joined])

    streams = [own[0] for own in by_session.values() if len(own) == 1]
    for own, (signal, spans, first_rows), status in zip(sessions, joined, statuses, strict=True):
        known = np.full((len(status), len(decoder.blueprint.classes)), np.nan, dtype=np.float32)
        for played, first in zip(own, first_rows, strict=True):  # the same status gives the same result
            rows = first + np.arange(len(played.status))
            same = (status[rows] == played.status).all(axis=1)
            known[rows[same]] = played.probabilities[same]
        missing = _needed(decoder, spans, len(status)) & np.isnan(known[:, 0])
        known[missing] = decoder.classify(grid.cut(signal), np.flatnonzero(missing), status)[missing]
        streams.append(_Played(signal, spans, status, known))
    return streams


def _shuffled(recordings: list[_Played], rng: np.random.Generator) -> list[_Played]:
    """Those that hold a single class change places, since by name they are sorted by class."""
    order = np.arange(len(recordings))
    classes = [{segment.label for segment in played.spans[0].recording.segments} for played in recordings]
    single = np.flatnonzero([len(held) == 1 for held in classes])
    order[single] = rng.permutation(single)
    return [recordings[number] for number in order]


def _join(recordings: Sequence[_Played], grid: Grid) -> tuple[np.ndarray, list[Span], list[int]]:
    """One signal of their whole hops, their spans in it, and the row of each one's first window."""
    hops = [played.signal.shape[1] // grid.hop for played in recordings]
    first_rows = np.cumsum([0, *hops[:-1]]).tolist()
    signal = np.hstack([played.signal[:, : n * grid.hop] for played, n in zip(recordings, hops, strict=True)])
    spans = []
    for played, first, count in zip(recordings, first_rows, hops, strict=True):
        shift = first * grid.hop
        for span in played.spans:
            stop = min(span.stop, count * grid.hop)
            spans.append(
                replace(
                    span,
                    signal=signal,
                    start=span.start + shift,
                    stop=stop + shift,
                    origin=span.origin - shift,
                )
            )
    return signal, spans, first_rows


def _needed(decoder: Decoder, spans: Sequence[Span], windows: int) -> np.ndarray:
    """A vote also sees the unscored windows beside a span, as it would on a device. Starting it afresh with
    each movement would tell it where the movements begin."""
    grid, postprocess = decoder.blueprint.grid, Postprocess(**decoder.blueprint.postprocess)
    reach = (decoder.readout or postprocess).span - 1
    needed = np.zeros(windows, dtype=bool)
    for span in spans:
        inside = span.rows(grid)
        needed[
            max(0, inside.start - grid.warmup_steps - reach) : inside.stop + reach * postprocess.centred
        ] = True
    return needed


def _places(decoder: Decoder, played: _Played, span: Span, fold: str) -> dict[str, Any]:
    """The columns that say which windows a span's are, and why some have no decision."""
    grid = decoder.blueprint.grid
    rows = np.array(span.rows(grid))
    reason = played.status[rows, 0].astype(int)
    if not np.isfinite(played.probabilities[rows[reason == 0]]).all():
        raise FloatingPointError(f"The decoder gave NaN on {span.recording.name}, which has no gap there.")
    return {
        "subject": span.recording.subject,
        "fold": fold,
        "recording": span.recording.name,
        "time_s": (span.origin + grid.ends(played.signal.shape[1])[rows])
        / decoder.blueprint.preprocess.output_fs,
        "reason": np.array([name or "" for name in REASONS], dtype=object)[reason],
    }


def _estimates(decoder: Decoder, streams: Sequence[_Played], fold: str) -> pd.DataFrame:
    grid, tables = decoder.blueprint.grid, []
    for played in streams:
        for span in played.spans:
            places = pd.DataFrame(_places(decoder, played, span, fold)).assign(label=span.segment.label)
            pairs = zip(span.truth(grid).T, played.probabilities[span.rows(grid)].T, strict=True)
            for name, (truth, estimate) in zip(decoder.blueprint.targets, pairs, strict=True):
                tables.append(places.assign(target=name, truth=truth, estimate=estimate))
    columns = list(ESTIMATE_COLUMNS)
    return pd.concat(tables, ignore_index=True)[columns] if tables else pd.DataFrame(columns=columns)


def _table(decoder: Decoder, streams: Sequence[_Played], fold: str) -> pd.DataFrame:
    blueprint = decoder.blueprint
    grid, postprocess = blueprint.grid, Postprocess(**blueprint.postprocess)
    names = np.array([*blueprint.classes, REJECTED], dtype=object)  # the label -1 picks the last
    sample_ms = 1000 / blueprint.preprocess.output_fs
    tables = []
    for played in streams:
        reason = played.status[:, 0].astype(int)
        predicted = np.where(reason > 0, -1, played.probabilities.argmax(axis=1))
        voted, confidence = postprocess.apply(played.probabilities)
        ends = grid.ends(played.signal.shape[1])
        for before, span in zip([None, *played.spans], played.spans, strict=False):
            rows = np.array(span.rows(grid))
            delay_ms = np.full(len(rows), np.nan)
            if before and before.segment.label != span.segment.label and span.start - before.stop < grid.hop:
                since = np.flatnonzero((ends > span.start) & (ends <= span.stop))
                followed = since[names[voted[since]] == span.segment.label]
                delay_ms[0] = sample_ms * ((ends[followed[0]] if len(followed) else span.stop) - span.start)
            columns = _places(decoder, played, span, fold) | {
                "label": span.segment.label,
                "predicted": names[predicted[rows]],
                "voted": names[voted[rows]],
                "confidence": confidence[rows],
                "probability": played.probabilities[rows].max(axis=1),
                "delay_ms": delay_ms,
            }
            tables.append(pd.DataFrame(columns))
    return (
        pd.concat(tables, ignore_index=True)[list(STREAM_COLUMNS)]
        if tables
        else pd.DataFrame(columns=STREAM_COLUMNS)
    )
