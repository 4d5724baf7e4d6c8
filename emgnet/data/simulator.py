"""Surface EMG from a pool of motor units, together with the firings that made it.

Units are recruited between a drive of 0.02 and 0.5, the last four times as large as the first. Each starts at
8 Hz and gains 2 Hz per 0.1 of further drive, with intervals that scatter by 15%. Firing times are not tied to
the sampling grid. There is no anti-aliasing filter, so rates well below 1 kHz give aliased potentials. A seed
gives the same units and firings at any noise level.

A `fibre` is a line source in an anisotropic medium, under electrodes 10 and 30 mm from the end plate. Two
waves of Rosenfalck's shape run to tendons 60 mm away at 4 mm/ms, or slower in proportion to σ. Depths scatter
around 6 mm, by three times `variation`. Its potential has the same peak as the `gaussian` one.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from emgnet.errors import InputError, unknown

RECRUITMENT = (0.02, 0.5)  # the drive at which the first and the last unit start
RATE_GAIN = 2.5  # the rise of a unit's rate per unit of drive, relative to its rate at recruitment
JITTER = 0.15  # the intervals' coefficient of variation
SIZE_RANGE = 4.0  # the last unit's amplitude over the first's
_POTENTIALS = ("gaussian", "fibre")
_SPEED = 4.0  # of conduction at σ = 1.5 ms, in mm/ms
_DEPTH_MM, _ELECTRODES_MM, _FIBRE_MM = 6.0, (10.0, 30.0), 60.0  # the last two are from the end plate
_ANISOTROPY = 5.0  # the conductivity along the fibres over that across them
FRONTS_MM = np.arange(0, _FIBRE_MM + 20, 0.25)  # how far the waves have run


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated signal and its truth.

    Attributes:
        emg: float32 `[channels, time]`, with noise and hum.
        clean: The same without them.
        firings: `[channels, time]`, an impulse of the unit's amplitude at the centre of each action
            potential, shared between the two nearest samples. Deconvolution should recover this.
        spikes: Per unit, smallest first, the times of those centres in seconds.
    """

    emg: np.ndarray
    clean: np.ndarray
    firings: np.ndarray
    spikes: tuple[np.ndarray, ...]


@dataclass(frozen=True, eq=False)
class Pool:
    """The motor units of one muscle, in the order of recruitment.

    With u = t / σ, a unit's action potential is `amplitude * (-u + asymmetry * (1 - u²)) * exp(-u² / 2)`:
    the deconvolution kernel of Bourges, Naik and Mesin (2022), plus a triphasic part. With `depths_mm`, it
    is that of a fibre at this depth under a pair of electrodes instead, and σ sets how slowly it conducts.

    Attributes:
        amplitudes: `[channels, units]`.
        sigma_ms: `[units]`.
        asymmetry: `[units]`.
        rate_hz: The rate at which a unit starts to fire.
        depths_mm: `[units]`, or None.
    """

    amplitudes: np.ndarray
    sigma_ms: np.ndarray
    asymmetry: np.ndarray
    rate_hz: float = 8.0
    depths_mm: np.ndarray | None = None

    @classmethod
    def draw(
        cls, rng: np.random.Generator, units: int, channels: int, sigma_ms: float, variation: float
    ) -> "Pool":
        """Units that grow with their rank, and scatter by `variation` in amplitude, width and shape."""
        widths, asymmetry = variation * rng.standard_normal((2, units))
        sizes = np.geomspace(1, SIZE_RANGE, units) * np.exp(variation * rng.normal(size=(channels, units)))
        return cls(sizes, sigma_ms * np.exp(widths - widths.mean()), asymmetry)

    def with_potentials(self, potentials: str, rng: np.random.Generator, variation: float) -> "Pool":
        """The same units with action potentials of this family. Fibres scatter in depth."""
        if potentials not in _POTENTIALS:
            raise unknown("family of potentials", potentials, _POTENTIALS)
        depths = _DEPTH_MM * rng.lognormal(0, 3 * variation, len(self.sigma_ms))
        return replace(self, depths_mm=depths if potentials == "fibre" else None)

    def contract(self, drive: np.ndarray, fs: float, rng: np.random.Generator) -> Simulation:
        """The noiseless response to `drive`, `[time]` from 0 to 1."""
        length = len(drive)
        thresholds = np.geomspace(*RECRUITMENT, len(self.sigma_ms))
        positions = [discharges(drive, threshold, self.rate_hz / fs, rng) for threshold in thresholds]
        clean, firings = np.zeros((2, len(self.amplitudes), length), dtype=np.float32)
        for unit, position in enumerate(positions):
            sigma = self.sigma_ms[unit] * fs / 1000
            reach = int((5 if self.depths_mm is None else 14) * sigma) + 1
            index = position.astype(int)[:, None] + np.arange(-reach, reach + 1)  # [spikes, taps]
            inside = (index >= 0) & (index < length)
            index, lag = index[inside], (index - position[:, None])[inside]
            u = lag / sigma
            if self.depths_mm is None:
                potential = (-u + self.asymmetry[unit] * (1 - u**2)) * np.exp(-(u**2) / 2)
            else:
                potential = _fibre_potential(1.5 * _SPEED * u, self.depths_mm[unit])
            amplitude = self.amplitudes[:, unit, None].astype(np.float32)
            clean += amplitude * np.bincount(index, potential, length).astype(np.float32)
            firings += amplitude * np.bincount(index, np.maximum(1 - abs(lag), 0), length).astype(np.float32)
        return Simulation(clean, clean, firings, tuple(position / fs for position in positions))


