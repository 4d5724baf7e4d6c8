import errno
import json
import os
import time
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest

from emgnet.cli import main
from emgnet.data.datasets import files
from emgnet.interactive import _contact
from emgnet.interactive._prompts import Prompter, Timing, balanced
from emgnet.interactive._pump import Pump, Scope
from emgnet.interactive.sources.source import Source
from tests.interactive.support import as_text, piped

FS, TAKE = 200, 400  # a second of rest, and one of the gesture
SAMPLES = np.random.default_rng(0).normal(size=(3, 8 * TAKE)).astype(np.float32)
SAMPLES *= np.where(np.arange(8 * TAKE) % TAKE < FS, 1e-6, 1e-4).astype(np.float32)


def record(monkeypatch, folder, *options, text=as_text(SAMPLES), gestures="fist,open"):  # noqa: B008
    plan = ["--gestures", gestures, "--repetitions", 2, "--hold", 1, "--rest", 1, "--fs", FS]
    return piped(monkeypatch, text, "record", folder, *plan, *options)


def test_the_takes_hold_the_very_samples_and_need_no_option(tmp_path, monkeypatch, capsys):
    assert record(monkeypatch, tmp_path, "--layout", "ring") == 0
    out, err = capsys.readouterr()
    assert [line.split()[2] for line in out.splitlines() if "NOW" in line] == [
        "fist:",
        "open:",
        "open:",
        "fist:",
    ]
    assert not err
    scoring, training = (line for line in out.splitlines() if line.startswith("To "))
    assert "emgnet train data=files" in scoring and "protocol" not in scoring and "protocol=final" in training
    first = (tmp_path / "session-1/001-fist.csv").read_bytes()
    assert record(monkeypatch, tmp_path, text=as_text(SAMPLES[:, 4 * TAKE :])) == 0
    assert (tmp_path / "session-1/001-fist.csv").read_bytes() == first

    dataset = files.load(tmp_path)
    assert (dataset.fs, dataset.layout, dataset.rest) == (FS, "ring", "rest")
    np.testing.assert_array_equal(np.hstack([r.samples for r in dataset.recordings]), SAMPLES)
    assert [r.session for r in dataset.recordings] == ["1"] * 4 + ["2"] * 4
    assert dataset.recordings[2].segments == ((100, 175, "rest", 2), (250, 400, "open", 2))
    capsys.readouterr()
    assert main(["inspect", str(tmp_path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["classes"].keys() == {"fist", "open", "rest"}

    (tmp_path / "recording.json").unlink()  # each file says enough by itself
    assert [r.segments for r in files.load(tmp_path).recordings] == [r.segments for r in dataset.recordings]


def test_awkward_names_come_back_and_stay_text(tmp_path, monkeypatch):
    gestures, channels = ["=1+1", "../<b>x", "NaN", "1.50", "握る", 'a;"b"'], ("Fz", "=x", "time of day")
    text = as_text(SAMPLES, ",".join(channels))
    options = ["--repetitions", 1, "--emg-columns", "1,2,3"]
    assert record(monkeypatch, tmp_path / "in", *options, text=text, gestures=",".join(gestures)) == 0
    dataset = files.load(tmp_path / "in")
    assert set(dataset.classes) == {*gestures, "rest"} and dataset.channels == channels
    written = list(tmp_path.rglob("*.csv"))
    assert {path.parent for path in written} == {tmp_path / "in/session-1"}
    assert not any(b",=" in path.read_bytes() for path in written)


def test_a_channel_that_hardly_moves_at_first_is_not_taken_for_labels(tmp_path, monkeypatch):
    samples = (512 + 1e6 * SAMPLES).round()
    samples[1, :300] = np.repeat([40, 41, 40], 100)
    assert record(monkeypatch, tmp_path, text=as_text(samples)) == 0
    np.testing.assert_array_equal(files.load(tmp_path).recordings[0].samples, samples[:, :TAKE])


def test_a_ramp_can_be_regressed(tmp_path, monkeypatch):
    assert record(monkeypatch, tmp_path, "--ramp") == 0
    assert len(files.load(tmp_path).channels) == 3
    effort = files.load(tmp_path, targets=["effort"]).recordings[0].targets[0]
    np.testing.assert_allclose(effort, np.r_[np.zeros(FS), np.arange(FS) / FS], atol=1e-4)


def test_a_weak_take_a_dead_channel_and_hum_are_noticed(tmp_path, monkeypatch, capsys):
    samples = SAMPLES + 2e-6 * np.sin(2 * np.pi * 60 * np.arange(8 * TAKE) / FS)
    samples[:, TAKE + FS : 2 * TAKE] = samples[:, TAKE : TAKE + FS]
    samples[2, 3 * TAKE :] = 0
    assert record(monkeypatch, tmp_path, text=as_text(samples)) == 0
    assert [line for line in capsys.readouterr().err.splitlines() if "Take" in line] == [
        "warning: Take 2, open: no stronger than the rest before it.",
        "warning: Take 4, fist: no signal on ch3.",
    ]
    assert files.load(tmp_path).mains_hz == 60


@pytest.mark.parametrize(
    ("options", "text", "message"),
    [
        ([], as_text(SAMPLES[:2]), "has 2 channels (ch1, ch2), but the takes in"),
        (["--fs", 500], as_text(SAMPLES), "at 500 Hz, but the takes in"),
        (["--gestures", "fist,Fist"], b"", "twice"),
        (["--gestures", "fist,"], b"", "no name"),
        (["--hold", "nan"], b"", "--hold"),
        (["--repetitions", 0], b"", "--repetitions"),
        (["modle=lda"], b"", "Did you mean 'model'?"),
    ],
    ids=["channels", "rate", "twice", "empty", "hold", "repetitions", "override"],
)
def test_what_does_not_fit_is_refused_and_changes_nothing(
    tmp_path, monkeypatch, capsys, options, text, message
):
    assert record(monkeypatch, tmp_path, "--repetitions", 1) == 0
    before = {path: path.is_dir() or path.read_bytes() for path in tmp_path.rglob("*")}
    assert record(monkeypatch, tmp_path, *options, text=text) == 2
    assert message in capsys.readouterr().err
    assert {path: path.is_dir() or path.read_bytes() for path in tmp_path.rglob("*")} == before


def test_an_unknown_rate_is_asked_for(tmp_path, monkeypatch, capsys):
    assert piped(monkeypatch, as_text(SAMPLES), "record", tmp_path / "new", "--gestures", "fist") == 2
    assert "Give it with --fs" in capsys.readouterr().err
    assert not (tmp_path / "new").exists()


def test_a_source_that_ends_early_leaves_the_whole_takes(tmp_path, monkeypatch, capsys):
    assert record(monkeypatch, tmp_path, text=as_text(SAMPLES[:, : 3 * TAKE - 1])) == 2
    err = capsys.readouterr().err
    assert "ended before the last take" in err and "2 of 4 takes" in err
    assert len(files.load(tmp_path).recordings) == 2


def test_a_full_disk_is_named_and_leaves_the_earlier_takes(tmp_path, monkeypatch, capsys):
    def fsync(_):
        if len(list(tmp_path.glob("*/*.csv"))) == 2:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)
    assert record(monkeypatch, tmp_path) == 1
    assert "Take 3 cannot be written" in (err := capsys.readouterr().err) and "the disk is full" in err
    assert sorted(path.name for path in tmp_path.glob("*/*")) == ["001-fist.csv", "002-open.csv"]


@pytest.mark.parametrize("count", [2, 3, 4, 5])
def test_each_gesture_follows_each_other_equally_often(count):
    prompts = balanced(list("abcde"[:count]), 2 * count)
    rounds = [[p.gesture for p in prompts if p.repetition == number + 1] for number in range(2 * count)]
    assert all(sorted(order) == list("abcde"[:count]) for order in rounds)
    followers = Counter(pair for order in rounds for pair in pairwise(order))
    assert len(followers) == count * (count - 1) and set(followers.values()) == {2}


@pytest.mark.parametrize("size", [1, 7, 1000])
def test_a_take_that_loses_its_signal_starts_again(size):
    samples = np.arange(1.0, 1001)[None]
    samples[0, 20:25] = samples[0, 130:170] = np.nan  # a lost packet, and then a pulled cable
    prompter = Prompter(balanced(["a", "b"], 1), Timing(100, hold_s=0.8, rest_s=0.2))
    for start in range(0, 1000, size):
        prompter.push(samples[:, start : start + size])
    first, second = prompter.takes.get_nowait(), prompter.takes.get_nowait()
    np.testing.assert_equal(first.samples, samples[:, :100])
    assert second.prompt.gesture == "b" and second.samples[0, 0] > 170 and np.isfinite(second.samples).all()


def test_contact_is_judged_from_the_raw_signal():
    noise = np.random.default_rng(0).normal(size=(6, 2000))
    hum = np.sqrt(2) * np.sin(2 * np.pi * 50.2 * np.arange(2000) / 1000)
    samples = 512 + noise + hum * np.array([[1], [1], [20], [1], [1], [1]])
    samples[3], samples[4] = 1023, samples[4].clip(510, 514)
    samples[5] = samples[5].round()
    contacts = _contact.judge(samples, 1000)
    assert [c.state for c in contacts] == ["ok", "ok", "poor contact", "no signal", "clipping", "ok"]
    assert contacts[0].mains_hz == 50 and contacts[0].hum == pytest.approx(0.5, abs=0.05)
    assert [c.state for c in _contact.judge(noise[:2] + 10 * hum, 1000)] == ["hum", "hum"]


@pytest.mark.parametrize(("arriving_hz", "warnings"), [(970, 0), (500, 1)])
def test_samples_that_come_at_another_rate_are_told_of_once(caplog, arriving_hz, warnings):
    pump, began = Pump(Source("In", 1, None, None, []), Scope(1000, ["a"], [0])), time.perf_counter()
    for number in range(1, 300):
        pump._pass_on(np.zeros((1, 100)), began + 100 * number / arriving_hz)
    assert (
        caplog.text.count("samples a second") == caplog.text.count("gives 500 samples a second") == warnings
    )
