"""Scores of a regression's table of estimates. They are pooled per subject and target."""

import numpy as np
import pandas as pd

from emgnet.evaluation.metrics import Scores
from emgnet.runs.predictions import stretches
from emgnet.tasks import REGRESSION

_MOST_SHIFT_MS = 500


def per_target(table: pd.DataFrame) -> dict[str, Scores]:
    """Each target's scores, pooled over its rows; None where one is undefined."""
    return {str(name): _score(rows) for name, rows in table.groupby("target", sort=False)}


def score_estimates(table: pd.DataFrame) -> Scores:
    """Their means over the targets."""
    return mean_scores(list(per_target(table).values()), REGRESSION.metrics)


def mean_scores(scores: list[Scores], names: tuple[str, ...]) -> Scores:
    """The mean of each over those in which it is defined."""
    defined = {name: [value for each in scores if (value := each[name]) is not None] for name in names}
    return {name: sum(values) / len(values) if values else None for name, values in defined.items()}


def lag_ms(table: pd.DataFrame, hop_ms: float) -> float | None:
    """Half a hop, plus the shift at which estimates and truth correlate best: the median over all pairs of
    subject and target in which they correlate well."""
    reach = max(1, round(_MOST_SHIFT_MS / hop_ms))
    shifts, lags = range(-reach, reach + 1), []
    for _, rows in table.groupby(["subject", "target"]):
        earlier = rows.truth.groupby(stretches(rows, hop_ms, by_label=False))
        shifted = pd.concat([rows.estimate, *(earlier.shift(n) for n in shifts)], axis=1).dropna()
        fits = shifted.corr().to_numpy()[0, 1:]
        if np.isfinite(fits).all() and fits.max() > 0.5 and 0 < (best := int(fits.argmax())) < 2 * reach:
            before, peak, after = fits[best - 1 : best + 2]
            top = (after - before) / (2 * (2 * peak - before - after))  # of a parabola through them
            lags.append(shifts[best] + top)
    return round(float(np.median(lags) + 0.5) * hop_ms, 1) if lags else None


def _score(rows: pd.DataFrame) -> Scores:
    """A withheld estimate counts as the mean of the truth: it earns no skill, and hides no error."""
    truth, estimate = (rows[name].to_numpy(dtype=float) for name in ("truth", "estimate"))
    withheld, varies = np.isnan(estimate), truth.max() > truth.min()
    estimate = np.where(withheld, truth.mean(), estimate)
    squared = np.square(estimate - truth).mean()
    correlates = varies and estimate.std() > 1e-3 * truth.std()
    return {
        "r2": float(1 - squared / truth.var()) if varies else None,
        "rmse": float(np.sqrt(squared)),
        "mae": float(np.abs(estimate - truth).mean()),
        "correlation": float(np.corrcoef(estimate, truth)[0, 1]) if correlates else None,
        "no_decision_rate": float(withheld.mean()),
    }
