import io

import numpy as np
import pandas as pd
import pytest

from emgnet.cli import main
from emgnet.errors import InputError
from emgnet.evaluation.comparison import compare
from emgnet.evaluation.pipelines import by_seed
from emgnet.runs.run import open_runs
from tests.evaluation.runs import decisions, write_run

LOW = np.array([0.5, 0.6, 0.7, 0.55, 0.65, 0.6])
GAIN = np.array([0.05, 0.1, 0.15, 0.2, 0.25, 0.3])


def run_of(folder, accuracies, seed=0, **info):
    table = decisions(accuracies, classes="ab", repetitions=1, seed=seed)
    return write_run(
        folder, table, config={"model": folder.name[0], "seed": seed, "out": str(folder)}, **info
    )


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grid")
    for name, accuracies in {"a": LOW, "b": LOW + GAIN, "c": LOW}.items():
        run_of(folder / name, accuracies, overrides=["data=x", f"model={name}", f"out={name}"])
    return folder


def test_a_known_gain_is_found_and_identical_runs_tie(grid):
    result = compare(grid)
    pairs = result.pairs.set_index(["pipeline", "baseline"])
    gain, tie = pairs.loc["b", "a"], pairs.loc["c", "a"]
    assert gain["mean"] == pytest.approx(GAIN.mean()) and 0 < gain.low < gain["mean"] < gain.high
    assert (gain.higher, gain.p_wilcoxon, gain.p_holm) == (6, 2 / 64, 6 / 64)
    assert gain.only_pipeline - gain.only_baseline == round(40 * GAIN.sum())
    assert (tie["mean"], tie.effect_size, tie.equal, tie.p_holm, tie.p_mcnemar) == (0, 0, 6, 1, 1)
    assert result.friedman.p < 0.01
    assert result.means["options"].tolist() == ["model=a", "model=b", "model=c"]
    assert any("independent" in note for note in result.notes)
    assert any("cannot fall below 0.0938" in note for note in result.notes)


def test_a_baseline_by_name_or_folder_makes_fewer_pairs(grid):
    for baseline in ("b", str(grid / "b")):
        assert compare(grid, baseline=baseline).pairs["baseline"].tolist() == ["b", "b"]


def test_other_windows_are_compared_per_subject_and_say_so(grid, tmp_path):
    other = write_run(tmp_path / "z", decisions(LOW[:3], classes="ab", repetitions=2))
    result = compare([grid / "a", other])
    assert len(result.scores) == 3 and result.pairs["p_mcnemar"].isna().all()
    assert "per subject only" in result.to_markdown() and "subjects 4, 5, 6" in result.to_markdown()


def test_one_subject_has_no_interval_and_no_test(tmp_path):
    result = compare([run_of(tmp_path / name, [value]) for name, value in zip("abc", LOW, strict=False)])
    assert result.pairs[["low", "effect_size", "p_holm"]].isna().all(axis=None) and result.friedman is None
    assert "nan" not in result.to_markdown() and "One subject" in result.to_markdown()


def test_seeds_are_averaged_per_subject(tmp_path):
    for name, seed, scores in [("a", 0, [0.5, 0.6]), ("a", 1, [0.7, 0.9]), ("b", 0, [0.5, 0.5])]:
        run_of(tmp_path / f"{name},seed={seed}", scores, seed)
    result = compare(tmp_path, average_seeds=True)
    assert result.scores["a (2 seeds)"].tolist() == pytest.approx([0.6, 0.75])
    assert len(result.pairs) == 1 and result.pairs["p_mcnemar"].isna().all()
    assert "--average-seeds" in compare(tmp_path).notes[0]


def test_what_cannot_be_paired_is_refused(grid, tmp_path):
    foreign = run_of(tmp_path / "f", [0.5], dataset="myo", data_digest="1")
    strangers = write_run(tmp_path / "s", decisions([0.5]).assign(subject="x"))
    for other, message in [(foreign, "one data set"), (strangers, "No subject"), (grid / "a", "needs two")]:
        with pytest.raises(InputError, match=message):
            compare([grid / "a", other])
    with pytest.raises(InputError, match="no test score"):
        compare([grid / "a", write_run(tmp_path / "final")])
    with pytest.raises(InputError, match="Did you mean 'macro_f1'"):
        compare(grid, "macrof1")


def test_the_command_prints_each_format_and_keeps_names_as_text(tmp_path, capsys):
    run_of(tmp_path / "a", LOW[:2], name="=1+1")
    run_of(tmp_path / "b", LOW[1:3], name="<b>|[red]")

    def output(*options):
        assert main(["compare", str(tmp_path), *options]) == 0
        return capsys.readouterr().out

    assert "<b>|[red] − =1+1" in output()
    assert r"| \<b\>\|\[red\] | 65.0" in output("--format", "markdown")
    table = pd.read_csv(io.StringIO(output("--format", "csv"))).set_index("kind")
    assert table.loc["difference", ["baseline", "mean"]].tolist() == ["'=1+1", pytest.approx(0.1)]
    assert table.loc["subject", "score"].tolist() == [0.5, 0.6, 0.6, 0.7]


