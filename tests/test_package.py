"""The wheel works away from the checkout. Its dependencies are this environment's, so nothing is fetched."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]


def test_the_wheel_trains_and_predicts_in_an_empty_folder(tmp_path):
    site, empty = tmp_path / "site", tmp_path / "empty"
    empty.mkdir()

    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(site)}
        done = subprocess.run([sys.executable, *arguments], cwd=empty, env=environment, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()
        return done.stdout.decode()

    python("-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)  # the wheel, by way of the sdist
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(site)
    assert (site / "emgnet/py.typed").exists()
    where = "from emgnet.storage import shipped; print(shipped('configs')); print(shipped('data/manifests'))"
    assert python("-c", where).splitlines() == [str(site / "emgnet/configs"), str(site / "emgnet/manifests")]

    python(
        "-m", "emgnet", "train", "data.subjects=[1]", "frontend=none", "model=lda", "logger=none", "out=run"
    )
    assert json.loads((empty / "run/metrics.json").read_text())["accuracy"] > 0.4
    np.savetxt(empty / "new.csv", np.load(empty / "run/folds/subject-1/excerpt.npy").T[:1000], delimiter=",")
    lines = python("-m", "emgnet", "predict", "run/folds/subject-1/model.onnx", "new.csv").splitlines()
    assert lines[0] == "time_s,label,confidence" and len(lines) == 1 + 16
