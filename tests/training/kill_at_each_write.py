"""Runs `emgnet train ARGUMENTS` again and again, each time in a new process that is killed one write later.

The folder is moved after each kill. It leaves `run`, and in `passed` the files before which a process died.
"""

import os
import re
import signal
import sys
from pathlib import Path

from emgnet.cli import main
from emgnet.storage import write_text
from emgnet.training import run

run.write_report = lambda _, path: write_text(path, "")
passed = Path("passed")
passed.touch()


def attempt(out):
    def die_before_a_new_rename(event, arguments):
        if event == "os.rename" and Path(arguments[1]).is_relative_to(out):
            name = re.sub(r"\.\w+\.partial", "", str(Path(arguments[1]).relative_to(out)))
            if name not in passed.read_text().split():
                passed.write_text(f"{passed.read_text()}{name}\n")
                os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(die_before_a_new_rename)
    os._exit(main(["train", *sys.argv[1:], f"out={out}"]))


out = Path("attempt-0")
for number in range(1, 60):
    if not (child := os.fork()):  # forked, so that torch is imported once
        attempt(out)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if status != -signal.SIGKILL:
        break
    out = out.rename(f"attempt-{number}")
out.rename("run")
sys.exit(status)
