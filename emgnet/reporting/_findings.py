"""What a run's page opens with: how good, how soon, and where it errs, in words."""

import numpy as np
import pandas as pd

from emgnet._tables import percent, score_text
from emgnet.reporting._faults import fault_words, worst_fault
from emgnet.reporting._outcome import LEAST_CONFUSION, Confusion, Outcome
from emgnet.runs.run import NO_SCORE, Run

_TESTED_ON = {
    "validation": "training repetitions that were held out; the test repetitions are still unseen",
    "cross_session": "later sessions",
    "leave_subject_out": "people whom the model had not seen",
    "blocks": "stretches of the recordings that training left out",
}


def tiles(outcome: Outcome) -> dict[str, str]:
    """The headline figures, by their labels."""
    run = outcome.run
    if not run.scored:
        found = {"nothing held out": NO_SCORE}
    elif run.info.targets:
        found = {"R²": score_text("r2", run.metrics["r2"])}
        if len(run.info.targets) == 1:  # a mean over several would mix their units
            found["RMSE"] = score_text("rmse", run.metrics["rmse"])
        found["correlation"] = score_text("correlation", run.metrics["correlation"])
    else:
        right, wrong, withheld = (f"{percent(share)}%" for share in outcome.means)
        found = {"decisions right": right, "wrong": wrong, "no decision": withheld}
    if is_whole(run):
        return found
    if (measured := run.metrics.get("measured_delay_ms")) is not None:
        return found | {"delay, measured": f"{measured:z.0f} ms"}
    return found | {"delay, by design": f"{run.info.delay_ms:.0f} ms"}


def findings(outcome: Outcome) -> dict[str, str]:
    """A paragraph for each question."""
    run = outcome.run
    if not run.scored:
        good = [f"Unknown. It trained on all its data, so it has {NO_SCORE}."]
        found = {"How good": good, "How soon": _how_soon(outcome)}
    elif run.info.targets:
        good = [*_estimates(run), *_tested_on(outcome), *_under_faults(outcome)]
        found = {"How good": good, "How soon": _how_soon(outcome), "Where it errs": _biases(run)}
    else:
        good = [*_decisions(outcome), *_tested_on(outcome), *_under_faults(outcome)]
        found = {"How good": good, "How soon": _how_soon(outcome), "What is confused": _confused(outcome)}
    return {question: " ".join(sentences) for question, sentences in found.items() if sentences}


def is_whole(run: Run) -> bool:
    """Whether each whole repetition gets one decision."""
    return run.config.get("windows", {}).get("hop_ms", 1) is None


def quote(name: str) -> str:
    return f"“{name}”"


def _decisions(outcome: Outcome) -> list[str]:
    run, right = outcome.run, outcome.by_subject["right"]
    how = "with each recording decoded from a fresh state"
    if not run.streams.empty and not is_whole(run):
        how = "with each test session played as one stream, as on a device"
    sentences = [
        f"{percent(right.mean())}% of its decisions among {len(outcome.recall)} classes are right, {how}.",
        *_range(right, right.map(lambda share: f"{percent(share)}%")),
    ]
    at_rest = (outcome.rows["label"] == run.info.rest).mean()
    if len(outcome.recall) > 1 and 1.5 / len(outcome.recall) < at_rest:
        moving = outcome.rows[outcome.rows["label"] != run.info.rest]
        sentences.append(
            f"Rest makes up {at_rest:.0%} of the test; in the movements alone, "
            f"{percent((moving['voted'] == moving['label']).mean())}% are right."
        )
    return sentences


def _estimates(run: Run) -> list[str]:
    sentences = []
    targets = run.metrics["targets"]
    worst_first = sorted(targets, key=lambda name: targets[name]["r2"] or 0)
    for name in worst_first[:3]:
        r2, rmse = targets[name]["r2"], score_text("rmse", targets[name]["rmse"])
        skill = (
            f"it explains {r2:.1%} of the variance" if r2 and r2 > 0 else "it is no better than a constant"
        )
        sentences.append(f"For {quote(name)} {skill}, with an RMSE of {rmse} in that target's units.")
    if len(targets) > 3:
        sentences.append(f"Those are the worst three of {len(targets)} targets.")
    r2 = run.scores["r2"].dropna()
    sentences += _range(r2, r2.map(lambda value: f"R² = {score_text('r2', value)}"))
    if (withheld := run.scores["no_decision_rate"].mean()) >= 0.0005:
        sentences.append(f"It withheld {percent(withheld)}% of its estimates, which earn no skill.")
    return sentences


def _range(scores: pd.Series, texts: pd.Series) -> list[str]:
    if len(scores) < 2:
        return []
    low, high = scores.idxmin(), scores.idxmax()
    if texts[low] == texts[high]:
        return [f"All {len(scores)} subjects score the same."]
    ends = " to ".join(f"{texts[subject]} (subject {subject})" for subject in (low, high))
    return [f"The {len(scores)} subjects range from {ends}."]


