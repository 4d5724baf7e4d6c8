"""An experiment's folder, its tables and its refusals."""

import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from emgnet.cli import main
from emgnet.experiments.cells import Cells

pytestmark = pytest.mark.slow

QUICK = ["experiment=bourges2022", "model=lda", "reduce.components=4"]


def contents(folder):
    return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.glob("[!.]*.*")}


def test_the_tables_sum_up_the_subjects(experiment, tmp_path, capsys):
    results = experiment("bourges2022", *QUICK[1:], "data.subjects=[1,2,3]")
    scores = results.pivot(index="subject", columns="input", values="accuracy_voted")
    table = pd.read_csv(tmp_path / "out" / "table.csv").set_index("input")
    assert table["accuracy_voted"].to_dict() == pytest.approx(scores.mean().to_dict())
    assert set(table["format"]) == set(results["format"]) == {1}

    emg, firings, reduced = 100 * scores[["EMG", "firings", "reduced firings"]].mean()
    p = stats.wilcoxon(scores["firings"] - scores["EMG"]).pvalue
    expected = [
        "LDA",
        "4",
        f"{emg:.1f}",
        f"{firings:.1f}",
        f"{firings - emg:+.1f}",
        f"{p:.3f}",
        f"{reduced:.1f}",
    ]
    for text in (capsys.readouterr().out, (tmp_path / "out" / "summary.md").read_text(encoding="utf-8")):
        (cells,) = [line.replace("|", " ").split() for line in text.splitlines() if "LDA " in line]
        assert cells[:6] + cells[7:] == expected


def test_a_folder_is_resumed_and_never_replaced_unasked(tmp_path, small, capsys, monkeypatch):
    out = tmp_path / "out"
    command = ["train", *QUICK, *small, "data.subjects=[1,2]", f"out={out}"]
    scored, score = [], Cells.score

    def interrupted_once(self, subject):
        scored.append(subject)
        if scored == ["1", "2"]:
            raise KeyboardInterrupt
        return score(self, subject)

    monkeypatch.setattr(Cells, "score", interrupted_once)
    assert main(command) == 130
    assert list(contents(out)) == ["config.yaml"]
    assert main(command) == 0
    first, printed = contents(out), capsys.readouterr().out
    assert main(command) == 0
    assert capsys.readouterr().out == printed
    assert scored == ["1", "2", "2"]

    assert main([*command, "seed=1"]) == 2
    assert "overwrite=true" in capsys.readouterr().err
    assert main(["compare", str(out), str(out)]) == 2
    assert "holds an experiment" in capsys.readouterr().err
    assert contents(out) == first

    assert main([*command, "reduce.components=2", "overwrite=true"]) == 0
    assert all(contents(out)[name][0] != content for name, (content, _) in first.items())

    (out / "folds" / "subject-2" / "scores.json").write_text("[{", encoding="utf-8")
    assert main([*command, "reduce.components=2"]) == 2
    assert "scores.json is damaged" in capsys.readouterr().err


def test_the_last_job_gathers_what_one_job_would_have_found(experiment, tmp_path, small):
    options = [*QUICK[1:], "data.subjects=[1,2]"]
    whole = experiment("bourges2022", *options)
    shutil.rmtree(out := tmp_path / "out")
    assert main(["train", QUICK[0], *small, *options, "jobs=2", "job=1", f"out={out}"]) == 0
    assert [path.name for path in out.glob("folds/*")] == ["subject-2"]
    assert not (out / "results.csv").exists()
    pd.testing.assert_frame_equal(experiment("bourges2022", *options, "jobs=2", "job=0"), whole)


def test_own_recordings_keep_their_names_as_text(tmp_path):
    rng, root, out = np.random.default_rng(0), tmp_path / "data", tmp_path / "out"
    (root / "=ann").mkdir(parents=True)
    for label, gains in {"<b>": [3, 1], "a|b": [1, 3]}.items():
        for repetition in (1, 2, 3):
            np.save(root / "=ann" / f"{label}_{repetition}.npy", rng.normal(size=(400, 2)) * gains)
    data = [
        "data=files",
        f"data.root={root}",
        "data.fs=200",
        "data.pattern={subject}/{label}_{repetition}.npy",
    ]
    assert main(["train", "experiment=atzori", *data, "experiment.cutoffs_hz=[1,3,100]", f"out={out}"]) == 0

    results = pd.read_csv(out / "results.csv")
    assert set(results["subject"]) == {"'=ann"}
    assert results["choice"].tolist() == ["fixed", "fixed", "optimistic", "nested"]
    assert results["accuracy"].tolist() == [1, 1, 1, 1]
    assert r"\<b\>, a\|b" in (out / "summary.md").read_text(encoding="utf-8")
    curves = (out / "curves.svg").read_text(encoding="utf-8")
    assert curves.count("(optimistic)") == curves.count("(nested)") == 2


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("bourges2022 preprocess.rate_hz=200", "is at 200 Hz"),
        ("bourges2022 frontend=lifting", "is about frontend=deconv"),
        ("bourges2022 model=cnn", "CNN is none"),
        ("bourges2022 experiment.components=[40]", "only 12 features"),
        ("bourges2022 experiment.band_hz=[400,20]", "experiment.band_hz must be"),
        ("samuel2023 experiment.thresholds=[shure]", "Did you mean 'sure'"),
        ("samuel2023 experiment.levels=[]", "experiment.levels must be"),
        ("muap protocol=final", "needs test repetitions"),
        ("muap export=true", "keeps scores and no models"),
        ("muap init=somewhere", "no use for `init`"),
        ("atzori experiment.cutoffs_hz=[300]", "No cut-off lies below"),
        ("atzori experiment.cutoffs_hz=[0]", "above 0 Hz"),
        ("atzori windows=sliding", "whole repetitions"),
        ("atzori data.repetitions=2", "two training repetitions"),
        ("atzori protocol=leave_subject_out data.subjects=[1,2]", "each person alone"),
    ],
)
def test_a_refusal_writes_nothing(overrides, message, small, tmp_path, capsys):
    assert main(["train", *small, *f"experiment={overrides}".split(), f"out={tmp_path / 'out'}"]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
