import html
import json
import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
import torch

from emgnet.cli import main
from emgnet.data.datasets import synthetic
from emgnet.errors import InputError
from emgnet.evaluation.signals import write_signals
from emgnet.layers import Deconvolution
from emgnet.reporting import gallery, plots, write_report
from emgnet.reporting.plots._timing import accuracy_by_vote
from emgnet.reporting.plots.style import render
from emgnet.runs import Run
from tests.evaluation.runs import AWKWARD, decisions, decoder_for, rows, write_run

BOLD = "<b>x</b>"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    texts = {"name": BOLD, "warnings": [f"{BOLD} clips"], "channels": [BOLD, "$\\frac$"]}
    table = decisions([0.9, 0.6], AWKWARD)
    config = {"postprocess": {"method": "hmm"}}
    texts |= {"command": f"emgnet train 'model={BOLD}'", "overrides": [f"model={BOLD}"]}
    run = write_run(tmp_path_factory.mktemp("run") / BOLD[:3], table, config=config, stream=table, **texts)
    (run.folder / "folds/subject-1/curves.csv").write_text(
        "step,train/loss,validation/loss\n10,2,\n20,1,1.5\n"
    )
    (run.folder / "stress.csv").write_text(
        "fault,subject,accuracy_stream_voted,error_stream_voted,no_decision_rate,format\n"
        f"clean,1,0.9,0.1,0,1\nstuck-{BOLD},1,0.5,0.3,0.2,1\n"
    )
    data = synthetic.load(people=1, gestures=4, repetitions=2, seconds=0.6, rest_seconds=0.6, electrodes=2)
    names = dict(zip(data.classes, AWKWARD, strict=True))
    whole = data.recordings[0]
    segments = tuple(s._replace(label=names[s.label]) for s in whole.segments)
    data = replace(data, recordings=(replace(whole, segments=segments),), classes=AWKWARD, rest=None)
    for fold, subject in zip(run.info.folds, "12", strict=True):
        recording = replace(data.recordings[0], subject=subject)
        write_signals(run.folder / "folds" / fold / "signals.npz", decoder_for(data), [recording])
    return run


def test_every_plot_is_drawn_and_matplotlib_is_left_as_it_was(run):
    before = dict(mpl.rcParams.copy().find_all("font|text|figure|axes"))
    figures = plots.figures(run)
    assert len(figures) == 12 and dict(mpl.rcParams.find_all("font|text|figure|axes")) == before
    figures["confusion"].draw_without_rendering()  # as somebody else would, outside our settings
    assert all(html.escape(name) in render(figures["confusion"], "svg").decode() for name in AWKWARD)


def test_the_confusion_plot_has_true_classes_as_rows_and_shows_rejections(tmp_path):
    run = write_run(tmp_path, rows("aaaab", "aaaab", ["a", "b", "b", "", "b"]))
    assert plots.confusion(run).axes[0].images[0].get_array().tolist() == [[25, 50, 25], [0, 100, 0]]


def test_the_stream_is_plotted_on_request(tmp_path):
    run = write_run(tmp_path / "new", rows("ab", "ab"), stream=rows("ab", "aa"))
    assert plots.confusion(run).axes[0].images[0].get_array().tolist() == [[100, 0], [0, 100]]
    assert plots.confusion(run, stream=True).axes[0].images[0].get_array().tolist() == [[100, 0], [100, 0]]
    with pytest.raises(InputError, match="no decisions in streams"):
        plots.confusion(write_run(tmp_path / "old", rows("ab", "ab")), stream=True)


def test_calibration_and_rejection_show_the_known_shares(tmp_path):
    first = rows("aaaaaaaa", "aaaaabbb", [*"aaaaabb", ""]).assign(confidence=[0.95] * 4 + [0.555] * 4)
    table = pd.concat([first, rows("bb", "bb", subject="2").assign(confidence=0.95)])
    run = write_run(tmp_path, table, stream=table)
    np.testing.assert_allclose(
        plots.calibration(run).axes[0].collections[0].get_offsets(), [[55.5, 25], [95, 100]]
    )
    curve = plots.rejection(run).axes[0].lines[0].get_xydata()  # each subject weighs a half
    np.testing.assert_allclose(curve[[0, 55, 56]], [[6.25, 40 / 3], [6.25, 40 / 3], [25, 0]])


