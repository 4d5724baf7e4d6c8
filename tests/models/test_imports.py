"""A checkpoint runs no code that came with it, or that merely lies in the working directory."""

import json
import os
import runpy
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch

import emgnet
from emgnet.cli import main
from emgnet.data.datasets import synthetic
from emgnet.errors import InputError
from tests.training.support import BARE

MODULE = """
import pathlib
from torch import nn

pathlib.Path(__file__).with_suffix(".ran").touch()


class Part(nn.PReLU):
    pass
"""
OPTIONS = [*BARE, "model=lda", "data.subjects=[1]"]
OWN = [*OPTIONS, "frontend=custom", "frontend._target_=parts.Part"]
FOLD = "theirs/folds/subject-1"

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    out = tmp_path_factory.mktemp("trained") / "run"
    return emgnet.train(*OPTIONS, "frontend=custom", "frontend._target_=torch.nn.PReLU", out=str(out)).folder


@pytest.fixture(autouse=True)
def _fresh_process(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.path", [entry for entry in sys.path if entry])
    monkeypatch.setattr("emgnet.config.guard._lent", set())
    monkeypatch.delenv("PYTHONPATH", raising=False)
    yield
    forget()


def forget():
    for name in [name for name in sys.modules if name.partition(".")[0] in ("parts", "theirs", "relay")]:
        del sys.modules[name]


def put(file, text=MODULE):
    Path(file).parent.mkdir(exist_ok=True)
    Path(file).write_text(text)


def receive(run, target, file):
    """The run `theirs`, whose front end is `target`, and a module that leaves a trace if it is run."""
    shutil.copytree(run, "theirs")
    content = torch.load(f"{FOLD}/model.pt")
    content["blueprint"]["stages"]["frontend"] = {"_target_": target}
    torch.save(content, f"{FOLD}/model.pt")
    put(file)


def start_with(monkeypatch, *folders):
    """As if Python had started with these in PYTHONPATH."""
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(folders))
    for folder in folders:
        sys.path.insert(0, str(Path(folder).resolve()))


def ran():
    return bool(list(Path().rglob("*.ran")))


@pytest.mark.parametrize(
    ("target", "file", "folder"),
    [
        ("theirs.parts.Part", "theirs/parts.py", "theirs"),
        ("theirs:Part", "theirs/__init__.py", "theirs"),
        ("theirs.folds.parts:Part", "theirs/folds/parts.py", "theirs"),
        ("parts.Part", "parts.py", "."),
    ],
)
def test_init_is_refused_until_the_folder_is_on_pythonpath(
    trained, capsys, monkeypatch, target, file, folder
):
    receive(trained, target, file)
    assert main(["train", *OPTIONS, "init=theirs", "out=mine"]) == 2
    assert f"add {Path(folder).resolve()} to PYTHONPATH" in capsys.readouterr().err
    assert not ran()
    start_with(monkeypatch, folder)
    emgnet.load(FOLD)
    assert ran()


def test_pythonpath_does_not_cover_a_run_below_it(trained, monkeypatch):
    receive(trained, "theirs.parts.Part", "theirs/parts.py")
    start_with(monkeypatch, ".")
    with pytest.raises(InputError, match="its own run folder"):
        emgnet.load(FOLD)
    assert not ran()


def test_a_notebook_inside_the_run_has_to_import_the_module_itself(trained, monkeypatch):
    receive(trained, "parts.Part", "theirs/parts.py")
    monkeypatch.chdir("theirs")
    sys.path.insert(0, str(Path.cwd()))
    with pytest.raises(InputError, match="import the module first"):
        emgnet.load("folds/subject-1")
    assert not ran()
    import parts

    assert isinstance(emgnet.load("folds/subject-1").stages.frontend, parts.Part)


def test_a_script_keeps_loading_the_classes_beside_it(trained):
    receive(trained, "parts.Part", "parts.py")
    sys.path.insert(0, str(Path.cwd()))
    emgnet.load(FOLD)
    assert ran()


def test_an_indirect_import_is_refused_too(trained, capsys, monkeypatch):
    receive(trained, "relay.Part", "parts.py")
    put("library/relay.py", "from parts import Part")
    start_with(monkeypatch, "library")
    assert main(["train", *OPTIONS, "init=theirs", "out=mine"]) == 2
    assert "from the working directory" in capsys.readouterr().err and not ran()


def test_an_installed_package_may_ship_its_checkpoint(trained, monkeypatch):
    receive(trained, "theirs.parts.Part", "theirs/parts.py")
    sys.path.insert(0, str(Path.cwd()))
    monkeypatch.setattr("site.getsitepackages", lambda: [str(Path.cwd())])
    emgnet.load(FOLD)
    assert ran()


def test_ones_own_class_in_the_working_directory_trains_resumes_and_calibrates():
    put("parts.py")
    for more in (["out=a"], ["out=a"], ["init=a", "out=b"]):
        forget()
        assert main(["train", *OWN, *more]) == 0


def test_python_dash_m_does_not_open_the_working_directory_to_a_checkpoint(trained, capsys, monkeypatch):
    receive(trained, "parts.Part", "parts.py")
    sys.path.insert(0, str(Path.cwd()))  # as `python -m` does
    monkeypatch.setattr("sys.argv", ["emgnet", "export", FOLD, "-o", "hand.onnx"])
    with pytest.raises(SystemExit, match="2"):
        runpy.run_module("emgnet", run_name="__main__")
    assert "from the working directory" in capsys.readouterr().err and not ran()


@pytest.mark.filterwarnings("ignore:.*found in sys.modules")
@pytest.mark.parametrize("overrides", [[], ["frontend=custom", "frontend._target_=parts.Part"]])
def test_recalibration_runs_only_what_the_user_names_from_the_working_directory(
    trained, monkeypatch, overrides
):
    receive(trained, "parts.Part", "parts.py")
    stream = SimpleNamespace(classes=("fist",), hop=50, fs=1000, warmup_steps=4)
    monkeypatch.setattr("emgnet.interactive._retrain.Stream", lambda _: stream)
    monkeypatch.setattr("emgnet.data.datasets.files.load", lambda _: synthetic.load([1], gestures=1))
    sys.path.insert(0, str(Path.cwd()))  # as `python -m` does
    monkeypatch.setattr("sys.argv", ["", "outcome.json", "retrain", "a.onnx", FOLD, "", "out", *overrides])
    runpy.run_module("emgnet.interactive._worker", run_name="__main__")
    error = json.loads(Path("outcome.json").read_text())["error"]
    assert ("has other classes" if overrides else "from the working directory") in error
    assert ran() == bool(overrides)
