"""The EMG channels of a board that BrainFlow drives."""

import importlib.resources
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from emgnet.errors import InputError, check_choice, optional_library, unknown
from emgnet.interactive.sources.source import Source, mark_gaps

_POLL_S = 0.002  # BrainFlow has no call that waits for samples


def from_brainflow(address: str) -> Source:
    """`address` is a board's name or number, then its parameters: `cyton,serial_port=COM3`."""
    brainflow = optional_library("brainflow.board_shim", "brainflow")
    if sys.version_info < (3, 12):
        # BrainFlow asks for a module's files, which fails here, and falls back on the defunct pkg_resources.
        brainflow.files = lambda _: importlib.resources.files("brainflow")
    shim = brainflow.BoardShim
    name, *pairs = address.split(",")
    number = _board(brainflow.BoardIds, name)
    parameters = _parameters(brainflow.BrainFlowInputParams(), pairs)
    place = f"The BrainFlow board {name}"
    shim.disable_board_logger()
    board = None
    try:
        board = shim(number, parameters)
        kind = board.get_board_id()  # a played file has the channels of the board that wrote it
        described = shim.get_board_descr(kind)
        if not (rows := described.get("emg_channels")):
            raise InputError(f"{place} has no EMG channels.")
        board.prepare_session()
        fs = float(shim.get_sampling_rate(kind))
        board.start_stream()
    except brainflow.BrainFlowError as error:
        if board is not None and board.is_prepared():
            board.release_session()
        raise InputError(
            f"{place} cannot be started ({error}). Check that it is on and that no other program uses it, "
            f"and say where it is, as in brainflow:{name},serial_port=COM3."
        ) from error

    def pulls() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        try:
            while True:
                time.sleep(_POLL_S)
                data = board.get_board_data()  # [rows, n]
                yield data[rows].T, data[described["timestamp_channel"]]
        except brainflow.BrainFlowError as error:
            raise OSError(f"{place} has failed ({error}).") from error
        finally:
            with suppress(brainflow.BrainFlowError):
                board.release_session()

    return Source(place, len(rows), None, fs, mark_gaps(pulls(), fs))


def _board(ids: Any, name: str) -> int:
    boards = {
        board.name.lower().removesuffix("_board"): board.value for board in ids if board.name != "NO_BOARD"
    }
    known = boards | {str(number): number for number in boards.values()}
    if (key := name.lower().removesuffix("_board")) not in known:
        raise unknown("BrainFlow board", name, boards)
    return known[key]


def _parameters(parameters: Any, pairs: list[str]) -> Any:
    for key, _, value in (pair.partition("=") for pair in pairs):
        check_choice("BrainFlow parameter", key, vars(parameters))
        try:
            setattr(parameters, key, value if isinstance(getattr(parameters, key), str) else int(value))
        except ValueError:
            raise InputError(f"BrainFlow's {key} takes a whole number, not '{value}'.") from None
    return parameters
