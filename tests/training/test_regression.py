"""A regression from the data to the device, and the strength of a gesture."""

import io
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import onnx
import pandas as pd
import pytest
import torch
from scipy.ndimage import gaussian_filter1d
from sklearn import metrics

import emgnet
from emgnet.cli import main
from emgnet.data.datasets import synthetic
from emgnet.errors import InputError
from emgnet.evaluation.comparison import compare
from emgnet.evaluation.metrics import lag_ms, per_target
from emgnet.reporting import write_report
from emgnet.training.api import configure
from emgnet.training.run import fit_in_memory

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[2] / "examples"
DATA = ["data.targets=[force,angle]", "data.subjects=[1]", "data.repetitions=3", "logger=none"]
NETWORK = [*DATA, "frontend=none", "trainer.max_steps=100"]
RIDGE = ["frontend=none", "model=ridge", "export=false", "logger=none"]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    options = ["regression.smoothing_ms=100", "regression.dead_band=[3,0]", "regression.ahead_ms=50"]
    return emgnet.train(*NETWORK, *options, "export=true", out=tmp_path_factory.mktemp("regression") / "run")


@pytest.fixture(scope="module")
def tested():
    return synthetic.load([1], targets=["force", "angle"], repetitions=3).recordings[-1]


@pytest.fixture(autouse=True)
def _no_report(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("emgnet.training.run.write_report", lambda _, path: path.touch())


def streamed(run, samples):
    return emgnet.Stream(run.folder / "folds/subject-1/model.onnx").push(samples)


def test_scores_are_those_of_the_stored_estimates(run, tested):
    assert run.metrics["r2"] > 0.8 and run.info.delay_ms == 50
    for row, (name, rows) in enumerate(run.predictions.groupby("target", sort=False)):
        np.testing.assert_allclose(
            rows.truth, tested.targets[row, (1000 * rows.time_s).round().astype(int) + 49]
        )
        expected = {
            "r2": metrics.r2_score(rows.truth, rows.estimate),
            "rmse": metrics.root_mean_squared_error(rows.truth, rows.estimate),
            "mae": metrics.mean_absolute_error(rows.truth, rows.estimate),
            "correlation": rows.truth.corr(rows.estimate),
            "no_decision_rate": 0,
        }
        assert run.metrics["targets"][name] == pytest.approx(expected)
    assert run.metrics["r2"] == pytest.approx(np.mean([own["r2"] for own in run.metrics["targets"].values()]))


def test_withholding_earns_no_skill_in_any_unit():
    truth = 1e-7 * np.array([1.0, 2, 3, 6])
    scores = per_target(pd.DataFrame({"target": "f", "truth": truth, "estimate": [*truth[:3], np.nan]}))["f"]
    assert (scores["r2"], scores["no_decision_rate"]) == pytest.approx((1 - 9 / 14, 0.25))


def test_the_measured_delay_is_the_shift_and_half_a_hop():
    time = np.arange(400) * 0.05
    courses = {"truth": np.sin(3 * time), "estimate": 2 * np.sin(3 * (time - 0.12))}
    table = pd.DataFrame(
        {"subject": "1", "fold": "", "recording": "", "target": "f", "time_s": time} | courses
    )
    assert lag_ms(table, 50) == pytest.approx(145, abs=3)
    assert lag_ms(table.assign(estimate=1.0), 50) is None


def test_the_file_repeats_the_scored_values(run, tested):
    scored = run.predictions.pivot(index="time_s", columns="target", values="estimate")[["force", "angle"]]
    values = np.array([decision.values for decision in streamed(run, tested.samples)])[: len(scored)]
    assert (np.abs(values - scored.to_numpy()) <= 1e-4 * np.ptp(tested.targets, axis=1)).all()
    assert (values[:, 0] == 0).any() and values[:, 1].all()


def test_the_file_holds_no_constant_too_large_for_half_precision(run):
    graph = onnx.load(run.folder / "folds/subject-1/model.onnx").graph
    for constant in map(onnx.numpy_helper.to_array, graph.initializer):
        if constant.dtype == np.float32:
            assert (np.abs(constant[np.isfinite(constant)]) <= np.finfo(np.float16).max).all()


def test_output_is_withheld_for_faults_but_follows_a_gain(run, tested):
    samples = tested.samples.copy()
    samples[0, 3000], samples[1, 6000:] = np.nan, 0
    decisions = streamed(run, samples)
    assert [decisions[row].reason for row in (50, 57, 100, -1)] == [None, "gap", None, "contact"]
    expected = emgnet.load(run.folder / "folds/subject-1").values(samples)
    np.testing.assert_allclose([decision.values for decision in decisions], expected, atol=5e-3)
    assert all(np.isnan(d.values).all() and d.reason == "level" for d in streamed(run, 1000 * tested.samples))
    assert not any(any(decision.gain_db) for decision in streamed(run, np.tile(2.5 * tested.samples, 3)))


def test_predict_and_the_examples_print_a_column_per_target(run, tested, capsys):
    model, samples = str(run.folder / "folds/subject-1/model.onnx"), tested.samples[:, :1500].copy()
    samples[0, 700] = np.nan
    np.savetxt("recording.csv", samples.T, delimiter=",")
    assert main(["predict", model, "recording.csv"]) == 0
    outputs = [capsys.readouterr().out]
    commands = [[sys.executable, EXAMPLES / "stream.py"]]
    if shutil.which("node") and (EXAMPLES / "node_modules").exists():
        commands.append(["node", EXAMPLES / "stream.mjs"])
    outputs += [
        subprocess.check_output([*command, model, "recording.csv"], text=True) for command in commands
    ]
    for output in outputs:
        table = pd.read_csv(io.StringIO(output), index_col="time_s")
        assert list(table) == ["force", "angle"]
        np.testing.assert_allclose(table, [d.values for d in streamed(run, samples)], atol=5e-3)
    assert main(["predict", model, "recording.csv", "--per-window"]) == 2


def test_comparison_report_and_stress(run):
    ridge = emgnet.train(*DATA, *RIDGE, "regression.ahead_ms=50", out="ridge")
    assert compare([run, ridge]).pairs["mean"][0] == pytest.approx(ridge.metrics["r2"] - run.metrics["r2"])
    assert f"{ridge.metrics['rmse']:.4g}" in compare([run, ridge], "rmse").to_markdown()
    with pytest.raises(InputError, match="macro_f1"):
        compare([run, ridge], "macro_f1")
    write_report([run, ridge], "both.html")
    assert Path("both.html").read_text(encoding="utf-8").count('alt="Estimates over time"') == 2
    table = emgnet.stress(ridge, ["clean", "units"])
    assert table.r2.tolist() == pytest.approx([ridge.metrics["r2"], 0], abs=1e-5)


def test_init_scores_again_or_goes_on(run):
    same = [*NETWORK, f"init={run.folder}", "regression.ahead_ms=50", "export=false"]
    again = emgnet.train(
        *same, "trainer.max_steps=0", "regression.smoothing_ms=100", "regression.dead_band=[3,0]"
    )
    assert again.metrics["r2"] == pytest.approx(run.metrics["r2"])
    assert emgnet.train(*same, "trainer.max_steps=10", "trainer.learning_rate=0.001").metrics["r2"] > 0.8
    with pytest.raises(InputError, match="differs in targets"):
        emgnet.train(*same, "data.targets=[force]")


def test_smooth_noise_gives_no_skill_in_blocks(tested):
    noise = gaussian_filter1d(np.random.default_rng(0).normal(size=tested.length), 150)
    data = emgnet.from_arrays(tested.samples, 1000, targets={"=noise": noise})
    held_out = emgnet.train(data, *RIDGE, "model=forest", "model.trees=20", "regression.memory_ms=500")
    assert held_out.metrics["r2"] < 0.05 and held_out.predictions.time_s.min() > 8.6
    assert set(held_out.predictions.target) == {"=noise"}
    assert "'=noise" in (held_out.folder / "predictions.csv").read_text()
    every = emgnet.train(data, *RIDGE, "protocol=blocks", "tracker=none")
    assert every.metrics["r2"] < 0.05 and len(every.folds) == 3
    assert emgnet.stress(every, "clean", dataset=data).r2[0] == pytest.approx(every.metrics["r2"], abs=1e-5)


def test_a_search_chooses_by_r2(capsys):
    pytest.importorskip("optuna")
    assert (
        main(["train", "--search", "2", *DATA, *RIDGE, "tracker=none", "model.penalty=interval(0.001,9)"])
        == 0
    )
    assert f"validation r2: {pd.read_csv('runs/search/search.csv').r2.max():.3f}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("model=lda", "model=ridge"),
        ("postprocess=vote", "smoothing_ms"),
        ("regression.dead_band=[1,2,3]", "each of force, angle"),
        ("protocol=blocks protocol.guard_ms=200", "guard_ms"),
        ("corruption=fatigue", "shift the EMG"),
        ("data.targets=null model=svr", "data.targets"),
    ],
)
def test_options_of_the_other_task_are_refused(line, message):
    with pytest.raises(InputError, match=message):
        emgnet.train(*DATA, *line.split())


