"""A validation part cut from the training repetitions, early stopping, and the best weights."""

import logging
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import EarlyStopping
from torch import Tensor

from emgnet.config.settings import ValidationSettings
from emgnet.data.spans import Span
from emgnet.errors import InputError
from emgnet.training._rehearsal import SESSION
from emgnet.training.module import VALIDATION_LOSS

log = logging.getLogger(__name__)


def hold_out(spans: Sequence[Span], count: int) -> tuple[list[Span], list[Span]]:
    """The spans to train on, and those of each subject's last `count` repetitions of each class.

    A class that has no more than that only trains, and so does what an earlier model was trained on.
    """
    repetitions: dict[tuple[str, str], set[int]] = defaultdict(set)
    for span in spans:
        if span.recording.session != SESSION:
            repetitions[span.recording.subject, span.segment.label].add(span.segment.repetition)

    def is_held(span: Span) -> bool:
        own = sorted(repetitions[span.recording.subject, span.segment.label])
        is_last = len(own) > count and span.segment.repetition in own[len(own) - count :]
        return is_last and span.recording.session != SESSION

    held = [span for span in spans if is_held(span)]
    if count and not held:
        most = max(map(len, repetitions.values()))
        raise InputError(
            f"validation.repetitions={count} would leave nothing to train on: no class has more than {most} "
            "training repetitions. Lower it."
        )
    return [span for span in spans if not is_held(span)], held


def validation_callbacks(settings: ValidationSettings) -> list[Callback]:
    stopping = EarlyStopping(VALIDATION_LOSS, patience=settings.patience or 1, check_on_train_epoch_end=False)
    return [BestWeights(), stopping] if settings.patience else [BestWeights()]


class BestWeights(Callback):
    """Ends training with the weights that had the lowest validation loss. They are kept in memory."""

    def __init__(self) -> None:
        self.loss, self.step = math.inf, 0
        self.weights: dict[str, Tensor] = {}

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        if trainer.global_step >= trainer.max_steps:
            trainer.should_stop = True  # this makes Lightning validate the last step too

    def on_validation_end(self, trainer: Trainer, learner: LightningModule) -> None:
        loss = float(trainer.callback_metrics[VALIDATION_LOSS])
        if loss < self.loss:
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