def test_the_verdict_claims_what_the_test_confirms_and_no_more(grid, tmp_path):
    confirmed = compare([grid / "a", grid / "b"]).verdict
    assert confirmed.startswith(
        "model=b has the highest smoothed accuracy: 77.5%, against 60.0% for model=a."
    )
    assert "The test confirms the difference: it is ahead for 6 of 6 subjects (p = 0.031)" in confirmed
    assert "No difference is confirmed" in (three := compare(grid).verdict) and "at least 7" in three
    assert compare([grid / "a", grid / "c"]).verdict.startswith("The runs tie")
    mixed = run_of(tmp_path / "m", LOW + GAIN * [1, -1, 1, -1, 1, 1])
    assert "does not confirm a difference: it is ahead for 4 of 6" in compare([mixed, grid / "a"]).verdict
    alone = compare([run_of(tmp_path / "x", [0.9]), grid / "a"]).verdict
    assert "one subject" in alone and "confirm" not in alone
    assert compare([grid / "a", grid / "b"], "active_error").verdict.startswith("model=b has the lowest")


@pytest.mark.slow
def test_the_verdict_on_several_sorts_them_against_the_leader_or_the_baseline(tmp_path):
    low = np.linspace(0.4, 0.75, 8)
    for name, scores in {
        "a": low,
        "b": low + 0.2,
        "c": low - 0.2,
        "d": low + np.tile([0.05, -0.05], 4),
    }.items():
        run_of(tmp_path / name, scores)
    assert "as worse than it: a, d and c." in compare(tmp_path).verdict
    verdict = compare(tmp_path, baseline="a").verdict
    for words in ("better than the baseline, a: b.", "worse than the baseline, a: c.", "cannot tell d from"):
        assert words in verdict


def test_the_verdict_says_what_the_default_metric_hides(tmp_path):
    good, bad = (decisions([share], "ab", 1) for share in (0.9, 0.6))
    runs = [write_run(tmp_path / "a", good, stream=bad), write_run(tmp_path / "b", bad, stream=good)]
    assert "as one stream, b leads instead" in compare(runs).verdict
    wary = write_run(
        tmp_path / "c", good.assign(voted=good["voted"].where(good["voted"] == good["label"], ""))
    )
    assert "c withholds 10%" in compare([runs[1], wary]).verdict and "withholds" not in compare(runs).verdict


CNN, LDA = ({"_target_": f"x.{name}"} for name in ("CNN", "LDA"))


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        (("", {"model": CNN}), ("model=lda logger=none", {"model": LDA}), ["model=cnn", "model=lda"]),
        (
            ("model=cnn", {"model": CNN, "seed": 0}),
            ("seed=1", {"model": CNN, "seed": 1}),
            ["seed=0", "seed=1"],
        ),
        (("", {"x": {"y": 250.0}}), ("+x.y=100", {"x": {"y": 100.0}}), ["x.y=250", "x.y=100"]),
        (("", {"model": CNN}), (f"init={'x' * 40} model=lda", {"model": LDA}), ["model=cnn", "model=lda …"]),
        (
            ("", {"data": {"_target_": "a.load"}}),
            ("data=b", {"data": {"_target_": "b.load"}}),
            ["data=synthetic", "data=b"],
        ),
        (("export=false report=false", {}), ("jobs=2 +trainer.logger._target_=x", {}), ["a", "b"]),
    ],
)
def test_runs_are_called_by_what_sets_them_apart(tmp_path, first, second, expected):
    for name, (typed, config) in zip("ab", (first, second), strict=True):
        overrides = [*typed.split(), f"out={name}"]
        write_run(tmp_path / name, decisions([0.5], "ab", 1), config=config, overrides=overrides)
    result = compare(tmp_path, baseline=expected[1])
    assert result.labels == dict(zip("ab", expected, strict=True)) and result.pairs["baseline"][0] == "b"
    assert f"{expected[0]} − {expected[1]}" in result.to_markdown()


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ({"model": CNN | {"hidden": 8}}, {"model": LDA, "report": False}, ["model=cnn", "model=lda"]),
        (
            {"model": CNN | {"hidden": 8}},
            {"model": CNN | {"hidden": 9}},
            ["model.hidden=8", "model.hidden=9"],
        ),
        ({"init": "A", "export": True}, {"init": None, "export": False}, ["init=A", "init=null"]),
    ],
)
def test_runs_without_overrides_are_called_by_their_stored_options(tmp_path, first, second, expected):
    for name, config in {"a": first, "b": second}.items():
        write_run(tmp_path / name, decisions([0.5], "ab", 1), config=config, overrides=None)
    assert list(compare(tmp_path).labels.values()) == expected


def test_seeds_are_pooled_whatever_was_logged_or_written(tmp_path):
    for seed, logger in enumerate([None, {"_target_": "x.CSVLogger"}]):
        config = {"seed": seed, "report": bool(seed), "trainer": {"logger": logger}}
        write_run(tmp_path / str(seed), decisions([0.5], "ab", 1), config=config)
    assert list(map(len, by_seed(open_runs(tmp_path)).values())) == [2]
