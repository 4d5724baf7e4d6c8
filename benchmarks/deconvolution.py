"""Deconvolution against a frame-by-frame SciPy loop: recovery, speed, scaling, memory.

python -m benchmarks.deconvolution
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch

from benchmarks.timing import best_seconds
from emgnet.data.simulator import motor_units
from emgnet.layers.deconvolution import Deconvolution
from tests.layers.deconvolution_reference import irls_loop, recovery, saved_bytes


def ratio(first: Callable[[], object], second: Callable[[], object], turns: int = 9) -> float:
    """Timed in turns, so that a slow spell of the machine falls on both."""
    return np.median([best_seconds(first, 1) / best_seconds(second, 1) for _ in range(turns)])


@torch.no_grad()
def speed(fs: int) -> None:
    simulation = motor_units(fs, 60, seed=1)
    emg, truth = simulation.emg[0], simulation.firings[0]
    x = torch.from_numpy(emg)[None, None]
    loop = 10 * best_seconds(partial(irls_loop, emg[: 6 * fs], fs), 1)
    print(f"\n{fs} Hz, one minute. The SciPy loop takes {loop:.2f} s, going by a tenth of it.")
    print(f"  rectified EMG    correlation {recovery(abs(emg), truth, fs):.3f}")
    layers = {solver: Deconvolution(fs, 1, solver=solver) for solver in ("admm", "irls", "tikhonov")}
    layers |= {"admm, fitted": Deconvolution(fs, 1, kernel="fitted")}
    layers["admm, fitted"].fit(x)
    for name, layer in layers.items():
        slow = name == "irls"
        seconds = (
            10 * best_seconds(partial(layer, x[..., : 6 * fs]), 1)
            if slow
            else best_seconds(partial(layer, x))
        )
        correlation = recovery(layer(x)[0, 0].numpy(), truth, fs)
        print(f"  {name:16} correlation {correlation:.3f}, {loop / seconds:.1f} times as fast as the loop")
    minute = partial(layers["admm"], x)
    growth = ratio(partial(layers["admm"], x.repeat(1, 1, 10)), minute, 5)
    print(f"  ten minutes take {growth:.1f} times as long as one")


def memory() -> None:
    x = torch.randn(64, 2, 250, requires_grad=True)
    print("\nMemory kept for the backward pass, relative to 8 iterations")
    base = saved_bytes(Deconvolution(1000, 2), x)
    for steps in (None, 4):
        layers = [Deconvolution(1000, 2, iterations=count, backward_steps=steps) for count in (8, 80)]
        short, long = (saved_bytes(layer, x) / base for layer in layers)
        print(f"  backward_steps={steps}: {short:.2f} at 8 iterations, {long:.2f} at 80")


if __name__ == "__main__":
    torch.set_num_threads(1)
    for rate in (1000, 4000):
        speed(rate)
    memory()
