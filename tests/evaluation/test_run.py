import csv
import json

import pandas as pd
import pytest

from emgnet.errors import InputError
from emgnet.evaluation.metrics import HEADLINE
from emgnet.evaluation.summary import print_scores
from emgnet.runs import predictions
from emgnet.runs.run import Run, open_runs
from emgnet.tasks import STREAM_HEADLINE
from tests.evaluation.runs import AWKWARD, decisions, rows, write_run


def test_names_survive_as_text_and_start_no_formula(tmp_path):
    names = [*AWKWARD, "1", "-1", "'quoted", 'a,"b"\nc', " ü ", "@x"]
    table = rows(names, names[::-1], [*names[1:], ""], subject="007", recording="-x.csv")
    predictions.write(table, tmp_path / "p.csv")
    pd.testing.assert_frame_equal(predictions.read(tmp_path / "p.csv"), table)
    with (tmp_path / "p.csv").open(encoding="utf-8", newline="") as file:
        assert not [cell for row in csv.reader(file) for cell in row if cell.startswith(("=", "@", "-x"))]


def test_subjects_pool_their_folds_and_weigh_the_same(tmp_path):
    late = rows("aaa", "aaa", start=5).assign(fold="late")
    early = rows("b", "a").assign(fold="early")
    run = write_run(tmp_path, pd.concat([late, rows("ab", "bb", subject="2", recording="b.csv"), early]))
    assert run.metrics["subjects"]["1"]["accuracy"] == 0.75
    assert run.metrics["accuracy"] == (0.75 + 0.5) / 2
    assert tuple(run.metrics["subjects"]["2"]) == HEADLINE + STREAM_HEADLINE
    assert run.predictions["fold"].tolist() == ["early", *["late"] * 3, *["subject-2"] * 2]
    assert pd.read_csv(tmp_path / "results.csv")["accuracy"].tolist() == [1, 0.5, 0]


def test_scores_print_names_as_they_are(tmp_path, capsys):
    table = decisions([0.8, 0.6]).replace({"subject": {"1": "[red]x"}})
    print_scores(write_run(tmp_path, table))
    printed = capsys.readouterr().out
    assert all(text in printed for text in ("[red]x", "80.0", "70.0 ± 14.1", "375 ms"))


def test_a_run_without_test_windows_has_no_score(tmp_path, capsys):
    run = write_run(tmp_path)
    print_scores(run)
    assert "no test score" in capsys.readouterr().out
    assert run.metrics["accuracy"] is None and run.predictions.empty and run.scores.empty


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("metrics.json", None, "unfinished.*emgnet train"),
        ("metrics.json", "{", "damaged"),
        ("metrics.json", json.dumps({"format": 99}), "format 99.*Upgrade"),
        ("config.yaml", None, "not a run"),
        ("config.yaml", "lr: 3", "not an emgnet run"),
        ("config.yaml", "run: {format: 99}", "format 99.*Upgrade"),
        ("config.yaml", "run: {format: 1}", "lacks name"),
        ("predictions.csv", "a,b\n1,2\n", "not a table of predictions"),
    ],
)
def test_a_broken_folder_is_explained(tmp_path, name, content, message):
    write_run(tmp_path, rows("ab", "ab"))
    (tmp_path / name).unlink()
    if content:
        (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=message):
        len(Run.open(tmp_path).predictions)


def test_a_folder_stands_for_the_runs_below_it(tmp_path):
    for name in ("10", "9", "deep/1"):
        write_run(tmp_path / name)
    (tmp_path / "multirun.yaml").touch()
    assert [run.folder.name for run in open_runs(tmp_path)] == ["9", "10", "1"]
    assert len(open_runs([*tmp_path.iterdir(), tmp_path / "9"])) == 3
    with pytest.raises(InputError, match="does not exist"):
        open_runs(tmp_path / "typo")
