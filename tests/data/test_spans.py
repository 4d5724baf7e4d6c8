import numpy as np
import pytest

from emgnet.data import spans
from emgnet.data.preprocess import Preprocessor
from emgnet.data.recording import Recording, Segment
from emgnet.data.windows import Grid
from emgnet.errors import InputError
from emgnet.training.sampling import sample

SEGMENTS = (Segment(0, 101, "a", 1), Segment(101, 110, "b", 1), Segment(133, 300, "b", 2))


def ramp(missing=()):
    """Each sample's value is its own position."""
    samples = np.tile(np.arange(300, dtype="f4"), (2, 1))
    samples[1, list(missing)] = np.nan
    return Recording(samples, 100, ("x", "y"), SEGMENTS)


@pytest.mark.parametrize(("length", "hop"), [(10, 5), (12, 5), (5, 9), (8, 1)])
@pytest.mark.parametrize("step", [1, 3])
def test_the_windows_are_all_those_on_the_grid_that_lie_inside_one_segment(length, hop, step):
    grid = Grid(length, hop)
    found, lost = spans.spans(ramp(), Preprocessor(100, decimation=step), grid)
    expected = [
        (segment, list(range(end - (length - 1) * step - 1, end, step)))
        for segment in SEGMENTS
        for end in range(0, 301, hop * step)
        if segment.start <= end - length * step and end <= segment.stop
    ]
    assert [(s.segment, window[0].tolist()) for s in found for window in s.windows(grid)] == expected
    assert lost == 0 and all(np.shares_memory(s.windows(grid), s.signal) for s in found)


def test_a_gap_on_one_channel_costs_the_windows_that_touch_its_hop():
    grid, preprocess = Grid(10, 5), Preprocessor(100)
    whole, holed = (spans.spans(recording, preprocess, grid) for recording in (ramp(), ramp([52])))
    ends = [{int(w[0, -1]) + 1 for s in found for w in s.windows(grid)} for found, _ in (whole, holed)]
    assert ends[0] - ends[1] == {55, 60} and holed[1] == 2


def test_a_whole_repetition_becomes_one_window_of_unit_spread():
    grid = Grid(20, 20)
    found, lost = spans.repetitions(ramp([140]), Preprocessor(100), grid)
    line = np.linspace(0, 100, 20)
    assert [s.segment for s in found] == list(SEGMENTS[:2]) and lost == 1
    np.testing.assert_allclose(found[0].windows(grid), [[line / line.std()] * 2], rtol=1e-5)


def test_batches_keep_every_window_in_order():
    found = list(spans.batches(np.split(np.arange(23), [2, 2, 15]), size=5))
    assert [len(batch) for batch in found] == [5, 5, 5, 5, 3]
    assert np.concatenate(found).tolist() == list(range(23))


def test_a_sample_is_bounded_spread_out_and_free_of_overlap():
    grid = Grid(10, 3)
    found, _ = spans.spans(ramp(), Preprocessor(100), grid)
    everything, thinned = sample(found, grid), sample(found, grid, most_values=100)
    assert len(np.unique(everything)) == everything[:, 0].size > 200
    assert thinned.size <= 100 and thinned.min() < 50 and thinned.max() > 200


def test_a_window_of_too_few_samples_is_refused():
    with pytest.raises(InputError, match="at least 4 samples"):
        Grid.from_ms(20, 10, 100)
