"""From overrides to jobs: one run, a multirun, or one run's folds shared among a launcher's jobs."""

import logging
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from pathlib import Path

from rich.console import Console

from emgnet import notes
from emgnet.config.compose import compose_unchecked, hydra_engine, refuse_sweeps
from emgnet.config.overrides import for_hydra, is_sweep, key_of, quoted, values
from emgnet.errors import RESUMES, InputError
from emgnet.training.sweeps.job import Job, Outcome

log = logging.getLogger(__name__)


def launch(
    overrides: Sequence[str], multirun: bool = False, config_dir: str | None = None, tables: bool = True
) -> list[Path]:
    """Carry out a command line, and return the runs that are complete. The first failure is raised last."""
    given, job = values(overrides), Job(tuple(overrides), config_dir, tables)
    if not multirun:
        refuse_sweeps(overrides)
    if "hydra/sweeper" in given:
        raise InputError("hydra/sweeper cannot be changed. Use -m for a grid, or --search for Optuna.")
    if given.get("hydra.job.chdir", "").lower() == "true":
        raise InputError("hydra.job.chdir would move relative paths. Name the run's folder with out=.")
    keys = list(map(key_of, overrides))
    for key in map(key_of, filter(is_sweep, overrides)):
        if keys.count(key) > 1:
            raise InputError(f"{key} is swept and also given again. Give it once.")
    if "job" in given and given.get("overwrite", "").lower() == "true":
        raise InputError("With job= and overwrite=true, each job would delete the others' folds. Drop one.")
    added = []
    if given.get("jobs", "").isdecimal() and int(given["jobs"]) > 1 and "job" not in given:
        added = [f"job=range({given['jobs']})"]
        if "hydra/launcher" not in given:
            added = [*added, "hydra/launcher=joblib", f"hydra.launcher.n_jobs={given['jobs']}"]
    with notes.each_once():
        if multirun or added or "hydra/launcher" in given:
            outcomes = _sweep([*added, *overrides], job)
        else:
            outcomes = [job.carry_out(*compose_unchecked(overrides, config_dir))]
        return _report(outcomes, job)


def _sweep(overrides: Sequence[str], job: Job) -> list[Outcome]:
    """Hydra's multirun. Its files go beside the runs, since a cluster's nodes must be able to read them."""
    given = values(overrides)
    out = Path("runs" if given.get("out", "null") == "null" else given["out"]).expanduser()
    if out.is_file():
        raise InputError(f"out={out} is a file. Name a new folder.")
    scratch = out / ".hydra"
    created = [path for path in (scratch, *scratch.parents) if not path.exists()]
    arguments = for_hydra([f"hydra.sweep.dir={quoted(str(scratch))}", *overrides], job.config_dir)
    here = given.get("hydra/launcher", "basic") == "basic"
    if not here:
        log.info("Starting the jobs. Their notes follow when they end.")
    try:
        with (
            hydra_engine() as engine,
            nullcontext() if here else Console(stderr=True).status("jobs are running"),
        ):
            batches = engine.multirun("train", job, arguments)
    except RuntimeError as error:  # a job reports its own errors, so this one is the launcher's
        raise ChildProcessError(
            f"A job was killed or could not start: {' '.join(str(error).split())} {RESUMES}"
        ) from error
    finally:
        with suppress(OSError):
            (scratch / "multirun.yaml").unlink(missing_ok=True)
            for path in filter(Path.exists, created):
                path.rmdir()
    return [returned.return_value for batch in batches for returned in batch]


def _report(outcomes: Sequence[Outcome], job: Job) -> list[Path]:
    elsewhere = [outcome for outcome in outcomes if not outcome.shown]
    for level, message in (message for outcome in elsewhere for message in outcome.messages):
        log.log(level, "%s", message)
    for folder in dict.fromkeys(outcome.folder for outcome in elsewhere if outcome.folder):
        job.show(folder)
    errors = [(outcome.point, outcome.error) for outcome in outcomes if outcome.error]
    for point, error in errors:
        if point:
            log.warning("%s failed: %s", " ".join(point), error)
    if errors:
        raise errors[0][1]
    return list(dict.fromkeys(outcome.folder for outcome in outcomes if outcome.folder))
