import copy
import functools

import numpy as np
import pytest
import torch
from pymatreader import read_mat
from scipy import signal

from emgnet.data.grid_simulator import motor_unit_grid
from emgnet.errors import InputError
from emgnet.layers import Decomposition
from emgnet.trains import match

FS, FITTED = 2000, 6 * 2000


def filtered(emg, fs=FS):
    band = signal.butter(4, (20, 500), "bandpass", fs=fs, output="sos")
    return torch.tensor(signal.sosfilt(band, emg), dtype=torch.float32)[None]


@functools.cache
def muscle():
    """Signal to fit on, later signal, and the true trains in that."""
    grid = motor_unit_grid(FS, 10, rows=6, columns=3, units=40, drive=0.08, seed=1)
    truth = [np.round(times[times * FS >= FITTED] * FS).astype(int) - FITTED for times in grid.spikes]
    return *filtered(grid.emg).split(FITTED, 2), [train for train in truth if len(train)]


def fit(x, **options):
    layer = Decomposition(FS, x.shape[1], **options)
    layer.fit(x)
    return layer


@functools.cache
def _fitted():
    return fit(muscle()[0])


@pytest.fixture
def layer():
    return copy.deepcopy(_fitted())


def trains(layer, x):
    return list(map(np.flatnonzero, layer.firings(x)[0, : layer.units].numpy()))


def recovered(layer, x):
    """For each unit, the true one nearest to it and their agreement."""
    table = np.array([[match(f, true, FS, 50).agreement for true in muscle()[2]] for f in trains(layer, x)])
    return table.argmax(1), table.max(1)


def test_it_finds_distinct_true_units_in_signal_that_it_has_not_seen(layer):
    units, agreements = recovered(layer, muscle()[1])
    assert len(set(units)) == layer.units >= 5 and agreements.min() > 0.9


def test_the_soft_output_is_the_firings_and_spare_rows_are_zero(layer):
    x = muscle()[1]
    soft, fired = layer(x), layer.firings(x)
    assert soft.shape == fired.shape == (1, 32, x.shape[2]) and fired.dtype == torch.bool
    assert torch.equal(soft > 0.5, fired) and not soft[:, layer.units :].any()
    torch.testing.assert_close(soft.sum(2), fired.sum(2).float(), rtol=0.1, atol=0)
    assert not Decomposition(FS, 18)(x).any()


def test_a_source_is_one_causal_filter_per_channel(layer):
    x = muscle()[1][..., :500].double()
    x = x + 0.01 * x.sign() / layer.gains  # no sample passes for a dead channel's
    taps = np.zeros((18, layer.span + 1))
    taps[:, :: layer.dilation] = (layer.filters[0] * layer.gains).detach().flip(1)
    expected = sum(signal.lfilter(own, 1, channel) for own, channel in zip(taps, x[0], strict=True))
    np.testing.assert_allclose(
        layer.sources(x)[0, 0, layer.span :].detach(), expected[layer.span :], atol=1e-5
    )


def test_the_order_and_the_units_of_the_channels_do_not_matter(layer):
    early, late, _ = muscle()
    order, gains = torch.randperm(18, generator=torch.Generator()), torch.logspace(-6, -4, 18)[:, None]
    units, agreements = recovered(fit(gains * early[:, order]), gains * late[:, order])
    assert set(units) == set(recovered(layer, late)[0]) and agreements.min() > 0.9


@pytest.mark.parametrize("value", [0.0, 3.0, torch.nan])
def test_dead_channels_and_gaps_are_left_out_of_the_fit(value):
    early, late = (x.clone() for x in muscle()[:2])
    early[:, [2, 9]] = late[:, [2, 9]] = value
    early[..., 3000:3100] = late[..., 1000:1010] = torch.nan
    layer = fit(early)
    assert layer.units >= 4 and recovered(layer, late)[1].min() > 0.85
    assert layer(late)[0, 0, 1010].isnan() and layer(late)[..., 1100:].isfinite().all()


