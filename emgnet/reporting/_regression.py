"""The findings and the advice for a regressor."""

from collections.abc import Iterator

import pandas as pd

from emgnet._tables import percent, score_text, scores_text
from emgnet.reporting._advice import inspected, more_steps, network
from emgnet.reporting._outcome import Advice, Tested, between_subjects, fault_words, quote

_HOPELESS = ["all-railed", "units-x1000", "loud-noise"]  # the best that a decoder can do is to give nothing


class Estimates(Tested):
    def has_no_skill(self) -> bool:
        return (self.run.metrics["r2"] or 0) < 0.1

    def reasons(self) -> pd.Series:
        return self.run.predictions["reason"]

    def harms(self) -> pd.Series:
        return (self.run.metrics["r2"] or 0) - self.faults["r2"].drop(_HOPELESS, errors="ignore")

    def fault_scores(self) -> pd.DataFrame:
        return scores_text(self.faults[["r2", "no_decision_rate"]]).set_axis(["R²", "Withheld (%)"], axis=1)

    def findings(self) -> dict[str, str]:
        biases = " ".join(self._biases())
        return super().findings() | ({"Where it errs": biases} if biases else {})

    def remedies(self) -> Iterator[Advice]:
        if self.run.metrics["r2"] < 0.9:
            yield from network(self.run)
        r2 = self.run.scores["r2"].dropna()
        if len(r2) > 2 and r2.min() < r2.median() - 0.2:
            text = f"Subject {r2.idxmin()} lies far below the others. Look at that person's recordings."
            yield Advice(text, inspected(self.run))
        yield from more_steps(self.run)

    def _headline(self) -> dict[str, str]:
        labels = {"r2": "R²", "rmse": "RMSE", "correlation": "correlation"}
        if len(self.run.info.targets) > 1:  # a mean over several would mix their units
            del labels["rmse"]
        return {label: score_text(name, self.run.metrics[name]) for name, label in labels.items()}

    def _how_good(self) -> Iterator[str]:
        targets, scores = self.run.metrics["targets"], self.run.scores
        for name in sorted(targets, key=lambda name: targets[name]["r2"] or 0)[:3]:
            r2, rmse = targets[name]["r2"] or 0, score_text("rmse", targets[name]["rmse"])
            skill = f"explains {r2:.1%} of the variance" if r2 > 0 else "is no better than a constant"
            yield f"For {quote(name)} it {skill}, with an RMSE of {rmse} in that target's units."
        if len(targets) > 3:
            yield f"Those are the worst three of {len(targets)} targets."
        yield from between_subjects(scores["r2"].dropna(), lambda r2: f"R² = {score_text('r2', r2)}")
        if (withheld := scores["no_decision_rate"].mean()) >= 0.0005:
            yield f"It withheld {percent(withheld)}% of its estimates, which earn no skill."
        yield from self._tested_on()
        if worst := self.worst_fault:
            r2 = score_text("r2", self.faults["r2"][worst])
            yield f"Under the worst fault that was tried ({fault_words(worst)}), R² is {r2}."

    def _delay(self, designed: str) -> Iterator[str]:
        if (measured := self.run.metrics["measured_delay_ms"]) is None:
            yield from super()._delay(designed)
        else:
            side = "lags" if measured >= 0 else "leads"
            yield f"The estimate {side} the truth by {abs(measured):.0f} ms,"
            yield f"against a lag of {designed} by design."

    def _biases(self) -> Iterator[str]:
        """The mean error at both ends of each target's range, as a share of that range, over subjects."""
        found, estimated = [], self.run.predictions.dropna(subset="estimate")
        for (target, _), rows in estimated.groupby(["target", "subject"], sort=False):
            truth, error = rows["truth"], rows["estimate"] - rows["truth"]
            if span := truth.max() - truth.min():
                ends = {"lowest": truth <= truth.quantile(0.2), "highest": truth >= truth.quantile(0.8)}
                found += [(target, end, error[chosen].mean() / span) for end, chosen in ends.items()]
        biases = pd.DataFrame(found, columns=["target", "end", "bias"]).groupby(["target", "end"]).bias.mean()
        largest = biases[biases.abs() >= 0.03].sort_values(key=abs, ascending=False)[:3]
        for (target, end), bias in zip(largest.index, largest, strict=True):
            side = f"too {'high' if bias > 0 else 'low'} by {abs(bias):.0%} of the range"
            yield f"In the {end} fifth of {quote(target)}, the estimate is {side} on average."
        if found and largest.empty:
            yield "Not at the extremes: in the truth's lowest and highest fifth,"
            yield "the bias is under 3% of its range."
