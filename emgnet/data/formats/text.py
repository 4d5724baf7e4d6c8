"""Text files, however they were saved."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from emgnet.data import mapping
from emgnet.data.formats._rows import Parser
from emgnet.data.formats.lines import FileLines, encoding_of, normalised
from emgnet.data.formats.table import MAX_COLUMNS, Table
from emgnet.errors import InputError

__all__ = ["normalised", "read", "table"]

_TALLEST_CELL = 5  # lines
_SHORT, _BLOCK = 2**20, 2**18  # bytes: a longer file is parsed in blocks
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")


def read(path: Path) -> Table:
    with path.open("rb") as file:
        _require_text(path, file.read(4096))
        file.seek(0)
        source, size = FileLines(path, file, _BLOCK), file.tell()
        lines: Sequence[str] = source
        if source.open_quotes or size <= _SHORT:
            lines = list(source)
            if source.open_quotes:
                _join_cells(lines)
        block = None if size <= _SHORT else max(1, len(lines) * _BLOCK // size)
        result = Parser(path, lines, block=block).table
        result.notes[:0] = source.notes
        if lines[-1] and result.lines and result.lines[-1] == len(lines):
            _check_last_value(result)
    return result


def table(path: Path, lines: list[str], separator: str | None = None) -> Table:
    """Parse lines without their ends."""
    return Parser(path, lines, separator).table


def _require_text(path: Path, opening: bytes) -> None:
    """A board's start may leave some noise in a log, but not as much as a binary file has."""
    opening = opening.rstrip(b"\0")
    noisy = b"\0" in opening and len(_CONTROL.findall(opening)) > len(opening) / 20
    if noisy and encoding_of(opening) == "utf-8" and _CONTROL.search(opening.replace(b"\0", b"")):
        raise InputError(
            f"{path} is not text. emgnet tells a binary format by the end of the file's name, such as .mat, "
            ".npz, .h5, .edf, .c3d, .xdf or .xlsx, and reads a WFDB record by its .hea file."
        )


def _join_cells(lines: list[str]) -> None:
    """Put a quoted cell with line breaks on its first line. Comments take the others' place and numbers."""
    for index, line in enumerate(lines):
        for below in range(index + 1, len(lines)):
            if line.count('"') % 2 == 0 or not re.search(r'(^|[,;\t]) ?"[^"]*$', line):
                if below > index + 1:
                    lines[index:below] = [line, *["#"] * (below - index - 1)]
                break
            if below - index > _TALLEST_CELL * line.count('"') or below - index > MAX_COLUMNS:
                break
            line += " " + lines[below]


def _check_last_value(result: Table) -> None:
    """A file cut inside its last number, as `1.2e-0` for `1.2e-03`, still has whole rows."""
    last = result.columns[-1]
    if not last.is_text and len(last.values) > 50:
        before = last.values[:-1]
        largest = max(np.nan_to_num(np.abs(before[rows])).max() for rows in mapping.blocks(len(before)))
        if 0 < 20 * largest < abs(last.values[-1]):
            raise InputError(
                f"{result.path}, {result.place(len(last.values) - 1)}: the file seems truncated inside its "
                "last number. Copy it again or delete that line; if the number is right, end the line."
            )
