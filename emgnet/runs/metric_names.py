"""The scores that `metrics.json` and `results.csv` hold."""

HEADLINE = ("accuracy", "accuracy_voted", "balanced_accuracy", "macro_f1")
PER_DECISION = (
    "accuracy",
    "balanced_accuracy",
    "macro_f1",
    "sensitivity",
    "specificity",
    "precision",
    "f_score",
    "one_vs_all_accuracy",
    "active_error",
    "instability",
)
_ALL = (name + suffix for name in PER_DECISION for suffix in ("", "_voted"))
OF_WINDOWS = tuple(dict.fromkeys([*HEADLINE, *_ALL, "rejection_rate"]))
STREAM_HEADLINE = ("accuracy_stream", "accuracy_stream_voted")
OF_STREAMS = (*STREAM_HEADLINE, "no_decision_rate", "calibration_error")
NAMES = (*OF_WINDOWS, *OF_STREAMS)
REGRESSION_HEADLINE = ("r2", "rmse", "mae", "correlation")
OF_REGRESSION = (*REGRESSION_HEADLINE, "no_decision_rate")

_LOSSES = (
    "active_error",
    "instability",
    "rejection_rate",
    "no_decision_rate",
    "calibration_error",
    "rmse",
    "mae",
)
_WORDS = {
    "accuracy": "accuracy per window",
    "accuracy_voted": "smoothed accuracy",
    "accuracy_stream": "accuracy per window in streams",
    "accuracy_stream_voted": "smoothed accuracy in streams",
    "macro_f1": "macro F1",
    "f_score": "F-score",
    "one_vs_all_accuracy": "one-against-all accuracy",
    "no_decision_rate": "share withheld",
    "r2": "R²",
    "rmse": "RMSE",
    "mae": "MAE",
}


def in_words(metric: str) -> str:
    """A metric's name as it stands within a sentence."""
    if metric not in _WORDS and metric.endswith("_voted"):
        return f"smoothed {in_words(metric.removesuffix('_voted'))}"
    return _WORDS.get(metric, metric.replace("_", " "))


def heading(metric: str) -> str:
    """Likewise, at the head of a table or an axis."""
    words = in_words(metric)
    return words[0].upper() + words[1:]


def lower_is_better(metric: str) -> bool:
    return metric.removesuffix("_voted") in _LOSSES
