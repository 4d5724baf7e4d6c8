"""Hydra's overrides as people type them, and Hydra's errors as people can read them."""

import json
import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException, MissingConfigException
from omegaconf.errors import OmegaConfBaseException

from emgnet.errors import InputError, unknown
from emgnet.options import flatten
from emgnet.storage import shipped

PATHS = ("out", "init", "data.root", "data.pattern")
LAUNCHERS = ("joblib", "submitit_local", "submitit_slurm")


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def values(overrides: Sequence[str]) -> dict[str, str]:
    """The text after each `=` by its key, less the quotes that Hydra would need around it."""
    return {key_of(override): _unquoted(override.partition("=")[2]) for override in overrides}


def quoted(text: str) -> str:
    """A value in which commas, spaces, `=` and `${` mean nothing to Hydra."""
    return QuotedString(re.sub(r"(\\*)\$\{", r"\1\1\\${", text), Quote.single).with_quotes()


def for_hydra(overrides: Sequence[str], config_dir: str | None = None) -> list[str]:
    """The overrides with their paths quoted, and with a folder of the user's own configs."""
    arguments = list(map(_literal, overrides))
    for override in overrides:
        key = key_of(override)
        is_group = key in groups() and override[0] != "~"
        if is_group and not is_sweep(override) and not isinstance(parsed(override).value(), str):
            raise InputError(f"{override}: give one choice by name, or with -m several, as {key}=a,b.")
    if config_dir is None:
        return arguments
    folder = Path(config_dir).expanduser().resolve()
    if not folder.is_dir():
        raise InputError(f"--config-dir {config_dir} is not a folder. Give one that holds GROUP/CHOICE.yaml.")
    return [*arguments, f"hydra.searchpath=[{quoted(f'file://{folder}')}]"]


def parsed(override: str) -> Override:
    key, equals, value = override.partition("=")
    if not equals and not key.startswith("~"):
        raise InputError(f"Cannot read '{override}'. Write KEY=VALUE, without spaces around the `=`.")
    try:
        return OverridesParser.create().parse_override(_literal(override))
    except HydraException as error:
        example = shlex.quote(f"{key}={json.dumps(value, ensure_ascii=False)}")
        raise InputError(
            f"Cannot read {override}: {str(error).splitlines()[0]}. Text with unusual characters needs "
            f"quotes that reach emgnet, as in {example}."
        ) from None


def is_sweep(override: str) -> bool:
    return parsed(override).is_sweep_override()


def repeatable(overrides: Sequence[str]) -> list[str]:
    """Those that repeat a run in one process, without replacing it."""
    return [o for o in overrides if not re.fullmatch(r"jobs?|overwrite|hydra[./].*", key_of(o))]


def command(overrides: Sequence[str], config_dir: str | None = None) -> str:
    """The shell line that does so."""
    flags = [f"--config-dir={config_dir}"] if config_dir else []
    return shlex.join(["emgnet", "train", *flags, *repeatable(overrides)])


def label(choices: Mapping[str, Any]) -> str:
    """A short name from the chosen config groups."""
    named = ["data", "experiment"] if choices.get("experiment") else ["data", "frontend", "model"]
    return "-".join(str(choices[group]) for group in named)


@contextmanager
def readable_errors() -> Iterator[None]:
    try:
        yield
    except MissingConfigException as error:
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        if group == "hydra/launcher" and name in LAUNCHERS:
            raise InputError(
                f"The {name} launcher is missing. Install emgnet with its `scale` extra."
            ) from None
        if not error.options:
            raise InputError(str(error).partition("\n")[0]) from None
        raise unknown(group, name, error.options) from None
    except (HydraException, OmegaConfBaseException) as error:
        raise _explained(str(error)) from None


def _explained(message: str) -> InputError:
    found = re.match(r"Could not override '([^']+)'", message)
    if not found:
        return InputError(" ".join(message.partition("\nSee ")[0].splitlines()[:3]))
    group = found[1].partition(".")[0]
    files = sorted(shipped("configs").glob(f"{group}/*.yaml")) if "." in found[1] else []
    keys = {file.stem: set(_keys(file.read_text(encoding="utf-8"), f"{group}.")) for file in files}
    if owners := [f"{group}={choice}" for choice in keys if found[1] in keys[choice]]:
        return InputError(
            f"The chosen {group} has no option '{found[1]}'. It goes with {' or '.join(owners)}; "
            "`--cfg job` lists the options of your choice."
        )
    known = set().union(*keys.values())
    top = {*_keys((shipped("configs") / "train.yaml").read_text(encoding="utf-8"), ""), *groups()}
    return unknown("option", found[1], sorted(known or {key for key in top if not key.startswith("hydra")}))


def groups() -> set[str]:
    return {path.name for path in shipped("configs").glob("*/")}


def _keys(text: str, prefix: str) -> Iterator[str]:
    for key in flatten(yaml.safe_load(text) or {}):
        key = key.removeprefix(prefix) if text.startswith("# @package _global_") else key
        if not key.startswith(("defaults", "_")):
            yield prefix + key


def _unquoted(value: str) -> str:
    return value[1:-1] if len(value) > 1 and value[0] == value[-1] and value[0] in "'\"" else value


def _literal(override: str) -> str:
    key, _, value = override.partition("=")
    if key not in PATHS or value == "null":
        return override
    if not value:
        raise InputError(f"{key}= has no value. Give a path.")
    return f"{key}={quoted(_unquoted(value))}"
