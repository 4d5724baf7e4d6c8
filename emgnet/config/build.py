"""From options with a `_target_` to the thing that they name. Everything configurable is built here."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from emgnet.errors import InputError
from emgnet.options import checked_options, locate

_HYDRA_KEYS = ("_args_", "_recursive_", "_partial_", "_convert_")


def located(owner: str, options: Mapping[str, Any], kind: type | None = None) -> Any:
    """What `_target_` names. With `kind`, that must be a subclass of it."""
    found = locate(options)
    if kind and not (isinstance(found, type) and issubclass(found, kind)):
        raise InputError(f"{owner}: _target_={options['_target_']} is not a subclass of {kind.__name__}.")
    return found


def bind(owner: str, options: Mapping[str, Any], kind: type | None = None, **known: object) -> partial[Any]:
    """What `options` name, with them filled in, and with those `known` values that it names.

    Nothing nested is built, so with a `kind` this is safe for options from somebody else's checkpoint.
    """
    target = located(owner, options, kind)
    named = inspect.signature(target).parameters
    offered = {name: value for name, value in known.items() if name in named}
    return partial(target, **offered | checked_options(target, options, owner))


def bind_target(group: str, options: Mapping[str, Any], kind: type | None = None, **known: object) -> Any:
    """Like `bind`, for the user's own config. As in Hydra, `_recursive_: true` has nested targets built."""
    given = dict(options)
    if given.get("_recursive_"):
        given = {key: nested(f"{group}.{key}", value) for key, value in given.items()}
    own = {key: value for key, value in given.items() if key not in _HYDRA_KEYS}
    return partial(bind(group, own, kind, **known), *given.get("_args_", ()))


def nested(owner: str, value: Any, **known: object) -> Any:
    if isinstance(value, list):
        return [nested(owner, item, **known) for item in value]
    if not isinstance(value, Mapping):
        return value
    if "_target_" not in value:
        return {key: nested(f"{owner}.{key}", item) for key, item in value.items()}
    bound = bind_target(owner, {"_recursive_": True, **value}, None, **known)
    return bound if value.get("_partial_") else built(bound)


def built(bound: partial[Any], *arguments: object) -> Any:
    """Call what `bind` gave. If it refuses its options, that is bad input."""
    try:
        return bound(*arguments)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        name = getattr(bound.func, "__name__", bound.func)
        raise InputError(f"{name} cannot be built from the options {bound.keywords}: {error}") from error


def as_callable(group: str, options: Any, **known: object) -> Callable[..., Any]:
    """An object of the class that `options` name, or the function with its options filled in."""
    if not isinstance(options, Mapping):
        raise InputError(f"{group} must name a function or a class: +{group}._target_=module.NAME.")
    bound = bind_target(group, options, None, **known)
    return built(bound) if isinstance(bound.func, type) else bound


def call(group: str, function: Callable[..., Any], options: Mapping[str, Any], *arguments: object) -> Any:
    """Call `function` with a config group's options, once their names and types are checked."""
    return function(*arguments, **checked_options(function, options, group))


def call_target(group: str, options: Mapping[str, Any], *arguments: object) -> Any:
    return bind_target(group, options)(*arguments)
