"""Python's keyword options as Hydra's overrides."""

import os
from collections.abc import Iterator, Mapping
from numbers import Integral, Real
from typing import Any

from emgnet.config.overrides import PATHS, groups, quoted
from emgnet.errors import InputError

SHORT_NAMES = {
    "window_ms": "windows.length_ms",
    "hop_ms": "windows.hop_ms",
    "max_steps": "trainer.max_steps",
    "layout": "data.layout",
    "max_error": "confidence.max_error",
    "subjects": "data.subjects",
    "test_repetitions": "protocol.test_repetitions",
    "reject_below": "postprocess.reject_below",
}


def as_overrides(options: Mapping[str, Any]) -> list[str]:
    """`model="svm"`, `model__c=10`, `trainer={"max_steps": 50}` and `model=MyClass` as overrides."""
    named = {SHORT_NAMES.get(key, key.replace("__", ".")): value for key, value in options.items()}
    custom = {key for key, value in named.items() if isinstance(value, type)}
    overrides = []
    for key, value in _flat(named):
        if key in custom:
            overrides += [f"{key}=custom", f"{key}._target_={quoted(_import_path(value))}"]
        elif key in groups():
            overrides.append(f"{key}={_choice(key, value)}")
        elif key in PATHS and value is not None:
            overrides.append(f"{key}={value}")
        else:
            # No config file lists the callbacks, or the options of the user's class.
            is_new = key.partition(".")[0] in {*custom, "callbacks"}
            overrides.append(f"{'+' if is_new else ''}{key}={_text(key, value)}")
    return overrides


def _flat(options: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in options.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _import_path(cls: type) -> str:
    if "<locals>" in cls.__qualname__:
        raise InputError(f"{cls.__name__} is defined inside a function. Define it at the top of a module.")
    return f"{cls.__module__}.{cls.__qualname__}"


def _choice(group: str, value: object) -> str:
    if value is None:
        return "none"
    if not isinstance(value, str):
        raise InputError(
            f"{group}= takes the name of a choice, or a class, not an object of {type(value).__name__}. "
            f"Each fold builds its own; give options as {group}__OPTION=VALUE."
        )
    return value


def _text(key: str, value: Any) -> str:
    value = value.tolist() if hasattr(value, "tolist") else value  # NumPy's numbers and arrays
    if value is None:
        return "null"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Integral | Real):
        return str(value)
    if isinstance(value, str | os.PathLike):
        return quoted(os.fspath(value))
    if isinstance(value, list | tuple | range):
        return f"[{','.join(_text(key, item) for item in value)}]"
    raise InputError(f"The option {key} takes a number, text or a list, not a {type(value).__name__}.")
