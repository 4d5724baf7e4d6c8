"""From lines to columns. The layout is learnt once, so that a stream's later lines read like its first."""

import csv
import io
from array import array
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import groupby
from pathlib import Path

import numpy as np

from emgnet.data import mapping
from emgnet.data.formats import _vendors
from emgnet.data.formats._dialect import Dialect, detect, is_comment, is_empty, is_filled, split, trimmed
from emgnet.data.formats._monitor import Monitor
from emgnet.data.formats.table import MISSING, NUMBER, Column, NotARecording, Table, parsing
from emgnet.errors import InputError

_SHORTEST_GAP = 3  # so many rows of empty cells are missing samples; fewer are spacing
_FEW_ROWS = 300  # are parsed sooner than pandas is called
_MOST_TITLES = 30  # lines above a table that is shorter than they are


class Parser:
    """Parses `lines`, which have no ends, into `table`; and with `more`, the lines that follow them.

    With `block`, about so many lines are parsed at a time, into columns that are mapped from disk.
    """

    def __init__(
        self, path: Path, lines: Sequence[str], separator: str | None = None, block: int | None = None
    ) -> None:
        self._path, self._count = path, len(lines)
        lines, blocks = _vendors.joined_blocks(path, _vendors.emg_section(path, lines))
        self._monitor = Monitor(lines)
        self._uneven = _vendors.has_uneven_rows(lines)
        lines, stamps, faults = self._monitor.rewrite(lines)
        if names := self._monitor.names:
            dialect = Dialect("\t", len(names), names=names)
        else:
            dialect = detect(path, lines, separator, self._uneven)
        self._dialect = dialect
        table = self.table = self._parse(lines, dialect.start, 0, faults, block)
        rows = table.lines or ()
        _check_titles(path, list(lines[: dialect.start]), len(rows))
        if not rows:
            raise InputError(f"{path} has a header but no samples. Export it again.")
        if dialect.numbered:
            table.notes.insert(0, "The first row only numbers the columns, so it is taken for a header.")
        for column, name in zip(table.columns, dialect.names, strict=False):
            column.name = "" if name.startswith("Unnamed: ") else " ".join(name.split())
        table.breaks = np.searchsorted(rows, blocks).tolist() if blocks else []
        _vendors.read_titles(table, list(lines[: dialect.start]), dialect)
        self._margin = 0
        while self._margin < len(table.columns) - 1 and _is_blank(table.columns[self._margin]):
            self._margin += 1
        self._finish(table, stamps, 0)

    def more(self, lines: list[str]) -> Table:
        """The next lines, as the same columns without their names."""
        before, self._count = self._count, self._count + len(lines)
        rows, stamps, faults = self._monitor.rewrite(lines)
        table = self._parse(rows, 0, before, faults)
        self._finish(table, stamps, before)
        return table

    def _parse(
        self,
        lines: Sequence[str],
        start: int,
        before: int,
        faults: dict[int, str],
        block: int | None = None,
        text: frozenset[int] = frozenset(),
    ) -> Table:
        """`text` lists columns that are text, even in a block where they hold only numbers."""
        table = Table(self._path, "text", [], number=partial(_number, self._dialect))
        table.damaged = {before + index + 1: fault for index, fault in faults.items()}
        columns, skipped = _Columns(self._dialect.width, len(lines) - start), list[int]()
        for index, part in _blocks(lines, start, block or len(lines)):
            body, numbers = _body(part, before + index + 1, skipped)
            is_long = block is not None or len(body) > _FEW_ROWS
            values = None if text else _plain(body, self._dialect)
            if values is None:
                marks = len(table.marks)
                values, numbers = self._general(table, body, numbers, is_long, text)
                table.marks[marks:] = [(len(columns.lines) + row, mark) for row, mark in table.marks[marks:]]
            columns.add(values, numbers)
        if mixed := columns.numeric & columns.text.keys():  # numbers in some blocks, and text in others
            return self._parse(lines, start, before, faults, block, text | mixed)
        if skipped:
            table.notes.append(f"Skipped {len(skipped)} empty rows, first at line {skipped[0]}.")
        table.columns, table.lines = [Column(values) for values in columns.values()], columns.lines
        return table

    def _finish(self, table: Table, stamps: list[str], before: int) -> None:
        del table.columns[: self._margin]
        if self._monitor.stamped:
            cells = [stamps[number - before - 1] for number in table.lines or ()]
            table.columns.insert(0, Column(np.array(cells, dtype=object), "time"))

    def _general(
        self, table: Table, body: list[str], numbers: Sequence[int], is_long: bool, text: Collection[int]
    ) -> tuple[list[np.ndarray], list[int]]:
        """The columns and line numbers of rows with anything in them. Other widths go to `table.damaged`."""
        separator, width = self._dialect.separator, self._dialect.width
        rows: list[str | list[str]] = []
        kept = []
        for line, number in zip(body, numbers, strict=True):
            if "\0" in line:
                table.damaged[number] = "zero bytes, as a broken write leaves"
                continue
            if is_long and separator and line.count(separator) == width - 1 and '"' not in line:
                rows.append(line)
                kept.append(number)
                continue
            cells = split(line, separator)
            if len(cells) > width and cells[width].startswith("#"):  # a comment, as LabChart has them
                table.marks.append((len(rows), _vendors.comment(" ".join(cells[width:]))))
                del cells[width:]
            if self._uneven or is_empty(line) or len(trimmed(cells)) <= width <= len(cells):
                rows.append((cells + [""] * width)[:width])
                kept.append(number)
            else:
                count = len(cells) if len(cells) < width else len(trimmed(cells))
                table.damaged[number] = f"{count} values, where the other rows have {width}"
        if is_long and rows:
            return _with_pandas(self._path, rows, self._dialect, text), kept
        return [_convert([row[place] for row in rows], self._dialect) for place in range(width)], kept


