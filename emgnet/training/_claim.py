"""Taking a folder for a run: its `config.yaml`, and what becomes of it if the run fails."""

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from emgnet.config.compose import Invocation
from emgnet.config.settings import Settings
from emgnet.errors import RESUMES, InputError
from emgnet.runs.description import run_facts
from emgnet.runs.folder import RunFolder, fingerprint
from emgnet.training.splits import Splits
from emgnet.training.wandb import WandbGroup


def run_config(
    settings: Settings,
    invocation: Invocation,
    splits: Splits,
    init_digest: str | None,
    notes: list[logging.LogRecord],
) -> dict[str, Any]:
    """The content of `config.yaml`: the options as they are used, and the facts about the run."""
    blueprint = splits.blueprint
    window_ms = 1000 * blueprint.grid.length / blueprint.preprocess.output_fs
    hop_ms = 1000 * blueprint.grid.hop / blueprint.preprocess.output_fs
    facts = run_facts(invocation, splits.dataset, notes) | {
        "init_digest": init_digest,
        "window_ms": window_ms,
        "hop_ms": hop_ms,
        "delay_ms": round(blueprint.delay_ms, 1),
        "folds": [fold.name for fold in splits.folds],
    }
    used = {
        "frontend": dict(blueprint.stages["frontend"]),
        "features": blueprint.stages.get("features", {}).get("names"),
        "model": dict(blueprint.stages["model"]),
        "postprocess": dict(blueprint.postprocess),
    }
    return json.loads(json.dumps(asdict(settings) | used | {"run": facts}, default=np.generic.item))


@contextmanager
def claimed(settings: Settings, label: str, config: dict[str, Any]) -> Iterator[tuple[RunFolder, WandbGroup]]:
    """The run's folder, new or resumed, and its group in W&B. A run that fails with no result leaves none."""
    name = f"{label}-{fingerprint(config)}"
    folder = RunFolder(Path(settings.out or f"runs/{name}").expanduser())
    config["run"]["name"] = folder.path.resolve().name
    if settings.init and Path(settings.init).expanduser().resolve().is_relative_to(folder.path.resolve()):
        raise InputError(f"init={settings.init} lies in the folder to be written. Name another `out`.")
    folder.claim(config, settings.overwrite)
    wandb = WandbGroup(settings.logger, folder.path, name, config)
    try:
        with wandb.session():
            yield folder, wandb
    except OSError as error:
        raise OSError(f"{folder.path} is unfinished: {error}. {RESUMES}") from error
    except Exception:
        if settings.job is None:
            folder.release_if_empty()
        raise
