"""Time, size, memory and fidelity of exported models.

python -m benchmarks.streaming                              the default pipeline, on simulated signal
python -m benchmarks.streaming --release [OVERRIDE...]      its step against that of release 2's default
python -m benchmarks.streaming --folds FOLD... --on FILE... trained folds' files against PyTorch
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import psutil
import torch

import emgnet
from benchmarks import release
from benchmarks.timing import best_seconds
from emgnet.interactive.sources import feed
from emgnet.models.decoder import Decoder
from emgnet.runtime import Stream

TIMED_STEPS = 3000
ROUNDS = 30
# Runs in either tree. For each line that it is sent, it answers with the CPU seconds of a hundred steps.
STEPPER = """
import itertools, json, sys, time
import numpy as np, torch
from benchmarks.streaming import default_pipeline
from emgnet.export import export
from emgnet.runtime import Stream

torch.set_num_threads(1)
path, fs, channels, *overrides = sys.argv[1:]
decoder, samples = default_pipeline(int(fs), int(channels), *overrides)
export(decoder, path, samples, overwrite=True)
stream = Stream(path)
hops = itertools.cycle(np.split(samples, samples.shape[1] // stream.hop, axis=1))
for _ in sys.stdin:
    seconds = []
    for hop in itertools.islice(hops, 100):
        began = time.thread_time()
        stream.push(hop)
        seconds.append(time.thread_time() - began)
    print(json.dumps(seconds), flush=True)
"""


def default_pipeline(fs: float, channels: int, *overrides: str) -> tuple[Decoder, np.ndarray]:
    """What `emgnet train` makes of ten simulated gestures in a few steps, and half a minute of them."""
    from emgnet.config.compose import compose
    from emgnet.training.fit import fit_decoder
    from emgnet.training.spec import make_blueprint
    from emgnet.training.splits import Splits, load_dataset

    data = f"data.people=1 data.gestures=10 data.repetitions=3 data.seconds=1 data.fs={fs}"
    settings, _ = compose(*data.split(), f"data.electrodes={channels}", "trainer.max_steps=20", *overrides)
    dataset = load_dataset(settings)
    splits = Splits(settings, dataset, make_blueprint(settings, dataset))
    torch.manual_seed(0)
    decoder = fit_decoder(splits.blueprint, splits.train(splits.folds[0]), settings)
    return decoder, np.hstack([recording.samples for recording in dataset.recordings])


def size(decoder: Decoder, path: Path, samples: np.ndarray) -> None:
    from emgnet.export import export

    began = time.process_time()
    report = export(decoder, path, samples, overwrite=True)
    seconds = time.process_time() - began
    print(f"  file: {report.size_bytes / 1000:.0f} kB; state: {report.state_bytes / 1000:.1f} kB")
    print(f"  multiply-adds: at most {report.multiply_adds_per_s / 1e6:.0f} million a second")
    print(f"  export with its check: {seconds:.1f} s")


def speed(decoder: Decoder, path: Path, samples: np.ndarray) -> None:
    stream, blueprint = Stream(path), decoder.blueprint
    hops = np.split(samples, samples.shape[1] // stream.hop, axis=1)
    cpu, wall = [], []
    for step in range(TIMED_STEPS + 20):
        began = time.thread_time(), time.perf_counter()
        stream.push(hops[step % len(hops)])
        cpu.append(time.thread_time() - began[0])
        wall.append(time.perf_counter() - began[1])
    for name, seconds in (("CPU time", cpu), ("wall time", wall)):
        median, tail = 1000 * np.percentile(seconds[20:], [50, 99])
        print(f"  Stream.push, {name}: median {median:.2f} ms, 99th percentile {tail:.2f} ms")

    windows = torch.from_numpy(blueprint.grid.cut(blueprint.preprocess(samples))[:100].copy()).split(1)
    with torch.inference_mode():
        eager = best_seconds(lambda: [decoder(window).softmax(-1) for window in windows]) / len(windows)
    streamed = best_seconds(lambda: [stream.push(hop) for hop in hops[:100]]) / 100
    print(
        f"  eager PyTorch, without filters, tracker or vote: {1000 * eager:.2f} ms a window, "
        f"{eager / streamed:.1f} times Stream.push with them ({1000 * streamed:.2f} ms)"
    )


def endurance(decoder: Decoder, path: Path, samples: np.ndarray) -> None:
    from emgnet.export.tracing import track

    blueprint = decoder.blueprint
    minute = samples.take(range(round(60 * blueprint.preprocess.fs)), axis=1, mode="wrap")
    # In a new process, because memory that training has freed would hide a leak.
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        resident, first, last = pool.submit(_an_hour, path, minute).result()
    windows = blueprint.grid.cut(blueprint.preprocess(np.tile(minute, 60)))
    growth = ", ".join(f"{(resident[n - 1] - resident[0]) / 1e6:+.2f}" for n in (10, 30, 60))
    print(f"  resident memory after 10, 30 and 60 minutes of signal, against the first: {growth} MB")
    (status,) = track(decoder, [windows])
    rows = np.arange(len(windows))
    for name, actual, part in (("first", first, rows[: len(first)]), ("last", last, rows[-len(last) :])):
        difference = np.nanmax(np.abs(actual - decoder.classify(windows, part, status)[part]))
        print(f"  largest difference from PyTorch in the {name} minute: {difference:.1e}")


def _an_hour(path: Path, minute: np.ndarray) -> tuple[list[int], np.ndarray, np.ndarray]:
    """The resident bytes after each minute, and the probabilities of the first minute and of the last."""
    stream, process, seconds = Stream(path), psutil.Process(), np.array_split(minute, 60, axis=1)

    def play() -> np.ndarray:
        return np.array([decision.probabilities for second in seconds for decision in stream.push(second)])

    first, resident = play(), [process.memory_info().rss]
    for _ in range(59):
        last = play()
        resident.append(process.memory_info().rss)
    return resident, first, last


def against_release(folder: Path, overrides: list[str]) -> None:
    """Each version trains, exports and streams with its own code. They take turns, so that load hits both."""
    trees = {"release 2": (release.unpack(folder / "release"), []), "today": (release.ROOT, overrides)}
    for fs, channels in ((4000, 2), (1000, 10)):
        steppers, seconds = {}, {name: [] for name in trees}
        for _ in range(ROUNDS + 1):
            for name, (tree, options) in trees.items():
                if name not in steppers:
                    command = [
                        sys.executable,
                        "-c",
                        STEPPER,
                        folder / "a.onnx",
                        str(fs),
                        str(channels),
                        *options,
                    ]
                    environment = os.environ | {"PYTHONPATH": str(tree)}
                    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
                    steppers[name] = subprocess.Popen(command, cwd=tree, env=environment, **pipes)
                print(file=steppers[name].stdin, flush=True)
                seconds[name].append(json.loads(steppers[name].stdout.readline()))
        print(f"{channels} channels at {fs} Hz")
        for name, stepper in steppers.items():
            stepper.communicate()
            ms = 1000 * np.array(seconds[name][1:])
            tail = np.percentile(ms, 99)
            print(
                f"  {name}: median {np.median(ms):.2f} ms, mean {ms.mean():.2f}, 99th percentile {tail:.2f}"
            )
        old, new = (np.mean(seconds[name][1:], axis=1) for name in trees)
        low, middle, high = np.percentile(old / new, [25, 50, 75])
        print(f"  {middle:.2f} times as fast; quartiles of the rounds {low:.2f} and {high:.2f}")


def fidelity(fold: Path, recordings: list[Path], file: Path) -> None:
    decoder, stream = emgnet.load(fold), Stream(file)
    actual, expected = [], []
    for path in recordings:
        source = feed.from_file(path)
        samples = np.hstack(list(source.chunks))[feed.match_channels(source, stream.channels, picked=False)]
        stream.reset()
        actual += [decision.probabilities for decision in stream.push(samples)]
        expected += list(decoder.probabilities(samples))
    difference = np.nanmax(np.abs(np.subtract(actual, expected)))
    same = np.argmax(actual, axis=1) == np.argmax(expected, axis=1)
    print(
        f"{file}: {file.stat().st_size / 1000:.0f} kB; labels agree on {same.sum()} of "
        f"{len(same)} windows; largest difference {difference:.1e}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--folds", type=Path, nargs="+", default=[], metavar="FOLD")
    parser.add_argument("--on", type=Path, nargs="+", default=[], metavar="FILE")
    parser.add_argument(
        "--file", default="model.onnx", help="its name in each fold, such as of an 8-bit export"
    )
    parser.add_argument("--release", nargs="*", metavar="OVERRIDE", help="these apply to today's side")
    args = parser.parse_args()
    if bool(args.folds) != bool(args.on):
        parser.error("--folds and --on go together")
    torch.set_num_threads(1)
    for fold in args.folds:
        fidelity(fold, args.on, fold / args.file)
    if args.folds:
        return
    with tempfile.TemporaryDirectory() as folder:
        if args.release is not None:
            against_release(Path(folder), args.release)
            return
        for fs, channels, measures in ((4000, 2, (size, speed, endurance)), (1000, 10, (size, speed))):
            print(f"{channels} channels at {fs} Hz")
            decoder, samples = default_pipeline(fs, channels)
            for measure in measures:
                measure(decoder, Path(folder, "model.onnx"), samples)


if __name__ == "__main__":
    main()
