"""Seeded properties of the parsers that are our own: text tables, clocks and path patterns."""

import csv
import io

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from emgnet.data import formats
from emgnet.data.datasets.patterns import compile_pattern
from emgnet.errors import InputError

seeded = settings(max_examples=150, derandomize=True, deadline=None, database=None)
seeds = st.integers(0, 2**32)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "a.csv"


@st.composite
def tables(draw):
    """The bytes of a file, and the `[channels, time]` numbers that were written to it."""
    rng = np.random.default_rng(draw(seeds))
    shape = draw(st.integers(60, 150)), draw(st.integers(1, 6))
    style, scale = draw(st.sampled_from([("{:.4f}", 1), ("{:e}", 1e-4), ("{:.0f}", 300), ("{:+.2f}", 2000)]))
    rows = [[style.format(value) for value in row] for row in rng.normal(0, scale, shape)]
    expected = np.array(rows, dtype=float).T.astype(np.float32)
    separator = draw(st.sampled_from(",;\t| "))
    if separator != "," and draw(st.booleans()):
        rows = [[cell.replace(".", ",") for cell in row] for row in rows]
    if draw(st.booleans()):
        stem = draw(st.sampled_from(["EMG", "ch", "Süd"]))
        rows.insert(0, [f"{stem}{i + 1}" for i in range(shape[1])])
    if draw(st.booleans()):
        rows = [[*row, ""] for row in rows]
    for place in draw(st.lists(st.integers(0, len(rows)), max_size=2)):
        rows.insert(place, [])
    rows[:0] = draw(st.sampled_from([[], [["Forearm study"], []], [["# exported"]]]))
    text = io.StringIO()
    end = draw(st.sampled_from(["\n", "\r\n", "\r"]))
    quoting = draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    csv.writer(text, delimiter=separator, lineterminator=end, quoting=quoting).writerows(rows)
    return text.getvalue().encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))), expected


@pytest.mark.slow
@seeded
@given(tables())
def test_any_mix_of_dialects_gives_back_the_numbers(path, table):
    path.write_bytes(table[0])
    np.testing.assert_array_equal(formats.read(path).samples, table[1])


SCRAPS = [
    b"",
    b",",
    b";",
    b"\t",
    b" ",
    b"\n",
    b"\r",
    b'"',
    b"#",
    b"-",
    b".",
    b"e",
    b"\0",
    b"\xff",
    b"nan",
    b"1",
]


@seeded
@given(tables(), seeds)
def test_a_damaged_table_is_read_or_refused_by_name(path, table, seed):
    content, rng = bytearray(table[0]), np.random.default_rng(seed)
    for _ in range(rng.integers(1, 6)):
        place = int(len(content) * rng.random() ** 3)  # mostly near the header
        content[place : place + rng.choice([0, 1, 5, 5000])] = SCRAPS[rng.integers(len(SCRAPS))]
    read_or_refuse(path, content)


WORDS = [
    b"time",
    b"emg",
    b"label",
    b"sample",
    b"0",
    b"2.5",
    b"1e300",
    b"inf",
    b"12:00:01",
    b"fs=",
    b"Devices",
]


@seeded
@given(st.lists(st.sampled_from([*SCRAPS, *WORDS, *[b",", b"\n", b"7"] * 4]), max_size=40))
def test_so_is_any_jumble(path, pieces):
    read_or_refuse(path, b"".join(pieces))


def read_or_refuse(path, content):
    path.write_bytes(content)
    try:
        signal = formats.read(path)
    except InputError as error:
        assert str(path) in str(error)
    else:
        assert signal.samples.size and not np.isinf(signal.samples).any()
        assert len(signal.samples) == len(set(signal.channels))
        assert signal.fs is None or 0 < signal.fs < np.inf


@seeded
@given(
    st.sampled_from([100, 200, 512, 1000, 1259.259, 2048, 4000]),
    st.sampled_from([("time", 1), ("time_ms", 1e3), ("Time (us)", 1e6)]),
    st.sampled_from([0, 3.25, 86400]),
    st.sets(st.integers(1, 198), max_size=15),
)
def test_a_clock_gives_the_rate_and_exactly_the_lost_samples(path, fs, unit, start, lost):
    assume(
        len(lost) < 3 or max(lost) - min(lost) < 90 or np.ptp(np.diff(sorted(lost))) > 2
    )  # unlike rounding
    rows = [f"{(start + i / fs) * unit[1]:.8f},{np.sin(i * i):.3f}\n" for i in range(200) if i not in lost]
    path.write_text(f"{unit[0]},emg\n{''.join(rows)}")
    signal = formats.read(path)
    assert signal.fs == pytest.approx(fs, rel=1e-5)
    assert set(np.flatnonzero(np.isnan(signal.samples[0]))) == lost


parts = st.text("abXY09 ,=é手.+()[", min_size=1, max_size=8)


@seeded
@given(parts, parts, parts, st.integers(0, 999), st.sampled_from(["_", "-", "/", "$^"]))
def test_a_pattern_gives_back_the_parts_of_a_path(subject, session, label, repetition, mark):
    pattern = "S{subject}/{session}" + mark + "{label}" + mark + "{repetition}.csv"
    fields = {"subject": subject, "session": session, "label": label, "repetition": str(repetition)}
    assert compile_pattern(pattern).fullmatch(pattern.format(**fields)).groupdict() == fields
