"""Python's keyword options as Hydra's overrides."""

import os
from collections.abc import Iterator, Mapping
from numbers import Integral, Real
from typing import Any

from emgnet.config.overrides import PATHS, groups, quoted
from emgnet.config.settings import OWN_TRAINER_KEYS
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
_OPEN_GROUPS = ("callbacks", "transforms", "module")


def as_overrides(options: Mapping[str, Any]) -> list[str]:
    """`model="svm"`, `model__c=10`, `trainer={"max_steps": 50}` and `model=MyClass` as overrides."""
    named = {SHORT_NAMES.get(key, key.replace("__", ".")): value for key, value in options.items()}
    # No config file lists the keys in these groups, or the options of the user's class.
    open_groups = {*_OPEN_GROUPS, *(key for key, value in named.items() if callable(value))}
    overrides = []
    for key, value in _flat(named):
        group, _, option = key.partition(".")
        if callable(value):
            overrides += [f"{key}=custom"] if key in groups() else []
            overrides.append(f"{'' if key in groups() else '++'}{key}._target_={_import_path(key, value)}")
        elif key in groups():
            overrides.append(f"{key}={_choice(key, value)}")
        elif key in PATHS and value is not None:
            overrides.append(f"{key}={value}")
        else:
            is_new = group in open_groups or (group == "trainer" and option not in OWN_TRAINER_KEYS)
            overrides.append(f"{'+' if is_new and key != 'module._target_' else ''}{key}={_text(key, value)}")
    return overrides


def _flat(options: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in options.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        elif key in _OPEN_GROUPS and isinstance(value, list | tuple):
            yield from ((f"{key}.step{number}", item) for number, item in enumerate(value, start=1))
        else:
            yield f"{prefix}{key}", value


def _import_path(key: str, target: Any) -> str:
    """A run stores its options as text, so that it can be repeated and resumed."""
    if not hasattr(target, "__qualname__"):
        raise InputError(
            f"{key}= takes a class or a function, not an object of {type(target).__name__}. Each fold builds "
            f"its own; give options as {key.replace('.', '__')}__OPTION=VALUE."
        )
    if "<" in target.__qualname__:
        place = "a lambda" if target.__name__ == "<lambda>" else "defined inside a function"
        raise InputError(f"{key}: {target.__name__} is {place}. Define it at the top of a module.")
    return quoted(f"{target.__module__}.{target.__qualname__}")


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
