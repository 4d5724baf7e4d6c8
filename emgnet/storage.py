"""Writing files so that nothing is left half-written and users' text stays text."""

import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PARTIAL_SUFFIX = ".partial"

_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


@contextmanager
def atomic(target: Path) -> Iterator[Path]:
    """Yield a scratch path beside `target`, for a file or a folder, and rename it into place on success."""
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(f".{target.name}.{secrets.token_hex(4)}{PARTIAL_SUFFIX}")
    try:
        yield scratch
        for path in [scratch] if scratch.is_file() else filter(Path.is_file, scratch.rglob("*")):
            with path.open("rb+") as file:
                os.fsync(file.fileno())
        scratch.replace(target)
    finally:
        if scratch.is_dir():
            shutil.rmtree(scratch, ignore_errors=True)
        else:
            scratch.unlink(missing_ok=True)


def write_text(target: Path, text: str) -> None:
    with atomic(target) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def to_cell(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula. `from_cell` undoes it."""
    risky = text.startswith(("=", "+", "-", "@", "\t", "\r", "'")) and not _NUMBER.fullmatch(text)
    return f"'{text}" if risky else text


def from_cell(cell: str) -> str:
    """The text that `to_cell` was given."""
    return cell.removeprefix("'")


def shipped(folder: str) -> Path:
    """A folder such as `configs` or `data/manifests`: inside the package in a wheel, else in the checkout."""
    package = Path(__file__).parent
    installed = package / Path(folder).name
    return installed if installed.is_dir() else package.parent / folder
