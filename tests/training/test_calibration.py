"""Pretraining across subjects, and `init=`."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from emgnet.runs import Run
from emgnet.training import train
from tests.training.support import LDA, NETWORK, WEIGHT, results

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_report")]

NEWCOMER = [*NETWORK, "data.subjects=[3]", "protocol.train_count=1"]


@pytest.fixture(scope="module")
def pretrained(tmp_path_factory, no_report):
    options = ["protocol=pretrain", "data.subjects=[1,2]", "trainer.max_steps=60"]
    return train(*NETWORK, *options, f"out={tmp_path_factory.mktemp('pretrained')}").folder


def test_calibration_starts_from_the_pretrained_weights(cli, pretrained):
    few = ["trainer.max_steps=10", "trainer.learning_rate=0.01"]
    cli(*NEWCOMER, f"init={pretrained}", "trainer.max_steps=0", "out=unchanged")
    cli(*NEWCOMER, *few, f"init={pretrained}", "out=calibrated")
    cli(*NEWCOMER, *few, "out=scratch")
    start = results(pretrained)[2]["all"]
    assert results("unchanged")[2]["subject-3"] == start != results("calibrated")[2]["subject-3"]
    tuned, scratch = (results(name)[2]["subject-3"][WEIGHT] for name in ("calibrated", "scratch"))
    assert np.abs(np.subtract(tuned, start[WEIGHT])).max() < 0.1 < np.abs(np.subtract(scratch, tuned)).max()
    calibrated = Run.open("calibrated")
    assert list(calibrated.folds.train_windows) == [3 * 12]  # one repetition of each gesture


@pytest.mark.parametrize("more", [[], ["corruption=noise"]], ids=["clean", "corrupted"])
def test_a_model_that_has_seen_the_test_data_is_refused(cli, pretrained, more):
    notes = cli(*NETWORK, "data.subjects=[2,3]", *more, f"init={pretrained}", "out=run", status=2).err
    assert "was trained on S2/" in notes and not Path("run").exists()


def test_what_a_model_has_seen_is_handed_down(cli, pretrained):
    cli(*NEWCOMER, f"init={pretrained}", "out=calibrated")
    assert "S1/" in cli(*NETWORK, "data.subjects=[1]", "init=calibrated", status=2).err
    assert "S3/" in cli(*NEWCOMER, "protocol.test_repetitions=[1]", "init=calibrated", status=2).err
    cli(*NEWCOMER, f"init={pretrained}", "trainer.max_steps=0", "out=scored")
    cli(*NEWCOMER, "protocol.test_repetitions=[1]", "init=scored")


def test_each_fold_starts_from_the_model_that_left_its_subject_out(cli):
    two = [*NETWORK, "data.subjects=[1,2]"]
    cli(*two, "protocol=leave_subject_out", "out=others")
    cli(*two, "protocol=validation", "init=others", "trainer.max_steps=0", "out=run")
    others, run = results("others")[2], results("run")[2]
    assert run == {f"{name}_repetition-2": weights for name, weights in others.items()}
    assert "no single one belongs to subject-3" in cli(*NEWCOMER, "init=others", status=2).err
    Path("others/metrics.json").unlink()
    assert "unfinished" in cli(*two, "init=others", status=2).err


@pytest.mark.parametrize(
    ("option", "cause"),
    [
        ("data.gestures=4", "classes"),
        ("model=lda", "differs in"),
        ("preprocess.notch_hz=60", "other filters"),
    ],
)
def test_a_model_of_another_design_is_refused(cli, pretrained, option, cause):
    options = [*LDA, "data.subjects=[3]"] if option == "model=lda" else [*NEWCOMER, option]
    assert cause in cli(*options, f"init={pretrained}", status=2).err


def test_a_lone_checkpoint_works_with_a_warning_and_may_move_but_not_change(cli, pretrained):
    shutil.copy(pretrained / "folds/all/model.pt", "shared.pt")
    assert "may have been trained on the test data" in cli(*NEWCOMER, "init=shared.pt", "out=run").err
    assert "already" in cli(*NEWCOMER, f"init={pretrained}", "out=run").err
    shutil.copy("run/folds/subject-3/model.pt", "shared.pt")
    assert "(init) differs" in cli(*NEWCOMER, "init=shared.pt", "out=run", status=2).err


def test_overwrite_cannot_destroy_the_model_to_start_from(cli):
    cli(*NEWCOMER, "out=run")
    before = results("run")
    assert "lies in the folder" in cli(*NEWCOMER, "init=run", "out=run", "overwrite=true", status=2).err
    assert results("run") == before


def test_a_classical_model_is_scored_again_and_not_fine_tuned(cli):
    cli(*LDA, "data.subjects=[1]", "out=first")
    assert "scored as it is" in cli(*LDA, "data.subjects=[1]", "init=first", "out=again").err
    assert results("again") == results("first")
