import gc
import logging
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from emgnet.data import cache, mapping
from emgnet.data.cache import cached
from emgnet.data.preprocess import design
from emgnet.data.recording import Recording, Segment
from emgnet.errors import InputError

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals or limits")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("EMGNET_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


class Source:
    def __init__(self, path):
        self.path, self.calls = path, 0
        path.write_text("1")

    def parse(self):
        self.calls += 1
        logging.getLogger("emgnet.test").info("a note on 100%")
        logging.getLogger("emgnet.test").warning("a warning")
        samples = np.float32([[int(self.path.read_text()), np.nan, 3], [4, 5, 6]])
        segments = (Segment(0, np.int64(2), "é", 3),)
        return [
            Recording(s, 10.5, ("a", "b"), segments, "7", "x", "ü.csv") for s in (samples, samples[:, :2])
        ]

    def load(self, settings=None):
        return cached([self.path], settings, self.parse)


@pytest.fixture
def source(tmp_path):
    return Source(tmp_path / "source.txt")


def test_a_hit_equals_what_was_parsed_and_is_read_only(source):
    source.load()
    hit = source.load()
    assert source.calls == 1
    for found, parsed in zip(hit, source.parse(), strict=True):
        np.testing.assert_array_equal(found.samples, parsed.samples, strict=True)
        assert {**vars(found), "samples": None} == {**vars(parsed), "samples": None}
        assert not found.samples.flags.writeable


def test_a_hit_maps_the_samples_and_does_not_hash_them(source, folder):
    digest = source.load()[0].digest
    hit = source.load()[0]
    with next(folder.rglob("*.bin")).open("r+b") as entry:
        entry.write(np.float32(9).tobytes())
    assert hit.samples[0, 0] == 9
    assert source.load()[0].digest == digest


def test_a_change_of_the_same_size_and_date_is_noticed_and_replaces_the_entry(source, folder):
    old = source.load()[0]
    before = source.path.stat()
    source.path.write_text("2")
    os.utime(source.path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert source.load()[0].samples[0, 0] == 2
    assert old.samples[0, 0] == 1
    assert len(list(folder.rglob("*.bin"))) == 1


def test_settings_tell_entries_apart(source):
    long = np.zeros(2000)
    settings = [
        design(1000, notch_hz=50),
        design(1000, notch_hz=60),
        long,
        np.eye(2000)[900],
        {"a": Path("b")},
    ]
    for each in settings * 2:
        source.load(each)
    assert source.calls == len(settings)


@pytest.mark.parametrize(("name", "value"), [("FORMAT", 2), ("_code", lambda: "mended")])
def test_another_format_or_reader_parses_again(source, monkeypatch, name, value):
    source.load()
    monkeypatch.setattr(cache, name, value)
    source.load()
    assert source.calls == 2


@pytest.mark.parametrize(
    "damage",
    [
        lambda b: b"",
        lambda b: b[:20],
        lambda b: b[:-1],
        lambda b: b[4:],
        lambda b: b.replace(b"10.5", b"11.5"),
    ],
)
def test_a_damaged_entry_heals(source, folder, damage):
    source.load()
    entry = next(folder.rglob("*.bin"))
    entry.write_bytes(damage(entry.read_bytes()))
    assert [source.load()[0].fs, source.load()[0].fs, source.calls] == [10.5, 10.5, 2]


def test_notes_are_replayed_even_if_nobody_heard_them_first(source, caplog):
    with caplog.at_level(logging.WARNING, "emgnet"):
        source.load()
    with caplog.at_level(logging.INFO, "emgnet"):
        source.load()
    assert caplog.messages == ["a warning", "a note on 100%", "a warning"]
    assert source.calls == 1


def test_a_failed_parse_keeps_its_error_and_stores_nothing(source, folder):
    with pytest.raises(FileNotFoundError):
        cached([source.path], None, lambda: (folder / "absent").read_bytes())
    with pytest.raises(InputError, match="absent"):
        cached([folder / "absent"], None, source.parse)
    assert not list(folder.rglob("*.bin"))


def test_an_unwritable_folder_is_noted_once(source, folder, caplog):
    folder.write_text("a file is in the way")
    assert [source.load()[0].samples[0, 0] for _ in range(2)] == [1, 1]
    assert caplog.text.count("Set EMGNET_CACHE_DIR") == 1


@pytest.mark.slow
@posix
def test_open_entries_hold_no_descriptor_and_are_unmapped_when_dropped(source):
    source.load()
    gc.collect()
    descriptors, maps = len(list(Path("/dev/fd").iterdir())), len(mapping._alive)
    held = [source.load()[0].samples for _ in range(1500)]
    assert len(list(Path("/dev/fd").iterdir())) <= descriptors
    assert sum(samples[1, 2] for samples in held) == 9000
    del held
    assert len(mapping._alive) <= maps


def test_beyond_the_limit_on_maps_entries_are_read(source, monkeypatch):
    monkeypatch.setattr(mapping, "MAX_MAPS", 0)
    assert [source.load()[0].samples[1, 2] for _ in range(2)] == [6, 6]
    assert source.calls == 1


JOB = """
import os, sys, time, numpy as np
from emgnet.data.cache import cached
from emgnet.data.recording import Recording
if sys.argv[1] == "die":
    os.fsync = lambda descriptor: os.kill(os.getpid(), 9)
def parse():
    print("parsed")
    time.sleep(0.5)
    return [Recording(np.ones((1, 5)), 1, ("a",))]
print(cached([], "job", parse)[0].samples.sum())
"""


@posix
def test_after_a_kill_parallel_jobs_parse_once_and_clear_up(folder):
    assert subprocess.run([sys.executable, "-c", JOB, "die"]).returncode == -signal.SIGKILL
    assert list(folder.rglob("*.partial"))
    command = [sys.executable, "-c", JOB, "live"]
    jobs = [subprocess.Popen(command, stdout=subprocess.PIPE, text=True) for _ in range(2)]
    assert sorted(job.communicate()[0] for job in jobs) == ["5.0\n", "parsed\n5.0\n"]
    assert not list(folder.rglob("*.partial"))
