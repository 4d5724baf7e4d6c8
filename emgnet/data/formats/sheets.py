"""Excel workbooks. A sheet is read as the text table that it would be saved as."""

import io
import warnings
import zipfile
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import IO, Any

from emgnet.data.formats import text
from emgnet.data.formats.table import Table, check_bytes, check_size, listing, parsing
from emgnet.errors import InputError, unknown

_Rows = Iterable[Sequence[object]]


def table(path: Path, name: str | None) -> Table:
    """The sheet of this name, or the only one with samples."""
    kind = "xls" if _is_old(path) else "xlsx"
    with parsing(path, kind), path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions
        sheets = _old_sheets(file) if kind == "xls" else _sheets(path, file)
        if name is not None and name not in sheets:
            raise InputError(f"{path}: {unknown('sheet', name, sheets)}")
        names = [name] if name else [title for title, sheet in sheets.items() if _has_samples(sheet())]
        names = names or list(sheets)
        if len(names) > 1:
            raise InputError(
                f"{path} has the sheets {listing(names)}. Pick one with data.variable or --variable."
            )
        rows = [[_cell(value) for value in row] for row in sheets[names[0]]()]
    width = max(map(len, rows), default=0)
    check_size(path, width * len(rows), width)
    # One column is what Excel makes of a CSV file with another separator.
    lines = ["\t".join(row + [""] * (width - len(row))) for row in rows]
    result = text.table(path, lines, "\t" if width > 1 else None)
    result.format = kind if result.format == "text" else result.format
    if len(sheets) > 1 and name is None:
        result.notes.append(f"Read the sheet '{names[0]}'.")
    return result


def is_workbook(path: Path) -> bool:
    """Loggers also give a text table the suffix `.xls`, so that Excel opens it."""
    suffix = path.suffix.lower()
    return suffix in (".xlsx", ".xlsm") or (suffix == ".xls" and (_is_old(path) or zipfile.is_zipfile(path)))


def _is_old(path: Path) -> bool:
    """In the format of Excel 97 to 2003, whatever its name."""
    with path.open("rb") as file:
        return file.read(4) == b"\xd0\xcf\x11\xe0"


def _sheets(path: Path, file: IO[bytes]) -> dict[str, Callable[[], _Rows]]:
    import openpyxl

    with zipfile.ZipFile(file) as archive:
        check_bytes(path, sum(member.file_size for member in archive.infolist()))
    sheets = openpyxl.load_workbook(file, True, data_only=True).worksheets
    for sheet in sheets:
        sheet.reset_dimensions()  # some writers state them wrongly
    return {sheet.title: partial(sheet.iter_rows, values_only=True) for sheet in sheets}


def _old_sheets(file: IO[bytes]) -> dict[str, Callable[[], _Rows]]:
    import xlrd

    book = xlrd.open_workbook(file_contents=file.read(), logfile=io.StringIO())

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return int(cell.value) if isinstance(cell.value, float) and cell.value.is_integer() else cell.value

    def rows(sheet: Any) -> _Rows:
        return ([value(cell) for cell in row] for row in sheet.get_rows())

    return {sheet.name: partial(rows, sheet) for sheet in book.sheets()}


def _has_samples(rows: _Rows) -> bool:
    rows = islice(rows, 200)
    return sum(any(isinstance(value, int | float) for value in row) for row in rows) >= 20


def _cell(value: object) -> str:
    cell = "" if value is None else " ".join(text.normalised(str(value)).split())
    return '"' + cell.replace('"', '""') + '"' if '"' in cell else cell
