"""Write one HTML file with the scores and plots of runs. It opens offline.

examples:
  emgnet report runs/none runs/deconv                  report.html, with the paired comparison
  emgnet report runs/grid -o grid.html                 every run in a folder
  emgnet report runs/demo --figures paper/figures      also each plot as a PDF, for a paper
"""

import argparse
from pathlib import Path

from emgnet.commands.compare import add_comparison_options
from emgnet.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("runs", nargs="+", metavar="RUN", help="a run's folder, or a folder that holds runs")
    add("-o", "--output", type=Path, metavar="FILE", help="default: report.html, here or in --figures")
    add("--figures", type=Path, metavar="DIR", help="save each plot in this folder too")
    add("--format", choices=("pdf", "svg", "png"), help="of those plots (default: pdf)")
    add("--overwrite", action="store_true", help="replace files that exist")
    add_comparison_options(parser)


def run(args: argparse.Namespace) -> None:
    output = args.output or (args.figures or Path()) / "report.html"
    figure_format = args.format or "pdf"
    if args.format and not args.figures:
        raise InputError("--format applies to the saved plots. Add --figures DIR.")
    if output.is_dir():
        raise InputError(f"{output} is a folder. Name a file, such as {output / 'report.html'}.")
    if args.figures and args.figures.is_file():
        raise InputError(f"{args.figures} is a file. Give --figures a folder.")
    saved = args.figures.rglob(f"*.{figure_format}") if args.figures else ()
    if not args.overwrite and (taken := next((path for path in (output, *saved) if path.exists()), None)):
        raise InputError(f"{taken} exists. Choose another place, or add --overwrite.")

    from emgnet.reporting import write_report

    write_report(
        args.runs,
        output,
        metric=args.metric,
        baseline=args.baseline,
        average_seeds=args.average_seeds,
        figures=args.figures,
        figure_format=figure_format,
    )
    print(output)
