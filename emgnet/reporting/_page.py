"""One HTML file about one run or several. It holds its pictures, runs no script and opens offline."""

import base64
import logging
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import yaml
from matplotlib.figure import Figure

from emgnet import __version__
from emgnet._tables import percent
from emgnet.errors import InputError
from emgnet.evaluation import labels as _labels
from emgnet.evaluation import pipelines, subsets
from emgnet.evaluation.comparison import _check_metric, compare
from emgnet.reporting import _score_tables, plots
from emgnet.reporting import gallery as _gallery
from emgnet.reporting._advice import advice
from emgnet.reporting._findings import findings, tiles
from emgnet.reporting._outcome import Outcome
from emgnet.reporting.gestures import gesture_table
from emgnet.reporting.plots.style import WIDTH, NothingToPlot, laid_out, render
from emgnet.runs.run import Run, open_runs
from emgnet.storage import write_text

_MOST_IN_FULL = 4  # of more runs, the page shows only the main plots; each run's own report has the rest
_MOST_CURVES = 12


def write_report(
    runs: Iterable[str | Path | Run] | str | Path | Run,
    path: str | Path,
    *,
    metric: str = "accuracy_voted",
    baseline: str | None = None,
    average_seeds: bool = False,
    figures: str | Path | None = None,
    figure_format: str = "pdf",
) -> None:
    """Write the report of runs to `path`, replacing any file there.

    Of more than four runs, it draws only the comparison and each run's main plot.

    Args:
        metric: With `baseline` and `average_seeds`, as for `compare`.
        figures: A folder in which to save each plot too, as `pdf`, `svg` or `png`.

    >>> import emgnet
    >>> run = emgnet.train(subjects=[1], model="lda", frontend="none", logger="none", out="runs/demo")
    >>> emgnet.reporting.write_report(run, "demo.html")
    """
    _check_metric(metric)
    opened = open_runs(runs)
    scored, labels = [run for run in opened if run.scored], _labels.of_runs(opened)
    overall, comparison, refusal = {}, None, None
    if len(opened) > 1 or baseline is not None:
        try:
            comparison = compare(opened, metric, baseline=baseline, average_seeds=average_seeds)
        except InputError as error:
            if baseline is not None:
                raise
            refusal = str(error)
            logging.getLogger(__name__).warning("The report has no comparison. %s", refusal)
        else:
            overall["paired"] = laid_out(plots.paired(comparison))
            if len(scored) <= _MOST_CURVES and (figures is not None or any(map(_gallery.votes, scored))):
                with suppress(NothingToPlot):
                    overall["vote_length"] = laid_out(plots.vote_length(*scored))

    in_full = len(opened) <= _MOST_IN_FULL
    galleries = [_gallery.figures(run) if in_full else _gallery.main_figure(run) for run in opened]
    _gallery.figures.cache_clear()
    page = _template().render(
        version=__version__,
        in_full=in_full,
        tables=_score_tables,
        overviews=_score_tables.overviews(opened, labels),
        comparison=comparison,
        refusal=refusal,
        overall=overall,
        runs=[_section(*each) for each in zip(opened, labels, galleries, strict=True)],
    )
    if figures is not None:
        _save_figures(opened, galleries, overall, Path(figures), figure_format)
    write_text(Path(path), page)


def _save_figures(
    runs: Sequence[Run],
    galleries: Sequence[dict[str, Figure]],
    overall: dict[str, Figure],
    folder: Path,
    suffix: str,
) -> None:
    """Those of the page, and every other that a run has the material for."""
    for name, figure in overall.items():
        plots.save(figure, folder / f"{name}.{suffix}")
    for number, (run, called, drawn) in enumerate(
        zip(runs, pipelines.names(runs), galleries, strict=True), 1
    ):
        own = re.sub(r"[^\w=,.+-]+", "_", f"{number}-{called}")[:100] if len(runs) > 1 else ""
        every = {plot.__name__: plot for plot in plots._of_run(run)} | dict(_gallery.shown(run))
        others = _gallery.draw(run, {name: plot for name, plot in every.items() if name not in drawn})
        for name, figure in (drawn | others).items():
            plots.save(figure, folder / own / f"{name}.{suffix}")


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("emgnet.reporting", "page"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["percent"] = percent
    environment.filters["svg"] = lambda figure: base64.b64encode(render(figure, "svg")).decode()
    environment.filters["width"] = lambda figure: round(100 * figure.get_figwidth() / WIDTH)
    return environment.get_template("report.html.jinja")


def _section(run: Run, label: str, gallery: dict[str, Figure]) -> dict[str, Any]:
    outcome = Outcome(run)
    classifies = run.scored and not run.info.targets
    return {
        "run": run,
        "label": label,
        "gallery": gallery,
        "outcome": outcome,
        "tiles": tiles(outcome),
        "findings": findings(outcome),
        "advice": advice(outcome),
        "layers": _gallery.layers(run),
        "pipeline": pipelines.describe(run),
        "config": yaml.safe_dump(run.config, sort_keys=False, allow_unicode=True),
        "gestures": gesture_table(subsets.gestures(run)) if classifies else None,
    }
