"""Other people's machines: a Mac, several GPUs, a W&B agent. The hardware is pretended."""

import json
import os
from dataclasses import replace
from pathlib import Path

import pytest
import wandb

from emgnet.config.compose import compose
from emgnet.training import trainer
from emgnet.training.environment import as_job, job_number
from emgnet.training.sweeps import job
from tests.training.support import LDA
from tests.training.wandb_log import stored_runs

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_report", "private_wandb")]


def test_several_devices_on_a_mac_are_refused_with_a_remedy(cli, monkeypatch):
    monkeypatch.setattr("lightning.pytorch.accelerators.MPSAccelerator.is_available", lambda: True)
    assert "or add trainer.accelerator=cpu" in cli(*LDA, "trainer.devices=2", status=2).err
    settings, _ = compose("trainer.devices=2", "trainer.accelerator=cpu")
    assert trainer.device(settings.trainer).type == "cpu"


@pytest.mark.parametrize(("devices", "first"), [(1, [0, 1, 2, 3, 0]), (2, [0, 2, 0, 2, 0]), (4, [0] * 5)])
def test_jobs_take_the_gpus_in_turn(monkeypatch, devices, first):
    for module in ("fabric", "pytorch"):
        monkeypatch.setattr(f"lightning.{module}.accelerators.cuda.num_cuda_devices", lambda: 4)
    settings = compose(f"trainer.devices={devices}")[0].trainer
    for number, index in enumerate(first):
        with as_job(number):
            assert str(trainer.device(settings)) == f"cuda:{index}"
            assert str(trainer.device(replace(settings, accelerator="cpu"))) == "cpu"


@pytest.mark.parametrize(
    ("arguments", "elsewhere", "numbers"),
    [
        (["jobs=3", "job=2"], False, [2]),
        (["jobs=3", "job=2", "hydra/launcher=basic"], True, [2]),
        (["-m", "seed=0,1"], True, [0, 1]),
    ],
)
def test_each_parallel_job_knows_its_number(cli, monkeypatch, arguments, elsewhere, numbers):
    seen = []
    monkeypatch.setattr("emgnet.training.run.run", lambda *_: seen.append(job_number.get()))
    if elsewhere:
        monkeypatch.setattr(job, "_PROCESS", "a launcher's worker")
    cli(*LDA, *arguments)
    assert seen == numbers and job_number.get() == 0


def test_a_fold_records_its_device(cli):
    cli(*LDA, "data.subjects=[1]", "trainer.accelerator=cpu", "out=run")
    assert json.loads(Path("run/folds/subject-1/fold.json").read_text())["device"] == "cpu"


@pytest.fixture
def tracked(cli, monkeypatch):
    """Train a fold under WANDB_RUN_ID: the notes, and W&B's record of each run by its name."""
    monkeypatch.setattr("emgnet.training.wandb.figures", lambda _: {})
    monkeypatch.setenv("WANDB_RUN_ID", "trial")

    def train():
        notes = cli(*LDA, "data.subjects=[1]", "logger=wandb", "out=run").err
        wandb.teardown()
        assert "failed" not in notes and os.environ["WANDB_RUN_ID"] == "trial"
        runs = {name: stored.run for name, stored in stored_runs("run").items()}
        assert len({run.run_id for run in runs.values()}) == 2
        return notes, runs

    return train


@pytest.fixture
def agent(monkeypatch):
    monkeypatch.setenv("WANDB_SWEEP_ID", "sweep")
    monkeypatch.setenv("WANDB_PROJECT", "hands")


def test_under_an_agent_the_summary_alone_is_the_sweeps_run(tracked, agent):
    notes, runs = tracked()
    assert (runs["summary"].run_id, runs["summary"].sweep_id) == ("trial", "sweep")
    assert not runs["subject-1"].sweep_id and {run.project for run in runs.values()} == {"hands"}
    assert "Add logger.mode=online" in notes


def test_a_trial_that_the_caller_has_opened_stays_theirs(tracked, agent):
    theirs = wandb.init(mode="offline")
    try:
        assert theirs.id == "trial" and "trial" not in {run.run_id for run in tracked()[1].values()}
    finally:
        wandb.run = None  # a teardown leaves it there, for later tests to trip over


def test_outside_a_sweep_the_id_is_ignored(tracked, monkeypatch):
    monkeypatch.setenv("WANDB_RESUME", "allow")
    assert "trial" not in {run.run_id for run in tracked()[1].values()}
