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
from emgnet.reporting import _score_tables
from emgnet.reporting._advice import advice
from emgnet.reporting._findings import findings, tiles
from emgnet.reporting._outcome import Outcome
from emgnet.runs import Run
from tests.evaluation.runs import decisions, rows, write_run

SMALL = {"gestures": 3, "repetitions": 3, "seconds": 0.6, "electrodes": 2}
NETWORK = {"model": {"_target_": "x.CNN"}, "postprocess": {"method": "hmm"}, "trainer": {"max_steps": 40}}
CLASSICAL = NETWORK | {"model": {"_target_": "emgnet.models.classical.LDA"}}
DOUBTFUL = rows("a" * 20 + "b" * 20, "a" * 16 + "b" * 24).assign(
    confidence=[0.9] * 16 + [0.6] * 4 + [0.9] * 20
)


def commands(run):
    return [command for each in advice(Outcome(run)) for command in each.commands]


def test_the_opening_gives_the_streams_figures(tmp_path):
    labels = "a" * 10 + "b" * 10
    first = rows(labels, labels, [*"aaaaaabbbb", "", *"abbbbbbbb"]).assign(delay_ms=[100] * 11 + [900] * 9)
    stream = pd.concat([first, rows(labels, labels, subject="2")])
    fresh = stream.assign(voted=stream["label"])
    outcome = Outcome(
        write_run(tmp_path, fresh, stream=stream, facts={"tests_new_session": False}, dataset="x", rest="a")
    )
    assert list(tiles(outcome).values()) == ["85.0%", "12.5%", "2.5%", "100 ms"]
    good, soon, confused = findings(outcome).values()
    assert "from 70.0% (subject 1) to 100.0% (subject 2)" in good and "share a session" in good
    assert "median of 100 ms (375 ms by design)" in soon and "at most 900 ms" in soon
    assert confused == (
        "“a” is taken for “b” 20% of the time (mostly subject 1), which would move a device at rest; "
        "the reverse happens 5% of the time."
    )


def test_a_faultless_run_gets_no_remedy_and_a_hopeless_one_no_device(tmp_path):
    perfect = write_run(tmp_path / "a", decisions([1.0]), config=NETWORK)
    assert findings(Outcome(perfect))["What is confused"].startswith("Nothing")
    assert ["stress" in command or "protocol=final" in command for command in commands(perfect)] == [True] * 2
    (only,) = advice(Outcome(write_run(tmp_path / "b", decisions([0.35]), config=NETWORK)))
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
    typed = "emgnet train model=lda model.shrinkage=0.1 protocol=kfold protocol.k=3 out=old overwrite=true"
    run = write_run(tmp_path / "my run, $1", DOUBTFUL, config=config, facts=facts, command=typed)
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
    outcome = Outcome(run)
    assert "(knocks on the cables), 30.0% of the decisions are wrong" in findings(outcome)["How good"]
    assert _score_tables.faults(outcome).iloc[1].tolist() == ["Knocks on the cables", "60.0", "30.0", "10.0"]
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
    monkeypatch.setattr("emgnet.evaluation.stress.write_report", lambda _, path: drawn.append(path))
    dataset, drawn = synthetic.load([1], **SMALL), []
    run = emgnet.train(dataset=dataset, out="run", **quick)
    stress, final = (command for command in commands(run) if "stress" in command or "final" in command)
    for command in (stress, final):
        eval(command, {"emgnet": emgnet, "dataset": dataset})
    assert Run.open("run").stress["fault"].tolist() == ["clean"] and drawn == [Path("run/report.html")]
    outcome = Outcome(Run.open("run-final"))
    assert not outcome.run.scored and (Outcome(run).train_repetitions, outcome.train_repetitions) == (2, 3)
    (exported,) = outcome.exports.itertuples()
    assert 0 <= exported.max_difference < 1e-3 and exported.step_ms > 0
    assert _score_tables.exports(outcome).iloc[0, 1] == f"{exported.size_bytes / 1000:.0f} kB"


def test_a_regression_says_where_it_errs():
    run = Run.open(Path(__file__).parents[1] / "stored/format-2/ridge")
    truth = np.linspace(0, 10, len(run.predictions))
    run.predictions["truth"], run.predictions["estimate"] = truth, np.where(truth > 7, truth - 1, truth)
    assert findings(Outcome(run))["Where it errs"] == (
        "In the highest fifth of “force”, the estimate is too low by 10% of the range on average."
    )
