"""MATLAB files, version 5 (which MATLAB calls -v6 and -v7) and 7.3."""

import math
import struct
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from emgnet.data.formats.containers import hdf5_members, in_natural_order
from emgnet.data.formats.table import check_file, check_size, parsing
from emgnet.errors import InputError


def variables(path: str | Path, names: Sequence[str] | None = None) -> dict[str, Any]:
    """The variables of these names that the file has, or all of them.

    Both versions give the same: a struct is a dict, a cell array a list, text a `str`, and an array has
    MATLAB's axes without those of length one.
    """
    import pymatreader

    path = Path(path)
    check_file(path)
    with parsing(path, "MAT"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of MATLAB objects, which hold no samples that could be read
        with path.open("rb") as file:
            header = file.read(128)
        is_hdf5 = header[124:128] in (b"\x00\x02IM", b"\x02\x00MI")
        if is_hdf5:
            import h5py

            with h5py.File(path, "r") as hdf5:
                members = hdf5_members(path, hdf5)
                sizes = [(name.partition("/")[0], getattr(item, "size", 0) or 0) for name, item in members]
        else:
            if header[126:128] in (b"IM", b"MI"):
                _check_length(path, "<" if header[126:128] == b"IM" else ">")
            sizes = [(name, math.prod(shape)) for name, shape, _ in pymatreader.whosmat(path)]
        check_size(path, sum(size for name, size in sizes if names is None or name in names))
        found = pymatreader.read_mat(path, variable_names=None if names is None else list(names))
    found = in_natural_order(found) if is_hdf5 else found
    return {name: value for name, value in found.items() if not name.startswith("__")}


def _check_length(path: Path, order: str) -> None:
    """Each variable states its length. SciPy misses a cut in one that it is not asked for."""
    end, size = 128, path.stat().st_size
    with path.open("rb") as file:
        while end + 8 <= size:
            file.seek(end)
            end += 8 + struct.unpack(f"{order}II", file.read(8))[1]
    if end != size:
        raise InputError(f"{path} is truncated: it ends inside a variable, at byte {size:,}. Copy it again.")
