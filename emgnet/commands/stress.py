"""Score a finished run under noise, fatigue and faults of the electrodes, without training again.

examples:
  emgnet stress runs/demo                         every fault; kept in its stress.csv and its report
  emgnet stress runs/demo --faults pink,stuck     only those whose names begin so; nothing is kept
  emgnet stress runs/mine --root /moved/recordings --format markdown
"""

import argparse
from pathlib import Path

from emgnet.commands.compare import add_format


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="RUN", help="a run's folder")
    parser.add_argument("--faults", type=lambda text: text.split(","), metavar="A,B", help="default: all")
    parser.add_argument("--root", metavar="DIR", help="where the recordings lie, if they have moved")
    add_format(parser)


def run(args: argparse.Namespace) -> None:
    from emgnet import _tables
    from emgnet.evaluation.summary import SCORERS
    from emgnet.reporting.stress import store_stress, stress
    from emgnet.runs import Run
    from emgnet.runs.stress import as_csv, fault_means

    rows = stress(args.folder, args.faults, root=args.root)
    means = _tables.scores_text(fault_means(rows)).reset_index()
    if args.format == "csv":
        print(as_csv(rows), end="")
    elif args.format == "markdown":
        print(_tables.to_markdown(means), end="")
    else:
        _tables.show(means)
        print(SCORERS[Run.open(args.folder).info.task].stress_note)
    if not args.faults:
        store_stress(args.folder, rows)