def _fibre_potential(travelled_mm: np.ndarray, depth_mm: float) -> np.ndarray:
    """The bipolar potential of a line source, centred on its energy and with the Gaussian family's peak."""
    near, far = line_source(np.array(_ELECTRODES_MM), np.full(2, depth_mm)).T
    wave = far - near
    centre = np.average(FRONTS_MM, weights=wave**2)
    return np.interp(travelled_mm + centre, FRONTS_MM, wave * np.exp(-0.5) / abs(wave).max(), left=0, right=0)


def line_source(along_mm: np.ndarray, away_mm: np.ndarray) -> np.ndarray:
    """A fibre's potential `[FRONTS_MM, electrodes]`, so far along it from the end plate, and so far from it.

    Two waves of Rosenfalck's shape, z³·exp(-z), run from the end plate to the tendons. The potential is
    the sum along the fibre of their slope times that of the electrode's sensitivity, which falls as 1 / r.
    """
    z = np.arange(0.125, _FIBRE_MM, 0.25)[:, None]
    behind = np.maximum(FRONTS_MM - z, 0).T
    slope = (3 - behind) * behind**2 * np.exp(-behind)  # [fronts, z]
    sensitivity = sum(((side * z - along_mm) ** 2 + _ANISOTROPY * away_mm**2) ** -0.5 for side in (1, -1))
    return slope @ np.gradient(sensitivity, axis=0)


def discharges(drive: np.ndarray, threshold: float, rate: float, rng: np.random.Generator) -> np.ndarray:
    """One unit's firing times in samples: it integrates its `rate` per sample, and fires once a cycle."""
    active = np.flatnonzero(drive >= threshold)
    if not len(active):
        return np.empty(0)
    step = rate * (1 + RATE_GAIN * (drive[active] - threshold))
    phase = np.cumsum(step)
    intervals = rng.gamma(JITTER**-2, JITTER**2, int(1.2 * phase[-1]) + 10)
    cycles = np.cumsum(intervals) - rng.uniform() * intervals[0]
    cycles = cycles[cycles < phase[-1]]
    at = np.searchsorted(phase, cycles, side="right")
    return active[at] + 1 - (phase[at] - cycles) / step[at]


