import numpy as np
import pytest
from scipy import signal

from emgnet.data.grid_simulator import motor_unit_grid
from emgnet.errors import InputError
from emgnet.trains import match, rhythm, triggered_average

FS = 8000


def speed(muscle, spikes):
    """Of a lone unit's potential between two rows, in m/s, from the lag of double differentials."""
    potential = triggered_average(muscle.emg, np.round(spikes * FS).astype(int), 0, 240)
    near, far = np.diff(potential, 2, axis=0)[[7, 10]]
    lag = signal.correlation_lags(240, 240)[signal.correlate(far, near).argmax()]
    return 3 * 4 / (1000 * lag / FS)


def test_potentials_travel_along_the_fibres_and_slow_with_fatigue():
    options = {"rows": 16, "columns": 1, "spacing_mm": 4, "units": 1, "snr_db": np.inf}
    muscle = motor_unit_grid(FS, 10, fatigue=0.3, **options)
    first, last = speed(muscle, muscle.spikes[0][:3]), speed(muscle, muscle.spikes[0][-4:-1])
    assert 2.8 < first < 4.5 and last / first == pytest.approx(0.7, abs=0.07)


def test_a_unit_is_strongest_over_its_own_place():
    for seed in range(4):
        muscle = motor_unit_grid(2000, 1, rows=4, columns=9, units=1, snr_db=np.inf, seed=seed)
        strongest = np.square(muscle.emg).reshape(9, -1).sum(axis=1).argmax()
        assert strongest == abs(8 * np.arange(-4, 5) - muscle.places_mm[0, 1]).argmin()


def test_units_join_in_order_and_force_follows_the_drive():
    muscle = motor_unit_grid(1000, 12, rows=2, columns=1, units=20, drive=[0, 1, 1])
    assert np.corrcoef([times[0] for times in muscle.spikes], np.geomspace(0.02, 0.8, 20))[0, 1] > 0.99
    assert muscle.force[0] == 0 and muscle.force[7000:].mean() == pytest.approx(1, abs=0.03)
    weak = motor_unit_grid(1000, 12, rows=2, columns=1, units=20, drive=[0, 1, 1], weakening=0.4)
    assert weak.force[-1] / muscle.force[-1] == pytest.approx(0.6, abs=1e-3)
    np.testing.assert_array_equal(weak.emg, muscle.emg)


def test_the_noise_is_as_asked():
    clean, noisy = (motor_unit_grid(2000, 2, rows=4, units=10, snr_db=snr).emg for snr in (np.inf, 10))
    assert np.sum(clean**2) / np.sum((noisy - clean) ** 2) == pytest.approx(10, rel=0.03)


@pytest.mark.parametrize("options", [{"rows": 0}, {"drive": 2}, {"fatigue": 0.9}, {"weakening": -1}])
def test_impossible_muscles_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        motor_unit_grid(2000, 1, **options)


@pytest.mark.parametrize("seed", range(5))
def test_trains_match_as_a_search_over_every_lag_finds(seed):
    rng = np.random.default_rng(seed)
    reference = np.cumsum(rng.integers(100, 300, 40))
    train = np.sort(np.r_[reference[5:] + 17 + rng.integers(-2, 3, 35), reference[:9] + 60])
    differences = train[:, None] - reference
    count = max((abs(differences - lag) <= 1).sum() for lag in range(-50, 51))
    assert match(train, reference, 2000)[:3] == (count / (84 - count), count / 44, count / 40)
    assert match(train[:0], reference, 2000).agreement == 0


def test_a_rhythm_leaves_out_pauses():
    assert rhythm([np.array([0, 100, 200, 2000, 2100]), np.array([5, 105])], 1000) == pytest.approx((10, 0))
    assert np.isnan(rhythm([np.array([0, 100])], 1000)).all()
