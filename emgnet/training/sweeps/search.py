"""`emgnet train --search`: Optuna chooses among the values of a sweep, by validation accuracy or R².

The sampler is seeded and each trial is a run folder, so the same command replays a search that was cut short
without training anything twice. Hydra's own Optuna sweeper needs optuna<3, or else Hydra 1.4.

The sampler is TPE, whose first ten trials are random. A trial that is refused or diverges counts as 0.
`int(interval(16,128))` gives whole numbers. Trials run one after another, and `jobs` shares each one's folds.
"""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast

from hydra.core.override_parser.types import Glob, IntervalSweep

from emgnet.config.compose import compose
from emgnet.config.overrides import command, is_sweep, key_of, parsed, readable_errors, values
from emgnet.errors import InputError
from emgnet.notes import each_once
from emgnet.storage import write_text
from emgnet.training.sweeps.launch import folder_name, launch

PATIENCE = 3  # failed trials, before any has succeeded

log = logging.getLogger(__name__)


def search(overrides: Sequence[str], trials: int, config_dir: str | None = None) -> None:
    """Train `trials` runs below `out`, list them in `search.csv`, and print the command for the best."""
    given, space = values(overrides), list(filter(is_sweep, overrides))
    if trials < 1 or not space:
        raise InputError(
            "--search needs a number of trials from 1, and something to vary, such as model=cnn,gru or "
            "'trainer.learning_rate=tag(log,interval(0.001,0.03))'."
        )
    out = Path("runs/search" if given.get("out", "null") == "null" else given["out"]).expanduser()
    fixed = [override for override in overrides if override not in space and key_of(override) != "out"]
    fixed += [] if "protocol" in given else ["protocol=validation"]
    log.info("Searching with %d trials.", trials)
    study, errors = _study(), []
    rows: list[tuple[float, list[str], dict[str, Any]]] = []

    import pandas as pd

    from emgnet._tables import is_fraction, score_text, to_csv
    from emgnet.runs import Run

    with each_once():
        for number in range(1, trials + 1):
            trial = study.ask()
            point = [_suggest(trial, override) for override in space]
            arguments = [*fixed, *point, f"out={out / folder_name(point)}"]
            _check(arguments, config_dir)
            try:
                (folder,) = launch(arguments, config_dir=config_dir, tables=False)
            except (InputError, FloatingPointError) as error:  # such as a learning rate that diverges
                errors.append(error)
                if len(errors) == number == min(PATIENCE, trials):
                    raise errors[0] from None
                log.warning("Trial %d failed (%s): %s", number, " ".join(point), error)
                # A trial that is marked as failed would teach the sampler nothing.
                study.tell(trial, min([0.0, *(row[0] for row in rows)]))
                continue
            run = Run.open(folder)
            metric = run.info.task.objective
            unit = "%" * is_fraction(metric)
            if (score := run.metrics[metric]) is None:
                raise InputError(f"{folder} has no {metric} to choose by. Check that its targets vary.")
            study.tell(trial, score)
            rows.append((score, point, {"trial": number, metric: score, "run": folder.name}))
            table = pd.DataFrame([row | values(chosen) for _, chosen, row in rows])
            write_text(out / "search.csv", to_csv(table))
            print(
                f"trial {number}/{trials}: {score_text(metric, score)}{unit}  {' '.join(point)}", flush=True
            )
    score, point, _ = max(rows, key=lambda row: row[0])
    kept = [override for override in fixed if key_of(override).partition(".")[0] != "protocol"]
    print(f"\nBest validation {metric}: {score_text(metric, score)}{unit}. For its test score, run")
    print(command([*kept, *point], config_dir))


def _study() -> Any:
    try:
        import optuna
    except ImportError:
        raise InputError("--search needs Optuna. Install emgnet with its `scale` extra.") from None
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    return optuna.create_study(direction="maximize", sampler=optuna.samplers.TPESampler(seed=0))


def _suggest(trial: Any, override: str) -> str:
    key, sweep = override.partition("=")[0], parsed(override)
    if isinstance(span := sweep.value(), IntervalSweep):
        low, high, logarithmic = cast(float, span.start), cast(float, span.end), "log" in span.tags
        if low > high or (logarithmic and low <= 0):
            raise InputError(f"{override} must run from low to high, and above 0 if it is tagged log.")
        if isinstance(low, int) and isinstance(high, int):
            return f"{key}={trial.suggest_int(key, low, high, log=logarithmic)}"
        return f"{key}={trial.suggest_float(key, low, high, log=logarithmic):.4g}"
    if isinstance(span, Glob) or getattr(span, "shuffle", False):
        raise InputError(f"{override}: --search takes neither glob nor shuffle. List the values as a,b,c.")
    with readable_errors():
        choices = list(sweep.sweep_string_iterator())
    if not choices:
        raise InputError(f"{override} has no values.")
    if sweep.is_range_sweep():  # ordered, so that neighbours inform each other
        return f"{key}={choices[trial.suggest_int(key, 0, len(choices) - 1)]}"
    return f"{key}={trial.suggest_categorical(key, choices)}"


def _check(arguments: Sequence[str], config_dir: str | None) -> None:
    settings, _ = compose(*arguments, config_dir=config_dir)
    if settings.protocol["_target_"] != "emgnet.data.folds.validation":
        raise InputError("A search must not see the test repetitions. Use protocol=validation, its default.")
    if settings.experiment or settings.job is not None:
        raise InputError("A search scores whole, single runs. Leave out `experiment` and `job`.")
