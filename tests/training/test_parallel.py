"""Several processes give the one run that a single process gives."""

import os
import sys
from pathlib import Path

import numpy as np
import pytest
from joblib.externals.loky import get_reusable_executor

from emgnet.runs import Run
from emgnet.training import train
from tests.training.support import LDA, NETWORK, ROOT, WEIGHT, results, stamps
from tests.training.wandb_log import stored_runs

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_report", "private_wandb")]


@pytest.fixture(scope="module")
def alone(tmp_path_factory, no_report):
    return results(train(*NETWORK, f"out={tmp_path_factory.mktemp('alone')}").folder)


@pytest.fixture
def trace(tmp_path, monkeypatch):
    """A folder in which each process that trains notes its batches."""
    (tmp_path / "trace").mkdir()
    monkeypatch.setenv("HEAD_TRACE", str(tmp_path / "trace"))
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    yield tmp_path / "trace"
    get_reusable_executor(reuse=True).shutdown(kill_workers=True)


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_a_launchers_jobs_are_gathered_into_one_run(cli, alone, trace, launcher):
    pytest.importorskip(f"hydra_plugins.hydra_{launcher.removesuffix('_local')}_launcher")
    cli(*LDA, "data.subjects=[1]", "out=run")  # to be replaced by the first job alone
    chosen = [] if launcher == "joblib" else [f"hydra/launcher={launcher}"]
    printed, notes = cli(*NETWORK, *chosen, "jobs=2", "overwrite=true", "out=run")
    steps = sorted(len(file.read_text().split()) for file in trace.iterdir())
    assert steps == [20, 40]
    assert results("run") == alone and "<html" in Path("run/report.html").read_text()
    assert printed.count("mean ± SD") == 1
    run = Run.open("run")
    assert notes.splitlines()[1] == "note: Training on the CPU."
    assert notes.splitlines()[2:] == [f"note: {n}" for n in run.info.notes] + [
        f"warning: {w}" for w in run.info.warnings
    ]
    assert "job" not in run.info.command


def test_jobs_started_by_hand_share_a_folder(cli, alone):
    first = cli(*NETWORK, "jobs=2", "job=1", "out=run")
    assert list(stamps("run")) == ["subject-2"] and "last job" in first.err and not first.out
    assert "mean ± SD" in cli(*NETWORK, "jobs=2", "job=0", "out=run").out
    assert results("run") == alone


def test_a_job_that_is_killed_is_reported_and_the_same_command_resumes(cli, alone, trace, monkeypatch):
    pytest.importorskip("hydra_plugins.hydra_joblib_launcher")
    cli(*NETWORK, "jobs=3", "job=0", "out=run")
    kept = stamps("run")
    monkeypatch.setenv("HEAD_DIES", str(os.getpid()))
    notes = cli(*NETWORK, "hydra/launcher=joblib", "hydra.launcher.n_jobs=2", "out=run", status=1).err
    assert "error: A job was killed" in notes
    cli(*NETWORK, "out=run")
    assert kept.items() <= stamps("run").items() and results("run") == alone


def test_ddp_trains_across_subjects_on_two_processes_and_one_scores_and_writes(
    tmp_path, monkeypatch, trace, capfd
):
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo0" if sys.platform == "darwin" else "lo")
    monkeypatch.setenv("MASTER_ADDR", "127.0.0.1")
    monkeypatch.setattr("emgnet.training.wandb.figures", lambda _: {})
    options = [
        *NETWORK,
        "protocol=leave_subject_out",
        "protocol._target_=tests.training.support.first_left_out",
    ]
    ddp = train(*options, "trainer.devices=2", "logger=wandb", f"out={tmp_path / 'ddp'}")
    batches = [file.read_text().split() for file in trace.iterdir()]
    assert [len(seen) for seen in batches] == [20, 20] and len(set().union(*batches)) == 40
    assert not [line for line in "".join(capfd.readouterr()).splitlines() if not line.startswith("note: ")]

    single = train(*options, f"out={tmp_path / 'single'}")
    windows = ["subject", "fold", "recording", "time_s", "label"]
    assert ddp.predictions[windows].equals(single.predictions[windows])
    assert len(ddp.predictions) == 9 * 12 and not ddp.predictions.duplicated(windows).any()
    # The same start and twice the batch lead to nearly the same weights, if they came back from the workers.
    two, one = (np.ravel(results(run.folder)[2]["subject-1"][WEIGHT]) for run in (ddp, single))
    assert np.linalg.norm(two - one) < 0.25 * np.linalg.norm(one)

    stored = stored_runs(ddp.folder)
    assert sorted(stored) == ["subject-1", "summary"]
    assert [row["_step"] for row in stored["subject-1"].history if "train/loss" in row] == [9, 19]