def test_the_loss_curves_are_the_stored_ones(run):
    lines = plots.curves(run).axes[0].lines
    assert [line.get_xydata().tolist() for line in lines] == [[[10, 2], [20, 1]], [[20, 1.5]]]


def test_no_layer_is_shown_that_the_run_did_not_use():
    """Release 1 stored illustrations of both layers with every run."""
    stored = Path(__file__).parents[1] / "stored/format-1"
    for name, expected in {"gru": ["EMG"], "lda": ["EMG", "Denoised"], "cnn": ["EMG", "Firings"]}.items():
        assert [axes.get_ylabel() for axes in plots.traces(stored / name).axes[::2]] == expected
        assert ("kernel" in gallery.shown(Run.open(stored / name))) == (name == "cnn")
    assert [len(plots.kernel(stored / name).axes) for name in ("gru", "cnn")] == [1, 2]


@pytest.mark.parametrize(
    ("file", "content", "message"),
    [
        ("stress.csv", "fault,subject,format\nclean,1,2\n", "Upgrade"),
        ("stress.csv", "fault,subject,format\nclean,1,1\n", "damaged"),
        ("stress.csv", "", "damaged"),
        ("folds/subject-1/curves.csv", "step,train/loss\n10,x\n", "damaged"),
    ],
)
def test_a_newer_or_damaged_table_is_explained(tmp_path, file, content, message):
    run = write_run(tmp_path)
    (tmp_path / file).write_text(content)
    with pytest.raises(InputError, match=f"{Path(file).name}.*{message}"):
        _ = run.stress, run.curves


def test_the_vote_curve_starts_afresh_with_each_recording(tmp_path):
    run = write_run(tmp_path, pd.concat([rows("aaaa", "aaba"), rows("bb", "bb", recording="b.csv")]))
    accuracy, exact = accuracy_by_vote(run, [1, 3])
    assert exact and accuracy.tolist() == [[5 / 6, 1]]


def test_the_vote_curve_pays_for_a_transition_but_not_for_a_long_jump(tmp_path):
    parts = [rows("aaaaaa", "aaaaaa"), rows("bbbb", "bbbb", start=0.75), rows("aa", "aa", start=9)]
    run = write_run(tmp_path, pd.concat(parts))
    accuracy, exact = accuracy_by_vote(run, [5, 9])
    assert not exact and accuracy.tolist() == [[1, 10 / 12]]


def test_the_vote_curve_takes_the_time_before_a_movement_for_rest(tmp_path):
    parts = [rows("b" * 10, "b" * 10, start=5), rows("a" * 10, "a" * 10, recording="b.csv", start=5)]
    run = write_run(tmp_path, pd.concat(parts), ["rest", "a", "b"], rest="rest")
    assert accuracy_by_vote(run, [5, 11, 21], "rest")[0].tolist() == [[1, 0.7, 0.2]]
    assert accuracy_by_vote(run, [5, 11, 21])[0].tolist() == [[1, 1, 1]]


def test_true_firings_hang_below_the_found_ones_at_their_times():
    figure = plots.waveforms([0, 1, -1, 0], 500, firings=[0, 4, 1, 0], true_firings=[1, 3, 0, 2])
    stems = figure.axes[1].collections[-1].get_segments()
    np.testing.assert_allclose(stems, [[[1.5, 0], [1.5, -4]], [[6, 0], [6, -2]]])
    with pytest.raises(InputError, match=r"emg \[2, 4\]"):
        plots.waveforms(np.zeros((2, 4)), 500)


def test_plots_take_a_layer_and_tensors_with_gradients():
    layer, x = Deconvolution(1000, 1, sigma_ms=3), torch.randn(1, 1, 100, requires_grad=True)
    drawn = plots.waveforms(x[0, 0], 1000, firings=layer(x)[0, 0]).axes[1].lines[0].get_ydata()
    np.testing.assert_allclose(drawn, layer(x)[0, 0].detach())
    layer.sigma.data.fill_(2)  # as training would
    time, kernel = plots.kernel(torch.nn.Sequential(layer)).axes[1].lines[0].get_data()
    assert time[kernel.argmax()] == -2 and kernel.max() == pytest.approx(1)
    with pytest.raises(InputError, match="Linear holds no Deconvolution"):
        plots.kernel(torch.nn.Linear(1, 1))


