import gzip
import io
import json

import numpy as np
import pandas as pd
import pytest

from emgnet.cli import main
from emgnet.data.grid_simulator import motor_unit_grid
from emgnet.runs.units import NAMES
from emgnet.trains import match

FS = 2000
MUSCLE = motor_unit_grid(FS, 5, rows=4, columns=3, units=30, drive=[0.03, 0.08, 0.08], seed=1)


def saved(path, **others):
    columns = {f"emg{number}": 1e-5 * row for number, row in enumerate(MUSCLE.emg, 1)}
    pd.DataFrame({"time": np.arange(5 * FS) / FS} | columns | others).to_csv(path, index=False)
    return str(path)


def for_openhdemg(folder):
    with gzip.open(folder / "openhdemg.json", "rt", encoding="utf-8") as file:
        stored = json.load(file)
    return {
        key: pd.read_json(io.StringIO(text), orient="split") if text.startswith("{") else json.loads(text)
        for key, text in stored.items()
    }


@pytest.mark.slow
def test_it_writes_the_same_true_firings_to_each_file(tmp_path, capsys):
    file = saved(tmp_path / "grid & co.csv", emg5=np.nan, **{"force <b>": MUSCLE.force})
    assert main(["decompose", file, "-o", str(tmp_path / "out"), "--rows", "4"]) == 0
    firings, units = (pd.read_csv(tmp_path / "out" / name) for name in ("firings.csv", "units.csv"))
    trains = [own.to_numpy() for _, own in firings.groupby("unit")["sample"]]
    truth = [np.round(times * FS).astype(int) for times in MUSCLE.spikes]
    assert len(trains) >= 3 and all(
        max(match(f, true, FS).agreement for true in truth) > 0.85 for f in trains
    )
    assert units.firings.tolist() == list(map(len, trains)) and units.first_force.notna().all()
    np.testing.assert_allclose(firings.time_s, firings["sample"] / FS)

    stored = for_openhdemg(tmp_path / "out")
    assert stored["MUPULSES"] == [train.tolist() for train in trains] and stored["FSAMP"] == FS
    assert np.flatnonzero(stored["BINARY_MUS_FIRING"][0]).tolist() == trains[0].tolist()
    assert stored["IPTS"][0][trains[0]].min() > 0.4
    np.testing.assert_allclose(stored["REF_SIGNAL"][0], MUSCLE.force, atol=1e-6)
    np.testing.assert_allclose(stored["RAW_SIGNAL"][0], 1e-5 * MUSCLE.emg[0], atol=1e-10)

    page = (tmp_path / "out/units.html").read_text(encoding="utf-8")
    assert page.count("<img") == 3 and "grid &amp; co.csv" in page and "<b>" not in page
    assert "left out: 5." in page and "Silhouette" in capsys.readouterr().out

    before = [(tmp_path / "out" / name).read_bytes() for name in NAMES]
    again = ["decompose", file, "-o", str(tmp_path / "out"), "--force", "none", "--max-units", "1"]
    assert main(again) == 2 and before == [(tmp_path / "out" / name).read_bytes() for name in NAMES]
    assert main([*again, "--overwrite"]) == 0 and for_openhdemg(tmp_path / "out")["REF_SIGNAL"].empty


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--emg-columns emg1,emg2", "deconv"),
        ("--fit 6,9", "no stretch of the 5 s"),
        ("--band 20,1500", "Nyquist"),
        ("--force grip", "grip"),
        ("--rows 0", "positive"),
        ("--fs 200 --time-column none", "500 Hz"),
    ],
)
def test_a_refusal_names_its_cause_and_writes_nothing(options, cause, tmp_path, caplog):
    assert main(["decompose", saved(tmp_path / "a.csv"), "-o", str(tmp_path / "out"), *options.split()]) == 2
    assert cause in caplog.text and not (tmp_path / "out").exists()


def test_it_reads_an_ot_bioelettronica_file_as_it_is(real_data, tmp_path):
    file = real_data("motor_units") / "otb_testfile.mat"
    assert main(["decompose", str(file), "-o", str(tmp_path), "--fit", "8,16"]) == 0
    stored = for_openhdemg(tmp_path)
    assert stored["NUMBER_OF_MUS"] >= 9 and stored["IED"] == 8 and stored["RAW_SIGNAL"].shape == (66560, 64)
    assert 25 < stored["REF_SIGNAL"][0].max() < 30