def _tested_on(outcome: Outcome) -> list[str]:
    run, sentences = outcome.run, []
    if outcome.protocol in _TESTED_ON:
        sentences.append(f"It was tested on {_TESTED_ON[outcome.protocol]}.")
    elif outcome.tests_new_session:
        sentences.append("It was tested on sessions that it had not trained on.")
    if run.info.dataset == "synthetic":
        sentences.append("The signal is simulated, so this says nothing about a real arm.")
    elif outcome.tests_new_session is False:
        sentences.append(
            "Test and training share a session, so expect less once the electrodes are put on again."
        )
    if run.config.get("corruption"):
        sentences.append("The test recordings were corrupted on purpose.")
    return sentences


def _under_faults(outcome: Outcome) -> list[str]:
    if (worst := worst_fault(outcome.faults)) is None:
        return []
    scores = outcome.faults.loc[worst]
    if outcome.run.info.targets:
        harm = f"R² is {score_text('r2', scores['r2'])}"
    elif scores["error_stream_voted"] <= outcome.means["wrong"]:
        return ["No fault that was tried adds to its wrong decisions."]
    else:
        harm = f"{percent(scores['error_stream_voted'])}% of the decisions are wrong"
    return [f"Under the worst fault that was tried ({fault_words(worst)}), {harm}."]


def _how_soon(outcome: Outcome) -> list[str]:
    run, designed = outcome.run, f"{outcome.run.info.delay_ms:.0f} ms"
    if is_whole(run):
        return ["Only once a repetition is over: it decides on whole repetitions, and cannot run live."]
    measured = run.metrics.get("measured_delay_ms")
    if measured is None:
        follows = "estimate follows the EMG" if run.info.targets else "decision follows a change of gesture"
        sentences = [f"By design, the {follows} after {designed}. This run did not measure that."]
    elif run.info.targets:
        side = "lags" if measured >= 0 else "leads"
        sentences = [
            f"The estimate {side} the truth by {abs(measured):.0f} ms, against a lag of {designed} by design."
        ]
    else:
        sentences = [
            f"It follows a change of gesture after a median of {measured:.0f} ms ({designed} by design)."
        ]
        if len(delays := run.streams["delay_ms"].dropna()) >= 10:
            slow = np.quantile(delays, 0.9, method="higher")
            sentences.append(f"Nine in ten of the {len(delays)} changes took at most {slow:.0f} ms.")
        if measured > run.info.delay_ms + 100 and run.info.dataset != "synthetic":
            sentences.append("Where a label begins at the cue, this includes the person's reaction.")
    if "step_ms" in outcome.exports:
        step_ms = outcome.exports["step_ms"].median()
        sentences.append(
            f"A step takes {step_ms:.2f} ms to compute, and one is due every {run.info.hop_ms:.4g} ms."
        )
    return sentences


def _confused(outcome: Outcome) -> list[str]:
    if not outcome.means["wrong"]:
        return ["Nothing: no decision names a wrong class."]
    sentences = [_confusion(each, outcome.run.info.rest) for each in outcome.confusions] or [
        f"Little: no class is taken for another in {LEAST_CONFUSION:.0%} of its windows."
    ]
    weakest = str(outcome.recall.idxmin())
    if weakest not in (each.true for each in outcome.confusions):
        sentences.append(f"The least recognised is {quote(weakest)}, at {percent(outcome.recall.min())}%.")
    return sentences


def _confusion(confusion: Confusion, rest: str | None) -> str:
    true, decided, share, reverse, subject = confusion
    text = f"{quote(true)} is taken for {quote(decided)} {share:.0%} of the time"
    if subject is not None:
        text += f" (mostly subject {subject})"
    if true == rest:
        text += ", which would move a device at rest"
    if reverse >= LEAST_CONFUSION:
        text += f"; the reverse happens {reverse:.0%} of the time"
    return f"{text}."


def _biases(run: Run) -> list[str]:
    """The mean error at both ends of each target's range, as a share of that range, over subjects."""
    found = []
    for (target, _), rows in run.predictions.dropna(subset="estimate").groupby(
        ["target", "subject"], sort=False
    ):
        truth, error = rows["truth"], rows["estimate"] - rows["truth"]
        if span := truth.max() - truth.min():
            ends = {"lowest": truth <= truth.quantile(0.2), "highest": truth >= truth.quantile(0.8)}
            found += [(target, end, error[chosen].mean() / span) for end, chosen in ends.items()]
    if not found:
        return []
    biases = (
        pd.DataFrame(found, columns=["target", "end", "bias"])
        .groupby(["target", "end"], as_index=False)
        .mean()
    )
    largest = biases[biases["bias"].abs() >= 0.03].sort_values("bias", key=abs, ascending=False)[:3]
    return [
        f"In the {end} fifth of {quote(target)}, the estimate is too {'high' if bias > 0 else 'low'} by "
        f"{abs(bias):.0%} of the range on average."
        for target, end, bias in largest.to_numpy()
    ] or ["Not at the extremes: in the truth's lowest and highest fifth, the bias is under 3% of its range."]
