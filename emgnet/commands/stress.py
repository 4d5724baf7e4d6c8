"""Score a finished run under noise, fatigue and faults of the electrodes, without training again.

examples:
  emgnet stress runs/demo                         every fault; kept in its stress.csv and its report
  emgnet stress runs/demo --faults pink,stuck     only those whose names begin so; nothing is kept
  emgnet stress runs/mine --root /moved/recordings --format markdown
"""

import argparse
from pathlib import Path

__all__ = ["add_arguments", "run"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="RUN", help="a run's folder")
    parser.add_argument("--faults", type=lambda text: text.split(","), metavar="A,B", help="default: all")
    parser.add_argument("--root", metavar="DIR", help="where the recordings lie, if they have moved")
    parser.add_argument(
        "--format", choices=("table", "markdown", "csv"), default="table", help="default: %(default)s"
    )


def run(args: argparse.Namespace) -> None:
    from emgnet import _tables
    from emgnet.evaluation.stress import store_stress, stress
    from emgnet.runs.stress import as_csv

    rows = stress(args.folder, args.faults, root=args.root)
    means = _tables.scores_text(
        rows.drop(columns="subject").groupby("fault", sort=False).mean()
    ).reset_index()
    if args.format == "csv":
        print(as_csv(rows), end="")
    elif args.format == "markdown":
        print(_tables.to_markdown(means), end="")
    else:
        _tables.show(means)
        of_regression = "Means over subjects. no_decision_rate is in %; a withheld estimate earns no skill."
        print(of_regression if "r2" in means else "Means over subjects, in %. No decision counts as wrong.")
    if not args.faults:
        store_stress(args.folder, rows)
