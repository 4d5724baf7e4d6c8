"""Training in another process, so that this one needs no torch and goes on decoding."""

import os
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from emgnet.errors import InputError

_NICENESS = 5


def train_options(recordings: Path, overrides: Sequence[str]) -> list[str]:
    """What `emgnet train` takes to make a model to deploy from these recordings."""
    options = ["data=files", f"data.root={recordings}", "protocol=final", "logger=none", "export=true"]
    return list({option.partition("=")[0]: option for option in [*options, *overrides]}.values())


def check_overrides(overrides: Sequence[str]) -> None:
    """A typo must show before the person has recorded anything."""
    if not overrides:
        return
    from emgnet.config.compose import compose

    if any(override.partition("=")[0] == "out" for override in overrides):
        raise InputError("Leave out out=. The folder for the trained models is given with --runs.")
    compose(*train_options(Path(), overrides))


class Training:
    """Runs `python -m` with these arguments, which are to write the run `out`.

    Args:
        yields: Run at a low priority, since decoding goes on.
    """

    def __init__(self, arguments: Sequence[str], out: Path, yields: bool = False) -> None:
        self.out, self._began = out, time.monotonic()
        self._lines: deque[str] = deque(maxlen=20)
        threads = {"OMP_NUM_THREADS": str(max((os.cpu_count() or 1) - 1, 1))}  # one core stays for decoding
        self._process = subprocess.Popen(
            [sys.executable, "-m", *arguments],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=threads | os.environ | {"PYTHONIOENCODING": "utf-8"},
            encoding="utf-8",
            errors="replace",
            creationflags=getattr(subprocess, "BELOW_NORMAL_PRIORITY_CLASS", 0) * yields,
        )
        with suppress(AttributeError, OSError):
            os.setpriority(
                os.PRIO_PROCESS, self._process.pid, os.getpriority(os.PRIO_PROCESS, 0) + _NICENESS * yields
            )
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    @property
    def is_running(self) -> bool:
        return self._reader.is_alive()

    @property
    def warnings(self) -> list[str]:
        return [line.removeprefix("warning: ") for line in list(self._lines) if line.startswith("warning: ")]

    def model(self) -> Path:
        """The ONNX file, once it has ended."""
        found = sorted(self.out.glob("folds/*/model.onnx"))
        if self._process.returncode == 0 and found:
            return found[0]
        cause = "It wrote no ONNX file." if not self._process.returncode else "It was stopped."
        cause = (
            self._lines[-1].removeprefix("error: ") if self._lines and self._process.returncode > 0 else cause
        )
        raise InputError(f"Training failed. {cause}")

    def stop(self) -> None:
        self._process.kill()  # a run is written so that it can be cut short at any point
        self._reader.join()

    def _read(self) -> None:
        assert self._process.stdout
        with self._process:
            for line in filter(None, map(str.strip, self._process.stdout)):
                self._lines.append(line)
