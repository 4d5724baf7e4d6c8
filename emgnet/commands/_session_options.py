"""The options that `record` and `live` share."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from emgnet.commands import _source_options

if TYPE_CHECKING:
    from emgnet.interactive.launch import Setup


def add_to(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("overrides", nargs="*", default=[], metavar="KEY=VALUE", help="for training, as `emgnet train` takes")
    add("--source", required=True, help=_source_options.SOURCES)
    add("--hold", type=float, default=3.0, metavar="S", help="seconds for each prompted gesture (3)")
    add("--rest", type=float, default=2.0, metavar="S", help="seconds of rest before it (2)")
    add("--pictures", type=Path, metavar="DIR", help="a folder of pictures, each named after its gesture")
    add("--runs", type=Path, default=Path("runs"), metavar="DIR", help="where trained models go (runs)")
    add("--no-browser", action="store_true", help="work in the terminal, and serve no page")
    add("--port", type=int, default=0, help="of the page, on 127.0.0.1 (any free one)")
    _source_options.add_to(parser)


def given(args: argparse.Namespace) -> Setup:
    from emgnet.interactive.launch import Setup
    from emgnet.interactive.session import Options

    options = Options(args.hold, args.rest, args.runs.expanduser(), args.overrides, not args.no_browser)
    return Setup(args.source, _source_options.given(args), options, args.port, args.pictures)
