"""Firings beside rectified and whitened EMG, against known trains; and what training the layer adds.

python -m benchmarks.firings [simulated | decoded | learning]

`decoded` needs motor_units/otb_testfile.mat, the sample file of openhdemg, in the data folder. `learning`
needs khushaba, and uses its training repetitions alone.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import torch
from pymatreader import read_mat
from scipy import signal, stats
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from torch import nn

from benchmarks import sets
from emgnet.config.compose import compose
from emgnet.data.selection import default_root
from emgnet.data.simulator import motor_units
from emgnet.data.spans import spans
from emgnet.data.windows import Grid
from emgnet.layers import Deconvolution, Features
from emgnet.training.spec import make_blueprint

DESIGNS = {
    "`gaussian`": {},
    "`fitted`": {"kernel": "fitted"},
    "`fitted`, `solver=tikhonov`": {"kernel": "fitted", "solver": "tikhonov"},
}
LAG_MS = 15


def estimates(training: np.ndarray, x: np.ndarray, fs: float) -> dict[str, list[np.ndarray]]:
    """Each method's output for `[windows, channels, time]`; for firings, of both polarities."""
    whitened = np.diff(x, prepend=x[..., :1])
    found = {
        "Rectified": [abs(x)],
        "Whitened": [abs(whitened)],
        "Whitened, one polarity": [np.maximum(whitened, 0), np.maximum(-whitened, 0)],
    }
    for name, options in DESIGNS.items():
        layer = Deconvolution(fs, x.shape[1], both_polarities=True, **options)
        layer.fit(torch.from_numpy(training))
        found[name] = np.split(layer(torch.from_numpy(x).float()).numpy(), 2, axis=1)
    return found


def following(
    emg: np.ndarray, trains: np.ndarray, fs: float, fitted: slice, scored: slice
) -> dict[str, np.ndarray]:
    """Per method, each channel's correlation with `trains` from 1 to 50 Hz in the `scored` samples.

    A train's timing is known only up to a delay. Every method gets its best one from the `fitted` samples,
    and its better polarity too, except for a fitted kernel, which has to find that blindly.
    """
    band = signal.butter(2, (1, 50), "bandpass", fs=fs, output="sos")
    reach, truth = round(LAG_MS * fs / 1000), signal.sosfiltfilt(band, trains)
    delayed = np.stack([np.roll(truth, lag) for lag in range(-reach, reach + 1)])

    def correlations(y: np.ndarray, part: slice) -> np.ndarray:
        return stats.zscore(y[:, part], axis=1) @ stats.zscore(delayed[:, part], axis=1).T / y[0, part].size

    result = {}
    for name, polarities in estimates(emg[None, :, fitted], emg[None], fs).items():
        smooth = [signal.sosfiltfilt(band, y[0]) for y in polarities[: 1 if "fitted" in name else 2]]
        choice, score = (np.hstack([correlations(y, part) for y in smooth]) for part in (fitted, scored))
        result[name] = score[np.arange(len(emg)), choice.argmax(axis=1)]
    return result


def table(columns: dict[str, dict[str, str]]) -> None:
    print("\n| | " + " | ".join(columns) + " |\n|---|" + "--:|" * len(columns))
    for row in next(iter(columns.values())):
        print(f"| {row} | " + " | ".join(column[row] for column in columns.values()) + " |")


def simulated() -> None:
    fs, columns = 2000, {}
    fitted, scored = slice(fs, 10 * fs), slice(10 * fs, 19 * fs)  # the filters ring at the ends
    for potentials in ("gaussian", "fibre"):
        muscles = [motor_units(fs, 20, potentials=potentials, seed=seed) for seed in range(5)]
        runs = [following(muscle.emg, muscle.firings[0], fs, fitted, scored) for muscle in muscles]
        columns[f"`{potentials}`"] = {name: f"{np.mean([run[name] for run in runs]):.3f}" for name in runs[0]}
    table(columns)


def sample_recording() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At 2,048 Hz: 64 channels, the five trains that the file's own decomposition found, and the force."""
    data = read_mat(default_root("motor_units") / "otb_testfile.mat")["Data"].T.astype(np.float64)
    return data[:64], data[64:69], data[74]


