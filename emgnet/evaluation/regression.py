"""Scores of a regression's table of estimates. They are pooled per subject and target."""

import numpy as np
import pandas as pd

from emgnet.runs.metric_names import OF_REGRESSION
from emgnet.runs.predictions import stretches

Scores = dict[str, float | None]

_MOST_SHIFT_MS = 500


def per_target(table: pd.DataFrame) -> dict[str, Scores]:
    """Each target's scores, pooled over its rows; None where one is undefined."""
    return {str(name): _score(rows) for name, rows in table.groupby("target", sort=False)}


def score_estimates(table: pd.DataFrame) -> Scores:
    """Their means over the targets."""
    return mean_scores(list(per_target(table).values()), OF_REGRESSION)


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
            lags.append(
                shifts[best] + (after - before) / (2 * (2 * peak - before - after))
            )  # a parabola's top
    return round(float(np.median(lags) + 0.5) * hop_ms, 1) if lags else None


def _score(rows: pd.DataFrame) -> Scores:
    """A withheld estimate counts as the mean of the truth: it earns no skill, and hides no error."""
    # These take seconds to import, and commands that read stored scores do not need them.
    import torch
    from torchmetrics.functional import regression

    truth, estimate = (torch.tensor(rows[name].to_numpy(dtype=float)) for name in ("truth", "estimate"))
    withheld, varies = estimate.isnan(), bool(truth.max() > truth.min())
    # In standard units, since torchmetrics takes a small variance for none.
    centre, unit = truth.mean(), float(truth.std()) if varies else 1.0
    truth, estimate = (truth - centre) / unit, ((estimate - centre) / unit).masked_fill(withheld, 0)
    correlates = varies and bool(estimate.std() > 1e-3)
    scores = {
        "r2": regression.r2_score(estimate, truth) if varies else np.nan,
        "rmse": unit * regression.mean_squared_error(estimate, truth, squared=False),
        "mae": unit * regression.mean_absolute_error(estimate, truth),
        "correlation": regression.pearson_corrcoef(estimate, truth) if correlates else np.nan,
        "no_decision_rate": withheld.double().mean(),
    }
    return {name: None if np.isnan(float(value)) else float(value) for name, value in scores.items()}
