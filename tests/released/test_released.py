"""A program written against a release keeps working."""

import importlib
import inspect
import pickle
import pkgutil
import subprocess
import sys
from pathlib import Path

import pytest

from emgnet import _moves
from tests.released import options
from tests.released.surface import arguments, member_of, surface

RELEASED = [
    line for path in Path(__file__).parent.glob("release-*.txt") for line in path.read_text().split("\n")
]
RELEASED = list(filter(None, RELEASED))


def resolve(place):
    module, _, path = place.partition(":")
    name, _, member = path.partition(".")
    found = getattr(importlib.import_module(module), name)
    return member_of(found, member) if member else found


def takes(function, released):
    """Whether every call that fitted the `released` arguments still fits, with the same meaning."""
    namespace = {}
    exec(f"def old{released.replace('=', '=0')}: pass", namespace)
    old, new = inspect.signature(namespace["old"]).parameters, inspect.signature(function).parameters
    positional = [name for name, p in old.items() if p.kind is not p.KEYWORD_ONLY]
    in_order = [name for name, p in new.items() if p.kind is not p.KEYWORD_ONLY][: len(positional)]
    needed = {
        n for n, p in new.items() if p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    }
    always_given = {name for name, p in old.items() if p.default is p.empty}
    return in_order == positional and old.keys() <= new.keys() and needed <= always_given


def test_every_released_name_imports_and_takes_its_arguments():
    changed = []
    for line in RELEASED:
        place, bracket, rest = line.partition("(")
        found = resolve(place)
        if bracket and not takes(found, bracket + rest):
            changed.append(f"{line} is now {arguments(found)}")
    assert len(RELEASED) > 900 and not changed


@pytest.mark.parametrize(
    ("now", "fits"),
    [
        (lambda a, b=1, c=2: 0, True),
        (lambda a, b: 0, False),
        (lambda b, a=1: 0, False),
        (lambda a, *, b=1: 0, False),
        (lambda a, b=1, *, c: 0, False),
    ],
)
def test_the_check_of_arguments_sees_a_break(now, fits):
    assert takes(now, "(a, b=)") is fits


@pytest.mark.slow
def test_released_commands_config_keys_and_targets_are_still_there():
    files = Path(__file__).parent.glob("options-*.txt")
    released = {line for path in files for line in path.read_text().splitlines()}
    targets = {line for line in released if line.startswith("target ")}
    assert len(released) > 700 and not released - targets - {*options.flags(), *options.keys()}
    assert all(callable(pkgutil.resolve_name(line.split()[1])) for line in targets)


def test_each_move_is_of_a_released_name():
    released = {line.partition("(")[0] for line in RELEASED}
    released |= {place.partition(":")[0] for place in released}
    assert not {f"emgnet.{old}" for old in _moves._TABLE} - released


@pytest.mark.slow
def test_old_paths_work_in_every_form_of_import():
    script = """
import emgnet.training.material
from emgnet.evaluation import plots, run
from emgnet.postprocess import *
from emgnet.training import fit, plan
import emgnet
assert emgnet.training.material.Material is emgnet.training.splits.Splits
assert emgnet.live.Source and plots.confusion and plots.style.save and fit.descend and plan.blueprint
assert run.Run is emgnet.runs.Run and Postprocess is emgnet.runtime.Postprocess
assert not hasattr(fit, "ascend")
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_pickle_that_names_an_old_path_opens():
    assert pickle.loads(b"cemgnet.postprocess\nPostprocess\n(Vfusion\ntR.").method == "fusion"


def test_a_renamed_argument_is_passed_on():
    from emgnet.training.start import check

    from emgnet.errors import InputError

    class Folds:
        folds = ("any",)

    with pytest.raises(InputError, match="does not exist"):
        check(init="nowhere", material=Folds)


def test_what_the_packages_offer_can_be_listed_for_the_next_release():
    offered = {line.partition("(")[0] for line in surface()}
    assert {"emgnet:train", "emgnet.layers:Deconvolution.firings"} <= offered
    assert not [place for place in offered if place.startswith("emgnet.training.fit")]