def test_a_target_that_is_constant_in_training_is_named(tested):
    data = emgnet.from_arrays(tested.samples, 1000, targets={"late": np.arange(tested.length) > 11_000})
    with pytest.raises(InputError, match="'late' is constant where subject-1 trains"):
        emgnet.train(data, *RIDGE)


def test_the_estimator_follows_a_course(tested):
    X, y = (np.stack(np.split(array, 6, axis=1)) for array in (tested.samples, tested.targets))
    regressor = emgnet.EMGRegressor(1000, "ridge", "none").fit(X[:5], y[:5])
    course = regressor.predict(X)
    assert course.shape == y.shape and regressor.score(X, y) > 0.6
    np.testing.assert_allclose(course[0, :, 249::50].T, regressor.decoder_.values(X[0]))
    regressor.fit(X, pd.DataFrame(y[..., -1], columns=["N", "deg"]))
    assert regressor.decoder_.blueprint.targets == ("N", "deg") and regressor.predict(X).shape == (6, 2)


def test_a_decision_has_the_strength_of_its_gesture(capsys):
    recordings = synthetic.load([1], gestures=3, repetitions=2, rest_seconds=1.0).recordings
    options = ["model=lda", "frontend=none", "features=logpower", "tracker=none"]
    settings, _, dataset = configure([*options, "protocol=final"], recordings)
    decoder, excerpt = fit_in_memory(settings, dataset)
    emgnet.export.export(decoder, "model.onnx", excerpt)
    strengths = []
    for gain in (1, 0.8):
        decisions = emgnet.Stream("model.onnx").push(gain * recordings[0].samples)
        table = pd.DataFrame({"label": d.label, "strength": d.strength} for d in decisions)
        assert table.strength.between(0, 1).all()
        strengths.append(table.groupby("label").strength.median())
    full, weaker = (each.drop("rest") for each in strengths)
    assert strengths[0]["rest"] == 0 and (full > 0.6).all() and (weaker / full).between(0.6, 0.85).all()

    samples, blueprint = recordings[0].samples[:, :2000], decoder.blueprint
    np.savetxt("recording.csv", samples.T, delimiter=",")
    assert main(["predict", "model.onnx", "recording.csv", "--strength"]) == 0
    printed = pd.read_csv(io.StringIO(capsys.readouterr().out))
    expected = decoder.strength(torch.tensor(blueprint.grid.cut(blueprint.preprocess(samples))))
    chosen = list(map(blueprint.classes.index, printed.label))
    np.testing.assert_allclose(printed.strength, expected[range(len(chosen)), chosen], atol=1e-3)
