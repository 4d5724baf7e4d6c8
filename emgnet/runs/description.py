"""What `config.yaml` says about a run beside its options."""

import logging
import platform
from importlib import metadata
from typing import Any

from emgnet import __version__
from emgnet.config.compose import Invocation
from emgnet.data.recording import Dataset
from emgnet.runs.run import FORMAT

PACKAGES = ("torch", "lightning", "numpy", "scipy", "scikit-learn", "onnx", "onnxruntime", "wandb")


def run_facts(invocation: Invocation, dataset: Dataset, records: list[logging.LogRecord]) -> dict[str, Any]:
    """The facts that do not depend on the pipeline."""
    versions = {name: metadata.version(name) for name in PACKAGES}
    return {
        "format": FORMAT,
        "command": invocation.command,
        "overrides": list(invocation.overrides),
        "config_dir": invocation.config_dir,
        "launch": invocation.launch,
        "versions": {"emgnet": __version__, "python": platform.python_version(), **versions},
        "data_digest": dataset.digest,
        "dataset": dataset.name,
        "citation": dataset.citation,
        "classes": list(map(str, dataset.classes)),
        "targets": list(dataset.targets),
        "channels": list(map(str, dataset.channels)),
        "fs": float(dataset.fs),
        "rest": dataset.rest,
        "notes": [record.getMessage() for record in records if record.levelno == logging.INFO],
        "warnings": [record.getMessage() for record in records if record.levelno > logging.INFO],
    }