def interference(
    shape: tuple[int, ...], fs: float, noise: float, hum: float, mains_hz: float, rng: np.random.Generator
) -> np.ndarray:
    """`[channels, time]` of white noise with RMS `noise` and hum with RMS `hum`, if the rate can carry it."""
    result = noise * rng.standard_normal(shape)
    if hum and mains_hz < fs / 2:
        cycles = mains_hz * np.arange(shape[1]) / fs + rng.uniform(size=(shape[0], 1))
        result += hum * np.sqrt(2) * np.sin(2 * np.pi * cycles)
    return result.astype(np.float32)


def motor_units(
    fs: float,
    seconds: float,
    *,
    units: int | Pool = 20,
    drive: ArrayLike = 0.5,
    snr_db: float = 20,
    sigma_ms: float = 1.5,
    variation: float = 0.1,
    channels: int = 1,
    hum: float = 0.0,
    mains_hz: float = 50,
    seed: int = 0,
    potentials: str = "gaussian",
) -> Simulation:
    """Simulate one muscle. Units join in order of size as the drive grows, and then fire faster.

    Args:
        units: How many to draw, or a `Pool` of your own, which replaces `sigma_ms`, `variation`,
            `channels` and `potentials`.
        drive: From 0 (rest) to 1; 0.5 recruits the last unit. A sequence is a time course: its values are
            spread evenly over the signal, and joined by straight lines.
        snr_db: The clean signal's power, over all channels and the whole time, against the white noise's.
            `inf` adds none.
        sigma_ms: The typical width of an action potential.
        variation: The relative scatter between units of width, shape and amplitude. With 0, every action
            potential is a multiple of the deconvolution kernel.
        hum: The RMS of the mains hum, as a share of the clean signal's.
        potentials: `gaussian` is the family of the deconvolution kernel. `fibre` is a model of a muscle
            fibre, which owes nothing to it. The firings are the same.
    """
    count = len(units.sigma_ms) if isinstance(units, Pool) else units
    require_positive(fs=fs, seconds=seconds, units=count, sigma_ms=sigma_ms, channels=channels)
    excitation = time_course(drive, fs, seconds)
    anatomy, timing, noise = np.random.default_rng(seed).spawn(3)
    if isinstance(units, Pool):
        pool = units
    else:
        pool = Pool.draw(anatomy, units, channels, sigma_ms, variation)
        pool = pool.with_potentials(potentials, anatomy, variation)
    truth = pool.contract(excitation, fs, timing)
    rms = float(np.sqrt(np.mean(truth.clean**2, dtype=np.float64)))
    added = interference(truth.clean.shape, fs, rms * noise_share(snr_db), rms * hum, mains_hz, noise)
    return Simulation(truth.clean + added, truth.clean, truth.firings, truth.spikes)


def time_course(drive: ArrayLike, fs: float, seconds: float) -> np.ndarray:
    """The values of `drive`, spread evenly over the samples and joined by straight lines."""
    values, length = np.atleast_1d(np.asarray(drive, dtype=float)), round(fs * seconds)
    if not length:
        raise InputError(f"seconds={seconds:g} is less than one sample at {fs:g} Hz.")
    if values.ndim != 1 or not values.size or not ((values >= 0) & (values <= 1)).all():
        raise InputError("drive must be a number from 0 to 1, or a sequence of such numbers.")
    return np.interp(np.linspace(0, len(values) - 1, length), np.arange(len(values)), values)


def noise_share(snr_db: float) -> float:
    """The noise's RMS over the signal's."""
    if not snr_db > -np.inf:
        raise InputError(f"snr_db must be a number of decibels, not {snr_db}.")
    return 10 ** (-snr_db / 20)


def require_positive(prefix: str = "", **values: float) -> None:
    """Raise for the first value that is not a finite number above zero."""
    for name, value in values.items():
        if isinstance(value, str) or value is None or not 0 < value < np.inf:
            raise InputError(f"{prefix}{name} must be a positive number, not {value!r}.")
