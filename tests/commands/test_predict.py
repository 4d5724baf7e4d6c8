import csv
import io
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from emgnet.cli import main
from emgnet.errors import InputError
from emgnet.interactive.sources.feed import match_channels, pick
from emgnet.interactive.sources.source import Source, from_lines, mark_gaps
from emgnet.runtime import Postprocess
from emgnet.storage import from_cell
from tests.export.decoders import CLASSES, signal
from tests.interactive.support import LOOPBACK_ONLY, WITHOUT_TORCH, Running

SAMPLES = signal(3) * np.float32([[9, 0.1, 1], [1, 9, 0.1]]).repeat(1000, axis=1)  # a class a second


@pytest.fixture(scope="module")
def model(exported):
    return exported(channels=("flexor", "extensor"))


def text(samples, header=""):
    lines = io.StringIO()
    np.savetxt(lines, samples.T, fmt="%.9g", delimiter=",", header=header, comments="")
    return lines.getvalue()


def labels_in(output):
    return [from_cell(row["label"]) for row in csv.DictReader(output.splitlines())]


def scored(chain, samples, method="vote"):
    return [CLASSES[i] if i >= 0 else "" for i in Postprocess(method).apply(chain.probabilities(samples))[0]]


def test_a_file_is_matched_by_name_and_voted(model, tmp_path, capsys):
    chain, path = model
    samples = SAMPLES.copy()
    samples[0, 1500] = np.nan
    recording = tmp_path / "recording.csv"
    recording.write_text(
        text(np.vstack([samples[1], signal(3, seed=1)[0], samples[0]]), "extensor,other,flexor")
    )
    assert main(["predict", str(path), str(recording)]) == 0
    voted = capsys.readouterr().out
    assert voted.startswith("time_s,label,confidence\n0.25,")
    assert "\n1.55,,\n" in voted
    assert ",=" not in voted
    assert labels_in(voted) == scored(chain, samples)
    assert main(["predict", str(path), str(recording), "--per-window"]) == 0
    assert labels_in(capsys.readouterr().out) == scored(chain, samples, "none") != labels_in(voted)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (text(np.vstack([np.arange(3000) / 2000, SAMPLES]), "time,flexor,extensor"), [], "2000 Hz"),
        (text(SAMPLES), ["--fs", "500"], "500 Hz, but the model takes 1000 Hz"),
        (text(SAMPLES, "flexor,biceps"), [], "(flexor, biceps)"),
        (text(signal(1, channels=3)), [], "has 3 (unnamed)"),
        (text(SAMPLES[:, :249]), [], "249 samples"),
        (text(SAMPLES), ["--lsl", "amplifier"], "not both"),
    ],
    ids=["time column", "stated rate", "names", "count", "short", "two sources"],
)
def test_what_does_not_fit_is_refused(model, tmp_path, capsys, content, options, message):
    (tmp_path / "recording.csv").write_text(content)
    assert main(["predict", str(model[1]), str(tmp_path / "recording.csv"), *options]) == 2
    out, err = capsys.readouterr()
    assert message in err
    assert not out


@pytest.mark.parametrize(
    ("wanted", "offered", "chosen", "rows"),
    [
        ("ch2", 3, None, [1]),
        ("ch2", 1, None, [0]),
        ("ch2 ch1", 2, None, [1, 0]),
        ("ch1 ch2", "a b", None, [0, 1]),
        ("a b", 2, None, [0, 1]),
        ("a b", "x y z", "z, 1", [2, 0]),
        ("ch1 ch2", 3, "1,2", [0, 1]),
        ("ch1 ch2", 3, None, "--emg-columns"),
        ("ch1 ch2", 1, None, "takes 2 channels.*has 1"),
        ("a b", "a a b", None, "several"),
        ("a b", 3, "0,1", "'0' is not a channel"),
        ("a b", 3, "1,1", "twice"),
        ("a b", 3, "1", "takes 2"),
    ],
)
def test_matching_channels(wanted, offered, chosen, rows):
    names = None if isinstance(offered, int) else tuple(offered.split())
    width = len(names) if names else offered

    def matched():
        source = Source("In", width, names, None, [np.arange(width)])
        source = pick(source, chosen.split(",")) if chosen else source
        return next(iter(source.chunks))[match_channels(source, wanted.split(), bool(chosen))].tolist()

    if isinstance(rows, list):
        assert matched() == rows
    else:
        with pytest.raises(InputError, match=rows):
            matched()


@pytest.mark.parametrize(
    "content",
    [b"1.5,2\r\n\r\n3,\r\n", b"\xef\xbb\xbfa;b\n1,5;2\n3;NaN\n", b"# note\n 1.5  2\n3 nan", b"1.5\t2\n3\t\n"],
)
def test_dialects_of_lines(content):
    np.testing.assert_equal(
        np.hstack(list(from_lines(io.BytesIO(content), "In").chunks)), [[1.5, 3], [2, np.nan]]
    )


@pytest.mark.parametrize("line", [b"3", b"\xff,x", b"3,4,5"])
def test_a_bad_line_is_a_gap(line):
    source = from_lines([b"1,2"] * 20 + [line, b"5,6"], "In")
    np.testing.assert_equal(np.hstack(list(source.chunks))[:, -3:], [[1, np.nan, 5], [2, np.nan, 6]])


