"""The thread that reads the source. All that must keep time with the samples happens in it."""

import logging
import threading
import time
from collections.abc import Callable

import numpy as np

from emgnet.interactive._decoding import Decoding
from emgnet.interactive._prompts import Prompter
from emgnet.interactive._scope import Scope
from emgnet.interactive.sources.source import Source

log = logging.getLogger(__name__)

_LULLS_APART_S = 0.04  # at least
_TIMED_S = 5.0  # over which the rate of arrival is measured
_OFF = 0.1  # of the rate; packets and buffers explain less


class Pump(threading.Thread):
    """Passes each chunk to `decoding`, or else to `scope`, and to `prompter`. Each may be set at any time.

    Attributes:
        on_lull: Is called right after a decision, or as often without any. Whatever else needs the
            processor, the browser included, does its work then, while the next decision is furthest off.
        error: What ended the source, if it did not end by itself.
    """

    def __init__(self, source: Source, scope: Scope) -> None:
        super().__init__(daemon=True)
        self.source, self.scope = source, scope
        self.decoding: Decoding | None = None
        self.prompter: Prompter | None = None
        self.error: Exception | None = None
        self.on_lull: Callable[[], None] = lambda: None
        self._is_stopped, self._lull = False, 0.0
        self._timed_from, self._timed, self._was_off, self._has_warned = time.perf_counter(), 0, False, False

    def run(self) -> None:
        chunks = iter(self.source.chunks)
        try:
            for chunk in chunks:
                if self._is_stopped:
                    break
                if chunk.shape[1]:
                    self._pass_on(chunk, time.perf_counter())
        except Exception as error:
            self.error = error
        finally:
            getattr(chunks, "close", lambda: None)()  # lets go of the device

    def stop(self) -> None:
        self._is_stopped = True
        if self.is_alive():
            self.join(2)

    def _pass_on(self, chunk: np.ndarray, arrived: float) -> None:
        is_lull = True
        if decoding := self.decoding:
            is_lull = decoding.push(chunk := chunk[decoding.scope.rows], arrived)
        else:
            self.scope.add(chunk := chunk[self.scope.rows])
        if prompter := self.prompter:
            prompter.push(chunk)
            if simulator := self.source.simulator:
                now = prompter.now()
                simulator.perform(now["gesture"] if now["phase"] == "hold" else None, now["effort"])
        self._check_rate(chunk, arrived)
        if is_lull and arrived - self._lull > _LULLS_APART_S:
            self._lull = arrived
            self.on_lull()

    def _check_rate(self, chunk: np.ndarray, arrived: float) -> None:
        """Text states no rate of its own. A wrong one makes every filter wrong, and shows only here."""
        self._timed += chunk.shape[1]
        if (seconds := arrived - self._timed_from) < _TIMED_S:
            return
        ratio = self._timed / seconds / self.scope.fs
        is_off = abs(ratio - 1) > _OFF and ratio < 10  # faster than that, it is a file through a pipe
        if is_off and self._was_off and not self._has_warned:
            self._has_warned = True
            log.warning(
                "%s gives %.0f samples a second, but its rate is taken as %g Hz. Check the rate, and that "
                "the link and this computer keep up.",
                self.source.place,
                self._timed / seconds,
                self.scope.fs,
            )
        self._timed_from, self._timed, self._was_off = arrived, 0, is_off
