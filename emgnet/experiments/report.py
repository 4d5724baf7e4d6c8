"""A study's tables, for the terminal and for its folder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from emgnet import _tables
from emgnet.evaluation.comparison import format_p
from emgnet.evaluation.statistics import wilcoxon
from emgnet.reporting.plots import save
from emgnet.storage import write_text

FORMAT = 1


@dataclass(frozen=True)
class Report:
    """What a study found.

    Attributes:
        sections: Tables of text, by their headings.
        means: A row per cell of the grid, unrounded.
    """

    title: str
    sections: Mapping[str, pd.DataFrame]
    notes: Sequence[str]
    means: pd.DataFrame
    curves: Figure | None = None

    def show(self) -> None:
        print(self.title)
        for heading, table in self.sections.items():
            print(f"\n{heading}")
            _tables.show(table)
        print("", *self.notes, sep="\n", flush=True)

    def write(self, folder: Path, results: pd.DataFrame, command: str) -> None:
        """Write the files that the folder lacks, `summary.md` last."""
        if self.curves and not (folder / "curves.svg").exists():
            save(self.curves, folder / "curves.svg")
        texts = {
            "results.csv": _tables.to_csv(results.assign(format=FORMAT)),
            "table.csv": _tables.to_csv(self.means.assign(format=FORMAT)),
            "summary.md": self._markdown(command),
        }
        for name, text in texts.items():
            if not (folder / name).exists():
                write_text(folder / name, text)

    def _markdown(self, command: str) -> str:
        escape = _tables.escape_markdown
        parts = [f"<!-- format: {FORMAT} -->", f"# {escape(self.title)}"]
        parts.append("\n".join(f"    {line}" for line in command.splitlines()))
        for heading, table in self.sections.items():
            parts += [f"## {escape(heading)}", _tables.to_markdown(table).rstrip()]
        if self.curves:
            parts.append("![Accuracy and error-free movements against the cut-off](curves.svg)")
        parts += ["## Notes", "\n".join(f"- {escape(note)}" for note in self.notes)]
        return "\n\n".join(parts) + "\n"


def title(study: str, dataset: str, results: pd.DataFrame) -> str:
    count = results["subject"].nunique()
    return f"{study} on {dataset}, {count} subject{'s' * (count != 1)}"


def means(results: pd.DataFrame, labels: Sequence[str]) -> pd.DataFrame:
    groups = results.drop(columns="subject").groupby(list(labels), sort=False, dropna=False)
    return groups.mean().assign(subjects=groups.size()).reset_index()


def by_subject(rows: pd.DataFrame, column: str, metric: str) -> pd.DataFrame:
    """`metric` with a row per subject and a column per value of `column`, in the order in which they come."""
    return rows.pivot(index="subject", columns=column, values=metric)[rows[column].unique()]


def mean_percents(scores: pd.DataFrame) -> dict[str, str]:
    return {str(name): _tables.percent(mean) for name, mean in scores.mean().items()}


def gain(scores: pd.DataFrame, name: str, baseline: str) -> dict[str, str]:
    differences = (scores[name] - scores[baseline]).to_numpy()
    return {"gain": _tables.percent(differences.mean(), "+"), "Wilcoxon p": format_p(wilcoxon(differences))}
