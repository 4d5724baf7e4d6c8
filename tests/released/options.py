"""The commands with their flags, and the config's choices, keys and targets.

At a release, freeze them: python -m tests.released.options > tests/released/options-N.txt
"""

import argparse
from collections import defaultdict
from itertools import zip_longest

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
    for choices in _together():
        own = _composed(*(f"{group}={name}" for group, name in choices))
        for group, name in choices:
            yield f"choice {group}={name}"
            yield from (f"key {group}={name} {key}" for key in own if key.startswith(f"{group}."))
        targets = (value for key, value in own.items() if key.endswith("_target_"))
        yield from (f"target {target}" for target in targets if target.startswith("emgnet."))


def _together():
    """A choice of each group at a time, as composing is slow. One that sets other groups' keys goes alone."""
    groups = defaultdict(list)
    for file in sorted(shipped("configs").glob("*/*.yaml")):
        choice = file.parent.name, file.stem
        if "@package" in file.read_text(encoding="utf-8"):
            yield [choice]
        else:
            groups[file.parent.name].append(choice)
    yield from (list(filter(None, choices)) for choices in zip_longest(*groups.values()))


def _composed(*overrides):
    return flatten(OmegaConf.to_container(compose_unchecked(overrides, None)[0]))


if __name__ == "__main__":
    print(*dict.fromkeys([*flags(), *keys()]), sep="\n")
