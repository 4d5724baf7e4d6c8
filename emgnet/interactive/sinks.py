"""Passing decisions on to other programs, in the forms that docs/live.md gives."""

import json
import logging
import socket
import time
from typing import Protocol

from emgnet.errors import InputError
from emgnet.interactive.outputs import as_message, output_of
from emgnet.interactive.sources.source import device_library
from emgnet.runtime import Decision, Stream
from emgnet.runtime.status import REASONS

log = logging.getLogger(__name__)

FORMAT = 1
STOPPED = "stopped"  # the reason of the last message
REASON_CODES = (*REASONS, "doubt", STOPPED)


class Sink(Protocol):
    def send(self, decision: Decision) -> None:
        """Pass it on without waiting, whether or not anybody listens."""

    def close(self) -> None: ...


def open_sink(name: str, stream: Stream) -> Sink:
    """`udp:HOST:PORT` or `lsl:NAME`, for the decisions of `stream`."""
    kind, _, address = name.partition(":")
    if kind == "udp":
        return _Udp(address, stream)
    if kind == "lsl" and address:
        return _Lsl(address, stream)
    raise InputError(f"--send {name}: write udp:HOST:PORT or lsl:NAME.")


class _Udp:
    def __init__(self, address: str, stream: Stream) -> None:
        host, _, port = address.rpartition(":")
        if not host or not port.isdecimal() or not 0 < int(port) < 65536:
            raise InputError(f"--send udp:{address}: write udp:HOST:PORT, with a port from 1 to 65535.")
        try:
            found = socket.getaddrinfo(host.strip("[]"), int(port), type=socket.SOCK_DGRAM)
        except (OSError, UnicodeError) as error:
            raise InputError(f"--send udp:{address}: the host {host} is not found ({error}).") from error
        family, *_, place = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        self._address = place
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        self._name, self._output = f"udp:{address}", output_of(stream)
        self._sent, self._is_failing = 0, False

    def send(self, decision: Decision) -> None:
        message = {"format": FORMAT, "sequence": self._sent} | as_message(decision, self._output)
        self._sent += 1
        try:
            self._socket.sendto(json.dumps(message).encode() + b"\n", self._address)
            self._is_failing = False
        except OSError as error:
            if not self._is_failing:
                log.warning(
                    "Decisions cannot be sent to %s (%s). Decoding goes on.", self._name, error.strerror
                )
            self._is_failing = True

    def close(self) -> None:
        self._socket.close()


class _Lsl:
    def __init__(self, name: str, stream: Stream) -> None:
        pylsl = device_library("pylsl", "lsl")
        self._output = output_of(stream)
        labels = ["reason", *self._output.channels]
        rate = stream.fs / stream.hop
        info = pylsl.StreamInfo(name, "Control", len(labels), rate, "float32", f"emgnet {name}")
        info.set_channel_labels(labels)
        info.desc().append_child_value("format", str(FORMAT))
        self._outlet = pylsl.StreamOutlet(info)

    def send(self, decision: Decision) -> None:
        self._outlet.push_sample([REASON_CODES.index(decision.reason), *self._output.numbers(decision)])

    def close(self) -> None:
        if self._outlet.have_consumers():
            time.sleep(0.1)  # liblsl drops what it has not yet sent
        del self._outlet