@pytest.mark.parametrize(("content", "message"), [(b"", "empty"), (b"hello\n" * 30, "no rows of numbers")])
def test_lines_without_a_table_are_refused(content, message):
    with pytest.raises(InputError, match=message):
        from_lines(io.BytesIO(content), "In")


def piped(monkeypatch, path, table, *options):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(table.to_csv(index=False).encode())))
    return main(["predict", str(path), "-", *options])


def timed(times, name="time"):
    return pd.DataFrame({name: times, "a": SAMPLES[0], "label": "fist", "b": SAMPLES[1]})


@pytest.mark.parametrize(
    ("name", "times"),
    [
        ("time", np.arange(3000) / 1000),
        ("Timestamp", 1.7e9 + np.arange(3000) / 1000),
        ("t (us)", np.arange(3000) * 1000),
        ("sample", np.arange(3000)),
    ],
)
def test_a_pipe_shows_gaps_by_its_clock(exported, monkeypatch, capsys, name, times):
    chain, path = exported()
    lost = SAMPLES.copy()
    lost[:, 1500:1503] = np.nan
    assert piped(monkeypatch, path, timed(times, name).drop(range(1500, 1503))) == 0
    assert labels_in(capsys.readouterr().out) == scored(chain, lost) != scored(chain, SAMPLES)


@pytest.mark.parametrize("times", [np.arange(3000) // 10 / 100, "12:00:01"], ids=["on arrival", "text"])
def test_coarse_times_on_a_pipe_make_no_gaps(model, monkeypatch, capsys, times):
    assert piped(monkeypatch, model[1], timed(times), "--emg-columns", "2,4") == 0
    assert labels_in(capsys.readouterr().out) == scored(model[0], SAMPLES)


def test_a_pipe_of_another_rate_or_a_channel_short_is_refused(exported, monkeypatch, capsys):
    path = exported()[1]
    for table, options, message in [
        (timed(np.arange(3000) / 500), [], "500 Hz"),
        (timed(np.arange(3000) / 500), ["--fs", "1000"], "500 Hz"),
        (timed(np.arange(3000) / 1000)[["time", "a"]], [], "has 1 (a)"),
    ]:
        assert piped(monkeypatch, path, table, *options) == 2
        assert message in capsys.readouterr().err


def test_a_jump_in_time_becomes_missing_samples():
    pulls = [([[1], [2]], [0.0, 0.1]), ([], []), ([[3], [4], [5]], [0.5, 0.7, 1.1])]
    gap = [np.nan] * 3
    np.testing.assert_equal(np.hstack(list(mark_gaps(pulls, fs=10)))[0], [1, 2, *gap, 3, 4, *gap, 5])


def test_a_pipe_is_answered_at_once_and_its_silence_is_no_decision(model):
    chain, path = model
    with Running("-c", WITHOUT_TORCH, "predict", path, "-") as predict:
        predict.process.stdin.write(text(SAMPLES[::-1, :250], "extensor,flexor"))
        predict.process.stdin.flush()
        assert labels_in(predict.read(3)) == [scored(chain, SAMPLES)[0], ""]
        predict.process.stdin.write(text(SAMPLES[::-1]))
        predict.process.stdin.close()
        predict.reader.join(60)
        assert predict.lines.queue[-1].split(",")[1]
        assert predict.process.wait(60) == 0


def test_a_file_needs_no_torch(model, tmp_path):
    np.save(tmp_path / "recording.npy", SAMPLES.T)
    command = [sys.executable, "-c", WITHOUT_TORCH, "predict", model[1], tmp_path / "recording.npy"]
    assert labels_in(subprocess.check_output(command, text=True)) == scored(model[0], SAMPLES)


SENDER = """
import sys, numpy, pylsl
info = pylsl.StreamInfo("Ann's amplifier", "EMG", 2, 1000, "float32", source_id="amplifier-1")
info.set_channel_labels(["extensor", "flexor"])
outlet = pylsl.StreamOutlet(info)
print("ready", flush=True)
outlet.wait_for_consumers(60)
outlet.push_chunk(numpy.load(sys.argv[1]).tolist())
sys.stdin.read()
"""


def test_an_lsl_stream_on_loopback(model, tmp_path):
    pytest.importorskip("pylsl")
    chain, path = model
    config = tmp_path / "lsl_api.cfg"
    config.write_text(LOOPBACK_ONLY.format(pid=os.getpid()))
    np.save(tmp_path / "samples.npy", SAMPLES[::-1].T)
    with Running("-c", SENDER, tmp_path / "samples.npy", LSLAPICFG=str(config)) as sender:
        sender.read(1)
        with Running(
            "-c", WITHOUT_TORCH, "predict", path, "--lsl", "Ann's amplifier", LSLAPICFG=str(config)
        ) as predict:
            assert labels_in(predict.read(57)) == scored(chain, SAMPLES)
            assert predict.read(1).endswith(",,\n")  # the sender is there, but silent
            sender.process.stdin.close()
            assert predict.process.wait(60) == 0
