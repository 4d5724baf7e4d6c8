import subprocess
import sys

import numpy as np
import pytest
import torch
from torch import nn

import emgnet
from emgnet.config.build import call_target
from emgnet.config.compose import compose
from emgnet.config.overrides import as_overrides
from emgnet.errors import InputError
from tests.training.support import DATA, LDA, Head, python

pytestmark = pytest.mark.usefixtures("no_report", "cli")
QUICK = {"frontend": "none", "export": False, "logger": None}


class ForTwoChannels(nn.Linear):
    def __init__(self, classes, bias=True):
        super().__init__(2, classes, bias)

    def forward(self, x):
        return super().forward(x.abs().mean(-1))


def recordings(subject):
    trials = np.random.default_rng(subject).normal(size=(8, 2, 500))
    trials[::2, 0] *= 3
    return emgnet.from_arrays(trials, 1000, ["fist", "open"] * 4, subject=subject)


def test_it_trains_on_several_peoples_arrays():
    run = emgnet.train([recordings(1), recordings(2)], model="lda", data__test_repetitions=[2], **QUICK)
    assert list(run.scores.index) == ["1", "2"] and run.metrics["accuracy"] > 0.9
    assert set(run.predictions.recording) == {"1/1/3", "1/1/4", "2/1/3", "2/1/4"}


def test_keywords_are_overrides(tmp_path):
    options = {
        "model": "svm",
        "model__c": np.float64(1e-5),
        "features": ("mav", "wl"),
        "trainer": {"max_steps": np.int64(3)},
        "window_ms": 200,
        "out": tmp_path / "a b,c=${d}",
        "logger__project": "x, y=${z}",
        "preprocess__notch_hz": None,
    }
    settings, _ = compose(*as_overrides(options))
    assert (settings.model["c"], settings.features, settings.trainer.max_steps) == (1e-5, ["mav", "wl"], 3)
    assert (settings.windows.length_ms, settings.preprocess.notch_hz) == (200, None)
    assert (settings.out, settings.logger.project) == (str(options["out"]), "x, y=${z}")


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ([], {"modle": "lda"}, "Did you mean 'model'"),
        ([], {"model": nn.Identity()}, "a class or a function"),
        ([np.zeros((2, 100))], {}, "from_arrays"),
        ([recordings(1)], {"data__mains": 50}, "Did you mean 'mains_hz'"),
        (["model=lda", recordings(1)], {}, "An override is text"),
    ],
)
def test_a_wrong_call_names_its_cause(arguments, options, message):
    with pytest.raises(InputError, match=message):
        emgnet.train(*arguments, **options)


@pytest.mark.slow
def test_a_model_of_ones_own_is_told_of_added_channels():
    options = QUICK | {"frontend": "deconv", "max_steps": 1}
    run = emgnet.train(recordings(1), model=Head, **options)
    assert any("2 recorded channels into 6" in warning for warning in run.info.warnings)
    with pytest.raises(InputError, match=r"2 recorded channels into 6.*frontend=none"):
        emgnet.train(recordings(1), model=ForTwoChannels, **options)
    run = emgnet.train(recordings(1), model=ForTwoChannels, model__bias=False, max_steps=1, **QUICK)
    assert not run.info.warnings and emgnet.load(run.folder / "folds/subject-1").stages.model.bias is None


def test_a_class_of_the_running_script_gets_a_warning(monkeypatch):
    script_class = type("Mine", (Head,), {"__module__": "__main__"})
    monkeypatch.setattr(sys.modules["__main__"], "Mine", script_class, raising=False)
    run = emgnet.train(recordings(1), model=script_class, max_steps=1, **QUICK)
    assert any("__main__.Mine" in warning and "will not load" in warning for warning in run.info.warnings)


def test_a_target_gets_text_as_text_and_builds_nested_ones_on_request():
    nested = {"_target_": "torch.nn.Tanh"}
    options = {"_target_": "tests.training.test_front_door.echo", "text": ["${a}"], "nested": nested}
    assert call_target("data", options) == (["${a}"], nested)
    assert isinstance(call_target("data", options | {"_recursive_": True})[1], torch.nn.Tanh)


def echo(text, nested):
    return text, nested


@pytest.mark.slow
@pytest.mark.parametrize("typo", ["modle=lda", "model=ldaa", "trainer.max_steps=many", "-m modle=a,b"])
def test_a_typo_is_reported_before_torch_is_imported(typo):
    script = (
        "import sys; from emgnet.cli import main\n"
        f"print(main(['train', *{typo.split()}]), {{'torch', 'pandas', 'scipy'}} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout == "2 set()\n"


def test_a_line_is_printed_before_torch_is_imported():
    script = f"import sys; sys.modules['torch'] = None; from emgnet.cli import main; main(['train', *{LDA}])"
    with python("-c", script) as process:
        assert process.stderr.readline() == "note: Starting synthetic-none-lda.\n"


@pytest.mark.slow
def test_piped_output_shows_each_fold_and_ends_with_the_files(cli):
    printed = cli(*DATA, "data.people=2", "frontend=none", "model=lda", "logger=none", "out=run")
    assert "Fold 2 of 2" in printed.err
    files = [line.split()[1] for line in printed.out.splitlines()[-3:]]
    assert files == ["run/report.html", "run/folds/subject-1/model.onnx", "run/folds/subject-2/model.onnx"]
