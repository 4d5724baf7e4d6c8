"""The figures of docs/motor-units.md on `Decomposition`.

python -m benchmarks.units real [--splits 8,16,25 ...]   against the trains in openhdemg's sample recording
python -m benchmarks.units peer                          its time against muniverse-emg's, which must be there
python -m benchmarks.units growth                        time and memory against the length, on 256 channels
python -m benchmarks.units simulated                     precision and recall against drive, noise and fatigue
python -m benchmarks.units force                         force from units, against force from the envelope
"""

import argparse
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import torch
from scipy import signal
from sklearn.linear_model import Ridge
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, KFold

from benchmarks.firings import sample_recording
from emgnet.data.grid_simulator import motor_unit_grid
from emgnet.data.preprocess import design
from emgnet.errors import InputError
from emgnet.layers import Decomposition
from emgnet.trains import Match, match

FS, SEEDS = 2048, range(10, 13)
FILTER = design(FS, (20, 500))
SMOOTHING_S = (0.1, 0.3)
HOP = FS // 20


def fitted(emg: np.ndarray) -> Decomposition:
    layer = Decomposition(FS, len(emg))
    layer.fit(torch.from_numpy(emg)[None])
    return layer


def trains(layer: Decomposition, emg: np.ndarray) -> list[np.ndarray]:
    return list(map(np.flatnonzero, layer.firings(torch.from_numpy(emg)[None])[0, : layer.units].numpy()))


def best(train: np.ndarray, others: list[np.ndarray], most_lag_ms: float = 25) -> Match:
    return max(match(train, other, FS, most_lag_ms) for other in others)


def agreements(found: list[np.ndarray], decoded: np.ndarray) -> str:
    return ", ".join(f"{best(np.flatnonzero(row), found).agreement:.2f}" for row in decoded)


def real(splits: list[str]) -> None:
    """A split is the seconds at which fitting starts, fitting stops, and scoring stops or starts."""
    raw, decoded, _ = sample_recording()
    emg = FILTER(raw)
    for split in splits:
        start, stop, other = (FS * int(second) for second in split.split(","))
        scored = slice(stop, other) if other > stop else slice(other, start)
        for channels in (slice(None), slice(None, None, 2), slice(24, 40)):
            own = emg[channels]
            found = trains(fitted(own[:, start:stop]), own[:, scored])
            print(
                f"{split}, {len(own)} channels: {len(found)} units; {agreements(found, decoded[:, scored])}"
            )
        layer, damaged = fitted(emg[:, start:stop]), emg[:, scored].copy()
        damaged[3::16] = 0
        print(f"{split}, four die after the fit: {agreements(trains(layer, damaged), decoded[:, scored])}")


def peer() -> None:
    from muniverse.algorithms.cbss import FastIcaCBSS  # pip install muniverse-emg==0.1.4

    raw, decoded, _ = sample_recording()
    emg, decoded = FILTER(raw)[:, 8 * FS : 16 * FS], decoded[:, 8 * FS : 16 * FS]
    seconds = [time.process_time()]
    ours = trains(fitted(emg), emg)
    seconds.append(time.process_time())
    theirs, *_ = FastIcaCBSS(verbose=False).fit_predict(emg.astype(float), FS)
    seconds.append(time.process_time())
    mine, other = np.diff(seconds)
    print(f"ours: {mine:.1f} s, {len(ours)} units; on the fitted seconds {agreements(ours, decoded)}")
    theirs = [np.sort(train) for _, train in theirs.groupby("unit_id")["sample"]]
    print(f"FastIcaCBSS: {other:.1f} s, {len(theirs)} units; {agreements(theirs, decoded)}")
    print(f"{other / mine:.1f} times as fast")


