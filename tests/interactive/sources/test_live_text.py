"""Text that arrives in pieces reads like a file of it, and a source that falls silent decides nothing."""

import time

import numpy as np
import pytest

from emgnet.data import formats
from emgnet.errors import InputError
from emgnet.interactive.sources import feed
from emgnet.interactive.sources.source import POLL_S, from_bytes

ROW = np.arange(1500)
WANTED = ("ch1", "ch2", "ch3")
X = (512 + np.random.default_rng(0).normal(size=(len(ROW), 3)) * 40).astype(int)


def live(blocks, wanted=WANTED, **options):
    return from_bytes(blocks, "In", 1000, wanted, 250, **options)


def text(rows, header=""):
    return (header + "".join(",".join(map(str, row)) + "\n" for row in rows)).encode()


def log(rng):
    """What a board might send, and the `[time, 3]` samples that it stands for."""

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    samples = rng.normal(512, 40, (len(ROW), 3)).round(decimals := one_of(0, 2))
    clock, stamps = one_of(
        ("", ROW),
        ("counter", (ROW + rng.integers(256)) % 256),
        ("sample", ROW + 65_000),
        ("millis", ROW + 5000),
        ("time", (ROW / 1000 + 3.25).round(3)),
        ("micros", ((ROW + 9 + rng.uniform(-0.04, 0.04, len(ROW))) * one_of(991, 1000, 1009)).astype(int)),
    )
    restart = int(rng.integers(1300, 1400)) if clock in ("millis", "micros") and one_of(0, 1) else None
    if restart:
        stamps = np.r_[stamps[:restart], stamps[: len(ROW) - restart] - stamps[0]]
    separator, named, trailing = one_of(",", ";", "\t", " ", ", "), one_of(0, 0, 1), one_of(0, 0, 1)
    names = [*filter(None, [clock]), "a", "b", "c", *one_of([], ["label"])]

    def line(stamp, row):
        cells = dict(zip("abc", (f"{v:.{decimals}f}" for v in row), strict=True)) | {
            clock: stamp,
            "label": "fist",
        }
        return separator.join(f"{n}:" * named + str(cells[n]) for n in names) + separator * trailing

    lines = list(map(line, stamps, samples))
    damaged = int(rng.integers(5, 600))
    lines[damaged] = one_of(lines[damaged] + separator + lines[damaged], f"5?2{separator}", "ets Jun 8 2016")
    samples[damaged] = np.nan
    if clock:
        lost = slice(start := int(rng.integers(700, 1100)), start + int(rng.integers(3, 100)))
        samples[lost] = np.nan
        del lines[lost]
    samples = np.insert(samples, restart, np.nan, axis=0) if restart else samples
    has_header = not named and (len(names) > 3 or one_of(0, 1))
    opening = [*one_of([], ["EMG logger ready"], ["rst:0x1 (POWERON)", "", "Starting..."])]
    opening += [separator.join(names)] if has_header else one_of([], ["7"])
    end = one_of("\n", "\r\n", "\r", "\r\r\n")
    content = end.join(opening + lines) + one_of(end, "", end + "5")
    return content.encode(one_of("utf-8", "utf-8", "utf-8-sig", "utf-16")), samples


@pytest.mark.parametrize("seed", range(60))
def test_a_file_and_its_bytes_in_any_chunks_give_the_same_samples_and_gaps(tmp_path, seed):
    rng = np.random.default_rng(seed)
    content, expected = log(rng)
    (tmp_path / "log.txt").write_bytes(content)
    np.testing.assert_array_equal(formats.read(tmp_path / "log.txt").samples.T, np.float32(expected))
    for cuts in ([], [*range(60), *np.sort(rng.integers(60, len(content), 150))]):
        source = live(content[a:b] for a, b in zip([0, *cuts], [*cuts, None], strict=True))
        feed.check_rate(source, 1000)
        np.testing.assert_array_equal(np.hstack(list(source.chunks)).T, np.float32(expected))


@pytest.mark.parametrize(
    "stamps",
    [np.floor(ROW * 1.01), np.floor(ROW * 0.99), ROW // 8 * 8 + ROW // 8 * 7 % 5],
    ids=["slow", "fast", "packets"],
)
def test_whole_milliseconds_near_the_rate_are_borne(stamps):
    source = live([text(np.c_[stamps, X].astype(int), "millis,a,b,c\n")])
    feed.check_rate(source, 1000)
    np.testing.assert_array_equal(np.hstack(list(source.chunks)).T, X)


def test_jitter_does_not_hide_another_rate():
    stamps = (ROW + 9 + np.random.default_rng(0).uniform(-0.04, 0.04, len(ROW))) * 4000
    with pytest.raises(InputError, match="sampled at 250 Hz"):
        feed.check_rate(live([text(np.c_[stamps, X].astype(int), "micros,a,b,c\n")]), 1000)


def test_a_loss_across_the_first_wrap_is_seen():
    rows = np.delete(np.c_[ROW % 1024, X], np.s_[1000:1050], axis=0)
    samples = np.hstack(list(live([text(rows, "counter,a,b,c\n")]).chunks))
    assert np.flatnonzero(np.isnan(samples[0])).tolist() == list(range(1000, 1050))


@pytest.mark.parametrize(
    ("extra", "channels"),
    [(ROW // 500, 3), (ROW // 40 + 512, 4)],
    ids=["a class that holds", "a slow channel"],
)
def test_the_models_channels_settle_what_the_first_rows_leave_open(extra, channels):
    source = live([text(np.c_[X, extra])], [f"ch{n + 1}" for n in range(channels)])
    np.testing.assert_array_equal(np.hstack(list(source.chunks)).T, np.c_[X, extra][:, :channels])


def test_noise_from_a_boards_start_is_survived_and_damage_is_counted(caplog):
    noise = bytes([0, 0x8E, 3, 0xFF, 0x1C, 0, 0x92]) * 6 + b"\r\n"
    blocks = [noise, text(X[:300]), *(b"1,2\n" + text(X[i : i + 1]) for i in range(300, 312))]
    assert np.isnan(np.hstack(list(live(blocks).chunks))[0]).sum() == 12
    assert len([line for line in caplog.messages if "leaves a gap" in line]) == 5
    assert "In had 12 damaged lines in all." in caplog.messages


def test_a_stream_that_is_mostly_damage_is_refused():
    with pytest.raises(InputError, match=r"line 2, column 3: '\(\d+\)' is not a plain number"):
        live([text([a, b, f"({c})" if i % 3 == 1 else c] for i, (a, b, c) in enumerate(X))])


def test_an_endless_line_is_refused_before_it_ends():
    blocks = iter([text(X), *[b"7" * 2**16] * 100])
    with pytest.raises(InputError, match="line 1501: longer than the limit"):
        list(live(blocks).chunks)
    assert len(list(blocks)) > 80


def test_silence_becomes_missing_samples_that_the_clock_does_not_count_again(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])

    def blocks():
        yield text(np.c_[ROW, X][:500], "millis,a,b,c\n")
        for _ in range(12):
            now[0] += POLL_S
            yield b""
        yield text(np.c_[ROW, X][1200:])

    chunks = [(now[0], chunk) for chunk in feed.with_silence(live(blocks()), 1000).chunks]
    assert 0.25 < next(at for at, chunk in chunks if np.isnan(chunk).any()) < 0.4
    expected = np.where(((ROW >= 500) & (ROW < 1200))[:, None], np.nan, X)
    np.testing.assert_array_equal(np.hstack([chunk for _, chunk in chunks]).T, expected)
