"""Lightning's `Trainer`, set up from the settings and kept quiet."""

import inspect
import logging
import os
import signal
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import lightning
import torch
from lightning.pytorch.accelerators import CUDAAccelerator, MPSAccelerator
from lightning.pytorch.callbacks import Checkpoint, EarlyStopping
from lightning.pytorch.loggers import Logger
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies import DDPStrategy
from lightning.pytorch.utilities.exceptions import MisconfigurationException, SIGTERMException

from emgnet.config.build import nested
from emgnet.config.settings import OWN_TRAINER_KEYS, TrainerSettings
from emgnet.errors import InputError, unknown
from emgnet.training.batches import Batches
from emgnet.training.callbacks import AtomicCheckpoints, BestWeights, Curves, KeepSigterm, Progress, Snapshots
from emgnet.training.environment import job_number
from emgnet.training.gpu import describe, try_out, unused_card
from emgnet.training.module import LOG_EVERY, VALIDATION_LOSS, Learner

_LIGHTNING_LOGS = [logging.getLogger(name) for name in ("lightning.pytorch", "lightning.fabric")]
_ASKED_FOR = ("lightning.pytorch.profilers", "lightning.pytorch.callbacks.model_summary")  # their logs stay
_DEFAULTS: dict[str, Any] = {
    "log_every_n_steps": LOG_EVERY,
    "enable_model_summary": False,
    "enable_progress_bar": False,
    "num_sanity_val_steps": 0,
}
_OWNED = {
    **dict.fromkeys(
        ("max_epochs", "min_epochs", "limit_train_batches", "overfit_batches"),
        "batches are drawn without end, so there are no epochs. Set trainer.max_steps",
    ),
    **dict.fromkeys(("val_check_interval", "check_val_every_n_epoch"), "set validation.every"),
    **dict.fromkeys(("strategy", "num_nodes"), "trainer.devices=N trains with DDP, on one machine"),
    "callbacks": "add each with +callbacks.NAME._target_=CLASS",
}
_OF_THE_MAIN_FIT = ("profiler", "enable_checkpointing", "min_steps", *_DEFAULTS)

log = logging.getLogger(__name__)


def run_trainer(
    learner: Learner,
    batches: Batches,
    logger: Logger | Sequence[Logger] | None = None,
    on_step: Callable[[], None] = lambda: None,
    progress: Progress | None = None,
) -> None:
    settings, validation = learner.settings, learner.recipe.validation
    progress = progress or Progress()
    callbacks = [*learner.recipe.make_callbacks(), Curves(on_step if settings.devices == 1 else None)]
    if batches.validation:
        callbacks.append(BestWeights())
    if batches.validation and validation.patience:
        callbacks.append(
            EarlyStopping(VALIDATION_LOSS, 0.0, validation.patience, check_on_train_epoch_end=False)
        )
    if progress.snapshot:
        callbacks.append(Snapshots(progress.snapshot, settings.snapshot_ms))
    is_handled = signal.getsignal(signal.SIGTERM) not in (signal.SIG_DFL, None)
    if is_handled and threading.current_thread() is threading.main_thread():
        callbacks.append(KeepSigterm())
    options = {
        "logger": logger or False,
        "callbacks": callbacks,
        "enable_checkpointing": any(isinstance(callback, Checkpoint) for callback in callbacks),
        "val_check_interval": validation.every * settings.lightning.get("accumulate_grad_batches", 1),
    }
    options |= further_arguments(settings)
    options |= {} if batches.validation else {"limit_val_batches": 0}
    with _quiet(), _usual_exits():
        try:
            trainer = _trainer(settings, **options)
        except (MisconfigurationException, TypeError, ValueError) as error:
            raise InputError(f"Lightning refuses the arguments {settings.lightning}: {error}") from None
        try:
            trainer.fit(learner, datamodule=batches, ckpt_path=progress.resumable(), weights_only=True)
        except MisconfigurationException as error:  # such as a callback that needs a logger
            raise InputError(f"Lightning refuses this set-up: {error}") from None
    progress.curves = learner.curves


