"""A long text is parsed in blocks. That must change nothing but the memory that it takes."""

import tracemalloc

import numpy as np
import pytest

from emgnet.data import formats, mapping
from emgnet.data.formats import text
from emgnet.data.formats.text import FileLines
from emgnet.errors import InputError

NOISE = np.random.default_rng(0).normal(size=(1500, 3))
ROWS = [",".join(f"{value:.4f}" for value in row) for row in NOISE]
LABELLED = [f"{n / 1000 + (n > 700):.3f},{row},{n // 400}" for n, row in enumerate(ROWS)]


def changed(rows, changes):
    return [changes.get(number, row) for number, row in enumerate(rows)]


TEXTS = {
    "plain": ROWS,
    "times, a jump and labels": ["# Rate: 1000 Hz", "time,a,b,c,label", *LABELLED],
    "labels that turn to words": [
        "time,a,b,c,label",
        *(row.replace(",3", ",fist") if row.endswith(",3") and ",3." not in row else row for row in LABELLED),
    ],
    "damage": changed(ROWS, {300: "1,2", 900: "0.1,oops,0.3", 1200: "0.5,,nan", 1499: "0.1"}),
    "empty rows": changed(ROWS, {100: "", 500: "# pause", **dict.fromkeys(range(600, 700), ",,")})
    + [",,"] * 90,
    "decimal commas": [row.replace(",", ";").replace(".", ",") for row in ROWS],
    "comments on rows": changed(ROWS, {1000: f"{ROWS[0]},#* fist"}),
    "a monitor": [f"12:00:{n / 1000:06.3f} -> a:{a:.3f},b:{b:.3f}" for n, (a, b, _) in enumerate(NOISE)],
    "a tall cell": ['"left', 'arm",b,c', *ROWS],
}


@pytest.mark.parametrize(("encoding", "end"), [("utf-8", "\n"), ("utf-16", "\r\n")])
@pytest.mark.parametrize("name", TEXTS)
def test_blocks_give_what_the_whole_gives(name, encoding, end, tmp_path, monkeypatch):
    (path := tmp_path / "a.csv").write_bytes(end.join(TEXTS[name]).encode(encoding))
    whole = formats.read(path, fs=1000)
    assert np.isfinite(whole.samples).sum() > 2500
    for module, setting, value in [
        (text, "_SHORT", 0),
        (text, "_BLOCK", 1001),
        (mapping, "BLOCK", 97),
        (mapping, "IN_MEMORY", 999),
    ]:
        monkeypatch.setattr(module, setting, value)
    np.testing.assert_equal(vars(formats.read(path, fs=1000)), vars(whole))


@pytest.mark.slow
def test_four_times_the_rows_take_no_more_memory(tmp_path):
    peaks = []
    for copies in (40, 160):
        (path := tmp_path / f"{copies}.csv").write_text("\n".join(ROWS * copies))
        tracemalloc.start()
        samples = formats.read(path).samples
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        np.testing.assert_allclose(samples, np.tile(NOISE.T, copies), atol=1e-4)
    assert peaks[1] < 1.2 * peaks[0]


def test_without_room_on_disk_it_works_in_memory(monkeypatch):
    def full(**_):
        raise OSError("No space left on device")

    monkeypatch.setattr("tempfile.TemporaryFile", full)
    assert mapping.zeros((10**6,)).flags.owndata


def test_a_file_that_is_cut_while_it_is_read_is_named(tmp_path):
    (path := tmp_path / "a.csv").write_text("\n".join(ROWS))
    with path.open("rb") as file:
        lines = FileLines(path, file, 1000)
        path.write_text(ROWS[0])
        with pytest.raises(InputError, match=r"a\.csv changed while"):
            list(lines)