class _Columns:
    """The blocks of a text, joined into columns of at most `most_rows` rows, with their `lines`' numbers."""

    def __init__(self, width: int, most_rows: int) -> None:
        self.lines: Sequence[int] = range(0)
        self._numbers = mapping.zeros((width, most_rows))
        self.text: dict[int, np.ndarray] = {}
        self.numeric: set[int] = set()

    def add(self, columns: Sequence[np.ndarray], lines: Sequence[int]) -> None:
        if not lines:
            return
        rows = slice(len(self.lines), len(self.lines) + len(lines))
        for place, values in enumerate(columns):
            if values.dtype != object:
                self.numeric.add(place)
                self._numbers[place, rows] = values
                continue
            if place not in self.text:
                self.text[place] = np.empty(self._numbers.shape[1], dtype=object)
            self.text[place][rows] = values
        self._note(lines)

    def values(self) -> list[np.ndarray]:
        rows = len(self.lines)
        return [self.text.get(place, numbers)[:rows] for place, numbers in enumerate(self._numbers)]

    def _note(self, lines: Sequence[int]) -> None:
        """Line numbers stay a range for as long as no line is left out."""
        first = self.lines[0] if self.lines else lines[0]
        if lines[-1] - first + 1 == len(self.lines) + len(lines):
            self.lines = range(first, lines[-1] + 1)
            return
        if not isinstance(self.lines, array):
            self.lines = array("q", self.lines)
        self.lines.extend(lines)


def _is_blank(column: Column) -> bool:
    return not column.name and not column.is_text and bool(np.isnan(column.values).all())


def _check_titles(path: Path, above: list[str], rows: int) -> None:
    """A few stray numbers below a page of something else are not the recording."""
    titles = [n for n, line in enumerate(above, 1) if is_filled(line)]
    if len(titles) > max(rows, _MOST_TITLES):
        raise InputError(
            f"{path}: the {len(titles):,} lines from line {titles[0]} on, such as "
            f"{above[titles[len(titles) // 2] - 1][:40]!r}, are no rows of numbers, and only {rows:,} after "
            "them are. Write a line per sample, with a number for each channel."
        )
    if rows == 1 and len(titles) > 3:
        raise NotARecording(f"{path} has only one row of numbers. Is it a recording?")


