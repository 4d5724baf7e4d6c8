"""The whole of `emgnet train`, with export and report, against release 2; and its growth with the channels.

python -m benchmarks.training [CASE...]

Each command runs on one thread, and is timed in CPU seconds. All cases take about twenty minutes.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.release import ROOT, unpack
from benchmarks.sets import SETS

SIMULATED = "data.subjects=[1] data.electrodes="
CASES = {"3dc": SETS["3dc"], "khushaba": SETS["khushaba"], "64-channels": f"{SIMULATED}64"}
CHANNELS = (4, 16, 64, 256)


def timed(source: Path, options: str) -> tuple[float, float]:
    """The CPU seconds of the command in that checkout, and its accuracy in %."""
    environment = os.environ | {"OMP_NUM_THREADS": "1", "PYTHONPATH": str(source)}
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "emgnet", "train", *options.split(), f"out={out}"]
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        done = subprocess.run(command, cwd=source, env=environment, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(done.stderr)
        seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
        return seconds, 100 * json.loads(Path(out, "metrics.json").read_text(encoding="utf-8"))["accuracy"]


def against_release(case: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        now, ours = timed(ROOT, CASES[case])
        then, theirs = timed(unpack(Path(folder)), CASES[case])
    speed = f"{now:.0f} s against {then:.0f} s, {then / now:.1f} times as fast"
    print(f"{case}: {speed}; accuracy {ours:.1f} against {theirs:.1f}", flush=True)


def growth() -> None:
    for channels in CHANNELS:
        seconds, _ = timed(ROOT, f"{SIMULATED}{channels}")
        print(f"{channels} channels: {seconds:.0f} s, {seconds / channels:.2f} s a channel", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)} and growth; all by default")
    for case in parser.parse_args().cases or [*CASES, "growth"]:
        growth() if case == "growth" else against_release(case)