def test_the_page_names_the_pipeline(tmp_path):
    chain = {"_target_": "x.Chain", "a": {"_target_": "x.Lift"}, "b": {"_target_": "x.Deconvolve"}}
    config = {"frontend": chain, "features": ["mav", "wl"], "reduce": {"_target_": "torch.nn.Identity"}}
    config |= {"model": {"_target_": "x.LDA"}, "protocol": {"_target_": "x.final"}, "corruption": {}}
    write_report(write_run(tmp_path, config=config), tmp_path / "report.html")
    assert ">Lift → Deconvolve → mav, wl → LDA · final<" in (tmp_path / "report.html").read_text("utf-8")


def test_a_run_without_test_windows_says_so(tmp_path):
    write_report(write_run(tmp_path), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "no test score" in page and "accuracy" not in page
    assert re.findall(r"<h2[^>]*>(.*)</h2>", page) == ["Reproducing it"]


@pytest.mark.slow
def test_the_command_saves_figures_and_overwrites_nothing_unasked(tmp_path, capsys):
    run = write_run(tmp_path / "run", rows("ab", "ab"))
    command = ["report", str(run.folder), "--figures", str(tmp_path / "paper")]
    assert main(command) == 0
    assert (tmp_path / "paper/confusion.pdf").read_bytes().startswith(b"%PDF")
    assert main(command) == main([*command, "-o", str(tmp_path / "other.html")]) == 2
    assert "--overwrite" in capsys.readouterr().err


PROBE = """<!DOCTYPE html><iframe src="report.html" width="420" onload="
const page = this.contentDocument;
page.querySelectorAll('details').forEach(each => each.open = true);
document.body.textContent = JSON.stringify({
  drawn: [...page.images].map(image => image.naturalWidth > 0),
  markup: page.querySelectorAll('b, script, link, [href]:not(nav a), [src]:not([src^=data])').length,
  contents: [...page.querySelectorAll('nav a')].map(a => page.querySelector(a.hash).innerText == a.innerText),
  overflow: page.documentElement.scrollWidth > page.documentElement.clientWidth,
  text: page.body.innerText,
})"></iframe>"""


@pytest.mark.slow
def test_the_page_in_a_browser(run, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        pytest.skip("needs chromium on PATH")
    write_report(
        [run, write_run(tmp_path / "other", decisions([0.7, 0.5], AWKWARD))], tmp_path / "report.html"
    )
    (tmp_path / "probe.html").write_text(PROBE)
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update"]
    flags += ["--allow-file-access-from-files", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *flags, "--dump-dom", (tmp_path / "probe.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=180, check=True).stdout
    seen = json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1]))
    assert seen["drawn"] == [True] * (2 + 9 + 5)
    assert seen["contents"] == [True] * (3 + 8 + 5)
    assert not seen["markup"] and not seen["overflow"]
    for text in (
        f"{BOLD} clips",
        "=1+1",
        "75.0%",
        "Wilcoxon",
        "optimistic",
        "emgnet train out=other",
        f"electrode {BOLD} stuck",
        f"model={BOLD} has the highest",
    ):
        assert text in seen["text"]


@pytest.mark.slow
def test_runs_are_compared_and_reported_without_torch(tmp_path):
    script = """
import sys
class NoTorch:
    def find_spec(self, name, *_):
        if name.partition(".")[0] == "torch":
            raise ImportError(name)
sys.meta_path.insert(0, NoTorch())
from emgnet.cli import main
from emgnet.evaluation.summary import write_summary
assert main(["compare", "cnn", "lda"]) == main(["report", "lda", "ridge"]) == 0
assert write_summary("lda")["accuracy"] and write_summary("ridge")["r2"]
"""
    for name in ("cnn", "lda", "ridge"):
        shutil.copytree(Path(__file__).parents[1] / "stored/format-2" / name, tmp_path / name)
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, capture_output=True)
    assert "One window of EMG" in (tmp_path / "report.html").read_text("utf-8")
