"""A GPU against the same machine's CPU: a training step and inference for each front end.

python -m benchmarks.gpu

A step cuts its batch on the device, as training does. Without a GPU it prints the CPU's times alone.
"""

import copy
import time
from collections.abc import Callable

import torch

from benchmarks.accuracy import splits
from emgnet.models.decoder import Decoder
from emgnet.training.fit import fit_stages
from emgnet.training.sampling import Crops, class_numbers

SIGNAL = ["data.subjects=[1]", "data.fs=2000", "data.electrodes=8"]


def seconds(work: Callable[[], object], device: torch.device, repeats: int) -> float:
    """Wall time per call, after as many calls to warm up. CPU time would miss the GPU's work."""
    for _ in range(2):
        began = time.perf_counter()
        for _ in range(repeats):
            work()
        if device.type != "cpu":
            torch.accelerator.synchronize()
    return (time.perf_counter() - began) / repeats


def measure(decoder: Decoder, crops: Crops, batch: int, repeats: int) -> tuple[float, float]:
    device = crops.device
    decoder, generator = copy.deepcopy(decoder).to(device), torch.Generator(device).manual_seed(0)
    optimiser = torch.optim.AdamW(decoder.parameters())

    def step() -> None:
        x, y = crops.draw(batch, generator)
        optimiser.zero_grad()
        torch.nn.functional.cross_entropy(decoder(x), y).backward()
        optimiser.step()

    decoder.train()
    training = seconds(step, device, repeats)
    decoder.eval()
    with torch.no_grad():
        return training, seconds(lambda: decoder(crops.draw(batch, generator)[0]), device, repeats)


if __name__ == "__main__":
    cpu, gpu = torch.device("cpu"), torch.accelerator.current_accelerator(check_available=True)
    print(f"8 channels at 2 kHz; {torch.get_num_threads()} CPU threads; GPU: {gpu or 'none found'}")
    print("A training step, and inference on one batch:")
    for frontend in ("none", "deconv", "lifting"):
        data = splits([*SIGNAL, f"frontend={frontend}"])
        decoder, spans = Decoder(data.blueprint), data.train(data.folds[0])
        fit_stages(decoder, spans)
        source = (spans, class_numbers(decoder, spans), data.blueprint.grid.length, True)
        for batch in (64, 512) if gpu else (64,):
            step, inference = measure(decoder, Crops(*source, cpu), batch, 2)
            line = f"{frontend:8} batch {batch:3}: on the CPU {1e3 * step:.0f} and {1e3 * inference:.0f} ms"
            if gpu:
                fast_step, fast_inference = measure(decoder, Crops(*source, gpu), batch, 30)
                line += f"; GPU {step / fast_step:.1f} and {inference / fast_inference:.1f} times as fast"
            print(line)
