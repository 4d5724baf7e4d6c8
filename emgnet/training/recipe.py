"""How a network is trained: the optimiser, schedule, loss, transforms and callbacks that the config names."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import torch
from lightning import Callback
from torch import Tensor, nn, optim
from torch.optim.lr_scheduler import LRScheduler, ReduceLROnPlateau

from emgnet.config.build import as_callable, bind_target, built
from emgnet.config.settings import AugmentSettings, Settings, TrainerSettings, ValidationSettings
from emgnet.errors import InputError
from emgnet.tasks import CLASSIFICATION, Task
from emgnet.training.batches import Transform
from emgnet.training.task import FITTING

ADAMW = {"_target_": "torch.optim.AdamW"}
ONE_CYCLE = {"_target_": "torch.optim.lr_scheduler.OneCycleLR", "pct_start": 0.15, "cycle_momentum": False}
LEARNER = {"_target_": "emgnet.training.Learner"}
FEWEST_SCHEDULED_STEPS = 10  # a shorter cycle has no step to rise in
_GROUPS = ("optimizer", "schedule", "loss", "callbacks", "transforms", "module", "augment", "validation")


@dataclass(frozen=True)
class Recipe:
    """The config groups of these names. Without them: AdamW, one cycle and the task's usual loss.

    Attributes:
        frozen: Only the head learns, so normalising layers keep their statistics too.
        facts: Handed to a loss, transform or module that names them.
    """

    optimizer: Mapping[str, Any] = field(default_factory=dict)
    schedule: Mapping[str, Any] = field(default_factory=dict)
    loss: Mapping[str, Any] = field(default_factory=dict)
    callbacks: Mapping[str, Any] = field(default_factory=dict)
    transforms: Mapping[str, Any] = field(default_factory=dict)
    module: Mapping[str, Any] = field(default_factory=dict)
    augment: AugmentSettings = field(default_factory=AugmentSettings)
    validation: ValidationSettings = field(default_factory=ValidationSettings)
    frozen: bool = False
    task: Task = CLASSIFICATION
    facts: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, settings: Settings) -> "Recipe":
        return cls(**{name: getattr(settings, name) for name in _GROUPS}, frozen=settings.transfer.freeze)

    @property
    def has_own_module(self) -> bool:
        return self.module not in ({}, LEARNER)

    def make_optimizer(self, trained: list[nn.Parameter], settings: TrainerSettings) -> optim.Optimizer:
        options = self.optimizer or ADAMW
        for own, ours in (("lr", "learning_rate"), ("weight_decay", "weight_decay")):
            if own in options:
                raise InputError(f"Set trainer.{ours} in place of optimizer.{own}.")
        # Decay would pull widths, cut-offs and biases towards a zero that means nothing.
        groups = [
            {"params": [p for p in trained if p.ndim > 1], "weight_decay": settings.weight_decay},
            {"params": [p for p in trained if p.ndim <= 1], "weight_decay": 0.0},
        ]
        # In mixed precision, Lightning cannot clip for a fused optimiser.
        fused = trained[0].device.type != "mps" and not settings.lightning.get("gradient_clip_val")
        bound = bind_target("optimizer", options, optim.Optimizer, lr=settings.learning_rate, fused=fused)
        return built(bound, groups)

    def make_schedule(self, optimizer: optim.Optimizer, settings: TrainerSettings) -> LRScheduler:
        steps = max(settings.max_steps, FEWEST_SCHEDULED_STEPS)
        known = {"max_lr": settings.learning_rate, "total_steps": steps, "T_max": steps, "total_iters": steps}
        schedule = built(bind_target("schedule", self.schedule or ONE_CYCLE, LRScheduler, **known), optimizer)
        if isinstance(schedule, ReduceLROnPlateau) and not self.validation.is_on:
            raise InputError("This schedule follows the validation loss. Add validation.repetitions=1.")
        return schedule

    def make_loss(self, settings: TrainerSettings, usual: bool = False) -> Callable[..., Tensor]:
        options = FITTING[self.task].loss if usual or not self.loss else self.loss
        return as_callable("loss", options, label_smoothing=settings.label_smoothing, **self.facts)

    def make_transforms(self) -> dict[str, Transform]:
        return {n: as_callable(f"transforms.{n}", each, **self.facts) for n, each in self.transforms.items()}

    def make_callbacks(self) -> list[Callback]:
        for name, options in self.callbacks.items():
            if not isinstance(options, Mapping):
                raise InputError(f"callbacks.{name} must name a class: +callbacks.{name}._target_=CLASS.")
        return [built(bind_target(f"callbacks.{n}", each, Callback)) for n, each in self.callbacks.items()]

    def check(self, settings: TrainerSettings, try_loss: bool) -> None:
        """Build each part, so that a mistake is reported before anything is trained."""
        self.make_schedule(self.make_optimizer([nn.Parameter(torch.zeros(1))], settings), settings)
        self.make_callbacks()
        for name, transform in self.make_transforms().items():
            try:
                inspect.signature(getattr(transform, "forward", transform)).bind("x", "y", "generator")
            except TypeError as error:
                raise InputError(f"transforms.{name} is called with (x, y, generator): {error}.") from None
        loss, outputs = self.make_loss(settings), self.facts["classes"]
        if not try_loss:
            return
        name, fitting = self.loss.get("_target_", "").rpartition(".")[2], FITTING[self.task]
        estimates = torch.zeros(outputs + 1, outputs)  # no shape then broadcasts by chance
        try:
            with warnings.catch_warnings(action="ignore"):
                value = loss(estimates, fitting.truth_like(estimates))
        except (RuntimeError, ValueError, TypeError) as error:
            raise InputError(f"{name} is no loss for {fitting.truth}: {error} Use loss=auto.") from None
        if value.ndim:
            raise InputError(f"{name} must return one number, not {list(value.shape)}.")
