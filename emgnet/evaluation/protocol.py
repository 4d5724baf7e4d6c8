"""From the configured protocol to a data set's folds."""

import logging
from collections.abc import Mapping
from typing import Any

from emgnet.config.build import call_target
from emgnet.data.folds import Recut, in_blocks
from emgnet.data.recording import Dataset
from emgnet.errors import InputError
from emgnet.models.decoder import Blueprint

BY_REPETITION = [f"emgnet.data.folds.{name}" for name in ("holdout", "validation", "leave_repetition_out")]
BLOCKS, LEAST_GUARD_MS = 3, 1000.0

log = logging.getLogger(__name__)


def partition(protocol: Mapping[str, Any], dataset: Dataset, blueprint: Blueprint) -> Recut:
    """The folds, and the data set whose repetitions they name. A regression without any gets blocks."""
    readout, hop_ms = blueprint.readout, 1000 * blueprint.hop / dataset.fs
    reach_ms = (readout["memory"] + readout["smoothing"] - 1) * hop_ms if readout else 0.0
    numbers = {(r.subject, segment.repetition) for r in dataset.recordings for segment in r.segments}
    unrepeated = len(numbers) == len(dataset.subjects)
    if blueprint.task.by_blocks and unrepeated and protocol["_target_"] in BY_REPETITION:
        guard_ms = max(LEAST_GUARD_MS, reach_ms)
        log.info(
            "There are no repetitions, so each recording is cut into %d blocks, %g ms apart. "
            "protocol=blocks tests on each in turn.",
            BLOCKS,
            guard_ms,
        )
        dataset = in_blocks(dataset, BLOCKS, guard_ms)
    found = call_target("protocol", protocol, dataset)
    if not isinstance(found, Recut):
        return Recut(dataset, found)
    if protocol.get("guard_ms", reach_ms) < round(reach_ms):
        raise InputError(
            f"Memory and smoothing reach back {reach_ms:g} ms, across the guard into the training blocks. "
            "Raise protocol.guard_ms, or lower regression.memory_ms."
        )
    return found
