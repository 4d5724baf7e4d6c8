"""A cell of a grid must score what `emgnet train` scores for the same pipeline."""

from collections import Counter
from functools import wraps

import pytest

from emgnet.layers.deconvolution import Deconvolution
from emgnet.layers.lifting import LiftingDenoiser
from emgnet.models.reduce import MCA
from emgnet.training import run as _run
from emgnet.training import train

pytestmark = pytest.mark.slow

METRICS = [
    "accuracy",
    "accuracy_voted",
    "balanced_accuracy_voted",
    "macro_f1_voted",
    "one_vs_all_accuracy_voted",
]


@pytest.fixture
def alone(tmp_path, small, monkeypatch):
    monkeypatch.setattr(_run, "write_report", lambda *_: None)  # the slowest part of so small a run

    def run(*overrides):
        out = tmp_path / f"run-{len(list(tmp_path.iterdir()))}"
        return train(*small, *overrides, "tracker=none", "logger=none", "export=false", f"out={out}")

    return run


@pytest.fixture
def fits(monkeypatch):
    counts = Counter()
    for stage in (Deconvolution, LiftingDenoiser, MCA):

        @wraps(stage.fit)
        def counted(self, *data, fit=stage.fit):
            counts[type(self)] += 1
            fit(self, *data)

        monkeypatch.setattr(stage, "fit", counted)
    return counts


def assert_same(results, query, run):
    (cell,) = results.query(query)[METRICS].to_numpy()
    assert 0.2 < cell[0] < 0.99
    assert cell == pytest.approx(run.scores.loc["1", METRICS].to_numpy(), abs=1e-9)


def test_bourges_cells_are_the_plain_runs_and_share_their_stages(experiment, alone, fits):
    # With pauses, the vote reaches into windows that are not scored.
    pauses = "data.rest_seconds=0.6"
    results = experiment("bourges2022", pauses)
    assert len(results) == 4 * (3 + 3 + 2)  # six reduced features give no eight components
    assert fits == {Deconvolution: 1, MCA: 3 + 3 + 2}

    common = [
        pauses,
        "features=td6",
        "reduce=mca",
        "reduce.components=6",
        "model=svm",
        "postprocess.centred=true",
    ]
    emg = alone(*common, "frontend=none", "preprocess.band_hz=[20,400]")
    only_firings = ["frontend=deconv", "frontend.keep_input=false", "frontend.both_polarities=false"]
    firings = alone(*common, *only_firings, "preprocess.band_hz=[1,400]")
    cell = "model == 'svm' and components == '6' and input == "
    assert_same(results, cell + "'EMG'", emg)
    assert_same(results, cell + "'firings'", firings)

    before, after = (run.predictions["voted"] == run.predictions["label"] for run in (emg, firings))
    counted = results.query(cell + "'firings'")[["windows_won", "windows_lost"]].to_numpy().tolist()
    assert counted == [[(after & ~before).sum(), (before & ~after).sum()]]


def test_samuel_scores_one_fit_on_clean_and_corrupted_recordings(experiment, alone, fits, capsys):
    grid = [
        "experiment.levels=[1,2]",
        "experiment.features=[rms,tdpsd]",
        "experiment.thresholds=[sure,bayes]",
    ]
    results = experiment("samuel2023", *grid, "corruption=noise")
    assert len(results) == 2 * 3 * 2 * (3 + 2 * 2)
    assert fits == {LiftingDenoiser: 3 * 2 * 2}
    assert capsys.readouterr().err.count("3 folds instead of 5") == 1

    common = [
        "frontend=lifting",
        "frontend.levels=1",
        "frontend.threshold=bayes",
        "features=tdpsd",
        "model=rf",
    ]
    common += ["model.trees=10", "protocol=kfold", "protocol.k=3", "windows.hop_ms=150", "postprocess=none"]
    cell = "model == 'rf' and features == 'tdpsd' and levels == 1 and threshold == 'bayes' and condition == "
    assert_same(results, cell + "'clean'", alone(*common))
    assert_same(results, cell + "'corrupted'", alone(*common, "corruption=noise"))


def test_corrupted_training_leaves_no_clean_condition(experiment, alone):
    noise = ["corruption=noise", "corruption.snr_db=0", "corruption.train=true", "model=lda"]
    results = experiment("bourges2022", *noise, "reduce=none", "postprocess.centred=false")
    assert results["condition"].tolist() == ["corrupted"] * 3
    plain = alone(*noise, "frontend=none", "features=td6", "preprocess.band_hz=[20,400]", "postprocess=vote")
    assert_same(results, "input == 'EMG'", plain)


def test_muap_takes_each_channel_by_itself(experiment, alone):
    results = experiment("muap", "data.snr_db=10")
    assert results.groupby("channel")["input"].agg(list).to_dict() == {
        channel: ["EMG, muap", "EMG, td4", "trains", "trains, NMF"] for channel in ("ch1", "ch2")
    }
    common = [
        "data.snr_db=10",
        "data.channels=[2]",
        "model=lda",
        "preprocess.band_hz=[2,450]",
        "postprocess=none",
    ]
    common += ["windows.length_ms=800", "windows.hop_ms=200"]
    trains = alone(*common, "frontend=muap", "features=muap", "reduce=nmf")
    assert_same(results, "channel == 'ch2' and input == 'trains, NMF'", trains)
    assert_same(results, "channel == 'ch2' and input == 'EMG, td4'", alone(*common, "frontend=none"))


def test_atzori_scores_each_cutoff_below_nyquist_as_a_plain_run(experiment, alone):
    results = experiment("atzori", "experiment.cutoffs_hz=[50,0.5,250]", "data.snr_db=10")
    fixed = results.query("choice == 'fixed'").set_index("cutoff_hz")["accuracy"]
    assert fixed.index.tolist() == [0.5, 50]
    assert results.query("choice == 'optimistic'")["accuracy"].item() == fixed.max() > fixed.min()

    envelope = ["preprocess.envelope_hz=50", "preprocess.zero_phase=true", "preprocess.rate_hz=500"]
    whole = ["windows=repetitions", "windows.length_ms=2000", "protocol=leave_repetition_out"]
    plain = alone(*envelope, *whole, "frontend=none", "model=ddc", "data.snr_db=10")
    assert fixed[50] == pytest.approx(plain.metrics["accuracy"])
