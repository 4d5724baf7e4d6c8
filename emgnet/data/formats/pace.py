"""How a column of times or counts advances, and so which of its steps are lost samples.

A pace is fitted to many values. It then judges each step by the values up to it, so a stream can use it too.
"""

from typing import NamedTuple

import numpy as np

SHORTEST_GAP_S = 0.25  # stamps jitter by less, even over a radio link
_STALL_S = 0.02  # a polling loop that is often late may be this late


class Counts(NamedTuple):
    """A counter that adds `stride` for a sample, and wraps every `period` samples if that is known."""

    stride: int
    period: float | None

    def lost(self, values: np.ndarray) -> np.ndarray:
        """The samples lost after each row but the last. A restart breaks the signal, so it counts as one."""
        known = np.flatnonzero(np.isfinite(values))
        steps = np.diff(values[known] // self.stride)
        back = steps < 0
        steps[back] = steps[back] % self.period if self.period else 0
        lost = np.where(back & (steps == 0), 1, np.maximum(steps - np.diff(known), 0))
        return _by_row(lost, known, len(values))


class Times(NamedTuple):
    """Stamps that advance by `step` for a sample, in their own unit.

    Attributes:
        longest: The longest step that is no gap.
        error: How far `step` may be off, as a fraction.
        kind: `even` for a sampling clock, `rounded` for one in too coarse a unit, and `uneven` for a polling
            loop or for the times at which packets arrived.
        period: After so long the stamps start again, as the time of day does.
    """

    step: float
    longest: float
    error: float
    kind: str
    period: float | None = None

    def lost(self, values: np.ndarray) -> np.ndarray:
        """The samples lost after each row but the last. A restart breaks the signal, so it counts as one."""
        known, steps, rows = _steps(values, self.period)
        back = steps < 0
        pause = steps - (rows - 1) * self.step > self.longest
        # One stamp that lost a digit is no pause: the next is measured from the one before it.
        resumed = np.flatnonzero(back[:-1] & pause[1:]) + 1
        steps[resumed] += steps[resumed - 1] - self.step
        lost = np.where(pause, np.maximum(np.round(steps / self.step) - rows, 0), back)
        return _by_row(lost, known, len(values))


def of_counts(values: np.ndarray) -> Counts | None:
    """None if the values count something other than samples, such as packets."""
    counts = values[np.isfinite(values)]
    stride = 2 if np.count_nonzero(np.diff(counts) == 2) > len(counts) / 2 else 1  # as OpenBCI's Daisy counts
    counts = counts // stride
    steps = np.diff(counts)
    if not len(steps) or np.mean(steps == 1) < 0.5 or np.mean(steps == 0) > 0.1:
        return None
    peaks, low, high = counts[:-1][steps < 0], counts.min(), counts.max()
    span, wraps = float(high - low + 1), np.count_nonzero(peaks == high)
    is_usual = span == 200 or not np.log2(span) % 1 or not np.log10(span) % 1
    if (wraps > 1 and wraps >= len(peaks) / 2) or (is_usual and steps.min() == low - high):
        return Counts(stride, span)
    binary = 2 ** np.ceil(np.log2(max(high, 1) + 1))  # samples were lost just as it wrapped
    return Counts(stride, binary if len(peaks) and low >= 0 and binary - peaks.min() <= 128 else None)


def of_times(
    values: np.ndarray, unit_s: float, counted: np.ndarray | None = None, period: float | None = None
) -> Times | None:
    """None if the time never advances. `counted` are the losses that a counter shows."""
    known, whole_steps, rows = _steps(values, period)
    steps = whole_steps / rows
    back, whole = steps < 0, not np.any(values[known] % 1)
    if not np.any(steps > 0):
        return None
    typical = float(np.quantile(steps[steps > 0], 0.5, method="lower"))
    kind = _kind(steps[~back] / typical, typical, whole)
    if kind == "uneven":
        forward = steps[steps > 0]
        longest = float(np.quantile(forward, 0.95, method="lower")) * (3 if counted is None else 50)
        if np.count_nonzero(forward > 1.5 * typical) > max(3, len(forward) / 200):
            longest = max(longest, _STALL_S / unit_s)
    else:
        longest = typical * (1.5 if kind == "even" else 2.5)
    usual = ~back & (steps <= longest * (1 + 1e-6))
    unseen = 0 if counted is None or kind == "even" else counted[known[1:] - 1][usual].sum()
    span = whole_steps[usual].sum()
    error = np.ptp(steps[usual]) * np.sqrt(1 + np.count_nonzero(~usual)) / span + 1e-9
    return Times(span / (rows[usual].sum() + unseen), longest * (1 + 1e-6), error, kind, period)


def on_arrival(fs: float, shortest_s: float = SHORTEST_GAP_S) -> Times:
    """Stamps in seconds from a sender of a known rate, in which only a long jump is a gap."""
    return Times(1 / fs, 1 / fs + shortest_s, 0.0, "uneven")


def mean_step(values: np.ndarray, period: float | None = None) -> float:
    """Near enough to tell the unit: the mean of the steps without the pauses."""
    _, steps, rows = _steps(values, period)
    steps = (steps / rows)[steps >= 0]
    return float(steps[steps <= 3 * np.quantile(steps[steps > 0], 0.95, method="lower")].mean())


def without_losses(times: Times, values: np.ndarray, unit_s: float) -> Times:
    """A link drops packets and never adds any. If it does so in spells, its best second shows the rate."""
    _, steps, rows = _steps(values, times.period)
    usual = (steps >= 0) & (steps <= times.longest)
    steps, second = steps[usual], 1 / unit_s
    in_packets = np.mean(steps < times.step / 4) > 0.3 and times.step * unit_s > 1e-3
    if not in_packets or np.any(rows > 1) or steps.sum() < 4 * second:
        return times
    elapsed, error = np.cumsum(steps), steps.max() / second
    step = second / (np.searchsorted(elapsed, elapsed + second) - np.arange(len(elapsed))).max()
    return times._replace(step=step, error=error) if times.step / step > 1.05 + 2 * error else times


def overrules(times: Times, timed: np.ndarray, counted: np.ndarray) -> bool:
    """A counter that keeps skipping while a clock runs evenly is no witness."""
    unconfirmed = int(np.count_nonzero((counted > 0) & (timed == 0)))
    return times.kind != "uneven" and unconfirmed > max(4, len(timed) / 100)


def _kind(steps: np.ndarray, typical: float, whole: bool) -> str:
    """`steps` are in units of the `typical` one."""
    close = abs(steps - 1) < 0.3
    if np.mean(close) < 0.8 or np.count_nonzero(steps < 0.6) > max(1, len(steps) / 1000):
        return "uneven"
    late = np.flatnonzero((steps > 1.5 + 1e-6) & (steps < 20))
    jitter = np.quantile(abs(steps[close] - 1), 0.95)
    between_ticks = abs(steps[late] - steps[late].round()) > min(0.05 + 2 * jitter, 0.25)
    if np.count_nonzero(between_ticks) > max(2, 0.3 * len(late)):
        return "uneven"
    last_digit = 1.0 if whole else 10.0 ** round(np.log10(typical))
    if jitter > 1e-3 or abs(typical / last_digit - 1) > 1e-3:
        return "even"
    # A step is one unit of the last digit. Rounding then adds a unit at regular distances.
    doubles = np.flatnonzero(steps.round() == 2)
    if len(doubles) >= (2 if whole and len(steps) > 200 else 3):  # fewer may be losses that fall so by chance
        distances = np.diff(doubles)
        spacing = np.median(distances)
        regular = np.mean(abs(distances - spacing) <= 1) >= 0.8
        if regular and max(doubles[0], len(steps) - doubles[-1]) <= spacing + 2:
            return "rounded"
    return "uneven" if len(doubles) > max(15, len(steps) / 100) else "even"


def _steps(values: np.ndarray, period: float | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows that have a stamp, and from each to the next, the time and the number of rows."""
    known = np.flatnonzero(np.isfinite(values))
    steps = np.diff(values[known]).astype(np.float64)
    if period:
        steps[steps < -period / 2] += period
    return known, steps, np.diff(known)


def _by_row(lost: np.ndarray, known: np.ndarray, rows: int) -> np.ndarray:
    """Losses between stamps, placed just before the later stamp's row."""
    by_row = np.zeros(max(rows - 1, 0))
    by_row[known[1:] - 1] = lost.round()
    return by_row
