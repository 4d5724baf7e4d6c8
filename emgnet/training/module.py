"""The Lightning module, which a researcher may subclass, and the recipe that it trains by."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import torch
from lightning import Callback, LightningModule
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn, optim
from torch.optim.lr_scheduler import LRScheduler, ReduceLROnPlateau

from emgnet.config.build import as_callable, bind_target, built
from emgnet.config.settings import AugmentSettings, Settings, TrainerSettings, ValidationSettings
from emgnet.errors import InputError
from emgnet.layers.deconvolution import Deconvolution
from emgnet.models.parts import Carried, LearnedPart, Outputs, scored
from emgnet.tasks import CLASSIFICATION, Task
from emgnet.training.batches import Batch, Transform
from emgnet.training.task import FITTING

ADAMW = {"_target_": "torch.optim.AdamW"}
ONE_CYCLE = {"_target_": "torch.optim.lr_scheduler.OneCycleLR", "pct_start": 0.15, "cycle_momentum": False}
LEARNER = {"_target_": "emgnet.training.Learner"}
FEWEST_SCHEDULED_STEPS = 10  # a shorter cycle has no step to rise in
_GROUPS = ("optimizer", "schedule", "loss", "callbacks", "transforms", "module", "augment", "validation")
LOG_EVERY = 10
VALIDATION_LOSS = "validation/loss"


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


def kernel_widths(network: nn.Module) -> dict[str, Tensor]:
    layers = [module for module in network.modules() if isinstance(module, Deconvolution)]
    sigmas = [sigma for layer in layers for sigma in layer.sigma_ms.detach()]
    return {f"sigma_ms/{channel}": sigma for channel, sigma in enumerate(sigmas, start=1)}


class Learner(LightningModule):
    """Trains a decoder's front end and model. `module._target_` may name a subclass.

    A subclass overrides any of Lightning's hooks. Its steps get a `Batch`, and `self(batch.x)` runs the
    windows through front end and model. What it logs goes to the loggers and to `curves.csv`. For options or
    layers of its own it has `__init__(self, *arguments, OPTION)`, and passes `arguments` on; such layers
    are trained, and are no part of the decoder.

    Attributes:
        loss: The configured loss.
        curves: What has been logged, by the number of steps taken.

    >>> from emgnet.training import Learner
    >>> class Confident(Learner):
    ...     def training_step(self, batch, batch_idx):
    ...         logits = self(batch.x)
    ...         return self.loss(logits, batch.y) - 0.1 * logits.softmax(1).square().sum(1).mean()
    """

    def __init__(self, network: nn.Module, settings: TrainerSettings, recipe: Recipe | None = None) -> None:
        super().__init__()
        self.network, self.settings = network, settings
        self.recipe = recipe or Recipe()
        self.loss = self.recipe.make_loss(settings)
        self.usual_loss = self.recipe.make_loss(settings, usual=True)
        self.curves: dict[int, dict[str, float]] = {}

    @property
    def model(self) -> nn.Module:
        """The decoder's last stage."""
        last = self.network[-1] if isinstance(self.network, nn.Sequential) else self.network
        while isinstance(last, Carried | LearnedPart):
            last = last.network
        return last

    def forward(self, x: Tensor) -> Outputs:
        return self.network(x)

    def compute_loss(self, outputs: Outputs, batch: Batch) -> Tensor:
        """A dict goes to the loss with the whole batch. PyTorch's own losses get what is scored of it."""
        if isinstance(outputs, Mapping) and not _is_pytorchs(self.loss):
            return self.loss(outputs, batch)
        return self.loss(scored(outputs), batch[1])

    def logs_at(self, step: int) -> bool:
        return step % self.settings.lightning.get("log_every_n_steps", LOG_EVERY) == 0

    def training_step(self, batch: Batch, batch_idx: int = 0) -> Tensor:
        x, y = batch
        outputs = self(x)
        if self._trainer is not None and self.logs_at(self.global_step + 1):
            self.log_dict(FITTING[self.recipe.task].curves("train", outputs, y))
        return self.compute_loss(outputs, batch)

    def validation_step(self, batch: Batch, batch_idx: int = 0) -> None:
        """Of several outputs the scored one counts: an adversary, for one, cannot know held-out people."""
        outputs, fitting = self(batch.x), FITTING[self.recipe.task]
        if isinstance(outputs, Mapping) and fitting.needs_labels:
            loss = self.usual_loss(scored(outputs), batch.y)
        else:
            loss = self.compute_loss(outputs, batch)
        curves = {VALIDATION_LOSS: loss, **fitting.curves("validation", outputs, batch.y)}
        self.log_dict(curves, batch_size=len(batch.x), sync_dist=True)

    def get_extra_state(self) -> Any:
        """As part of the state, the curves come back from a snapshot and from DDP's workers."""
        return self.curves

    def set_extra_state(self, state: Any) -> None:
        self.curves = state

    def configure_optimizers(self) -> OptimizerLRScheduler:
        trained = [parameter for parameter in self.parameters() if parameter.requires_grad]
        optimizer = self.recipe.make_optimizer(trained, self.settings)
        schedule = self.recipe.make_schedule(optimizer, self.settings)
        pace: Any = {"scheduler": schedule, "interval": "step"}
        if isinstance(schedule, ReduceLROnPlateau):  # the first time, no validation has run yet
            every = self.trainer.val_check_interval
            pace |= {"monitor": VALIDATION_LOSS, "frequency": every, "strict": False}
        return {"optimizer": optimizer, "lr_scheduler": pace}


def _is_pytorchs(loss: Any) -> bool:
    """`loss` is a module, or a function with its options filled in."""
    function = loss.forward if isinstance(loss, nn.Module) else getattr(loss, "func", loss)
    return str(getattr(function, "__module__", "")).startswith("torch.")
