"""A run that takes a fraction of a second, and ways to start it."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import torch
from torch import nn

import emgnet
from emgnet.data import folds

ROOT = Path(__file__).parents[2]
DATA = ["data.gestures=3", "data.repetitions=3", "data.seconds=0.8", "data.electrodes=2"]
BARE = [*DATA, "frontend=none", "export=false", "logger=none"]
LDA = [*BARE, "model=lda"]
HEAD = ["model=custom", "model._target_=tests.training.support.Head", "trainer.accelerator=cpu"]
NETWORK = [*BARE, *HEAD, "trainer.max_steps=20", "trainer.learning_rate=0.2", "confidence.folds=0"]
WEIGHT = "stages.model.layers.1.weight"


class Head(nn.Module):
    """A user's own network, with dropout so that seeding matters.

    `on_step` lets a test interfere in its own process. In others, each step's process and batch are noted
    in the folder `$HEAD_TRACE`, and training halts once the path `$HEAD_HALT` exists. With
    `$HEAD_DIES`, every process but the one with that id kills itself.
    """

    on_step = None

    def __init__(self, channels, classes):
        super().__init__()
        self.layers = nn.Sequential(nn.Dropout(0.02), nn.Linear(channels, classes))

    def forward(self, x):
        if self.training:
            if Head.on_step:
                Head.on_step()
            if trace := os.environ.get("HEAD_TRACE"):
                with Path(trace, str(os.getpid())).open("a") as file:
                    print(float(x.sum()), file=file)
            if os.environ.get("HEAD_DIES") not in (None, str(os.getpid())):
                os.kill(os.getpid(), signal.SIGKILL)
            if (halt := os.environ.get("HEAD_HALT")) and Path(halt).exists():
                print("halted", flush=True)
                time.sleep(120)
        return self.layers(torch.log(x.square().mean(-1) + 1e-6))


def first_left_out(dataset):
    """A protocol of one cross-subject fold."""
    return folds.leave_subject_out(dataset)[:1]


def results(folder):
    """All that a run decided and learned, for an exact comparison."""
    folder = Path(folder)
    weights = {
        fold.name: {name: value.tolist() for name, value in emgnet.load(fold).state_dict().items()}
        for fold in (folder / "folds").iterdir()
    }
    metrics = json.loads((folder / "metrics.json").read_text())
    return metrics, (folder / "predictions.csv").read_text(), weights


def stamps(folder):
    """When each finished fold's model was written."""
    return {p.parent.name: p.stat().st_mtime_ns for p in Path(folder).glob("folds/[!.]*/model.pt")}


@contextmanager
def python(*arguments, **variables):
    """A real process in a group of its own, which ends with the block."""
    environment = os.environ | {"PYTHONPATH": str(ROOT), "OMP_NUM_THREADS": "1"}
    with subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        env=environment | {name: str(value) for name, value in variables.items()},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
