"""Find the firings of single motor units in a recording from a grid of electrodes.

examples:
  emgnet decompose grid.mat -o units
  emgnet decompose grid.csv --fs 2048 --force torque --rows 8 -o units
  emgnet decompose grid.mat --fit 8,16 -o units      fit on these seconds, and follow the units throughout

DIR gets units.html, firings.csv, units.csv, openhdemg.json and decomposition.json; see docs/motor-units.md.
"""

import argparse
from pathlib import Path

from emgnet.commands import _options
from emgnet.errors import InputError


def _pair(text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not two numbers with a comma between them") from None
    return low, high


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="any recording that `emgnet inspect` reads")
    add("-o", "--output", type=Path, required=True, metavar="DIR", help="where to write")
    add("--overwrite", action="store_true", help="replace an earlier decomposition there")
    add("--force", metavar="COLUMN", help="the column of force, or none (found by its name)")
    add("--fit", type=_pair, metavar="START,END", help="the seconds to find the units in (all)")
    add("--band", type=_pair, metavar="LOW,HIGH", help="of the filter, in Hz (20,500)")
    add("--max-units", type=int, default=32, metavar="N", help="the most to keep (32)")
    add("--least-silhouette", type=float, default=0.9, metavar="S", help="lower keeps more units (0.9)")
    add("--rows", type=int, metavar="N", help="electrodes in a column of the grid, for the page")
    add("--spacing", type=float, metavar="MM", help="between electrodes, for openhdemg (the grid's, or 8)")
    _options.add_reading(parser)


def run(args: argparse.Namespace) -> None:
    from emgnet.data.electrode_grid import read_grid
    from emgnet.runs import units as files

    folder = args.output.expanduser()
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder.")
    if not args.overwrite and (taken := [name for name in files.NAMES if (folder / name).exists()]):
        raise InputError(f"{folder / taken[0]} exists. Choose another folder, or add --overwrite.")
    grid = read_grid(args.file.expanduser(), args.force, args.rows, args.spacing, **_options.reading(args))

    from emgnet.evaluation.decomposition import decompose
    from emgnet.reporting.units import unit_table, write_page

    found = decompose(grid, args.fit, args.band, args.max_units, args.least_silhouette)
    write_page(found, folder / files.PAGE)
    files.write(found, folder)
    print(unit_table(found).to_string(index=False))
    print(f"Page:    {folder / files.PAGE}\nFirings: {folder / files.FIRINGS}")
