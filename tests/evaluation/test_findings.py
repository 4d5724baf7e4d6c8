"""What a run's page says in words, and whether the commands that it advises work."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import emgnet
from emgnet.cli import main
from emgnet.config.compose import compose
from emgnet.data.datasets import synthetic
from emgnet.evaluation.summary import print_scores
from emgnet.reporting import tables, write_report
from emgnet.reporting._advice import advice
from emgnet.reporting._page import outcome_of
from emgnet.runs import Run
from emgnet.tasks import UNLABELLED
from tests.evaluation.runs import decisions, rows, write_run

SMALL = {"gestures": 3, "repetitions": 3, "seconds": 0.6, "electrodes": 2}
NETWORK = {"model": {"_target_": "x.CNN"}, "postprocess": {"method": "hmm"}, "trainer": {"max_steps": 40}}
CLASSICAL = NETWORK | {"model": {"_target_": "emgnet.models.classical.LDA"}}
DOUBTFUL = rows("a" * 20 + "b" * 20, "a" * 16 + "b" * 24).assign(
    confidence=[0.9] * 16 + [0.6] * 4 + [0.9] * 20
)


def commands(run):
    return [command for each in advice(outcome_of(run)) for command in each.commands]


def test_the_opening_gives_the_streams_figures(tmp_path):
    labels = "a" * 10 + "b" * 10
    first = rows(labels, labels, [*"aaaaaabbbb", "", *"abbbbbbbb"]).assign(delay_ms=[100] * 11 + [900] * 9)
    stream = pd.concat([first, rows(labels, labels, subject="2")])
    fresh = stream.assign(voted=stream["label"])
    outcome = outcome_of(
        write_run(tmp_path, fresh, stream=stream, facts={"tests_new_session": False}, dataset="x", rest="a")
    )
    assert list(outcome.tiles().values()) == ["85.0%", "12.5%", "2.5%", "100 ms"]
    good, soon, confused = outcome.findings().values()
    assert "from 70.0% (subject 1) to 100.0% (subject 2)" in good and "share a session" in good
    assert "median of 100 ms (375 ms by design)" in soon and "at most 900 ms" in soon
    assert confused == (
        "“a” is taken for “b” 20% of the time (mostly subject 1), which would move a device at rest; "
        "the reverse happens 5% of the time."
    )


def test_a_faultless_run_gets_no_remedy_and_a_hopeless_one_no_device(tmp_path):
    perfect = write_run(tmp_path / "a", decisions([1.0]), config=NETWORK)
    assert outcome_of(perfect).findings()["What is confused"].startswith("Nothing")
    assert ["stress" in command or "protocol=final" in command for command in commands(perfect)] == [True] * 2
    (only,) = advice(outcome_of(write_run(tmp_path / "b", decisions([0.35]), config=NETWORK)))
    assert "better than guessing" in only.text


@pytest.mark.parametrize(
    ("config", "facts", "expected"),
    [
        (NETWORK, {"tests_new_session": False, "train_repetitions": 4}, "confidence.max_error=0.01"),
        (NETWORK, {"tests_new_session": True, "train_repetitions": 4}, "postprocess.reject_below=0.61"),
        (NETWORK | {"postprocess": {"method": "vote"}}, {}, "postprocess=hmm"),
        (NETWORK | {"protocol": {"_target_": "x.validation"}}, {}, "protocol=holdout"),
        (CLASSICAL, {}, "model=cnn"),
    ],
)
def test_each_remedy_follows_from_its_cause_and_is_a_valid_command(tmp_path, config, facts, expected):
    typed = "model=lda model.shrinkage=0.1 protocol=kfold protocol.k=3 out=old overwrite=true"
    run = write_run(tmp_path / "my run, $1", DOUBTFUL, config=config, facts=facts, overrides=typed.split())
    (command,) = (command for command in commands(run) if expected in command)
    settings, _ = compose(*shlex.split(command)[2:])
    assert settings.out.startswith(f"{run.folder}-") and not settings.overwrite


def test_withheld_windows_a_falling_loss_and_the_worst_fault_are_acted_on(tmp_path):
    table = decisions([1.0])
    config = NETWORK | {"augment": {"share": 0.6}}
    run = write_run(tmp_path, table, config=config, stream=table.assign(reason=["contact"] * 12 + [""] * 108))
    (tmp_path / "folds/subject-1/curves.csv").write_text("step,validation/loss\n10,4\n20,3\n30,2\n40,1\n")
    (tmp_path / "stress.csv").write_text(
        "fault,subject,accuracy_stream_voted,error_stream_voted,no_decision_rate,format\n"
        "clean,1,1,0,0,1\nmotion-0dB,1,0.6,0.3,0.1,1\nall-railed,1,0,0,1,1\n"
    )
    outcome = outcome_of(run)
    assert "(knocks on the cables), 30.0% of the decisions are wrong" in outcome.findings()["How good"]
    assert tables.faults(outcome).iloc[1].tolist() == ["Knocks on the cables", "60.0", "30.0", "10.0"]
    withheld, longer, hardened, *_ = advice(outcome)
    assert withheld.text.startswith("10.0% of the windows get no output, because electrodes")
    assert "trainer.max_steps=80" in longer.commands[0] and "augment=all" in hardened.commands[0]


@pytest.fixture
def quick(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("emgnet.training.run.write_report", lambda _, path: path.touch())
    return {"model": "lda", "frontend": "none", "tracker": "none", "logger": "none", "export": False}


def test_the_advised_commands_lead_from_no_score_to_a_file_and_a_score(quick):
    run = emgnet.train(subjects=[1], data=SMALL, protocol="final", out="it's, mine", **quick)
    export, score = commands(run)
    assert main(shlex.split(export)[1:]) == main(shlex.split(score)[1:]) == 0
    assert emgnet.Stream("it's, mine/model.onnx").classes and Run.open("it's, mine-scored").scored


def test_data_from_python_get_their_advice_in_python(quick, monkeypatch):
    monkeypatch.setattr("emgnet.evaluation.stress._faults", lambda *_: [("clean", None)])
    monkeypatch.setattr("emgnet.reporting.stress.write_report", lambda _, path: drawn.append(path))
    dataset, drawn = synthetic.load([1], **SMALL), []
    run = emgnet.train(dataset=dataset, out="run", **quick)
    stress, final = (command for command in commands(run) if "stress" in command or "final" in command)
    for command in (stress, final):
        eval(command, {"emgnet": emgnet, "dataset": dataset})
    assert Run.open("run").stress["fault"].tolist() == ["clean"] and drawn == [Path("run/report.html")]
    outcome = outcome_of(Run.open("run-final"))
    assert not outcome.run.scored and (outcome_of(run).train_repetitions, outcome.train_repetitions) == (2, 3)
    (exported,) = outcome.exports.itertuples()
    assert 0 <= exported.max_difference < 1e-3 and exported.step_ms > 0
    assert tables.exports(outcome).iloc[0, 1] == f"{exported.size_bytes / 1000:.0f} kB"


def test_a_regression_says_where_it_errs():
    run = Run.open(Path(__file__).parents[1] / "stored/format-2/ridge")
    truth = np.linspace(0, 10, len(run.predictions))
    run.predictions["truth"], run.predictions["estimate"] = truth, np.where(truth > 7, truth - 1, truth)
    assert outcome_of(run).findings()["Where it errs"] == (
        "In the highest fifth of “force”, the estimate is too low by 10% of the range on average."
    )


def test_advice_keeps_the_config_folder_and_never_reads_the_command(tmp_path):
    config = CLASSICAL | {"out": "old", "data": {"_target_": "emgnet.data.datasets.files.load"}}
    hopeless = {"table": decisions([0.35]), "config": config, "command": "emgnet train model=unread"}
    new = write_run(tmp_path / "new", **hopeless, overrides=["data=mine", "model=lda"], config_dir="conf")
    assert commands(new)[0] == f"emgnet train --config-dir=conf data=mine model=cnn out={new.folder}-cnn"
    old = write_run(tmp_path / "old", **hopeless, overrides=None)
    assert commands(old)[1].endswith(
        f"options for model, trainer, out, and add: model=cnn out={old.folder}-cnn"
    )


@pytest.mark.parametrize(
    ("config", "facts", "can_export"),
    [
        ({}, {"can_stream": True}, True),
        ({}, {"can_stream": False}, False),
        ({"export": "auto"}, {"can_stream": True}, False),
        ({}, {}, True),
        ({"frontend": {"solver": "irls"}}, {}, False),
    ],
)
def test_an_export_is_advised_where_only_the_option_prevented_it(tmp_path, config, facts, can_export):
    run = write_run(tmp_path, config={"export": False} | config, facts=facts)
    (tmp_path / "folds/subject-1/export.txt").write_text("Some reason.")
    assert any(command.startswith("emgnet export") for command in commands(run)) is can_export


def test_a_run_without_labels_is_printed_and_reported(tmp_path, capsys):
    run = write_run(tmp_path, classes=[UNLABELLED])
    (tmp_path / "folds/subject-1/curves.csv").write_text("step,train/loss,masked\n10,2,0.5\n20,1,\n")
    print_scores(run)
    assert "no test score" in capsys.readouterr().out
    write_report(run, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "trained without labels" in page and "Loss curves" in page and "transfer.head=new" in page
    assert not commands(run)
