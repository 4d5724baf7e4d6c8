"""Bad input ends with status 2 and its cause, and leaves nothing behind."""

import pytest
import torch
import yaml

from tests.training.support import LDA

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.mark.parametrize(
    ("arguments", "causes"),
    [
        ("data=khushaba data.root=nowhere", ["nowhere"]),
        ("data.subjects=[9]", ["subject '9'", "1, 2, 3"]),
        ("modle=cnn", ["Did you mean 'model'"]),
        ("model=cnnn", ["Did you mean 'cnn'"]),
        ("trainer.max_step=3", ["Did you mean 'trainer.max_steps'"]),
        ("+trainer.max_step=3", ["max_step"]),
        ("+sed=3", ["sed"]),
        ("protocol.k=3", ["protocol has no option 'protocol.k'", "protocol=kfold"]),
        ("trainer.max_steps=many", ["trainer.max_steps", "many"]),
        ("model=custom", ["model._target_"]),
        ("lda", ["KEY=VALUE"]),
        ("features=größe", ["quotes"]),
        ("model=lda,svm", ["Add -m"]),
        ("-m model=lda,svmm", ["Did you mean 'svm'"]),
        ("-m model=lda,svm data.subjects=[9]", ["subject '9'"]),
        ("windows.length_ms=5000 data.subjects=[1]", ["5000 ms", "2000 ms"]),
        ("windows.hop_ms=0 data.subjects=[1]", ["windows.hop_ms=0"]),
        ("preprocess.band_hz=[20,600] data.subjects=[1]", ["600 Hz", "Nyquist"]),
        ("export=true postprocess.centred=true data.subjects=[1]", ["cannot stream"]),
        ("init=nowhere data.subjects=[1]", ["init=nowhere does not exist"]),
        ("jobs=2 job=2", ["job=2"]),
        ("jobs=2 job=1 overwrite=true", ["delete"]),
        ("--config-dir nowhere", ["nowhere"]),
        ("-m hydra/sweeper=optuna", ["--search"]),
        ("model=[cnn,gru]", ["one choice"]),
        ("experiment=null", ["one choice"]),
        ("-m seed=3 seed=0,1", ["seed is swept"]),
        ("-m seed=0,1 hydra.job.chdir=true", ["relative paths"]),
        ("--search 3 model=glob(l*)", ["neither glob"]),
        ("--search 3 seed=shuffle(range(0,9))", ["nor shuffle"]),
        ("--search 3", ["something to vary"]),
        ("--search 3 model=lda,svm protocol=holdout", ["must not see the test"]),
        ("--search 3 model=lda,svm sed=1", ["Did you mean 'seed'"]),
        ("--search 3 trainer.learning_rate=tag(log,interval(0,1))", ["above 0"]),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(cli, tmp_path, arguments, causes):
    error = cli(*arguments.split(), "out=runs/bad", status=2).err.splitlines()[-1]
    assert error.startswith("error: ") and all(cause in error for cause in causes), error
    assert not list(tmp_path.iterdir())


def test_somebody_elses_files_are_left_alone_even_with_overwrite(cli, tmp_path):
    (tmp_path / "config.yaml").write_text("mine: true")
    assert "left alone" in cli(*LDA, "out=.", "overwrite=true", status=2).err
    for more in ([], ["-m"]):
        assert "is a file" in cli(*LDA, "out=config.yaml", *more, status=2).err
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("config.yaml", "mine: true")]


def test_a_chain_that_looks_ahead_is_scored_and_says_why_it_has_no_onnx_file(cli, tmp_path):
    notes = cli(*LDA, "data.subjects=[1]", "export=auto", "postprocess.centred=true", "out=run").err
    assert "No ONNX file" in notes and not list(tmp_path.rglob("*.onnx"))
    assert "centred" in (tmp_path / "run/folds/subject-1/export.txt").read_text()


@pytest.mark.slow
def test_a_window_longer_than_the_excerpt_is_exported(cli, tmp_path):
    long = ["data.seconds=4.5", "windows.length_ms=4000", "features=rms"]
    cli(*LDA, *long, "data.subjects=[1]", "export=true", "out=run")
    assert (tmp_path / "run/folds/subject-1/model.onnx").exists()


def test_what_was_adjusted_is_told(cli):
    options = [
        "relabel=true",
        "data.rest_seconds=0.5",
        "trainer.accelerator=cpu",
        "trainer.precision=16-mixed",
    ]
    notes = cli(*LDA, *options, "data.subjects=[1]", "out=run").err
    assert "Relabelling moved" in notes and "bf16-mixed" in notes


def test_a_checkpoint_that_does_not_fit_its_stages_is_explained(cli, tmp_path):
    cli(*LDA, "data.subjects=[1]", "out=run")
    content = torch.load(path := tmp_path / "run/folds/subject-1/model.pt")
    del content["state_dict"]["stages.scale.rms"]
    torch.save(content, path)
    assert "stages.scale.rms" in cli(*LDA, "data.subjects=[1]", "init=run", "out=next", status=2).err


def test_cfg_shows_the_options_and_trains_nothing(cli, tmp_path):
    config = yaml.safe_load(cli("model=svm", "--cfg", "job", "seed=4").out)
    assert config["model"]["kernel"] == "linear" and config["seed"] == 4 and "hydra" not in config
    assert "launcher" in yaml.safe_load(cli("--cfg", "all").out)["hydra"]
    assert not list(tmp_path.iterdir())
