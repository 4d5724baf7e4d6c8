"""Output to a file or a pipe under Windows, where it is encoded in the system's code page."""

import io
import json
import pkgutil
import sys
from pathlib import Path

import pandas as pd
import pytest

from emgnet import _tables, commands
from emgnet.cli import main
from tests.training.support import LDA


@pytest.fixture(params=["cp1252", "cp932", "ascii"])
def printed(request, monkeypatch, tmp_path):
    """What a call writes to a strict standard output in this code page."""
    monkeypatch.chdir(tmp_path)

    def run(function, *arguments):
        stream = io.TextIOWrapper(io.BytesIO(), request.param)
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", stream)
            try:
                assert not function(*arguments)
            except SystemExit as stop:
                assert not stop.code
        stream.flush()
        return stream.buffer.getvalue().decode(request.param)

    return run


@pytest.mark.parametrize("printed", ["cp1252"], indirect=True)
def test_training_prints_its_table_and_a_foreign_folder(printed, monkeypatch):
    monkeypatch.setattr("emgnet.training.run.write_report", lambda _, path: path.touch())
    text = printed(main, ["train", *LDA, "data.subjects=[1,2]", "out=손"])
    assert "accuracy" in text and r"\uc190" in text


def test_the_other_commands(printed):
    for command in pkgutil.iter_modules(commands.__path__):
        assert command.name.startswith("_") or "usage" in printed(main, [command.name, "--help"])
    rows = "".join(f"{n * 37 % 101 - 50},{n * 53 % 103 - 51}\n" for n in range(500))
    Path("a.csv").write_text(f"손,🖐\n{rows}", encoding="utf-8")
    assert r"\uc190" in printed(main, ["inspect", "a.csv", "--fs", "1000"])
    report = json.loads(printed(main, ["inspect", "a.csv", "--fs", "1000", "--json"]))
    assert "🖐" in json.dumps(report, ensure_ascii=False)


def test_a_table_from_python(printed):
    text = printed(_tables.show, pd.DataFrame({"data": ["손"], "score": ["1 ± 2"]}))
    assert r"\uc190" in text and ("1 ± 2" in text or "1 +/- 2" in text)
