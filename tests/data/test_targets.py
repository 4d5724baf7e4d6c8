"""Continuous targets from files, arrays, the public sets and the simulator; and blocks."""

import re

import edfio
import numpy as np
import pandas as pd
import pooch
import pytest
from scipy.io import savemat

from emgnet.data import folds, formats
from emgnet.data.arrays import from_arrays, to_dataset
from emgnet.data.datasets import files, grip, hand_force, knee, regression, synthetic
from emgnet.data.download import Manifest
from emgnet.data.preprocess import design
from emgnet.data.spans import spans
from emgnet.data.windows import Grid
from emgnet.errors import InputError

TIME = np.arange(4000) / 1000
EMG = np.random.default_rng(0).normal(size=4000).round(4)


def force(seconds):
    return 5 + 5 * np.sin(2 * seconds)


def save(path, *tables):
    """Tables of sensors, with their rows in the order of the first column."""
    joined = pd.concat(map(pd.DataFrame, tables))
    (joined.sort_values(joined.columns[0]) if tables[1:] else joined).to_csv(path, index=False)
    return path


def beside(path, **columns):
    return save(path, {name: pd.Series(values) for name, values in columns.items()})


def as_edf(path):
    emg = edfio.EdfSignal(EMG, 1000, label="emg")
    edfio.Edf([emg, edfio.EdfSignal(force(TIME[::20]), 50, label="force")]).write(path.with_suffix(".edf"))
    return path.with_suffix(".edf")


SLOW = TIME[::10] + 0.0004
LAYOUTS = {
    "same rows": lambda p: beside(p, time=TIME, emg=EMG, force=force(TIME)),
    "every tenth row": lambda p: beside(
        p, time=TIME, emg=EMG, force=np.where(np.arange(4000) % 10, np.nan, force(TIME))
    ),
    "own rows": lambda p: save(p, {"time": TIME, "emg": EMG}, {"time": SLOW, "force": force(SLOW)}),
    "own clock": lambda p: beside(p, time_s=TIME, emg=EMG, time_ms=1000 * SLOW, force=force(SLOW)),
    "own rate": as_edf,
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_target_is_aligned_by_time(layout, tmp_path):
    path = LAYOUTS[layout](tmp_path / "a.csv")
    for _ in ("parsed", "cached"):
        (recording,) = files.load(path, targets=["force"]).recordings
        assert (recording.fs, recording.channels, recording.target_names) == (1000, ("emg",), ("force",))
        np.testing.assert_allclose(recording.samples[0], EMG, atol=1e-3)
        np.testing.assert_allclose(recording.targets[0, 1:-20], force(TIME)[1:-20], atol=2e-3)


def test_naming_the_emg_s_clock_leaves_a_sensor_its_own(tmp_path):
    signal = formats.read(LAYOUTS["own clock"](tmp_path / "a.csv"), time_column="time_s", targets="force")
    np.testing.assert_allclose(signal.targets[0, 1:-20], force(TIME)[1:-20], atol=2e-3)


def test_gaps_stay_gaps_on_either_side(tmp_path):
    kept, heard = (TIME < 1) | (TIME >= 1.3), (SLOW < 2) | (SLOW > 2.5)
    sensor = {"time": np.r_[SLOW[heard], TIME[7]], "force": force(np.r_[SLOW[heard], TIME[7]])}
    path = save(tmp_path / "a.csv", {"time": TIME[kept], "emg": EMG[kept]}, sensor)
    signal = formats.read(path, targets="force")
    assert np.array_equal(np.isfinite(signal.samples[0]), kept)
    assert np.flatnonzero(np.isnan(signal.targets[0, 1:3900]))[[0, -1]].tolist() == [1990, 2499]
    np.testing.assert_allclose(signal.targets[0, 2510:3900], force(TIME[2510:3900]), atol=2e-3)
    assert np.array_equal(formats.read(path).samples, signal.samples, equal_nan=True)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"force": np.full(4000, 3.0)}, "'force' is 3 throughout"),
        ({"force": np.full(4000, np.nan)}, "'force' has no values"),
        ({"forces": force(TIME)}, "data.targets.*force.*forces"),
        ({"time_ms": 1000 * (SLOW + 60), "force": force(SLOW)}, "'force' has no overlap in time"),
    ],
)
def test_a_useless_target_is_named(columns, message, tmp_path):
    with pytest.raises(InputError, match=message):
        files.load(beside(tmp_path / "a.csv", time_s=TIME, emg=EMG, **columns), targets=["force"])


