"""Going through a job's folds: skipping those that are done, showing progress, and outliving a failure."""

import logging
from collections.abc import Callable, Sequence
from functools import partial

from rich.console import Console
from rich.progress import Progress

from emgnet.config.settings import Settings
from emgnet.data.folds import Fold
from emgnet.errors import RESUMES, InputError
from emgnet.runs.folder import RunFolder

log = logging.getLogger(__name__)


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
