"""What a comparison shows, in a few sentences that claim no more than its tests do."""

import math
from collections.abc import Mapping, Sequence

import pandas as pd

from emgnet._tables import in_words, is_fraction, lower_is_better, score_text

LEVEL = 0.05
_MOST_NAMED = 4


def verdict(
    metric: str, means: pd.DataFrame, pairs: pd.DataFrame, labels: Mapping[str, str], baseline: str | None
) -> str:
    """Who leads, and which differences from the leader, or from the `baseline`, the subjects confirm."""
    labels = {name: quoted(label) for name, label in labels.items()}
    sign = -1 if lower_is_better(metric) else 1
    ranked = (sign * means["mean"]).round(12).sort_values(ascending=False, kind="stable")
    best, second = ranked.index[:2]
    subjects = int(pairs[["higher", "equal", "lower"]].iloc[0].sum())
    scores = means["mean"].map(lambda mean: score_text(metric, mean) + "%" * is_fraction(metric))
    if ranked.nunique() == 1:
        return f"The runs tie: each has a {in_words(metric)} of {scores[best]}."
    others = "the same as" if ranked[best] == ranked[second] else f"against {scores[second]} for"
    extreme = "highest" if sign > 0 else "lowest"
    lead = f"{labels[best]} has the {extreme} {in_words(metric)}"
    sentences = [f"{lead}: {scores[best]}, {others} {labels[second]}."]
    needed = math.ceil(1 - math.log2(LEVEL / len(pairs)))  # for the smallest Holm p to reach the level
    leads = _leads(pairs, baseline or best, sign).reindex(ranked.index).dropna(how="all")
    if subjects == 1:
        sentences.append("That is one subject, so it does not show which is better for anybody else.")
    elif subjects < needed:
        if len(leads) == 1:
            ahead = leads.iloc[0]["wins" if leads.index[0] == second else "losses"]
            sentences.append(f"It is ahead for {ahead:.0f} of {subjects} subjects.")
        sentences.append(
            f"No difference is confirmed: with {subjects} subjects the test cannot confirm even a large one. "
            f"That takes at least {needed}."
        )
    elif len(leads) == 1:
        sentences.append(_of_two(metric, _leads(pairs, best, sign).iloc[0], subjects))
    else:
        sentences += _of_many(leads, labels[baseline or best], labels, subjects, baseline is not None)
        if further := (pairs["p_holm"] <= LEVEL).sum() - (leads["p"] <= LEVEL).sum():
            sentences.append(f"Among the other pairs, the test confirms {further}.")
    if (later := means["delay_ms"][best] - means["delay_ms"][second]) > 0:
        sentences.append(f"{labels[best]} also decides {later:g} ms later than {labels[second]}.")
    if len(means) > 2:
        sentences.append(f"The best of {len(means)} is picked on these scores, which flatters it.")
    return " ".join(sentences)


def quoted(label: str) -> str:
    """Within a sentence, a label of several words needs its ends marked."""
    return f'"{label}"' if " " in label else label


def _leads(pairs: pd.DataFrame, name: str, sign: int) -> pd.DataFrame:
    """By how much `name` is better than each pipeline that it was tested against, a row for each of them."""
    rows = {}
    for pair in pairs[(pairs["pipeline"] == name) | (pairs["baseline"] == name)].to_dict("records"):
        other, way = (pair["baseline"], sign) if pair["pipeline"] == name else (pair["pipeline"], -sign)
        wins, losses = (pair["higher"], pair["lower"])[::way]
        low, high = sorted((way * pair["low"], way * pair["high"]))
        lead = way * pair["mean"]
        # One outlier can set the mean against the ranks, and then neither pipeline is simply better.
        confirmed = pair["p_holm"] <= LEVEL and lead * (wins - losses) > 0
        rows[other] = (lead, low, high, wins, losses, pair["p_holm"], confirmed)
    columns = ["lead", "low", "high", "wins", "losses", "p", "confirmed"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)


def _of_two(metric: str, lead: pd.Series, subjects: int) -> str:
    low, high = (score_text(metric, end, "+") for end in (lead["low"], lead["high"]))
    p = "p < 0.001" if lead["p"] < 0.001 else f"p = {lead['p']:.3f}"
    facts = (
        f"it is ahead for {lead['wins']} of {subjects} subjects ({p}), and its lead has a 95% interval of "
        f"{low} to {high}{' points' * is_fraction(metric)}."
    )
    if lead["confirmed"]:
        return f"The test confirms the difference: {facts}"
    return f"The test does not confirm a difference: {facts} That does not show them to be equal."


def _of_many(
    leads: pd.DataFrame, name: str, labels: Mapping[str, str], subjects: int, is_baseline: bool
) -> list[str]:
    confirmed = leads["confirmed"].astype(bool)
    better, worse, open_ = (
        [labels[other] for other in leads.index[chosen]]
        for chosen in (confirmed & (leads["lead"] < 0), confirmed & (leads["lead"] > 0), ~confirmed)
    )
    own = f"the baseline, {name}" if is_baseline else "it"
    sentences = []
    if better:
        sentences.append(f"Confirmed over {subjects} subjects as better than {own}: {_some(better)}.")
    if worse:
        sentences.append(f"Confirmed over {subjects} subjects as worse than {own}: {_some(worse)}.")
    if open_:
        sentences.append(
            f"The test cannot tell {_some(open_)} from {own}{',' * is_baseline} on {subjects} subjects, "
            "which does not show them to be equal."
        )
    return sentences


def _some(names: Sequence[str]) -> str:
    if len(names) > _MOST_NAMED:
        names = [*names[: _MOST_NAMED - 1], f"{len(names) - _MOST_NAMED + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