@pytest.mark.parametrize("decimals", [0, 3])
def test_a_force_is_not_taken_for_classes(decimals, tmp_path):
    path = beside(tmp_path / "a.csv", time=TIME, emg=EMG, force=force(TIME).round(decimals))
    with pytest.raises(InputError, match=r"data\.targets"):
        files.load(path, label_column="force")
    if not decimals:
        assert len(files.load(path, label_column="force", markers=False).classes) == 11


@pytest.mark.parametrize("order", [np.arange(16) % 8, np.c_[np.zeros(8), np.arange(1, 9)].ravel()])
def test_numbered_gestures_are_still_classes(order, tmp_path):
    path = beside(tmp_path / "a.csv", time=TIME, emg=EMG, label=order.repeat(250))
    assert len(files.load(path).classes) == len(set(order))


def test_arrays_take_targets_by_name_and_at_their_own_rate():
    slow = force(TIME[::10])
    slow[100:150] = np.nan
    first, second = from_arrays([EMG[None], -EMG[None]], 1000, targets={"f": [slow, 2.0]}, targets_fs=100)
    assert first.target_names == ("f",) and second.segments[0].repetition == 2
    np.testing.assert_allclose(first.targets[0, :990], force(TIME[:990]), atol=1e-3)
    assert np.isnan(first.targets[0, 991:1500]).all() and (second.targets == 2).all()
    with pytest.raises(InputError, match=r"target 'target'.*targets_fs"):
        from_arrays(EMG[None], 1000, targets=slow)
    digests = {to_dataset(from_arrays(EMG[None], 1000, targets=k * TIME)).digest for k in (1, 2)}
    assert len(digests) == 2


@pytest.mark.parametrize("ahead", [0, 40])
def test_no_sample_or_target_is_on_both_sides_of_a_block(ahead):
    """Samples and targets hold their own number, so a window tells where it is from."""
    clock = np.arange(20_000.0)
    dataset, found = folds._blocks(to_dataset(from_arrays(clock[None], 1000, targets=clock)), 4, 500)
    grid, recording = Grid(100, 25, ahead), dataset.recordings[0]
    every, _ = spans(recording, design(1000), grid)
    assert len(found) == 4
    for fold in found:
        sides = []
        for parts in (fold.train, fold.test):
            own = [span for span in every if folds.holds(parts, recording, span.segment)]
            windows = np.concatenate([span.windows(grid)[:, 0] for span in own])
            truth = np.concatenate([span.truth(grid)[:, 0] for span in own])
            assert np.array_equal(truth, windows[:, -1] + ahead)
            sides.append(np.union1d(windows, truth))
        train, test = sides
        assert not np.any((train >= test[0] - 500) & (train <= test[-1] + 500))
    with pytest.raises(InputError, match="too little for 4 blocks"):
        folds._blocks(dataset, 4, 7000)


def test_the_target_is_that_of_the_last_raw_sample_after_decimation():
    (recording,) = from_arrays(EMG[None], 1000, targets=np.arange(4000.0))
    (span,), _ = spans(recording, design(1000, rate_hz=250), Grid(20, 10, ahead=5))
    assert span.truth(Grid(20, 10))[:2, 0].tolist() == [79 + 20, 119 + 20]