def _cost(seconds: int) -> str:
    piece = FILTER(motor_unit_grid(FS, 30, rows=16, columns=16, spacing_mm=4).emg)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    emg, began = np.tile(piece, -(-seconds // 30))[:, : seconds * FS], time.process_time()
    emg += 0.05 * emg.std() * np.random.default_rng(0).standard_normal(emg.shape, dtype=np.float32)
    layer, fit_done = fitted(emg), time.process_time()
    trains(layer, emg)
    gigabytes = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1e6
    spent = f"fit {fit_done - began:.0f} s, firings {time.process_time() - fit_done:.1f} s"
    return f"{seconds} s of 256 channels: {layer.units} units; {spent}; {gigabytes:.1f} GB"


def growth() -> None:
    for seconds in (30, 100, 300):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:  # a fresh peak of memory
            print(pool.submit(_cost, seconds).result(), flush=True)


def simulated() -> None:
    """Fitted on ten seconds, and scored on the last ten. Each unit is set against the true one nearest it."""
    cases = [{"drive": drive, "snr_db": 20} for drive in (0.05, 0.2, 0.6)]
    cases += [{"drive": 0.2, "snr_db": snr_db} for snr_db in (30, 10, 0)]
    cases += [{"drive": 0.2, "snr_db": 20, "fatigue": fatigue} for fatigue in (0.1, 0.2)]
    for case in cases:
        active, scores = 0, []
        for seed in SEEDS:
            muscle = motor_unit_grid(FS, 30, seed=seed, **case)
            emg = FILTER(muscle.emg)
            truth = [np.round(FS * (times[times >= 20] - 20)).astype(int) for times in muscle.spikes]
            active = sum(len(train) > 0 for train in truth)
            try:
                found = trains(fitted(emg[:, : 10 * FS]), emg[:, 20 * FS :])
            except InputError:
                continue
            scores += [best(train, truth, 50) for train in found]  # the truth is timed at the end plate
        _, precision, recall, _ = np.mean(scores, axis=0)
        counts = f"{len(scores) / len(SEEDS):.1f} of {active} units"
        print(f"{case}: {counts}, precision {precision:.3f}, recall {recall:.3f}", flush=True)


def force_scores(emg: np.ndarray, force: np.ndarray, trained: slice, scored: slice) -> dict[str, float]:
    """R² of ridge regression on causally smoothed inputs. Its penalty is chosen within the training time."""
    layer = fitted(emg[:, trained])
    fired = layer.firings(torch.from_numpy(emg)[None])[0, : layer.units].numpy()
    inputs = {"envelope": abs(emg), "summed envelope": abs(emg).sum(0)[None]}
    inputs |= {"units": fired, "summed units": fired.sum(0)[None]}
    scores = {}
    for name, rows in inputs.items():
        smooth = (
            signal.sosfilt(signal.butter(1, 1 / (2 * np.pi * s), fs=FS, output="sos"), rows)
            for s in SMOOTHING_S
        )
        x = np.concatenate(list(smooth)).T
        x = x / x[trained].std(axis=0).mean()
        folds = KFold(4).split(np.arange(len(x[trained][::HOP])))
        search = GridSearchCV(
            Ridge(), {"alpha": np.geomspace(0.1, 1e4, 11)}, scoring="neg_mean_squared_error", cv=folds
        )
        search.fit(x[trained][::HOP], force[trained][::HOP])
        scores[name] = r2_score(force[scored][::HOP], search.predict(x[scored][::HOP]))
    return scores


def force() -> None:
    raw, _, measured = sample_recording()
    early, late = slice(0, 16 * FS), slice(16 * FS, None)
    rows = {
        "real, up then down": force_scores(FILTER(raw), measured, early, late),
        "real, down then up": force_scores(FILTER(raw), measured, late, early),
    }
    for fatigue in (0.0, 0.1, 0.2):
        scores = []
        for seed in SEEDS:
            drive = np.random.default_rng(seed).uniform(0.03, 0.4, 41)
            muscle = motor_unit_grid(FS, 80, drive=drive, fatigue=fatigue, seed=seed)
            scores.append(
                force_scores(FILTER(muscle.emg), muscle.force, slice(0, 20 * FS), slice(60 * FS, None))
            )
        rows[f"simulated, fatigue {fatigue}"] = pd.DataFrame(scores).mean().to_dict()
    print(pd.DataFrame(rows).T.round(3).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=["real", "peer", "growth", "simulated", "force"])
    parser.add_argument("--splits", nargs="+", default=["8,16,25", "16,24,8", "10,18,26"])
    args = parser.parse_args()
    torch.set_num_threads(1)
    real(args.splits) if args.part == "real" else globals()[args.part]()
