"""The Lightning module, which a researcher may subclass."""

from collections.abc import Mapping
from typing import Any

from lightning import LightningModule
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn
from torch.optim.lr_scheduler import ReduceLROnPlateau

from emgnet.config.settings import TrainerSettings
from emgnet.layers.deconvolution import Deconvolution
from emgnet.models.parts import LearnedPart, Outputs, scored
from emgnet.training.batches import Batch
from emgnet.training.recipe import Recipe
from emgnet.training.task import FITTING

LOG_EVERY = 10
VALIDATION_LOSS = "validation/loss"


def kernel_widths(network: nn.Module) -> dict[str, Tensor]:
    """The σ of each channel in ms, if the network deconvolves."""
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
        return last.network if isinstance(last, LearnedPart) else last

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
