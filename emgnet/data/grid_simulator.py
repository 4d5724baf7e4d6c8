"""A grid of electrodes over a muscle, with the firings and the force that go with its EMG.

Each unit is a line source, as `emgnet.data.simulator` describes it, at its own place: up to 15 mm beside the
grid, 3 to 18 mm deep, and with its end plate within a few millimetres of the others'. Its potentials travel
along the grid's columns at 3.3 to 4.7 m/s, the faster the larger it is. The channels are monopolar.

Units are recruited between a drive of 0.02 and 0.8, and the last is 20 times as large as the first. Force is
the sum of their twitches (Fuglevand, Winter and Patla 1993), which rise in 90 to 30 ms and never saturate.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, signal, sparse

from emgnet.data import simulator
from emgnet.data.simulator import FRONTS_MM
from emgnet.errors import InputError

RECRUITMENT, SIZES = (0.02, 0.8), (1, 20)
SPEEDS, RISES_S = (3.3, 4.7), (0.09, 0.03)  # of the first and the last unit; speeds are in mm/ms
RATE_HZ = 8.0
BESIDE_MM, DEPTHS_MM = 15, (3, 18)
END_PLATES_MM, FIBRES_MM = 4.0, 2.0  # the scatter of the end plates between units, and within one


@dataclass(frozen=True, eq=False)
class GridSimulation:
    """A simulated grid and its truth.

    Attributes:
        emg: float32 `[rows * columns, time]`, a column after the other, with white noise.
        spikes: Per unit, smallest first, the times in seconds at which a potential leaves the end plate.
        force: `[time]`, as a share of that at full drive without fatigue.
        places_mm: `[units, 3]`: each end plate along and across the grid from its middle, and its depth.
    """

    emg: np.ndarray
    spikes: tuple[np.ndarray, ...]
    force: np.ndarray
    places_mm: np.ndarray


def motor_unit_grid(
    fs: float,
    seconds: float,
    *,
    rows: int = 13,
    columns: int = 5,
    spacing_mm: float = 8.0,
    units: int = 120,
    drive: ArrayLike = 0.2,
    snr_db: float = 20,
    fatigue: float = 0.0,
    weakening: float = 0.0,
    seed: int = 0,
) -> GridSimulation:
    """Simulate one muscle under a grid. A seed gives the same units at any drive, noise and fatigue.

    Args:
        rows: Electrodes along the fibres. The end plates lie under the first quarter of them.
        drive: From 0 (rest) to 1. A sequence is a time course, as for `motor_units`.
        snr_db: The clean signal's power, over all channels and the whole time, against the noise's.
        fatigue: The share by which conduction has slowed at the end, which widens the potentials.
        weakening: The share of their force that the twitches have lost by then. EMG does not show it.

    >>> muscle = motor_unit_grid(fs=2000, seconds=1, drive=[0, 0.3])
    >>> muscle.emg.shape, len(muscle.spikes)
    ((65, 2000), 120)
    """
    simulator.require_positive(
        fs=fs, seconds=seconds, rows=rows, columns=columns, spacing_mm=spacing_mm, units=units
    )
    if not (0 <= fatigue <= 0.5 and 0 <= weakening < 1):
        raise InputError(f"fatigue={fatigue} must lie from 0 to 0.5, and weakening={weakening} in [0, 1).")
    excitation, noise_share = simulator.time_course(drive, fs, seconds), simulator.noise_share(snr_db)
    anatomy, timing, noise = np.random.default_rng(seed).spawn(3)
    across, along = (spacing_mm * (each.ravel() - each.mean()) for each in np.indices((columns, rows)))
    end_plates = anatomy.normal(along.min() / 2, END_PLATES_MM, units)
    sides = anatomy.uniform(-1, 1, units) * (across.max() + BESIDE_MM)
    places = np.stack([end_plates, sides, anatomy.uniform(*DEPTHS_MM, units)], axis=1)
    thresholds, amplitudes = np.geomspace(*RECRUITMENT, units), np.geomspace(*SIZES, units)
    speeds = np.linspace(*SPEEDS, units) * anatomy.lognormal(0, 0.05, units) * 1000 / fs  # mm per sample
    positions = [simulator.discharges(excitation, each, RATE_HZ / fs, timing) for each in thresholds]

    length, tables, readers = len(excitation), [], []
    for (end_plate, side, depth), size, speed, own in zip(places, amplitudes, speeds, positions, strict=True):
        table = size * simulator.line_source(along - end_plate, np.hypot(across - side, depth))
        tables.append(ndimage.gaussian_filter1d(table, FIBRES_MM / FRONTS_MM[1], axis=0, mode="constant"))
        readers.append(_travel(own, speed * (1 - fatigue * own / length), length))
    emg = (sparse.hstack(readers, "csr") @ np.concatenate(tables, dtype=np.float32)).T.copy()
    rms = np.sqrt(np.mean([np.mean(channel**2, dtype=float) for channel in emg]))
    for channel in emg:
        channel += noise_share * rms * noise.standard_normal(length, dtype=np.float32)

    rises = np.geomspace(*RISES_S, units) * fs
    force = sum(map(_twitches, positions, amplitudes, rises, [length] * units))
    full = np.sum(amplitudes * np.e * rises * RATE_HZ / fs * (1 + simulator.RATE_GAIN * (1 - thresholds)))
    force = force / full * (1 - weakening * np.arange(length) / length)
    return GridSimulation(emg, tuple(own / fs for own in positions), force, places)


def _travel(positions: np.ndarray, speeds: np.ndarray, length: int) -> sparse.coo_array:
    """The matrix `[time, fronts]` that reads a unit's potential off its table, after each firing."""
    samples = np.ceil(positions)[:, None] + np.arange(FRONTS_MM[-1] / speeds.min(initial=np.inf))
    front = (samples - positions[:, None]) * speeds[:, None] / FRONTS_MM[1]  # [firings, taps]
    inside = (samples < length) & (front < len(FRONTS_MM) - 1)
    time, (share, below) = samples[inside], np.modf(front[inside])
    places = (np.r_[time, time].astype(np.int32), np.r_[below, below + 1].astype(np.int32))
    return sparse.coo_array((np.r_[1 - share, share].astype(np.float32), places), (length, len(FRONTS_MM)))


def _twitches(positions: np.ndarray, peak: float, rise: float, length: int) -> np.ndarray:
    """The sum of `peak · (t / rise) · exp(1 - t / rise)` after each firing; `rise` is in samples."""
    firings, pole = np.bincount(positions.astype(int), minlength=length + 1)[:length], np.exp(-1 / rise)
    return signal.lfilter([0, peak * np.e * pole / rise], [1, -2 * pole, pole**2], firings)
