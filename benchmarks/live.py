"""`emgnet live` from outside: the time to the UDP packet, memory over an hour, and 64 channels at 2 kHz.

    python -m benchmarks.live FOLDER [latency] [wide] [memory] [--seconds 60]

Text goes into its standard input in packets of 10 ms, and the page is open in headless Chromium, which
draws in software on the same machine. FOLDER keeps the two models, which are the default pipeline.
"""

import argparse
import io
import json
import os
import re
import shutil
import socket
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from itertools import cycle
from multiprocessing import Pipe, get_context
from multiprocessing.connection import Connection
from pathlib import Path
from select import select

import numpy as np
import psutil
from playwright.sync_api import sync_playwright

from benchmarks.timing import best_seconds
from emgnet.interactive.sources.simulator import Simulator
from emgnet.runtime import Stream

PACKETS = 5  # in a hop
SETTLING_S = 5  # are left out: the process and the page are still starting


def model(folder: Path, channels: int, fs: int) -> Path:
    """Few steps do, as the weights change nothing in the time."""
    out = folder / f"{channels}x{fs}"
    if not (path := out / "folds/subject-1/model.onnx").exists():
        data = ["data.subjects=[1]", f"data.electrodes={channels}", f"data.fs={fs}", "data.repetitions=1"]
        quick = ["data.seconds=1", "trainer.max_steps=5", "protocol=final", "logger=none", f"out={out}"]
        subprocess.run(
            [sys.executable, "-m", "emgnet", "train", *data, *quick], check=True, capture_output=True
        )
    return path


def signal(stream: Stream) -> np.ndarray:
    return Simulator(stream.fs, len(stream.channels), stream.classes, seed=0).take(360 * stream.hop)


def as_packets(samples: np.ndarray, size: int) -> list[bytes]:
    packets = []
    for start in range(0, samples.shape[1], size):
        np.savetxt(text := io.BytesIO(), samples[:, start : start + size].T, fmt="%.4e", delimiter=",")
        packets.append(text.getvalue())
    return packets


@contextmanager
def running(path: Path) -> Iterator[tuple[subprocess.Popen, socket.socket]]:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        udp.bind(("127.0.0.1", 0))
        udp.settimeout(60)
        send = f"udp:127.0.0.1:{udp.getsockname()[1]}"
        command = [sys.executable, "-m", "emgnet", "live", path, "--source", "-", "--send", send]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(command, env=os.environ | {"BROWSER": "true"}, **pipes) as live:
            try:
                yield live, udp
            finally:
                live.terminate()


def write(live: subprocess.Popen, text: bytes) -> None:
    live.stdin.write(text)
    live.stdin.flush()


def address(live: subprocess.Popen) -> str:
    """Of the page. What is printed after it is thrown away."""
    found = re.search(rb"http://\S+", live.stdout.readline() + live.stdout.readline())
    threading.Thread(target=deque, args=[live.stdout, 0], daemon=True).start()
    return found[0].decode()


@contextmanager
def watching(url: str) -> Iterator[None]:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu"])
        page = browser.new_page(viewport={"width": 1280, "height": 760})
        page.goto(url)
        page.wait_for_selector("#meters .meter")
        yield
        if not page.text_content("#latency"):
            raise RuntimeError("The page has shown no decision.")
        browser.close()


def play(live: subprocess.Popen, udp: socket.socket, path: Path, pipe: Connection) -> None:
    """Write in real time until told to stop; then send each hop's time of writing and its latency in ms."""
    stream = Stream(path)
    packets, step_s = as_packets(signal(stream), stream.hop // PACKETS), stream.hop / stream.fs / PACKETS
    written, latencies, due = [], [], time.perf_counter()
    for number, packet in enumerate(cycle(packets), 1):
        if number % PACKETS == 0:
            written.append(time.perf_counter())
        write(live, packet)
        if number == PACKETS * (stream.warmup_steps + 1):
            select([udp], [], [])  # `live` is starting
            due = time.perf_counter()
        due += step_s
        while select([udp], [], [], max(due - time.perf_counter(), 0))[0]:
            at, message = time.perf_counter(), json.loads(udp.recv(65536))
            if message["reason"] == "gap":
                raise RuntimeError("The writer has stalled, so packets and hops no longer pair.")
            began = written[stream.warmup_steps + message["sequence"]]
            latencies.append((began, 1000 * (at - began)))
        if pipe.poll():
            pipe.send(latencies)
            return


def latency(path: Path, seconds: float) -> None:
    """One process, first with nobody looking and then with the page open."""
    stream, spans = Stream(path), {}
    samples, hop_ms = signal(stream), 1000 * stream.hop / stream.fs
    hops = np.split(samples[:, : 100 * stream.hop], 100, axis=1)
    step_ms = 10 * best_seconds(lambda: [stream.push(hop) for hop in hops], repeats=2)
    with running(path) as (live, udp):
        ours, theirs = Pipe()
        (
            writer := get_context("fork").Process(target=play, args=[live, udp, path, theirs], daemon=True)
        ).start()
        url, process = address(live), psutil.Process(live.pid)
        for name, context in {"closed": nullcontext(), "open": watching(url)}.items():
            with context:
                time.sleep(SETTLING_S)
                began, used = time.perf_counter(), sum(process.cpu_times()[:2])
                time.sleep(seconds)
                spans[name] = began, (sum(process.cpu_times()[:2]) - used) / seconds
        ours.send("stop")
        if not ours.poll(10):
            raise RuntimeError("The writer has failed.")
        written, latencies = np.array(ours.recv()).T
        writer.join()
    print(
        f"{len(stream.channels)} channels at {stream.fs:g} Hz; a bare step in a loop takes {step_ms:.2f} ms"
    )
    for name, (began, share) in spans.items():
        own = latencies[(written > began) & (written < began + seconds)]
        median, p99 = np.percentile(own, [50, 99])
        print(
            f"  page {name}: {len(own)} packets for {1000 * seconds / hop_ms:.0f} hops; "
            f"median {median:.2f} ms, 99% {p99:.2f} ms ({p99 / hop_ms:.1%} of the hop), "
            f"most {own.max():.1f} ms; {share:.0%} of a core"
        )


def memory(path: Path) -> None:
    """An hour of signal, as fast as it is decoded."""
    stream, resident = Stream(path), {}
    seconds = cycle(as_packets(signal(stream), round(stream.fs)))
    with running(path) as (live, udp):
        write(live, next(seconds))
        with watching(address(live)):
            for second in range(1, 3601):
                write(live, next(seconds))
                while json.loads(udp.recv(65536))["time_s"] < second:
                    pass
                if second in (300, 900, 1800, 3600):
                    resident[second] = psutil.Process(live.pid).memory_info().rss / 2**20
    print("Resident memory:", ", ".join(f"{mb:.1f} MB after {s // 60} minutes" for s, mb in resident.items()))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", default=["latency", "wide", "memory"])
    parser.add_argument("--seconds", type=float, default=60)
    args = parser.parse_args()
    parts = {
        "latency": lambda: latency(model(args.folder, 8, 1000), args.seconds),
        "wide": lambda: latency(model(args.folder, 64, 2000), args.seconds),
        "memory": lambda: memory(model(args.folder, 8, 1000)),
    }
    for part in args.parts:
        parts[part]()


if __name__ == "__main__":
    main()
