"""`stress.csv`: a row per fault and subject. It has its own format, as it may be added to an older run."""

from pathlib import Path

import pandas as pd

from emgnet._tables import to_csv
from emgnet.errors import InputError
from emgnet.storage import from_cell

FORMAT = 1
FILE = "stress.csv"
_NAMES = ["fault", "subject"]


def as_csv(rows: pd.DataFrame) -> str:
    return to_csv(rows.assign(format=FORMAT))


def fault_means(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.drop(columns="subject").groupby("fault", sort=False).mean()


def read(folder: Path, scores: tuple[str, ...]) -> pd.DataFrame:
    """The file's rows, which must have these scores; none if there is no file."""
    path = folder / FILE
    if not path.is_file():
        return pd.DataFrame(columns=[*_NAMES, *scores])
    try:
        table = pd.read_csv(path, dtype=str, na_filter=False)
        if not (others := set(table.pop("format")) - {str(FORMAT)}):
            numbers = table.drop(columns=_NAMES).replace("", "nan").astype(float)
            return table[_NAMES].map(from_cell).join(numbers).astype(dict.fromkeys(scores, float))
    except (ValueError, KeyError) as error:
        raise InputError(f"{path} is damaged. Delete it, or run `emgnet stress` again.") from error
    raise InputError(f"{path} has format {max(others)}, and this emgnet reads {FORMAT}. Upgrade emgnet.")
