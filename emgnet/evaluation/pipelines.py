"""What to call runs that stand side by side, and which of them are one pipeline with several seeds."""

import json
import os
import re
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from emgnet.runs.run import Run

_BOOKKEEPING = ("out", "logger", "export", "overwrite", "jobs", "job")
_SEEDS = ("seed", "random_state")


def names(runs: Sequence[Run]) -> list[str]:
    """A distinct name per run: its own, or else its path below the folder that holds them all."""
    own = [str(run.info.name) for run in runs]
    if len(set(own)) == len(own):
        return own
    paths = [run.folder.resolve() for run in runs]
    return [path.relative_to(Path(os.path.commonpath(paths))).as_posix() for path in paths]


def describe(run: Run) -> str:
    """A run's stages and protocol in a line, such as `Deconvolution → td4 → LDA · holdout`."""
    stages = [_title(run.config.get(group)) for group in ("frontend", "features", "reduce", "model")]
    parts = [" → ".join(filter(None, stages)), _title(run.config.get("protocol"))]
    if corruption := _title(run.config.get("corruption")):
        parts.append(f"corrupted by {corruption}")
    return " · ".join(filter(None, parts))


def by_seed(runs: Sequence[Run]) -> dict[str, list[Run]]:
    """Group the runs that have the same data and options but for the seed, under a name per group."""
    groups: dict[str, dict[str, Run]] = {}
    for name, run in zip(names(runs), runs, strict=True):
        options = _without_seeds({k: v for k, v in run.config.items() if k not in _BOOKKEEPING})
        key = json.dumps([run.info.data_digest, options], sort_keys=True, default=str)
        groups.setdefault(key, {})[name] = run
    first = [next(iter(group)) for group in groups.values()]
    short = [re.sub(r"[\W_]*seed[=_-]?\d+", "", name).strip(",_-/ ") or name for name in first]
    labels = short if len(set(short)) == len(short) else first
    return {
        f"{label} ({len(group)} seeds)" if len(group) > 1 else next(iter(group)): list(group.values())
        for label, group in zip(labels, groups.values(), strict=True)
    }


def distinguishing_options(groups: Sequence[Sequence[Run]]) -> list[str]:
    """For each group, the overrides that all its commands have and some other group's lack."""
    own = []
    for group in groups:
        first, *others = map(_overrides, group)
        own.append([word for word in first if all(word in other for other in others)])
    return [" ".join(word for word in words if not all(word in other for other in own)) for words in own]


def _title(option: Any) -> str:
    """The class or function that an option names, or those of a chain; else the option as text."""
    if isinstance(option, list):
        return ", ".join(map(str, option))
    if not isinstance(option, dict):
        return str(option or "")
    name = option.get("_target_", "").rpartition(".")[2]
    if name == "Chain":
        return " → ".join(_title(part) for part in option.values() if isinstance(part, dict))
    return "" if name == "Identity" else name.lstrip("_")


def _overrides(run: Run) -> list[str]:
    try:
        words = shlex.split(run.info.command)
    except ValueError:
        return []
    return [word for word in words if "=" in word and not re.match(rf"({'|'.join(_BOOKKEEPING)})\b", word)]


def _without_seeds(options: Any) -> Any:
    if not isinstance(options, dict):
        return options
    return {key: _without_seeds(value) for key, value in options.items() if key not in _SEEDS}