@pytest.mark.parametrize("value", [0.0, torch.nan])
def test_other_channels_stand_in_for_one_that_dies_later(layer, value):
    late = muscle()[1].clone()
    late[:, 8] = value
    mended = recovered(layer, late)[1].mean()
    layer.stand_ins.zero_()
    assert mended > 0.9 and recovered(layer, late)[1].mean() < mended - 0.1


def test_windows_serve_as_well_and_a_long_signal_is_sampled(monkeypatch):
    early, late, _ = muscle()
    windows = early[0].unflatten(1, (-1, 500)).transpose(0, 1)
    monkeypatch.setattr("emgnet.layers.decomposition.MOST_S", 4)
    for x in (windows, early):
        layer = fit(x, max_units=3)
        assert layer.units == 3 and recovered(layer, late)[1].min() > 0.9


def test_a_head_can_train_it_further(layer):
    x = muscle()[1]
    wanted = layer.firings(x).float()
    layer.threshold += 0.3
    optimiser, losses = torch.optim.Adam(layer.parameters(), 0.05), []
    for _ in range(15):
        optimiser.zero_grad()
        (loss := (layer(x) - wanted).square().sum()).backward()
        optimiser.step()
        losses.append(loss.item())
    assert losses[-1] < losses[0] / 3 and not layer(x)[:, layer.units :].any()
    torch.testing.assert_close(layer.for_export()(x), layer(x))


def test_it_describes_each_unit_as_the_truth_does(layer):
    _, late, truth = muscle()
    table, own = layer.describe(late), [truth[unit] for unit in recovered(layer, late)[0]]
    intervals = [np.diff(train) / FS for train in own]
    np.testing.assert_allclose(table.firings, list(map(len, own)), atol=2)
    assert np.median(abs(table.rate_hz - [1 / each.mean() for each in intervals])) < 0.01
    assert np.median(abs(table.interval_cv - [each.std() / each.mean() for each in intervals])) < 0.02
    noisy = layer.describe(late + 0.1 * late.std() * torch.randn(late.shape, generator=torch.Generator()))
    assert (table.silhouette > 0.85).all() and table.silhouette.mean() > noisy.silhouette.mean()
    assert (table.pnr_db > noisy.pnr_db).all()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda x: x[:, :4], "at least 8 channels"),
        (lambda x: x * (torch.arange(18) < 5)[:, None], "5 of these 18"),
        (lambda x: x[..., :2000], "at least 2 s"),
        (lambda x: x[..., :20], "at least 2 s"),
        (lambda x: filtered(np.random.default_rng(0).standard_normal(x.shape[1:])), "No motor unit"),
    ],
)
def test_what_cannot_be_decomposed_is_told_to_deconvolve(make, cause):
    with pytest.raises(InputError, match=f"{cause}.*deconv"):
        fit(make(muscle()[0]))


@pytest.mark.parametrize("options", [{"fs": 200}, {"max_units": 0}, {"least_silhouette": 1}])
def test_impossible_options_are_refused(options):
    with pytest.raises(InputError, match=r"500 Hz|must"):
        Decomposition(**{"fs": FS, "channels": 16} | options)


def test_it_recovers_the_trains_of_a_real_grid(real_data):
    data, fs = read_mat(real_data("motor_units") / "otb_testfile.mat")["Data"].T, 2048
    x, layer, scored = filtered(data[:64], fs), Decomposition(fs, 64), slice(16 * fs, 25 * fs)
    layer.fit(x[..., 8 * fs : 16 * fs])
    found = trains(layer, x[..., scored])
    best = [max(match(f, np.flatnonzero(row), fs).agreement for f in found) for row in data[64:69, scored]]
    assert layer.units >= 9 and min(best) >= 0.8 and sorted(best)[1] >= 0.9
