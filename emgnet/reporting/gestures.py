"""The table of error-free movements, in words."""

import numpy as np
import pandas as pd

from emgnet._tables import MISSING, percent


def gesture_table(sets: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """What `gestures` returned as a table of text, and the notes that must go with it."""
    table = pd.DataFrame(
        {
            "subject": sets.index,
            "size": [
                f"{size} of {tested}" for size, tested in zip(sets["size"], sets["tested"], strict=True)
            ],
            "right %": [percent(share) for share in sets["recognised"]],
            "nested size": [MISSING if np.isnan(size) else f"{size:.1f}" for size in sets["nested_size"]],
            "nested right %": [percent(share) for share in sets["nested_recognised"]],
            "nested wrong %": [percent(share) for share in sets["nested_error"]],
            "movements": [", ".join(names) or MISSING for names in sets["movements"]],
        }
    )
    notes = [
        "No movement of a set is taken for another of it. 'right %' is how often they are recognised; the "
        "other decisions fall outside the set, and a device would ignore them.",
        "Each set was chosen on the repetitions that score it, so it is optimistic.",
    ]
    if (sets["repetitions"] > 1).any():
        notes.append("The nested figures are fairer: they score a set on a repetition that was held out.")
    else:
        table = table.drop(columns=table.filter(like="nested").columns)
    if (sets["repetitions"] == 1).any():
        notes.append("A nested figure needs two test repetitions: try protocol=leave_repetition_out.")
    return table, notes
