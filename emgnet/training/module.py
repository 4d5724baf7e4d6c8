"""The Lightning module: loss, optimiser and curves."""

import warnings
from collections.abc import Mapping
from typing import Any

from lightning import LightningModule
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn
from torch.optim.lr_scheduler import ReduceLROnPlateau

from emgnet.config.settings import TrainerSettings
from emgnet.layers.deconvolution import Deconvolution
from emgnet.training._recipe import Recipe
from emgnet.training.sampling import Batch

LOG_EVERY = 10
VALIDATION_LOSS = "validation/loss"


def kernel_widths(network: nn.Module) -> dict[str, Tensor]:
    """The σ of each channel in ms, if the network deconvolves."""
    layers = [module for module in network.modules() if isinstance(module, Deconvolution)]
    sigmas = [sigma for layer in layers for sigma in layer.sigma_ms.detach()]
    return {f"sigma_ms/{channel}": sigma for channel, sigma in enumerate(sigmas, start=1)}


class Learner(LightningModule):
    """Trains the stages of a decoder from the first that has something to learn.

    Attributes:
        curves: What it has logged, by the number of steps taken.
    """

    def __init__(self, network: nn.Module, settings: TrainerSettings, recipe: Recipe | None = None) -> None:
        super().__init__()
        self.network, self.settings = network, settings
        self.recipe = recipe or Recipe()
        self.loss = self.recipe.make_loss(settings)
        self.curves: dict[int, dict[str, float]] = {}

    def training_step(self, batch: Batch) -> Tensor:
        x, y = batch
        outputs = self.network(x)
        loss = self.loss(outputs, y)
        if self._trainer is not None and (self.global_step + 1) % LOG_EVERY == 0:
            curves = {"train/loss": loss, **_scores("train", outputs, y), **kernel_widths(self.network)}
            self.log_dict(curves, logger=self.logger is not None)
            self._keep(self.global_step + 1, curves)
        return loss

    def validation_step(self, batch: Batch) -> None:
        x, y = batch
        with warnings.catch_warnings():  # the curves are those of the learned branch
            warnings.filterwarnings("ignore", ".*trained but not concluded")
            outputs = self.network(x)
        curves = {VALIDATION_LOSS: self.loss(outputs, y), **_scores("validation", outputs, y)}
        self.log_dict(curves, batch_size=len(x), sync_dist=True, logger=self.logger is not None)

    def on_validation_end(self) -> None:
        means = self.trainer.callback_metrics
        self._keep(self.global_step, {name: means[name] for name in means if name.startswith("validation/")})

    def _keep(self, step: int, values: Mapping[str, Tensor]) -> None:
        self.curves.setdefault(step, {}).update({name: value.item() for name, value in values.items()})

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
            pace |= {"monitor": VALIDATION_LOSS, "frequency": self.recipe.validation.every, "strict": False}
        return {"optimizer": optimizer, "lr_scheduler": pace}


def _scores(part: str, outputs: Tensor, truth: Tensor) -> dict[str, Tensor]:
    if truth.is_floating_point():
        return {}
    return {f"{part}/accuracy": (outputs.argmax(dim=1) == truth).float().mean()}