def decoded() -> None:
    """The design was chosen on the early half. Each half is scored with kernels fitted on the other."""
    (emg, trains, _), fs = sample_recording(), 2048
    steady = slice(7 * fs, 26 * fs)  # the force is so from 8 to 25 s
    early, late = slice(fs, 19 * fs // 2), slice(19 * fs // 2, 18 * fs)
    grid, trains = np.split(emg[:, steady], [12, 25, 38, 51]), trains[:, steady].sum(axis=0)
    band = signal.butter(4, (10, 900), "bandpass", fs=fs, output="sos")
    bipolar = signal.sosfilt(band, np.concatenate([np.diff(column, axis=0) for column in grid]))
    columns = {}
    for title, (fitted, scored) in {"First half": (late, early), "Second half": (early, late)}.items():
        found = following(bipolar, trains, fs, fitted, scored)
        columns[title] = {name: f"{r.mean():.3f}" for name, r in found.items()}
    table(columns)


def people() -> Iterator[tuple[float, np.ndarray, np.ndarray, np.ndarray]]:
    """The rate, a person's training windows, their labels, and which are of the last repetition."""
    data = sets.load("khushaba")
    preprocess = make_blueprint(compose("data=khushaba")[0], data).preprocess
    grid = Grid.from_ms(250, 250, preprocess.output_fs)
    for subject in data.subjects:
        own = [r for r in data.recordings if r.subject == subject]
        found = [span for recording in own for span in spans(recording, preprocess, grid)[0]]
        found = [s for s in found if s.segment.repetition not in data.test_repetitions and len(s.rows(grid))]
        x = np.concatenate([span.windows(grid) for span in found])
        segments = [span.segment for span in found for _ in span.rows(grid)]
        y, repetitions = np.array([s.label for s in segments]), np.array([s.repetition for s in segments])
        yield preprocess.output_fs, x, y, repetitions == repetitions.max()


def learning(steps: int = 80) -> None:
    """Khushaba's two channels: the fitted layer is trained through a linear head, which the LDA replaces."""
    variants = {"Fitted, then fixed": False, "Kernel learned": True}
    scores = defaultdict(list)
    torch.manual_seed(0)
    for fs, windows, y, held in people():
        x, features = torch.from_numpy(windows / windows[~held].std()), Features(["logpower", "skew"], fs, 2)
        full, labels = features(x), torch.from_numpy(np.unique(y, return_inverse=True)[1])
        sizes, training = Features(["logmav", "logrms"], fs, 4), torch.from_numpy(np.flatnonzero(~held))
        for name, learns in variants.items():
            layer = Deconvolution(fs, 2, kernel="fitted", both_polarities=True, learn_sigma=learns)
            layer.fit(x[training])
            width = full.shape[1] + len(sizes.columns)
            head = nn.Sequential(nn.BatchNorm1d(width), nn.Linear(width, int(labels.max()) + 1))
            learned = [parameter for parameter in layer.parameters() if parameter.requires_grad]
            optimiser = torch.optim.Adam(
                [{"params": head.parameters()}, {"params": learned, "lr": 0.02}], 0.05
            )
            for batch in training[torch.randint(len(training), (steps if learned else 0, 32))]:
                optimiser.zero_grad()
                with torch.enable_grad():
                    logits = head(torch.cat([full[batch], sizes(layer(x[batch]))], dim=1))
                    nn.functional.cross_entropy(logits, labels[batch]).backward()
                optimiser.step()
            statistics = torch.cat([full, sizes(layer(x))], dim=1).numpy()
            lda = make_pipeline(StandardScaler(), LinearDiscriminantAnalysis("lsqr", shrinkage=1e-3))
            scores[name].append(100 * lda.fit(statistics[~held], y[~held]).score(statistics[held], y[held]))
    for name, row in scores.items():
        print(f"{name}: {np.mean(row):.1f}")
    print(f"Paired t-test over people: p = {stats.ttest_rel(*scores.values()).pvalue:.2f}")


if __name__ == "__main__":
    parts = {"simulated": simulated, "decoded": decoded, "learning": learning}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=parts, default="simulated")
    torch.set_num_threads(1)
    with torch.no_grad():
        parts[parser.parse_args().part]()
