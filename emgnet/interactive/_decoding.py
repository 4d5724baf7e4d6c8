"""From samples to decisions that are sent on, with a model that can be replaced on the way."""

import math
import time
from collections import deque
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from emgnet.interactive._scope import Scope
from emgnet.interactive.outputs import output_of
from emgnet.interactive.sinks import STOPPED, Sink
from emgnet.runtime import Decision, Stream

_SETTLING_S = 2.0
_REMEMBERED = 1200  # decisions, and their latencies


class Decoding:
    """Decodes what is pushed, and adds it to `scope`, which must be empty at first.

    Attributes:
        path: The file of the model in use.
        recent: The last decisions, each with the scope's count at its end.
        latencies_ms: For each of the last chunks that gave decisions, from its arrival until they were sent.
    """

    def __init__(self, path: Path, stream: Stream, scope: Scope, sinks: Sequence[Sink] = ()) -> None:
        self.path, self.stream, self.scope, self._sinks = path, stream, scope, sinks
        self.output = output_of(stream)
        self.recent: deque[tuple[int, Decision]] = deque(maxlen=_REMEMBERED)
        self.latencies_ms: deque[float] = deque(maxlen=_REMEMBERED)
        self._next: deque[tuple[Path, Stream, int, int]] = deque(maxlen=1)
        self._origin = 0  # samples before the stream's first
        self._time_s = 0.0

    def push(self, chunk: np.ndarray, arrived: float) -> bool:
        """Return whether it completed a decision. `arrived` is by `time.perf_counter`."""
        decisions = self.stream.push(chunk)
        if self._origin:
            decisions = [d._replace(time_s=d.time_s + self._origin / self.stream.fs) for d in decisions]
        for decision in decisions:
            self._send(decision)
        if decisions:
            self.latencies_ms.append(1000 * (time.perf_counter() - arrived))
        self.recent.extend((round(d.time_s * self.stream.fs), d) for d in decisions)
        self.scope.add(chunk)
        if decisions and self._next:  # now there is a whole hop to do it in
            self._take_over(*self._next.pop())
        return bool(decisions)

    def swap(self, path: Path) -> None:
        """Load another model of the same classes and channels. It takes over after the next decision.

        It first hears the last seconds, in the caller's thread, so that its filters and vote settle.
        """
        stream = Stream(path)
        stop = self.scope.count // stream.hop * stream.hop
        start = max(stop - math.ceil(_SETTLING_S * stream.fs / stream.hop) * stream.hop, 0)
        stream.push(self.scope.between(start, stop))
        self._next.append((path, stream, start, stop))

    def stop(self) -> None:
        """The last word is no decision, so that nothing is left moving."""
        classes = np.full(len(self.stream.classes), np.nan)
        targets = np.full(len(self.stream.targets), np.nan)
        time_s = self._time_s + self.stream.hop / self.stream.fs
        self._send(Decision(time_s, None, math.nan, classes, values=targets, strength=0.0, reason=STOPPED))

    def _send(self, decision: Decision) -> None:
        self._time_s = decision.time_s
        for sink in self._sinks:
            sink.send(decision)

    def _take_over(self, path: Path, stream: Stream, start: int, stop: int) -> None:
        """The new stream has heard the samples from `start` to `stop`."""
        stream.push(self.scope.between(stop, self.scope.count))
        self.path, self.stream, self._origin = path, stream, start
