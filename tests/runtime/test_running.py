import numpy as np
import pytest

from emgnet.runtime import Postprocess
from emgnet.runtime.postprocess import Running


@pytest.mark.parametrize("method", ["hmm", "vote", "fusion", "none"])
@pytest.mark.parametrize("length", [1, 2, 20])
def test_row_by_row_is_the_same_as_all_at_once(method, length):
    rng = np.random.default_rng(0)
    rows = np.vstack([rng.dirichlet([spread] * 4, 100) for spread in (0.1, 300)]).astype(np.float32)
    rows[[0, 31, 32, 140]] = np.nan
    postprocess = Postprocess(method, length, reject_below=0.25)
    labels, confidence = zip(*map(Running(postprocess, 4), rows), strict=True)
    expected = postprocess.apply(rows)
    assert list(labels) == expected[0].tolist()
    np.testing.assert_allclose(confidence, expected[1])
