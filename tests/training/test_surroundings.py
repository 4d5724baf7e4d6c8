"""Other people's machines: a Mac, several GPUs, a W&B agent. The hardware is pretended."""

import json
import os
from dataclasses import replace
from pathlib import Path
from unittest import mock

import pytest
import torch
import wandb

from emgnet.config.compose import compose
from emgnet.models import Decoder
from emgnet.models.tracker import Tracker
from emgnet.training import trainer
from emgnet.training.environment import as_job, job_number
from emgnet.training.fit import fit_stages
from emgnet.training.sweeps import launch
from tests.training.support import LDA
from tests.training.test_lightning import splits_of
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
        monkeypatch.setattr(launch, "_PROCESS", "a launcher's worker")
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
    theirs = wandb.init(mode="offline", settings={"console": "off"})
    try:
        assert theirs.id == "trial" and "trial" not in {run.run_id for run in tracked()[1].values()}
    finally:
        wandb.run = None  # a teardown leaves it there, for later tests to trip over


def test_outside_a_sweep_the_id_is_ignored(tracked, monkeypatch):
    monkeypatch.setenv("WANDB_RESUME", "allow")
    assert "trial" not in {run.run_id for run in tracked()[1].values()}


@pytest.fixture
def card(tmp_path, monkeypatch):
    """NVIDIA's driver lists a card of this compute capability, and PyTorch is a build without CUDA."""
    monkeypatch.setattr(torch.version, "cuda", None)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)

    def listed(capability):
        tool = tmp_path / "nvidia-smi"
        tool.write_text(f"#!/bin/sh\necho 'Some GPU, {capability}'\n")
        tool.chmod(0o755)
        monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")

    return listed


@pytest.mark.skipif(torch.cuda.is_available(), reason="the card would be used")
@pytest.mark.parametrize(("capability", "build"), [("6.1", "cu126"), ("12.0", "cu130")])
def test_a_cpu_only_build_on_a_machine_with_a_card_gets_its_install_line(cli, card, capability, build):
    card(capability)
    warning, note = cli(*LDA, "data.subjects=[1]").err.splitlines()[1:3]
    assert "CPU-only build" in warning and f"whl/{build}" in warning and note == "note: Training on the CPU."
    assert f"whl/{build}" in cli(*LDA, "trainer.accelerator=gpu", status=2).err
    assert "CPU-only" not in cli(*LDA, "data.subjects=[1]", "trainer.accelerator=cpu").err


def test_a_card_without_kernels_is_found_before_anything_is_read(cli, monkeypatch):
    def failing(*_, **__):
        raise RuntimeError("CUDA error: no kernel image is available for execution on the device\nand more")

    monkeypatch.setattr(trainer, "device", lambda _: torch.device("cuda:0"))
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda _: (6, 1))
    monkeypatch.setattr(torch.cuda, "get_device_name", lambda _: "Old GPU")
    monkeypatch.setattr(torch, "ones", failing)
    (error,) = cli("data=files", "data.root=nowhere", status=2).err.splitlines()[1:]
    assert "no kernel for cuda:0 Old GPU" in error and "whl/cu126" in error


def test_without_nccl_several_gpus_use_gloo(monkeypatch):
    for module in ("fabric", "pytorch"):
        monkeypatch.setattr(f"lightning.{module}.accelerators.cuda.num_cuda_devices", lambda: 2)
    monkeypatch.setattr(torch.distributed, "is_nccl_available", lambda: False)
    assert trainer._trainer(compose("trainer.devices=2")[0].trainer).strategy.process_group_backend == "gloo"


class Elsewhere(torch.Tensor):
    """A tensor that says that it is on a GPU, until `cpu()` is called."""

    device = torch.device("cuda:0")

    def cpu(self):
        return self.as_subclass(torch.Tensor)


@pytest.fixture
def pretended_gpu(monkeypatch):
    """`to` and `torch.tensor` give an `Elsewhere` for a GPU. Modules stay as they are."""
    to, tensor = torch.Tensor.to, torch.tensor

    def moved(x, *arguments, **options):
        if arguments and arguments[0] == Elsewhere.device:
            return x if isinstance(x, torch.nn.Parameter) else x.as_subclass(Elsewhere)
        return to(x, *arguments, **options)

    monkeypatch.setattr(torch.Tensor, "to", moved)
    monkeypatch.setattr(torch, "tensor", lambda *a, device="cpu", **k: tensor(*a, **k).to(device))
    monkeypatch.setattr(torch.nn.Module, "to", lambda module, *_: module)


def test_a_classical_model_s_front_end_runs_on_the_gpu_and_the_tracker_s_loop_does_not(pretended_gpu):
    _, splits = splits_of(*LDA, "data.subjects=[1]", "features=mav")
    decoder, spans, kinds = Decoder(splits.blueprint), splits.train(splits.folds[0]), []
    decoder.stages.frontend.register_forward_pre_hook(lambda _, given: kinds.append(type(given[0])))
    fit_stages(decoder, spans, Elsewhere.device)
    assert kinds == [torch.Tensor, Elsewhere]  # a sample to fit on, then all windows

    decoder.temperature, stepped = decoder.temperature.to(Elsewhere.device), []
    decoder.tracker.statistics.forward = lambda x: kinds.append(type(x)) or x.new_ones(len(x), 2, 11)
    step = Tracker.step
    with mock.patch.object(Tracker, "step", lambda *a: stepped.append(type(a[1].level)) or step(*a)):
        decoder.track([spans[0].windows(splits.blueprint.grid)])
    assert kinds[2:] == [Elsewhere] and set(stepped) == {torch.Tensor}
