"""Lightning's `Trainer`, set up from the settings and kept quiet."""

import logging
import os
import signal
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import lightning
import torch
from lightning.pytorch.accelerators import CUDAAccelerator, MPSAccelerator
from lightning.pytorch.callbacks import Checkpoint, LambdaCallback
from lightning.pytorch.loggers import Logger
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies import DDPStrategy
from lightning.pytorch.utilities.exceptions import MisconfigurationException, SIGTERMException

from emgnet.config.settings import TrainerSettings
from emgnet.errors import InputError
from emgnet.training._snapshots import AtomicCheckpoints, Progress, Snapshots
from emgnet.training._validation import validation_callbacks
from emgnet.training.environment import job_number
from emgnet.training.module import LOG_EVERY, Learner
from emgnet.training.sampling import Batches

_LIGHTNING_LOGS = [logging.getLogger(name) for name in ("lightning.pytorch", "lightning.fabric")]


def run_trainer(
    learner: Learner,
    batches: Batches,
    logger: Logger | None = None,
    on_step: Callable[[], None] = lambda: None,
    progress: Progress | None = None,
) -> None:
    settings, validation = learner.settings, learner.recipe.validation
    progress = progress or Progress()
    callbacks = learner.recipe.make_callbacks()
    if settings.devices == 1:
        callbacks.append(LambdaCallback(on_train_batch_end=lambda *_: on_step()))
    if batches.validation:
        callbacks += validation_callbacks(validation)
    if progress.snapshot:
        callbacks.append(Snapshots(progress.snapshot, settings.snapshot_ms))
    with _quiet(), _usual_exits():
        trainer = _trainer(
            settings,
            logger=logger or False,
            callbacks=callbacks,
            enable_checkpointing=any(isinstance(callback, Checkpoint) for callback in callbacks),
            limit_val_batches=1.0 if batches.validation else 0,
            val_check_interval=validation.every,
            check_val_every_n_epoch=None,
            num_sanity_val_steps=0,
        )
        try:
            trainer.fit(learner, datamodule=batches, ckpt_path=progress.resumable(), weights_only=True)
        except MisconfigurationException as error:  # such as a callback that needs a logger
            raise InputError(f"Lightning refuses this set-up: {error}") from None
    progress.curves = learner.curves


def device(settings: TrainerSettings) -> torch.device:
    """The device that trains first, and that scores."""
    with _quiet():
        return _trainer(settings, logger=False, enable_checkpointing=False).strategy.root_device


def _trainer(settings: TrainerSettings, **options: Any) -> lightning.Trainer:
    # Spawned workers hand the weights back, so that this process alone scores and writes.
    if several := settings.devices > 1:
        os.environ.setdefault("TORCH_CPP_LOG_LEVEL", "ERROR")  # else each warns of find_unused_parameters
    try:
        return lightning.Trainer(
            accelerator=settings.accelerator,
            devices=_devices(settings),
            strategy=_QuietDDP(start_method="spawn", find_unused_parameters=True) if several else "auto",
            plugins=[LightningEnvironment(), AtomicCheckpoints()],  # one node, even inside a Slurm job
            precision=settings.precision,  # type: ignore[arg-type]
            max_steps=settings.max_steps,
            log_every_n_steps=LOG_EVERY,
            enable_model_summary=False,
            enable_progress_bar=False,
            **options,
        )
    except MisconfigurationException as error:
        raise InputError(
            f"trainer.accelerator={settings.accelerator} with trainer.devices={settings.devices} is not "
            f"available here: {error}"
        ) from None


def _devices(settings: TrainerSettings) -> int | list[int]:
    """How many devices train, or which GPUs: parallel jobs take the visible ones in turn."""
    wanted = settings.devices
    if settings.accelerator in ("auto", "gpu", "mps") and MPSAccelerator.is_available() and wanted > 1:
        raise InputError(
            f"trainer.devices={wanted} needs several devices, but a Mac has one GPU. Use trainer.devices=1, "
            "or add trainer.accelerator=cpu."
        )
    visible = CUDAAccelerator.auto_device_count() if settings.accelerator in ("auto", "gpu", "cuda") else 0
    if visible <= wanted:
        return wanted
    return [(job_number.get() * wanted + offset) % visible for offset in range(wanted)]


class _QuietDDP(DDPStrategy):
    def setup_environment(self) -> None:
        _hush()  # this runs in each spawned worker, which inherits no filter
        super().setup_environment()


def _hush() -> None:
    """Hold back Lightning's banners and its advice on data loaders, which are not used."""
    for logger in _LIGHTNING_LOGS:
        logger.setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", module="lightning")


@contextmanager
def _quiet() -> Iterator[None]:
    levels = {logger: logger.level for logger in _LIGHTNING_LOGS}
    with warnings.catch_warnings():
        _hush()
        try:
            yield
        finally:
            for logger, level in levels.items():
                logger.setLevel(level)


@contextmanager
def _usual_exits() -> Iterator[None]:
    """Lightning turns SIGTERM into status 0, which a scheduler takes for success, and Ctrl-C into 1."""
    on_interrupt = signal.getsignal(signal.SIGINT)
    try:
        yield
    except SIGTERMException:
        raise SystemExit(128 + signal.SIGTERM) from None
    except SystemExit as stop:
        if not isinstance(stop.__context__, KeyboardInterrupt):
            raise
        signal.signal(signal.SIGINT, on_interrupt)
        raise KeyboardInterrupt from None