def further_arguments(settings: TrainerSettings) -> dict[str, Any]:
    """The user's own arguments of `Trainer`, checked by name and built. `make_loggers` builds theirs."""
    named = inspect.signature(lightning.Trainer.__init__).parameters.keys() - {"self"}
    for name in settings.lightning:
        if name in _OWNED:
            raise InputError(f"trainer.{name} cannot be set: {_OWNED[name]}.")
        if name not in named:
            raise unknown("option of trainer", name, sorted((named - _OWNED.keys()) | OWN_TRAINER_KEYS))
    accumulated = settings.lightning.get("accumulate_grad_batches", 1)
    if not isinstance(accumulated, int) or accumulated < 1:
        raise InputError(f"trainer.accumulate_grad_batches must be a whole number from 1, not {accumulated}.")
    return {n: nested(f"trainer.{n}", value) for n, value in settings.lightning.items() if n != "logger"}


def make_loggers(settings: TrainerSettings, **known: object) -> list[Logger]:
    """Those of `trainer.logger`, which is one or a list. Each is handed the `known` values that it names."""
    asked = settings.lightning.get("logger") or []
    loggers = nested("trainer.logger", asked if isinstance(asked, list) else [asked], **known)
    if not all(isinstance(logger, Logger) for logger in loggers):
        raise InputError(
            "Name a Lightning logger: +trainer.logger._target_=lightning.pytorch.loggers.CSVLogger"
        )
    return loggers


def for_a_short_fit(settings: TrainerSettings, steps: int) -> TrainerSettings:
    """On one device, with nothing shown or stored."""
    quiet = {name: value for name, value in settings.lightning.items() if name not in _OF_THE_MAIN_FIT}
    return replace(settings, devices=1, max_steps=steps, lightning=quiet)


def device(settings: TrainerSettings) -> torch.device:
    """The device that trains first, and that scores."""
    try:
        with _quiet():
            return _trainer(settings, logger=False, enable_checkpointing=False).strategy.root_device
    except MisconfigurationException as error:
        raise InputError(
            f"trainer.accelerator={settings.accelerator} with trainer.devices={settings.devices} is not "
            f"available here: {unused_card() or error}"
        ) from None


def check_device(settings: TrainerSettings) -> torch.device:
    where = device(settings)
    try_out(where)
    if where.type == "cpu" and settings.accelerator == "auto" and (cause := unused_card()):
        log.warning("%s With trainer.accelerator=cpu this is not said.", cause)
    if where.type == "cpu" and settings.precision == "16-mixed":
        log.warning("On a CPU, Lightning trains with bf16-mixed instead of trainer.precision=16-mixed.")
    others = f", in {settings.devices} processes" if settings.devices > 1 else ""
    log.info("Training on %s%s.", "the CPU" if where.type == "cpu" else describe(where), others)
    return where


def _trainer(settings: TrainerSettings, plugins: Any = None, **options: Any) -> lightning.Trainer:
    strategy: Any = "auto"
    if settings.devices > 1:  # spawned workers hand the weights back, so this process alone scores and writes
        os.environ.setdefault("TORCH_CPP_LOG_LEVEL", "ERROR")  # else each warns of find_unused_parameters
        backend = None if torch.distributed.is_nccl_available() else "gloo"  # Windows has no NCCL
        strategy = _QuietDDP(start_method="spawn", find_unused_parameters=True, process_group_backend=backend)
    theirs = plugins if isinstance(plugins, list) else [plugins] if plugins else []
    return lightning.Trainer(
        accelerator=settings.accelerator,
        devices=_devices(settings),
        strategy=strategy,
        plugins=[LightningEnvironment(), AtomicCheckpoints(), *theirs],  # one node, even inside a Slurm job
        precision=settings.precision,  # type: ignore[arg-type]
        max_steps=settings.max_steps,
        check_val_every_n_epoch=None,
        **_DEFAULTS | options,
    )


def _devices(settings: TrainerSettings) -> int | list[int]:
    """How many devices train, or which GPUs: parallel jobs take the visible ones in turn, and so share."""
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
    for name in _ASKED_FOR:
        logging.getLogger(name).setLevel(logging.INFO)
    warnings.filterwarnings("ignore", module="lightning")
    warnings.filterwarnings("ignore", ".*trained but not concluded")  # validation shows the learned branch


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
