"""Whatever stops a run, its finished folds stay, and the same command gives the unbroken run's results."""

import itertools
import resource
import shutil
import signal
from dataclasses import replace
from pathlib import Path

import pytest
import yaml

from emgnet.data.datasets import synthetic
from emgnet.errors import InputError
from emgnet.training import train
from tests.training.support import LDA, NETWORK, Head, python, results, stamps

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_report", "private_wandb")]

SECOND_FOLD = 25  # of NETWORK's steps


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory, no_report):
    return results(train(*NETWORK, f"out={tmp_path_factory.mktemp('unbroken')}").folder)


@pytest.fixture
def at_step(monkeypatch):
    def arrange(number, action):
        steps = itertools.count(1)
        monkeypatch.setattr(Head, "on_step", lambda: next(steps) == number and action())

    return arrange


@pytest.fixture
def resumes(cli, unbroken):
    def check(out, finished):
        kept = stamps(out)
        assert sorted(kept) == finished and not Path(out, "metrics.json").exists()
        assert f"{len(finished)} of 3 folds are already in" in cli(*NETWORK, f"out={out}").err
        assert kept.items() <= stamps(out).items()
        assert results(out) == unbroken

    return check


def fail(error):
    raise error


def test_a_process_killed_while_it_trains_resumes_in_a_moved_folder(cli, resumes):
    arguments = ["-m", "emgnet", "train", *NETWORK, "logger=wandb", "out=run"]
    with python(*arguments, HEAD_HALT="run/folds/subject-1") as process:
        assert process.stdout.readline() == "halted\n"
        process.kill()
        assert process.wait() == -signal.SIGKILL
    Path("run").rename("moved")
    resumes("moved", ["subject-1"])


def test_processes_killed_before_each_write_still_add_up_to_the_unbroken_run(cli):
    options = [*LDA, "data.subjects=[1,2]"]
    with python(Path(__file__).with_name("kill_at_each_write.py"), *options) as process:
        _, notes = process.communicate(timeout=600)
    assert process.returncode == 0, notes
    moments = set(Path("passed").read_text().split())
    assert {"config.yaml", "folds/.subject-2/model.pt", "folds/subject-2", "metrics.json"} < moments
    cli(*options, "out=unbroken")
    assert results("run") == results("unbroken")
    assert Path("run/report.html").exists() and not list(Path("run").rglob("*.partial"))


def test_a_failing_fold_does_not_stop_the_others(cli, at_step, resumes, capsys):
    at_step(SECOND_FOLD, lambda: fail(RuntimeError("out of memory")))
    with pytest.raises(RuntimeError, match="out of memory"):
        cli(*NETWORK, "out=run")
    assert "subject-2 failed: out of memory" in capsys.readouterr().err
    resumes("run", ["subject-1", "subject-3"])


def test_a_run_without_any_result_does_not_block_its_folder(cli, at_step):
    at_step(1, lambda: fail(InputError("no good")))
    cli(*NETWORK, "data.subjects=[1]", "out=run", status=2)
    assert not Path("run").exists()


@pytest.mark.parametrize("room", [0, 1500, 6000])
def test_a_full_disk_loses_no_finished_fold(cli, at_step, resumes, room):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    at_step(SECOND_FOLD, lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1])))
    try:
        notes = cli(*NETWORK, "out=run", status=1).err
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "File too large" in notes and "the same command resumes" in notes
    assert not list(Path("run").rglob("*.partial"))
    resumes("run", ["subject-1"])


def test_ctrl_c_and_sigterm_give_their_usual_statuses(cli, at_step, resumes):
    on_interrupt = signal.getsignal(signal.SIGINT)
    at_step(SECOND_FOLD, lambda: fail(KeyboardInterrupt()))
    cli(*NETWORK, "out=run", status=130)
    assert signal.getsignal(signal.SIGINT) is on_interrupt
    at_step(5, lambda: signal.getsignal(signal.SIGTERM)(signal.SIGTERM, None))
    with pytest.raises(SystemExit, match="143"):
        cli(*NETWORK, "out=run")
    resumes("run", ["subject-1"])


def test_a_changed_config_is_refused_unless_the_run_is_to_be_replaced(cli):
    options = [*LDA, "data.subjects=[1,2]", "out=run"]
    cli(*options)
    before = results("run"), stamps("run")
    assert "seed was 0 and is now 1" in cli(*options, "seed=1", status=2).err
    assert "windows.hop_ms" in cli(*options, "windows.hop_ms=25", status=2).err
    cli(*options, "logger.project=other", "windows.hop_ms=50.0", "data.snr_db=20")
    assert (results("run"), stamps("run")) == before
    Path("run/notes.txt").write_text("mine")
    cli(*options, "data.subjects=[3]", "overwrite=true")
    assert list(results("run")[0]["subjects"]) == ["3"] and list(stamps("run")) == ["subject-3"]
    assert Path("run/notes.txt").exists()


def test_changed_recordings_are_refused(tmp_path):
    dataset = synthetic.load(people=1, gestures=3, repetitions=3, seconds=0.6)
    run = train(*LDA, f"out={tmp_path}", dataset=dataset)
    assert run.info.command.startswith("emgnet.training.train(")
    first, *others = dataset.recordings
    changed = replace(dataset, recordings=(replace(first, samples=-first.samples, digest=""), *others))
    with pytest.raises(InputError, match="the recordings or their labels differ"):
        train(*LDA, f"out={tmp_path}", dataset=changed)
    with pytest.raises(InputError, match="test_repetitions"):
        train(*LDA, f"out={tmp_path}", dataset=replace(dataset, test_repetitions=(1,)))


def test_resuming_with_other_versions_is_pointed_out(cli):
    cli(*LDA, "data.subjects=[1]", "out=run")
    config = yaml.safe_load(Path("run/config.yaml").read_text())
    config["run"]["versions"]["torch"] = "1.0"
    Path("run/config.yaml").write_text(yaml.safe_dump(config))
    assert "other versions: torch 1.0" in cli(*LDA, "data.subjects=[1]", "out=run").err


def test_a_fold_does_not_land_in_a_run_that_has_replaced_its_own(cli, at_step):
    cli(*LDA, "data.subjects=[3]", "out=other")
    at_step(5, lambda: shutil.copy("other/config.yaml", "run"))
    assert "replaced" in cli(*NETWORK, "out=run", status=1).err
    assert not stamps("run")


def test_without_out_the_folder_is_named_after_the_config(cli):
    for seed in (0, 1, 0):
        notes = cli(*LDA, "data.subjects=[1]", f"seed={seed}").err
    assert "already" in notes and len(list(Path("runs").glob("synthetic-none-lda-*"))) == 2
