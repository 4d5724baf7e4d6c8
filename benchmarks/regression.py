"""R² of the regressors on the public recordings, beside lines on the envelope.

    python -m benchmarks.regression [--sets A,B] [--pipelines A,B] [--tuning] [--onnx] [KEY=VALUE ...]

The envelopes are moving means of 125 to 750 ms, whichever fits a subject's training data best. Whitening is
a first difference. The classical rows have no front end and no tracker.

All rows of a set are scored on the same windows. `--tuning` takes what the defaults were chosen on: half of
the people, or the training repetitions where there is one person. The last column leaves those people out.
`--onnx` also streams the test recordings through each exported file, and compares with what was scored.
"""

import argparse
import re
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d
from sklearn.linear_model import LinearRegression
from sklearn.metrics import r2_score

from emgnet._tables import to_markdown
from emgnet.config.compose import compose
from emgnet.data.recording import Dataset
from emgnet.data.spans import Span
from emgnet.data.windows import Grid
from emgnet.evaluation.metrics import score_estimates
from emgnet.evaluation.scoring import score_fold
from emgnet.export import export
from emgnet.models.decoder import Decoder
from emgnet.runs.fold import excerpt
from emgnet.runtime import Stream
from emgnet.training.fit import fit_decoder
from emgnet.training.folds import seeded
from emgnet.training.spec import make_blueprint
from emgnet.training.splits import Splits, load_dataset

SETS = {
    "grip": "data=grip",
    "grip-position": "data=grip data.split=position",
    "knee": "data=knee",
    "hand_force": "data=hand_force",
    "unrelated": "data=knee",  # with smooth noise in place of the angle
}
TUNED_ON = {"data=grip": ["ac", "ds", "lb"], "data=knee": ["1a", "1n", "3a", "3n", "5a", "5n"]}
LINES = ("line", "whitened")
LINE_MS = (125, 250, 375, 500, 750)
PIPELINES = {
    "ridge": "frontend=none model=ridge tracker=none",
    "ridge+memory": "frontend=none model=ridge tracker=none regression.memory_ms=1000",
    "svr": "frontend=none model=svr tracker=none",
    "forest": "frontend=none model=forest tracker=none",
    "default": "",
}


def with_noise(dataset: Dataset) -> Dataset:
    rng = np.random.default_rng(0)
    recordings = [
        replace(r, targets=gaussian_filter1d(rng.normal(size=(1, r.length)), 0.2 * r.fs).astype(np.float32))
        for r in dataset.recordings
    ]
    return replace(dataset, recordings=tuple(recordings))


def envelope(spans: Sequence[Span], grid: Grid, samples: int, whitened: bool) -> np.ndarray:
    """The mean rectified EMG before each window's end; or that of its first difference, and the root."""
    rows = []
    for span in spans:
        signal = np.diff(span.signal, prepend=np.nan) if whitened else span.signal
        levels = pd.DataFrame(np.abs(signal.T)).rolling(samples, min_periods=1).mean().to_numpy()
        rows.append(levels[grid.ends(len(levels))[span.rows(grid)] - 1])
    levels = np.concatenate(rows)
    return np.hstack([levels, np.sqrt(levels)]) if whitened else levels


def line(train: Sequence[Span], test: Sequence[Span], splits: Splits, whitened: bool) -> dict[str, float]:
    """Least squares, on the length of envelope that fits the training data best."""
    grid, fs = splits.blueprint.grid, splits.blueprint.preprocess.output_fs
    y, truth = (np.concatenate([span.truth(grid) for span in side]) for side in (train, test))
    fits = []
    for samples in (round(ms * fs / 1000) for ms in LINE_MS):
        x = envelope(train, grid, samples, whitened)
        model = LinearRegression().fit(x, y)
        fits.append((model.score(x, y), samples, model))
    _, samples, model = max(fits)
    return {"r2": r2_score(truth, model.predict(envelope(test, grid, samples, whitened)))}


def onnx_error(decoder: Decoder, train: Sequence[Span], test: Sequence[Span], scored: pd.DataFrame) -> float:
    """The largest difference as a share of the target's range; infinite if other windows are withheld."""
    with tempfile.TemporaryDirectory() as folder:
        export(decoder, Path(folder) / "model.onnx", excerpt(train, decoder.blueprint.lead))
        stream = Stream(Path(folder) / "model.onnx")
    ranges, errors = scored.groupby("target").truth.agg(np.ptp), []
    for recording in {span.recording for span in test}:
        stream.reset()
        values = {round(d.time_s, 4): d.values for d in stream.push(recording.samples)}
        for row in scored[scored.recording == recording.name].itertuples():
            pair = values[round(row.time_s, 4)][stream.targets.index(row.target)], row.estimate
            errors.append(0 if np.isnan(pair).all() else np.ptp(pair) / ranges[row.target])
    return float(np.nan_to_num(errors, nan=np.inf).max())


def measure(name: str, pipeline: str, tuning: bool, onnx: bool, overrides: Sequence[str]) -> dict[str, str]:
    tuned_on = TUNED_ON.get(SETS[name].split()[0])
    share = [f"data.subjects=[{','.join(tuned_on)}]" if tuned_on else "protocol=validation"] * tuning
    settings, _ = compose(*SETS[name].split(), *share, *PIPELINES.get(pipeline, "").split(), *overrides)
    dataset = with_noise(load_dataset(settings)) if name == "unrelated" else load_dataset(settings)
    splits = Splits(settings, dataset, make_blueprint(settings, dataset))
    rows: dict[str, object] = {}
    for fold in splits.folds:
        train, test = splits.train(fold), splits.test(fold)
        if pipeline in LINES:
            rows[fold.subject] = line(train, test, splits, pipeline == "whitened")
            continue
        with seeded(settings.seed, fold):
            decoder = fit_decoder(splits.blueprint, train, settings)
        scored = score_fold(decoder, test, fold.name, settings.seed).predictions
        error = onnx_error(decoder, train, test, scored) if onnx else None
        rows[fold.subject] = score_estimates(scored) | {"onnx": error}
    scores = pd.DataFrame(rows, dtype=float).T.reindex(columns=["r2", "rmse", "no_decision_rate", "onnx"])
    others = [subject for subject in rows if tuned_on and re.sub(r"-\d$", "", subject) not in tuned_on]
    cells = {
        "R²": f"{scores.r2.mean():.3f}",
        "least": f"{scores.r2.min():.3f}",
        "most": f"{scores.r2.max():.3f}",
        "RMSE": f"{scores.rmse.mean():.3g}",
        "withheld %": f"{100 * scores.no_decision_rate.mean():.1f}",
        **({"ONNX error": f"{scores.onnx.max():.1e}"} if onnx else {}),
        "R², other people": f"{scores.r2[others].mean():.3f}",
    }
    return {"set": name, "pipeline": pipeline} | {
        key: cell.replace("nan", "–") for key, cell in cells.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE")
    parser.add_argument("--sets", default=",".join(SETS))
    parser.add_argument("--pipelines", default=",".join([*LINES, *PIPELINES]))
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--onnx", action="store_true")
    args = parser.parse_args()
    if strays := set(args.pipelines.split(",")) - {*LINES, *PIPELINES} | set(args.sets.split(",")) - set(
        SETS
    ):
        parser.error(f"unknown: {', '.join(sorted(strays))}")
    rows = [
        measure(name, pipeline, args.tuning, args.onnx, args.overrides)
        for name in args.sets.split(",")
        for pipeline in args.pipelines.split(",")
    ]
    print(to_markdown(pd.DataFrame(rows)))


if __name__ == "__main__":
    main()
