"""Each name at the front door has an example, and every example in a docstring runs."""

import doctest
import importlib
from pathlib import Path

import pytest

import emgnet

PACKAGE = Path(emgnet.__file__).parent
WITH_EXAMPLES = [
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
    for path in sorted(PACKAGE.rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]


@pytest.mark.parametrize(
    "package", ["", ".layers", ".models", ".reporting", ".runs", ".runtime", ".training"]
)
def test_each_exported_name_has_an_example(package):
    module = importlib.import_module(f"emgnet{package}")
    assert not [name for name in module.__all__ if ">>> " not in (getattr(module, name).__doc__ or "")]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """One for all, so that the examples which begin with the same run find it finished."""
    return tmp_path_factory.mktemp("examples")


@pytest.mark.slow
@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_examples_run(name, folder, monkeypatch):
    monkeypatch.chdir(folder)
    monkeypatch.setattr("emgnet.training.run.write_report", lambda _, path: path.touch())
    result = doctest.testmod(importlib.import_module(name))
    assert result.attempted and not result.failed