def _has_content(line: str) -> bool:
    return bool(line.strip(' \t,;|"'))


def _blocks(lines: Sequence[str], start: int, size: int) -> Iterator[tuple[int, list[str]]]:
    """Each block's index and lines. It ends on content, since empty rows are judged by their run."""
    while start < len(lines):
        block = list(lines[start : start + size])
        while not _has_content(block[-1]) and start + len(block) < len(lines):
            block.append(lines[start + len(block)])
        yield start, block
        start += len(block)


def _body(lines: list[str], first: int, skipped: list[int]) -> tuple[list[str], Sequence[int]]:
    """The rows of data and their line numbers, where `lines[0]` has the number `first`.

    The numbers of empty lines that are mere spacing are added to `skipped`.
    """
    stop = len(lines)
    while stop and not _has_content(lines[stop - 1]):
        stop -= 1
    body = lines[:stop]
    if all(head.isalnum() or head in ("-", "+", ".") for head in {line[:1] for line in body}):
        return body, range(first, stop + first)
    kept: list[int] = []
    for empty, group in groupby(range(stop), key=lambda index: is_empty(lines[index])):
        run = list(group)
        if not empty:
            kept += [index for index in run if not is_comment(lines[index])]
        elif len(cells := [index for index in run if lines[index].strip(" ")]) >= _SHORTEST_GAP:
            kept += cells
        else:
            skipped += [index + first for index in run]
    return [lines[index] for index in kept], [index + first for index in kept]


def _plain(body: list[str], dialect: Dialect) -> list[np.ndarray] | None:
    """The quick way, for rows of nothing but numbers."""
    if dialect.decimal != "." or dialect.thousands or not body:
        return None
    try:
        values = np.loadtxt(body, delimiter=dialect.separator, comments=None, ndmin=2)
    except ValueError:
        return None
    return list(np.ascontiguousarray(values.T)) if values.shape == (len(body), dialect.width) else None


def _with_pandas(
    path: Path, rows: list[str | list[str]], dialect: Dialect, text_columns: Collection[int]
) -> list[np.ndarray]:
    """`rows` are lines of the right width, or their cells."""
    import pandas as pd

    text = io.StringIO()
    writer = csv.writer(text, delimiter=dialect.separator or "\t", lineterminator="\n")
    for row in rows:
        if isinstance(row, str):
            text.write(row + "\n")
        else:
            writer.writerow(row)
    text.seek(0)
    with parsing(path, "text"):
        frame = pd.read_csv(
            text,
            sep=dialect.separator or "\t",
            names=range(dialect.width),
            decimal=dialect.decimal,
            thousands=dialect.thousands,
            keep_default_na=False,
            na_values=["", "NaN", "nan"],
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
            dtype=dict.fromkeys(text_columns, str),
        )
    columns = []
    for place, column in frame.items():
        if column.dtype.kind in "iuf":
            columns.append(column.to_numpy(np.float64))
        else:
            cells = [str(cell).strip() for cell in column.fillna("").to_numpy(object)]
            columns.append(_convert(cells, dialect, place in text_columns))
    return columns


def _number(dialect: Dialect, cell: str) -> float:
    if cell.lower() in MISSING:
        return np.nan
    if not NUMBER.fullmatch(cell):
        raise ValueError(cell)
    return float(cell.replace(dialect.thousands or " ", "").replace(dialect.decimal, "."))


def _convert(cells: list[str], dialect: Dialect, as_text: bool = False) -> np.ndarray:
    """Numbers if every cell is one or marks a missing one, else the text."""
    if not as_text:
        with suppress(ValueError):
            return np.array([_number(dialect, cell) for cell in cells])
    shared = {cell: cell for cell in cells}
    return np.array([shared[cell] for cell in cells], dtype=object)
