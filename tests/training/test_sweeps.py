"""Multirun and Optuna searches."""

import shlex
from pathlib import Path

import pandas as pd
import pytest

from emgnet.runs import Run
from emgnet.training.sweeps.launch import folder_name
from tests.training.support import LDA, results, stamps

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_report")]

ONE = [*LDA, "data.subjects=[1]"]


def test_a_multirun_gives_a_folder_per_point_whose_command_reproduces_it(cli):
    printed = cli("-m", *ONE[:-2], "data.subjects=[1]", "model=lda,nb", "features=[rms,wl],td4", "out=a b")
    names = {f"model={m},features={f}" for m in ("lda", "nb") for f in ("[rms,wl]", "td4")}
    assert {path.name for path in Path("a b").iterdir()} == names
    assert printed.out.count("accuracy_voted") == 4
    assert len(printed.err.splitlines()) == len(set(printed.err.splitlines()))
    run = Run.open("a b/model=nb,features=[rms,wl]")
    assert run.config["model"]["_target_"].endswith("NaiveBayes") and run.config["features"] == ["rms", "wl"]
    expected = results(run.folder)
    run.folder.rename("aside")
    cli(*shlex.split(run.info.command)[2:])
    assert results(run.folder) == expected


def test_a_bad_point_does_not_stop_the_others(cli):
    notes = cli("-m", *ONE, "windows.length_ms=9000,200", "out=sweep", status=2).err
    assert "windows.length_ms=9000 failed" in notes
    assert [path.parent.name for path in Path("sweep").glob("*/metrics.json")] == ["windows.length_ms=200"]


def test_a_users_own_config_folder_adds_choices(cli):
    Path("my configs/model").mkdir(parents=True)
    Path("my configs/model/near.yaml").write_text("_target_: emgnet.models.classical.KNN\nneighbours: 2\n")
    cli("-m", *ONE[:-2], "data.subjects=[1]", "model=near,lda", "--config-dir", "my configs", "out=sweep")
    run = Run.open("sweep/model=near")
    assert run.config["model"]["neighbours"] == 2 and "--config-dir=my configs" in run.info.command


def test_folder_names_stay_short_distinct_and_inside_the_sweep():
    long = [[f"features=[{'rms,' * 100}{last}]"] for last in ("wl", "zc")]
    assert len({folder_name(point) for point in long}) == 2 and len(folder_name(long[0])) <= 150
    assert "/" not in folder_name(["+model.file=../../x"])


def test_a_search_sees_only_validation_scores_and_resumes(cli):
    pytest.importorskip("optuna")
    space = [
        "features=rms,td4",
        "model.shrinkage=tag(log,interval(0.001,1))",
        "windows.hop_ms=range(40,61,10)",
    ]
    options = [*ONE, *space, "out=search"]
    cli("--search", 2, *options)
    before = {folder: stamps(folder) for folder in Path("search").glob("*/")}
    printed = cli("--search", 4, *options).out
    assert len(before) == 2 and all(stamps(folder) == kept for folder, kept in before.items())

    table = pd.read_csv("search/search.csv")
    assert list(table.trial) == [1, 2, 3, 4] and len(list(Path("search").glob("*/"))) == 4
    for _, row in table.iterrows():
        run = Run.open(Path("search", row["run"]))
        assert row["accuracy"] == pytest.approx(run.metrics["accuracy"], abs=1e-6)
        assert run.config["model"]["shrinkage"] == pytest.approx(row["model.shrinkage"], abs=1e-6)
        assert run.predictions.recording.str.endswith("_2").all()  # repetition 3 is the test
        assert list(run.folds.train_windows) == list(run.folds.test_windows)

    cli(*shlex.split(printed.splitlines()[-1])[2:], "out=best")
    best = Run.open("best")
    assert (
        best.config["model"] == Run.open(Path("search", table.run[table.accuracy.idxmax()])).config["model"]
    )
    assert best.predictions.recording.str.endswith("_3").all()


def test_a_search_goes_on_after_a_failed_trial_but_gives_up_if_none_works(cli):
    pytest.importorskip("optuna")
    printed = cli("--search", 6, *ONE, "windows.length_ms=200,9000", "out=search")
    assert "failed (windows.length_ms=9000)" in printed.err and printed.out.endswith("length_ms=200\n")
    notes = cli("--search", 50, *ONE, "windows.length_ms=8000,9000", "out=none", status=2).err
    assert "Trial 4" not in notes and not Path("none").exists()
