"""Parquet tables."""

from pathlib import Path
from typing import Any

import numpy as np

from emgnet.data.formats.table import Column, Table, check_size, optional_library, parsing
from emgnet.errors import InputError


def table(path: Path) -> Table:
    parquet = optional_library(path, "pyarrow.parquet")
    with parsing(path, "Parquet"), parquet.ParquetFile(path) as file:
        check_size(path, file.metadata.num_rows * file.metadata.num_columns, file.metadata.num_columns)
        if not file.metadata.num_rows:
            raise InputError(f"{path} has a header but no samples. Export it again.")
        content = file.read()
        columns = [_column(path, *pair) for pair in zip(content.column_names, content.columns, strict=True)]
    return Table(path, "Parquet", columns)


def _column(path: Path, name: str, cells: Any) -> Column:
    if cells.type.num_fields:
        raise InputError(
            f"{path}: column '{name}' holds lists. Save a column per channel and a row per sample."
        )
    values = cells.to_numpy()
    name = "index" if name.startswith("__index_level_") else "" if name.isdecimal() else name
    if values.dtype.kind in "Mm":
        seconds = (values - values[~np.isnat(values)][0]) / np.timedelta64(1, "s")
        return Column(seconds, "time" if name == "index" else name, "s", role="time")
    if values.dtype.kind in "biuf":
        return Column(values.astype(np.uint8) if values.dtype == bool else values, name)
    texts = ["" if cell is None else str(cell).strip() for cell in cells.to_pylist()]
    return Column(np.array(texts, dtype=object), name)
