"""Scores on the real recordings, pinned with a tolerance. They skip without the recordings."""

import pytest

from emgnet.training import train

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("data", "overrides", "metric", "expected", "tolerance"),
    [
        (
            "khushaba",
            "frontend=none model=svm features=td6",
            "accuracy_voted",
            0.809,
            0.025,
        ),  # Bourges et al.
        ("3dc", "frontend=none model=lda features=td4 data.subjects=[1,2,3,4]", "accuracy", 0.839, 0.02),
    ],
)
def test_published_baselines_reproduce(real_data, tmp_path, data, overrides, metric, expected, tolerance):
    as_published = f"{overrides} tracker=none confidence.folds=0"
    assert scored(real_data, tmp_path, data, as_published)[metric] == pytest.approx(expected, abs=tolerance)


def test_the_default_pipeline_keeps_its_score(real_data, tmp_path):
    assert scored(real_data, tmp_path, "khushaba", "data.subjects=[1]").accuracy == pytest.approx(
        0.903, abs=0.02
    )


def scored(real_data, folder, data, overrides):
    where = [f"data={data}", f"data.root={real_data(data)}", f"out={folder}"]
    return train(*where, *overrides.split(), "export=false", "logger=none").scores.mean(numeric_only=True)
