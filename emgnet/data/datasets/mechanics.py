"""Simulated proportional control: efforts that wander, and the force and angle that follow them."""

import numpy as np
import scipy  # its parts load when they are first used

TARGETS = ("force", "angle")
_KNOTS_HZ = 1.2
_TONE, _MOST_DRIVE = 0.03, 0.55
# Each muscle's share in gripping, in flexing the wrist and in extending it.
_SYNERGIES = np.array([[1, 0.8, 0.3, 0.1, 0.2, 0.4], [0.1, 0.3, 1, 0.6, 0, 0], [0, 0, 0, 0.3, 1, 0.7]])
_FULL_SCALE = {"force": 100.0, "angle": 60.0}  # N, degrees
_LAG_S = {"force": 0.05, "angle": 0.15}  # of each of two first-order stages


def move(length: int, fs: float, rng: np.random.Generator) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The drive of each muscle, `[muscles, length]`, and each target, `[length]`."""
    drives, commands = intend(length, fs, rng)
    return drives, {name: _FULL_SCALE[name] * _lagged(commands[name], _LAG_S[name] * fs) for name in TARGETS}


def intend(length: int, fs: float, rng: np.random.Generator) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Likewise, with the command that each target follows in its place."""
    knots = np.arange(int(length / fs * _KNOTS_HZ) + 2)
    levels = rng.uniform([-0.2, -1], 1, (len(knots), 2))
    grip, wrist = scipy.interpolate.pchip_interpolate(knots, levels, np.arange(length) / fs * _KNOTS_HZ).T
    efforts = np.stack([grip, wrist, -wrist]).clip(0)
    return _TONE + _MOST_DRIVE * _SYNERGIES.T @ efforts, {"force": efforts[0], "angle": wrist}


def _lagged(command: np.ndarray, samples: float) -> np.ndarray:
    keep = np.exp(-1 / samples)
    return command[0] + scipy.signal.lfilter([(1 - keep) ** 2], [1, -2 * keep, keep**2], command - command[0])
