"""The commands with their flags, and the config's choices, keys and targets.

At a release, freeze them: python -m tests.released.options > tests/released/options-N.txt
"""

import argparse

from omegaconf import OmegaConf

from emgnet import cli
from emgnet.config.compose import compose_unchecked
from emgnet.options import flatten
from emgnet.storage import shipped


def flags():
    """Lines such as `command export --int8`."""
    for name, parser in cli._parser()[1].items():
        for action in parser._actions:
            if not isinstance(action, argparse._HelpAction):
                yield from (f"command {name} {flag}" for flag in action.option_strings or [action.dest])


def keys():
    """Lines such as `key model=cnn model.hidden` and `target emgnet.models.networks.CNN`."""
    default = _composed()
    yield from (f"key default {key}" for key in default)
    for file in sorted(shipped("configs").glob("*/*.yaml")):
        group = file.parent.name
        own = _composed(f"{group}={file.stem}")
        yield f"choice {group}={file.stem}"
        for key, value in own.items():
            if key.startswith(f"{group}."):
                yield f"key {group}={file.stem} {key}"
            if key.endswith("_target_") and value.startswith("emgnet."):
                yield f"target {value}"


def _composed(*overrides):
    return flatten(OmegaConf.to_container(compose_unchecked(overrides, None)[0]))


if __name__ == "__main__":
    print(*dict.fromkeys([*flags(), *keys()]), sep="\n")
