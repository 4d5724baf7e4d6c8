"""Find the largest set of movements that each subject of a run performs without error.

No movement of the set is taken for another of the set, or is decided during rest. Decisions
for other movements are ignored, as by a device that has only these switched on.

examples:
  emgnet gestures runs/demo                    each repetition counts once, by its majority
  emgnet gestures runs/demo --level voted      stricter: no single voted decision may be wrong
  emgnet gestures runs/demo --format csv > gestures.csv
"""

import argparse
import json
import logging

from emgnet.commands.compare import add_format


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="RUN", help="a run's folder")
    parser.add_argument(
        "--level",
        default="repetition",
        help="what must be free of error: repetition, voted or window (default: %(default)s)",
    )
    add_format(parser)


def run(args: argparse.Namespace) -> None:
    from emgnet import _tables
    from emgnet.evaluation import subsets
    from emgnet.reporting.tables import gesture_table

    sets = subsets.gestures(args.folder, args.level)
    table, notes = gesture_table(sets)
    if args.format == "csv":
        sets["movements"] = [json.dumps(names, ensure_ascii=False) for names in sets["movements"]]
        print(_tables.to_csv(sets.reset_index()), end="")
        for note in notes:
            logging.getLogger(__name__).info("%s", note)
    elif args.format == "markdown":
        print(_tables.to_markdown(table), *(f"- {note}" for note in notes), sep="\n")
    else:
        _tables.show(table.drop(columns="movements"))  # beside the figures, a terminal would break the names
        sets_in_words = map("Subject {}: {}".format, table["subject"], table["movements"])
        print("", *sets_in_words, "", *notes, sep="\n")
