"""Plots of decisions in time, and of what a vote gains for its delay."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from emgnet.evaluation import labels
from emgnet.evaluation.metrics import codes
from emgnet.reporting.plots._scores import open_scored
from emgnet.reporting.plots.style import (
    BLUE,
    COLOURS,
    INK,
    NO_DECISION,
    PALE,
    RED,
    WIDTH,
    NothingToPlot,
    name_ticks,
    shorten,
    styled,
)
from emgnet.runs.predictions import stretches
from emgnet.runs.run import Run
from emgnet.runtime.postprocess import Postprocess

LENGTHS = (1, 3, 5, 7, 11, 15, 21, 31)
_MOST_DECISIONS = 2400


@styled
def decisions(run: str | Path | Run, subject: str | None = None, stream: bool = False) -> Figure:
    """One subject's first test decisions, with the recordings end to end. By default the median subject.

    Args:
        stream: With each session played as one stream, and not each recording from a fresh state.
    """
    run = open_scored(run)
    ranked = (
        run.scores["accuracy_stream_voted" if stream else "accuracy_voted"].sort_values(kind="stable").index
    )
    subject = ranked[(len(ranked) - 1) // 2] if subject is None else subject
    whole = run.rows(subject, stream)
    table, hop = whole[:_MOST_DECISIONS], run.info.hop_ms / 1000
    stacked = np.stack([codes(table[name], run.info.classes) for name in ("label", "predicted", "voted")])
    used, rows = np.unique(stacked, return_inverse=True)
    true, predicted, voted = rows.reshape(stacked.shape)
    names = [[*run.info.classes, NO_DECISION][code] for code in used]
    height = float(np.clip(0.2 * len(names), 1, 5.5))
    thickness = min(10, 0.8 * 72 * height / len(names))

    figure = Figure((WIDTH, height + 0.9))
    axes = figure.subplots()

    def bars(row: np.ndarray, shown: np.ndarray, colour: str, share: float, label: str) -> None:
        starts = np.flatnonzero(np.diff(np.where(shown, row, -1), prepend=-2))
        stops, keep = np.append(starts[1:], len(row)), shown[starts]
        spans = row[starts][keep], hop * starts[keep], hop * stops[keep]
        axes.hlines(*spans, color=colour, lw=share * thickness, capstyle="butt", label=label)

    joins = np.flatnonzero(np.diff(stretches(table, run.info.hop_ms, by_label=False))) + 1
    if len(joins) <= 100:
        axes.vlines(hop * joins, -0.6, len(names) - 0.4, color="#e6e6e6", lw=0.5)
    bars(true, np.ones(len(true), dtype=bool), "#d3e5f2", 1, "true")
    bars(voted, voted == true, BLUE, 0.4, "smoothed, right")
    bars(voted, voted != true, RED, 0.4, "smoothed, wrong")
    wrong = np.flatnonzero(predicted != true)
    axes.plot(
        hop * (wrong + 0.5),
        predicted[wrong] + 0.32,
        ".",
        color=INK,
        ms=1.5 + thickness / 6,
        mew=0,
        label="window, wrong",
    )
    name_ticks(axes, "y", names, height)
    part = f", the first {len(table)} of {len(whole)} decisions" if len(table) < len(whole) else ""
    axes.set(xlim=(0, hop * len(table)), ylim=(len(names) - 0.4, -0.6))
    axes.set_xlabel(f"Test time of subject {shorten(str(subject))} (s){part}")
    figure.legend(loc="outside upper right", ncols=4, markerscale=2)
    return figure


def accuracy_by_vote(
    run: Run, lengths: Sequence[int] = LENGTHS, rest: str | None = None
) -> tuple[np.ndarray, bool]:
    """The accuracy of a trailing vote, `[subjects, lengths]`, and whether that is exact.

    A device votes over unscored windows too, and those are not stored. Within half a window of a stored
    prediction they are taken to equal it. Further off they are taken for the class `rest`, or without one
    the vote starts afresh.
    """
    info, result, exact = run.info, [], True
    one_hot = np.vstack([np.eye(len(info.classes)), np.full(len(info.classes), np.nan)])
    between = info.classes.index(rest) if rest in info.classes else -1
    half = info.window_ms / info.hop_ms / 2
    for _, table in run.predictions.groupby("subject", sort=False):
        table = table.sort_values(["fold", "recording", "time_s"], kind="stable")
        hops = (1000 * table["time_s"].to_numpy() - info.window_ms) / info.hop_ms
        first = ~table.duplicated(["fold", "recording"]).to_numpy()
        unscored = np.where(first, np.floor(hops + 0.01), np.rint(np.diff(hops, prepend=0)) - 1).astype(int)
        unscored = unscored.clip(0, max(lengths) + int(half))  # no vote reaches further back
        exact &= not unscored.any()
        places = np.cumsum(first + unscored + 1) - 1  # of the stored rows, with a slot before each recording
        slots = np.arange(places[-1] + 1)
        nearest = np.rint(np.interp(slots, places, np.arange(len(table)))).astype(int)
        nearest = np.maximum(nearest, np.flatnonzero(first)[first.cumsum()[places.searchsorted(slots)] - 1])
        stored = codes(table["predicted"], info.classes)[nearest]
        decided = np.where(np.abs(slots - places[nearest]) <= half, stored, between)
        decided[(places - unscored - 1)[first]] = -1
        true = codes(table["label"], info.classes)
        votes = (Postprocess("vote", n).apply(one_hot[decided])[0][places] for n in lengths)
        result.append([np.mean(vote == true) for vote in votes])
    return np.array(result), exact


@styled
def vote_length(*runs: str | Path | Run) -> Figure:
    """Mean accuracy against the delay and length of a trailing vote. A star is each run's own setting.

    Where a vote reaches windows that were not scored, the solid line takes them for rest and the dotted line
    ignores them. For exact figures, sweep `postprocess.length`.
    """
    opened = [open_scored(run) for run in runs]
    if any(run.config.get("windows", {}).get("hop_ms", 1) is None for run in opened):
        raise NothingToPlot("Whole repetitions get one decision each, so there is no vote to lengthen.")
    several = len(opened) > 1
    figure = Figure((WIDTH, 2.6))
    axes = figure.subplots()
    handles, timings, estimated = [], set(), False
    for index, run in enumerate(opened):
        shares, exact = accuracy_by_vote(run, rest=run.info.rest)
        colour, accuracy, estimated = COLOURS[index % len(COLOURS)], 100 * shares, estimated or not exact
        delays = [Postprocess("vote", n).delay_ms(run.info.window_ms, run.info.hop_ms) for n in LENGTHS]
        timings.add(tuple(delays))
        if not exact:
            hopeful = 100 * accuracy_by_vote(run)[0].mean(axis=0)
            axes.plot(delays, hopeful, ":", color=colour)
            axes.fill_between(delays, accuracy.mean(axis=0), hopeful, color=colour, alpha=0.08, lw=0)
        elif not several:
            axes.plot(delays, accuracy.T, color=PALE, lw=0.7)
        line = "o-" if index < len(COLOURS) else "s--"
        handles += axes.plot(delays, accuracy.mean(axis=0), line, color=colour, ms=3)
        own = run.info.delay_ms, 100 * run.metrics["accuracy_voted"]
        axes.plot(*own, "*", color=colour, ms=11, mec="white", mew=0.5, zorder=3)
    if len(timings) == 1:
        top = axes.secondary_xaxis("top")
        top.set_xticks(delays, list(map(str, LENGTHS)))
        top.set_xlabel("Vote length (decisions)")
    axes.set(xlabel="Decision delay (ms)", ylabel="Estimated accuracy (%)" if estimated else "Accuracy (%)")
    if several or estimated:
        axes.grid(axis="y", color="#eeeeee")
        axes.set_axisbelow(True)
    if several:
        figure.legend(
            handles, [shorten(name, 40) for name in labels.of_runs(opened)], loc="outside right center"
        )
    return figure
