"""Going through the folds of a run or an experiment: its folder, this job's share, and each fold's seed."""

import hashlib
import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from lightning import seed_everything
from lightning.pytorch.utilities.seed import isolate_rng
from rich.console import Console
from rich.progress import Progress

from emgnet.config.settings import Settings
from emgnet.data.folds import Fold
from emgnet.errors import RESUMES, InputError
from emgnet.runs.folder import RunFolder
from emgnet.training.environment import restored

log = logging.getLogger(__name__)


@contextmanager
def claimed(settings: Settings, name: str, config: dict[str, Any]) -> Iterator[RunFolder]:
    """The folder, new or resumed; by default `runs/NAME`. Work that fails with no result leaves none."""
    folder = RunFolder(Path(settings.out or f"runs/{name}").expanduser())
    config["run"]["name"] = folder.path.resolve().name
    if settings.init and Path(settings.init).expanduser().resolve().is_relative_to(folder.path.resolve()):
        raise InputError(f"init={settings.init} lies in the folder to be written. Name another `out`.")
    folder.claim(config, settings.overwrite)
    try:
        yield folder
    except OSError as error:
        raise OSError(f"{folder.path} is unfinished: {error}. {RESUMES}") from error
    except Exception:
        if settings.job is None:
            folder.release_if_empty()
        raise


def for_each_missing_fold(
    work: Callable[[Fold, Callable[[], None]], None],
    folds: Sequence[Fold],
    settings: Settings,
    folder: RunFolder,
    show_progress: bool,
) -> None:
    """Call `work(fold, on_step)`. A fold that fails does not stop the others; the first failure is raised."""
    mine = folds if settings.job is None else folds[settings.job :: settings.jobs]
    if finished := sum(folder.fold(fold.name).exists() for fold in mine):
        log.info("%d of %d folds are already in %s, and are kept.", finished, len(mine), folder.path)
    failures: list[Exception] = []
    console = Console(stderr=True)
    bars = show_progress and console.is_terminal
    with Progress(console=console, transient=True, disable=not bars) as progress:
        fold_bar = progress.add_task("folds", total=len(mine))
        step_bar = progress.add_task("steps", visible=False)
        on_step = partial(progress.update, step_bar, advance=1, visible=True)
        for number, fold in enumerate(mine, start=1):
            progress.reset(step_bar, total=settings.trainer.max_steps, visible=False)
            try:
                with folder.lock(fold.name):
                    if not folder.fold(fold.name).exists():
                        if show_progress and not bars:
                            log.info("Fold %d of %d: %s.", number, len(mine), folder.fold(fold.name))
                        work(fold, on_step)
            except OSError:  # the next fold would meet the same disk
                raise
            except Exception as error:
                if isinstance(error, InputError):  # resuming would meet it again
                    folder.drop_snapshot(fold.name)
                if len(mine) > 1:
                    log.warning("%s failed: %s", fold.name, error)
                failures.append(error)
            progress.advance(fold_bar)
    if 0 < len(failures) < len(mine):
        log.warning("%d of %d folds of %s failed. %s", len(failures), len(mine), folder.path, RESUMES)
    if failures:
        raise failures[0]


@contextmanager
def seeded(seed: int, fold: Fold) -> Iterator[None]:
    """A fold's randomness depends on nothing that ran before it, so resumed and parallel runs agree."""
    with isolate_rng(include_cuda=False), restored("PL_GLOBAL_SEED", "PL_SEED_WORKERS"):
        # Lightning hands this seed on to DDP's workers, through the environment.
        digest = hashlib.sha256(f"{seed}/{fold.name}".encode()).digest()
        seed_everything(int.from_bytes(digest[:4]), verbose=False)
        yield
