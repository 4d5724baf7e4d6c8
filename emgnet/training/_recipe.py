"""How a network is trained: the optimiser, schedule, loss and callbacks that the config names."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import torch
from lightning import Callback
from torch import Tensor, nn, optim
from torch.optim.lr_scheduler import LRScheduler, ReduceLROnPlateau

from emgnet.config.build import bind_target, built
from emgnet.config.settings import AugmentSettings, Settings, TrainerSettings, ValidationSettings
from emgnet.errors import InputError

ADAMW = {"_target_": "torch.optim.AdamW"}
ONE_CYCLE = {"_target_": "torch.optim.lr_scheduler.OneCycleLR", "pct_start": 0.15, "cycle_momentum": False}
FEWEST_SCHEDULED_STEPS = 10  # a shorter cycle has no step to rise in


@dataclass(frozen=True)
class Recipe:
    """The config groups of these names. Without them: AdamW, one cycle and the task's usual loss."""

    optimizer: Mapping[str, Any] = field(default_factory=dict)
    schedule: Mapping[str, Any] = field(default_factory=dict)
    loss: Mapping[str, Any] = field(default_factory=dict)
    callbacks: Mapping[str, Any] = field(default_factory=dict)
    augment: AugmentSettings = field(default_factory=AugmentSettings)
    validation: ValidationSettings = field(default_factory=ValidationSettings)

    @classmethod
    def of(cls, settings: Settings) -> "Recipe":
        return cls(**{each.name: getattr(settings, each.name) for each in fields(cls)})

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
        fused = trained[0].device.type != "mps"
        return _build("optimizer", optim.Optimizer, options, groups, lr=settings.learning_rate, fused=fused)

    def make_schedule(self, optimizer: optim.Optimizer, settings: TrainerSettings) -> LRScheduler:
        steps = max(settings.max_steps, FEWEST_SCHEDULED_STEPS)
        known = {"max_lr": settings.learning_rate, "total_steps": steps, "T_max": steps, "total_iters": steps}
        schedule = _build("schedule", LRScheduler, self.schedule or ONE_CYCLE, optimizer, **known)
        if isinstance(schedule, ReduceLROnPlateau) and not self.validation.repetitions:
            raise InputError("This schedule follows the validation loss. Add validation.repetitions=1.")
        return schedule

    def make_loss(self, settings: TrainerSettings) -> nn.Module:
        smoothing = settings.label_smoothing
        if not self.loss:
            return _UsualLoss(smoothing)
        return _build("loss", nn.Module, self.loss, label_smoothing=smoothing)

    def make_callbacks(self) -> list[Callback]:
        for name, options in self.callbacks.items():
            if not isinstance(options, Mapping):
                raise InputError(f"callbacks.{name} must name a class: +callbacks.{name}._target_=CLASS.")
        return [_build(f"callbacks.{name}", Callback, options) for name, options in self.callbacks.items()]

    def check(self, settings: TrainerSettings, outputs: int, regresses: bool) -> None:
        """Build and try each part, so that a mistake is reported before anything is trained."""
        self.make_schedule(self.make_optimizer([nn.Parameter(torch.zeros(1))], settings), settings)
        self.make_callbacks()
        loss, rows = self.make_loss(settings), outputs + 1  # no shape then broadcasts by chance
        truth = torch.zeros(rows, outputs) if regresses else torch.zeros(rows, dtype=torch.long)
        task = "a regression's targets" if regresses else "class numbers"
        try:
            with warnings.catch_warnings(action="ignore"):
                value = loss(torch.zeros(rows, outputs), truth)
        except (RuntimeError, ValueError, TypeError) as error:
            raise InputError(f"{type(loss).__name__} is no loss for {task}: {error} Use loss=auto.") from None
        if value.ndim:
            raise InputError(f"{type(loss).__name__} must return one number, not {list(value.shape)}.")


class _UsualLoss(nn.Module):
    def __init__(self, label_smoothing: float) -> None:
        super().__init__()
        self.label_smoothing = label_smoothing

    def forward(self, outputs: Tensor, truth: Tensor) -> Tensor:
        if truth.is_floating_point():
            return nn.functional.mse_loss(outputs, truth)
        return nn.functional.cross_entropy(outputs, truth, label_smoothing=self.label_smoothing)


def _build(group: str, kind: type, options: Mapping[str, Any], *arguments: object, **known: object) -> Any:
    return built(bind_target(group, options, kind, **known), *arguments)
