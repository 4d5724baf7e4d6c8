"""What a default run would pay for PyTorch's ONNX exporter in place of the recorder, in CPU seconds.

python -m benchmarks.exporter
"""

import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from unittest import mock

import torch

from benchmarks.streaming import default_pipeline
from emgnet.export import tracing
from emgnet.models.decoder import Decoder

SIGNALS = {"2 channels at 4 kHz": (4000, 2), "a ring of 8 at 200 Hz": (200, 8, "data.layout=ring")}


def fold_seconds(decoder: Decoder) -> float:
    """A fold asks for the tracker's graph to score, and for all graphs to export."""
    began = time.process_time()
    tracing.tracker_graph(decoder)
    tracing.stage_graphs(decoder)
    tracing.tracker_graph(decoder)
    return time.process_time() - began


def measure(*signal: object) -> str:
    torch.set_num_threads(1)
    decoder = default_pipeline(*signal)[0].eval()
    recorded = [fold_seconds(decoder) for _ in range(2)]
    with mock.patch("emgnet.export._recording.record", side_effect=NotImplementedError):
        exported = [fold_seconds(decoder) for _ in range(2)]
    return "\n".join(
        f"  {name}: {first:.1f} s in the first fold, {later:.1f} s in each later one"
        for name, (first, later) in {"recorder": recorded, "PyTorch's exporter": exported}.items()
    )


if __name__ == "__main__":
    for name, signal in SIGNALS.items():
        # In a new process, so that the exporter's imports count and its cache is empty.
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            print(name, pool.submit(measure, *signal).result(), sep="\n")
