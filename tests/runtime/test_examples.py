import csv
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.export.decoders import CLASSES, signal

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[2] / "examples"
WITHOUT_EMGNET = """
import runpy, sys
sys.modules.update(emgnet=None, torch=None)
sys.argv.pop(0)
runpy.run_path(sys.argv[0])
"""
NO_NODE = not (shutil.which("node") and (EXAMPLES / "node_modules").is_dir())


@pytest.mark.parametrize(
    "command",
    [
        pytest.param([sys.executable, "-c", WITHOUT_EMGNET, EXAMPLES / "stream.py"], id="python"),
        pytest.param(
            ["node", EXAMPLES / "stream.mjs"],
            id="javascript",
            marks=pytest.mark.skipif(NO_NODE, reason="needs node and `npm ci --prefix examples`"),
        ),
    ],
)
def test_the_file_runs_alone_under_another_name(exported, tmp_path, command):
    chain, path = exported()
    path.rename(tmp_path / "hand")
    samples = signal(2.02)
    samples[0, 1000] = np.nan
    np.savetxt(tmp_path / "recording.csv", samples.T, delimiter=",")
    output = subprocess.check_output([*command, "hand", "recording.csv"], cwd=tmp_path, text=True)
    rows, expected = list(csv.DictReader(output.splitlines())), chain.probabilities(samples)
    assert [row["label"] for row in rows] == ["" if np.isnan(p[0]) else CLASSES[p.argmax()] for p in expected]
    np.testing.assert_allclose(
        [float(row["confidence"] or "nan") for row in rows], expected.max(1), atol=1e-5
    )
    np.testing.assert_allclose([float(row["time_s"]) for row in rows], np.arange(250, 2001, 50) / 1000)
