"""`emgnet.stress`: scoring a run under faults, and adding those scores to its report."""

import logging
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd

from emgnet.data.recording import Dataset, Recording
from emgnet.evaluation.stress import score_under_faults
from emgnet.reporting._page import write_report
from emgnet.runs import Run
from emgnet.runs.stress import FILE, as_csv
from emgnet.storage import write_text

log = logging.getLogger(__name__)


def stress(
    run: str | Path | Run,
    faults: Sequence[str] | None = None,
    *,
    dataset: Dataset | Iterable[Recording] | None = None,
    root: str | Path | None = None,
    keep: bool = False,
) -> pd.DataFrame:
    """Score a run's test recordings under each fault, without training: a row per fault and subject.

    Beside the usual scores, `error_stream_voted` is the share of smoothed decisions that name a wrong class.

    Args:
        faults: Only those whose names begin with one of these, such as `pink` or `stuck`.
        dataset: The run's data, if it came from Python or from a reader of your own.
        root: Where the recordings lie now, if they have moved.
        keep: Write the rows to the run's `stress.csv`, and its `report.html` again with them.

    >>> import emgnet
    >>> run = emgnet.train(subjects=[1], model="lda", frontend="none", logger="none", out="runs/demo")
    >>> table = emgnet.stress(run, ["clean", "all-railed"])
    >>> table.no_decision_rate.round(1).tolist()
    [0.0, 1.0]
    """
    run = Run.open(run)
    rows = score_under_faults(run, faults, dataset, root)
    if keep:
        store_stress(run.folder, rows)
    return rows


def store_stress(folder: Path, rows: pd.DataFrame) -> None:
    write_text(folder / FILE, as_csv(rows))
    write_report(folder, folder / "report.html")
    log.info("Each subject's scores are in %s, and the report now shows them.", folder / FILE)
