"""The scores that count every decision, against a stream of the exported file and against known tables."""

import numpy as np
import pandas as pd
import pytest

import emgnet
from emgnet.data.recording import Dataset, Recording, Segment
from emgnet.evaluation.metrics import score_continuous

FS, CLASSES = 1000, ("rest", "fist", "tap")


def performance(name, lengths, repetitions, seed):
    """One recording. Each repetition is the classes in turn, for so many samples."""
    edges = np.cumsum([0, *lengths * len(repetitions)])
    order = [(label, number) for number in repetitions for label in CLASSES]
    segments = tuple(
        Segment(int(a), int(b), *each) for a, b, each in zip(edges, edges[1:], order, strict=False)
    )
    levels = {"rest": [1, 1], "fist": [8, 2], "tap": [2, 8]}
    gains = np.hstack([np.repeat(np.c_[levels[s.label]], s.stop - s.start, axis=1) for s in segments])
    samples = gains * np.random.default_rng(seed).standard_normal(gains.shape)
    return Recording(samples.astype(np.float32), FS, ("ch1", "ch2"), segments, name=name)


@pytest.mark.slow
def test_every_decision_of_the_file_counts_also_in_short_takes_and_gaps(tmp_path):
    test = performance("test", [1030, 910, 160], [3, 4], seed=1)
    test.samples[0, 1500] = np.nan
    recordings = (performance("train", [1000, 1000, 1000], [1, 2], seed=0), test)
    dataset = Dataset("taps", recordings, CLASSES, test_repetitions=(3, 4), rest="rest")
    run = emgnet.train("model=lda", "frontend=none", "logger=none", f"out={tmp_path}", dataset=dataset)

    decisions = emgnet.Stream(tmp_path / "folds/subject-1/model.onnx").push(test.samples)
    truth = test.labels[[round(decision.time_s * FS) - 1 for decision in decisions]]
    assert run.continuous.voted.tolist() == [decision.label or "" for decision in decisions]
    assert run.metrics["accuracy_continuous"] == np.mean(truth == [decision.label for decision in decisions])
    assert "tap" not in set(run.streams.label) and "tap" in set(run.continuous.label)
    assert run.metrics["accuracy_continuous"] < run.metrics["accuracy_stream_voted"] - 0.1
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"<dd>{100 * run.metrics['accuracy_continuous']:.1f}%</dd>" in page
    assert "every decision in 6 takes and 4 s" in page and "Of 5 changes" in page


@pytest.mark.parametrize(
    ("decided", "followed"),
    [
        ("aabbbbbbbbbb", 1),
        ("aaaabbbbbbbb", 1),
        ("aaaaabbbbbbb", 0),  # late
        ("abbbcbbbbbbb", 0),  # a flicker
        ("abbb bbbbbbb", 0),  # no decision
        ("abbbbbbbbbaa", 1),  # let go early
        ("aaaaaaaaaaaa", 0),
    ],
)
def test_a_change_counts_if_it_is_followed_in_time_and_held(decided, followed):
    take = {"fold": "f", "take": "1", "label": "b", "previous": "a", "since_ms": 100 * np.arange(1, 13)}
    table = pd.DataFrame(take | {"voted": [letter.strip() for letter in decided]})
    expected = {"accuracy_continuous": decided.count("b") / 12, "changes_followed": followed}
    assert score_continuous(table) == expected
    assert score_continuous(table.assign(previous=""))["changes_followed"] is None
