"""One recording from a grid of electrodes, with what its file says of the grid and of the force."""

import logging
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from emgnet.data import formats
from emgnet.errors import InputError

SPACING_MM = 8.0
_FORCE = re.compile(r"force|torque|mvc|[(\[] ?Nm? ?[)\]]", re.IGNORECASE)
_WANTED = re.compile(r"request|target", re.IGNORECASE)  # what the person was shown, not what they did
_OT_GRID = re.compile(r"(?:GR|HD)(\d\d)MM(\d\d)(\d\d)")  # spacing, rows and columns

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class GridRecording:
    """Raw `samples` `[channels, time]`, and `force` `[time]` if there is one.

    Attributes:
        places: Each channel's column and row, `[channels, 2]`; a guess unless `is_known`.
    """

    name: str
    samples: np.ndarray
    fs: float
    force: np.ndarray | None
    force_name: str
    places: np.ndarray
    is_known: bool
    spacing_mm: float


def read_grid(
    path: Path,
    force: str | None = None,
    rows: int | None = None,
    spacing_mm: float | None = None,
    **options: Any,
) -> GridRecording:
    """`force` is a column or `none`, and by default found by its name. `options` are for `formats.read`."""
    if (rows is not None and rows < 1) or (spacing_mm is not None and not 0 < spacing_mm < np.inf):
        raise InputError("--rows and --spacing must be positive.")
    signal = formats.read(path, targets=None if force in (None, "none") else force, **options)
    if force is None and (named := [n for n in signal.others if _FORCE.search(n) and not _WANTED.search(n)]):
        signal = formats.read(path, targets=named[0], **options)
        log.info("The force is '%s'. --force names another column, or none.", named[0])
    if signal.fs is None:
        raise InputError(f"{path} gives no sampling rate. Give it with --fs.")
    for note in signal.notes:
        log.info("%s", note)

    count, code = len(signal.channels), _OT_GRID.search(signal.channels[0])
    # OT Bioelettronica's grids of 13 by 5 lack their first corner, and are numbered up and down in turn.
    winds = rows is None and code is not None and code.groups()[1:] == ("13", "05") and count == 64
    column, row = np.divmod(np.arange(count) + winds, 13 if winds else rows or max(8, round(count**0.5)))
    places = np.stack([column, np.where(winds & (column % 2 == 1), 12 - row, row)], axis=1)
    return GridRecording(
        path.name,
        signal.samples,
        signal.fs,
        None if signal.targets is None else signal.targets[0],
        "".join(signal.target_names),
        places,
        winds or rows is not None,
        spacing_mm or (float(code[1]) if code else SPACING_MM),
    )
