"""How soon `emgnet train` reports a misspelt option and prints its first line, against release 2.

python -m benchmarks.startup
"""

import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.release import ROOT, unpack

TRAIN = [sys.executable, "-m", "emgnet", "train"]
REPEATS = 5


def typo_cpu_s(source: Path) -> float:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    done = subprocess.run([*TRAIN, "model.hiden=32"], cwd=source, capture_output=True, text=True)
    if "Did you mean 'model.hidden'" not in done.stderr:
        raise RuntimeError(done.stderr)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def first_line_s(source: Path) -> float:
    with tempfile.TemporaryDirectory() as out:
        began = time.perf_counter()
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        with subprocess.Popen([*TRAIN, "logger=none", f"out={out}"], cwd=source, **pipes) as process:
            process.stdout.readline()
            process.kill()
            return time.perf_counter() - began


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        sources = (unpack(Path(folder)), ROOT)
        for name, measure in (("misspelt option, CPU", typo_cpu_s), ("first piped line, wall", first_line_s)):
            then, now = (statistics.median(measure(source) for _ in range(REPEATS)) for source in sources)
            print(f"{name}: {now:.2f} s against {then:.2f} s at release 2, {then / now:.1f} times as fast")
