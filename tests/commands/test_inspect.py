import json

import numpy as np
import pandas as pd
import pytest

from emgnet.cli import main

EMG = np.random.default_rng(0).normal(0, 2, 400)


@pytest.fixture
def path(tmp_path):
    labels = ["[red]fist\x1b"] * 100 + ["open"] * 299 + ["OPEN"]
    pd.DataFrame({"flexor": EMG, "spare": np.nan, "label": labels}).to_csv(tmp_path / "a_1.csv", index=False)
    return tmp_path / "a_1.csv"


def facts(capsys, *arguments):
    assert main(["inspect", *map(str, arguments), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_json_of_a_file(path, capsys):
    found = facts(capsys, path, "--fs", 200)
    assert (found["fs"], found["channels"], found["samples"]) == (200, ["flexor", "spare"], 400)
    assert found["rms"] == [pytest.approx(np.sqrt(np.mean(EMG**2))), None]
    assert found["classes"]["open"] == {"runs": 1, "samples": 300}
    assert found["warnings"][0].startswith("Dead channels (spare)")


def test_a_file_without_a_rate_is_still_shown(path, capsys):
    found = facts(capsys, path, "--emg-columns", "flexor")
    assert (found["fs"], found["channels"]) == (None, ["flexor"]) and "--fs" in found["warnings"][0]


def test_tables_show_the_balance_and_keep_labels_as_text(path, capsys):
    assert main(["inspect", str(path), "--fs", "200"]) == 0
    out = capsys.readouterr().out
    assert "400 samples at 200 Hz (2.0 s)" in out
    assert ["[red]fist\\x1b", "1", "100", "25.0%"] in [line.split() for line in out.splitlines()]


def test_a_folder_by_flags_or_by_the_options_of_train(path, capsys):
    by_flags = facts(capsys, path.parent, "--pattern", "{label}_{repetition}.csv", "--fs", 200)
    options = [f"data.root={path.parent}", 'data.pattern="{label}_{repetition}.csv"', "data.fs=200"]
    assert by_flags == facts(capsys, "data=files", *options)
    assert by_flags["classes"] == {"a": {"runs": 1, "samples": 400}}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv"], "no such file"),
        (["kushaba"], "Did you mean 'khushaba'"),
        (["khushaba", "data.subject=1"], "Did you mean 'subjects'"),
        (["khushaba", "data.subjects=[1"], "cannot read the value"),
        (["khushaba", "myo"], "one thing at a time"),
    ],
)
def test_bad_input_exits_with_2(capsys, arguments, message):
    assert main(["inspect", *arguments]) == 2
    out, err = capsys.readouterr()
    assert message in err and not out


def test_khushabas_clipping_is_found(real_data, capsys):
    found = facts(capsys, "khushaba", f"data.root={real_data('khushaba')}", "data.subjects=[2]")
    assert (found["fs"], found["recordings"], found["samples"]) == (4000, 60, 1_200_000)
    assert any(line.startswith("Clipping") for line in found["warnings"])


def test_labels_at_onsets_alone_last_until_the_next(tmp_path, capsys):
    labels = ["0", *[""] * 199, "open", *[""] * 199]
    pd.DataFrame({"flexor": EMG, "label": labels}).to_csv(tmp_path / "a.csv", index=False)
    found = facts(capsys, tmp_path / "a.csv", "--fs", 200)
    assert found["classes"] == {name: {"runs": 1, "samples": 200} for name in ("0", "open")}
    assert "until the next" in found["notes"][0]


def test_json_of_a_signal_that_is_never_negative(tmp_path, capsys):
    np.savetxt(tmp_path / "a.txt", 512 + EMG)
    assert facts(capsys, tmp_path / "a.txt", "--fs", 1000)["is_envelope"] is False