def test_grip(tmp_path):
    time = np.arange(4000) / 992.97
    kept = np.ones(4000, dtype=bool)
    kept[500:503] = kept[2000:2100] = False
    emg = {"__time": time[kept], regression._EMG: EMG[kept], regression._EMG.replace("ch1", "ch2"): EMG[kept]}
    for name in ("p3m1", "p3m2", "p4m1", "p4m2"):
        save(tmp_path / f"ab{name}_22_m.csv", emg, {"__time": SLOW, regression._FORCE: force(SLOW)})
    dataset = grip.load(tmp_path)
    assert (dataset.subjects, dataset.targets, len(dataset.channels)) == (("ab-3", "ab-4"), ("force",), 1)
    assert np.flatnonzero(np.isnan(dataset.recordings[0].samples[0])).tolist() == list(range(2000, 2100))
    np.testing.assert_allclose(dataset.recordings[0].targets[0, 1:3900], force(time[1:3900]), atol=2e-3)
    (fold,) = folds.holdout(grip.load(tmp_path, split="position"))
    assert [{part.session for part in side} for side in (fold.train, fold.test)] == [{"3"}, {"4"}]


def test_knee(tmp_path):
    rows = np.c_[EMG.reshape(-1, 4), 6 * force(TIME[:1000])]
    contents = {"1Nmar": rows, "2Nmar": rows, "9Asen": np.c_[-rows, np.full(1000, 31)]}
    for name, table in contents.items():
        header = f"File Name: {name}.log\nChannel 1: 'RF', 1000 values, engineering units: mV, no filters.\n"
        footer = "\t\t\t\t50.5\n" * 5 * (table.shape[1] == 5) + "\t\t\t\t"
        np.savetxt(tmp_path / f"{name}.txt", table, "%.4f", "\t", header=header, footer=footer, comments="")
    dataset = knee.load(tmp_path)
    assert (dataset.subjects, dataset.classes) == (("1n", "9a"), ("gait", "seated"))
    assert "2Nmar" in dataset.notes[0]
    for recording in dataset.recordings:
        np.testing.assert_allclose(recording.targets[0], rows[:, 4], atol=1e-3)


def test_hand_force(tmp_path):
    def cells(make):
        result = np.empty((3, 2), dtype=object)
        for place in np.ndindex(3, 2):
            result[place] = make(*place)
        return result

    signals = cells(lambda row, column: np.c_[force(TIME[:1000:10]), np.full(100, 10 * row + column)])
    muscle = {name: cells(lambda *_: EMG[:991, None]) for name in regression._ARM} | {"fc_Hz": 1000}
    path = tmp_path / "Dataset_isometric_task.mat"
    savemat(path, {"Dataset": {"force": {"signals": signals, "fc_Hz": 100}, "muscle": muscle}})
    last = hand_force.load(tmp_path).recordings[-1]
    assert (last.segments[0][2:], last.targets[1, 0]) == (("direction 3", 2), 21)
    np.testing.assert_allclose(last.targets[0], force(TIME[:991]), atol=1e-3)
    savemat(path, {"Dataset": {"muscle": muscle}})
    with pytest.raises(InputError, match="must hold a struct"):
        hand_force.load(tmp_path)


@pytest.mark.parametrize(
    ("published", "recordings"),
    [(regression._GRIP, 24), (regression._KNEE, 34), (regression._HAND_FORCE, 48)],
)
def test_the_real_recordings_and_their_manifests(published, recordings, real_data):
    manifest = Manifest.named(published.name)
    assert manifest.citation == published.citation
    for name in manifest.files:
        assert re.search(manifest.subject, name)[1].lower() == published.parts(name)["subject"]
    root, name = real_data(manifest.name), next(iter(manifest.files))
    assert pooch.file_hash(str(root / name)) == manifest.files[name]
    dataset = getattr(regression, published.name)(root)
    assert len(dataset.recordings) >= recordings
    assert np.mean([np.isfinite(r.samples[0] + r.targets[0]).mean() for r in dataset.recordings]) > 0.95


def test_the_simulated_force_lags_the_emg():
    (recording,) = synthetic.load([1], targets=["force"], repetitions=1, seconds=8.0).recordings
    level = np.convolve(np.abs(recording.samples[0]), np.ones(101), "same")
    fits = [
        np.corrcoef(level[:-400], recording.targets[0, lag:][: len(level) - 400])[0, 1]
        for lag in (0, 100, 400)
    ]
    assert fits[1] > max(fits[0], fits[2], 0.8)
    with pytest.raises(InputError, match="angle"):
        synthetic.load([1], targets=["angel"])
