"""What emgnet adds to any fit: curves, the best weights, and snapshots to resume from."""

import io
import logging
import math
import pickle
import re
import signal
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.plugins.io import TorchCheckpointIO
from torch import Tensor

from emgnet.errors import InputError
from emgnet.storage import atomic
from emgnet.training.module import VALIDATION_LOSS, kernel_widths

FORMAT = 1  # of a snapshot
LOOK_EVERY = 10  # steps; under DDP, each look at the clock is a broadcast

log = logging.getLogger(__name__)


@dataclass
class Progress:
    """What a caller shares with one fit.

    Attributes:
        snapshot: The file to save to and resume from.
        curves: Filled with what was logged, by the number of steps taken.
    """

    snapshot: Path | None = None
    curves: dict[int, dict[str, float]] = field(default_factory=dict)

    def resumable(self) -> Path | None:
        if not (self.snapshot and self.snapshot.is_file()):
            return None
        try:
            stored = torch.load(self.snapshot, map_location="cpu", weights_only=True)
            step = stored["global_step"] if stored["format"] == FORMAT else None
        except (OSError, RuntimeError, EOFError, KeyError, TypeError, pickle.UnpicklingError):
            step = None
        if step is None:
            log.warning("%s is damaged or of another format, so its fold starts again.", self.snapshot)
            return None
        log.info("Resuming %s from step %d.", self.snapshot.stem, step)
        return self.snapshot


class Curves(Callback):
    """Logs the loss and the kernels' widths whatever the training step, and keeps all that is logged."""

    def __init__(self, on_step: Callable[[], None] | None) -> None:
        self.on_step = on_step

    def on_train_start(self, trainer: Trainer, learner: Any) -> None:
        for step, row in learner.curves.items():  # a resumed fold has a new run in each logger
            for logger in trainer.loggers:
                logger.log_metrics(row, step - 1)

    def on_train_batch_end(
        self, trainer: Trainer, learner: Any, outputs: Any, batch: Any, index: int
    ) -> None:
        if (index + 1) % trainer.accumulate_grad_batches:
            return
        if self.on_step:
            self.on_step()
        if learner.logs_at(trainer.global_step):
            learner.log_dict(kernel_widths(learner.network))
            if outputs and "loss" in outputs:  # Lightning has divided it by the batches that accumulate
                learner.log("train/loss", outputs["loss"] * trainer.accumulate_grad_batches)
            self._keep(trainer, learner, of_validation=False)

    def on_validation_end(self, trainer: Trainer, learner: Any) -> None:
        self._keep(trainer, learner, of_validation=True)

    def _keep(self, trainer: Trainer, learner: Any, of_validation: bool) -> None:
        row = learner.curves.setdefault(trainer.global_step, {})
        for name, value in trainer.callback_metrics.items():
            if bool(re.match(r"val(id|idation)?[/_]", name)) == of_validation:
                row[name] = value.item()


class KeepSigterm(Callback):
    """Gives SIGTERM back to whoever handled it. submitit sits it out, to requeue on another signal."""

    def on_fit_start(self, *_: Any) -> None:
        self.handler = signal.getsignal(signal.SIGTERM)  # a worker of DDP has none, and waits for its parent

    def on_train_start(self, *_: Any) -> None:
        signal.signal(signal.SIGTERM, self.handler if callable(self.handler) else signal.SIG_IGN)


class Snapshots(Callback):
    """Lightning's checkpoint, with the state of the random numbers that dropout draws."""

    def __init__(self, path: Path, every_ms: float) -> None:
        self.path, self.every_ms = path, every_ms
        self._saved_at = 0.0
        self._random: dict[str, torch.Tensor] = {}

    def on_train_start(self, trainer: Trainer, learner: LightningModule) -> None:
        self._saved_at = time.monotonic()
        if "cpu" in self._random:
            torch.set_rng_state(self._random["cpu"].cpu())
        if "cuda" in self._random and learner.device.type == "cuda":
            torch.cuda.set_rng_state(self._random["cuda"].cpu(), learner.device)

    def on_train_batch_end(
        self, trainer: Trainer, learner: Any, outputs: Any, batch: Any, index: int
    ) -> None:
        step = (index + 1) / trainer.accumulate_grad_batches
        # A resumed fit would skip a validation that is due now.
        validates = trainer.enable_validation and (index + 1) % max(2, trainer.val_check_batch or 0) == 0
        if step % LOOK_EVERY != 1 or validates or trainer.global_step >= trainer.max_steps:
            return
        if trainer.strategy.broadcast(1000 * (time.monotonic() - self._saved_at) >= self.every_ms):
            trainer.save_checkpoint(self.path)
            self._saved_at = time.monotonic()

    def on_save_checkpoint(
        self, trainer: Trainer, learner: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        checkpoint["format"] = FORMAT
        checkpoint["random"] = {"cpu": torch.get_rng_state()}
        if learner.device.type == "cuda":
            checkpoint["random"]["cuda"] = torch.cuda.get_rng_state(learner.device)

    def on_load_checkpoint(
        self, trainer: Trainer, learner: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        self._random = checkpoint["random"]


class AtomicCheckpoints(TorchCheckpointIO):
    def load_checkpoint(self, *arguments: Any, **options: Any) -> dict[str, Any]:
        checkpoint = super().load_checkpoint(*arguments, **options)
        state = checkpoint.get("state_dict", {})  # the weights from DDP's workers come bare
        for key in [key for key in state if re.match(r"network\.0\.\d+\.stem\.", key)]:
            if re.sub(r"^network\.0\.\d+", "network.1.network", key) in state:  # release 2 stored it twice
                del state[key]
        return checkpoint

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        content = io.BytesIO()  # torch would turn a full disk's OSError into a RuntimeError
        torch.save(checkpoint, content)
        with atomic(Path(path)) as scratch:
            scratch.write_bytes(content.getvalue())


class BestWeights(Callback):
    """Ends training with the weights that had the lowest validation loss. They are kept in memory."""

    def __init__(self) -> None:
        self.loss, self.step = math.inf, 0
        self.weights: dict[str, Tensor] = {}

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        if trainer.global_step >= trainer.max_steps:
            trainer.should_stop = True  # this makes Lightning validate the last step too

    def on_validation_end(self, trainer: Trainer, learner: LightningModule) -> None:
        if VALIDATION_LOSS not in trainer.callback_metrics:
            raise InputError(f"A validation step of your own must log '{VALIDATION_LOSS}'.")
        loss = float(trainer.callback_metrics[VALIDATION_LOSS])
        if loss < self.loss and not trainer.sanity_checking:
            self.loss, self.step = loss, trainer.global_step
            state = learner.get_submodule("network").state_dict()
            self.weights = {name: value.clone() for name, value in state.items()}

    def on_train_end(self, trainer: Trainer, learner: LightningModule) -> None:
        if self.weights:
            learner.get_submodule("network").load_state_dict(self.weights)
            log.info(
                "Step %d of %d had the lowest validation loss, and is kept.", self.step, trainer.global_step
            )

    def state_dict(self) -> dict[str, Any]:
        return {"loss": self.loss, "step": self.step, "weights": self.weights}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.loss, self.step, self.weights = state_dict["loss"], state_dict["step"], state_dict["weights"]
