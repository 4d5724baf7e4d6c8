"""The table of docs/results.md on what each front end adds to each kind of head.

python -m benchmarks.accuracy FOLDER [--tasks NAME...] [--heads NAME...] [--front-ends NAME...]

All heads take 200 steps on clean windows and have no tracker, and all front ends are fitted and then frozen.
The pairs of a test are Khushaba's ten people and 3DC's four, on their last training repetition; two places on
each of `grip`'s six people, on the second trial; and `kaufmann`'s six later sessions.

It needs the public data sets, and about an hour of one core. Each cell's scores are kept in FOLDER until the
code changes, so the command resumes, and several copies of it share the work. A cell scores what
`emgnet train` scores with the same overrides, but writes no run folder.
"""

import argparse
import json
import logging
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from filelock import FileLock, Timeout

from benchmarks import sets
from benchmarks.release import code_digest
from emgnet.config.compose import compose
from emgnet.data.recording import Dataset
from emgnet.evaluation.metrics import score_estimates
from emgnet.evaluation.scoring import score_fold
from emgnet.evaluation.statistics import holm, wilcoxon
from emgnet.storage import write_text
from emgnet.training.fit import fit_decoder
from emgnet.training.folds import seeded
from emgnet.training.spec import make_blueprint
from emgnet.training.splits import Splits, load_dataset

SEEDS = (0, 1, 2)
# Trained on clean windows and decoded without a tracker, so that only the front end meets a change.
PLAIN = "augment=none tracker=none confidence.folds=0 trainer.max_steps=200"
# Defaults follow this table, so it scores a training repetition wherever the data set has one to spare.
KHUSHABA = f"{sets.SETS['khushaba']} protocol=validation"
TASKS = {
    "two channels": KHUSHABA,
    "force": "data=grip data.subjects=[ac,dp,ds,js,lb,lk]",
    "later day": sets.SETS["kaufmann"],
    "one channel": f"{KHUSHABA} data.channels=[1]",
    "ten channels": f"{sets.SETS['3dc']} protocol=validation",
}
NOISY = {"two channels": "corruption=noise corruption.snr_db=20"}  # the same models are scored under this too
HEADS = {"linear": "model=lda features=td4", "cnn": "model=cnn", "tcn": "model=tcn"}
FIXED = "frontend=deconv frontend.learn_sigma=false"
FRONT_ENDS = {
    "none": "frontend=none",
    "whitened": "frontend=whitened",
    "gaussian": FIXED,
    "fitted": f"{FIXED} frontend.kernel=fitted",
    "tikhonov": f"{FIXED} frontend.kernel=fitted frontend.solver=tikhonov",
    "lifting": "frontend=lifting frontend.learn=false",
}
PLAIN_FRONT_ENDS = ["none", "whitened"]


def splits(overrides: Sequence[str], dataset: Dataset | None = None) -> Splits:
    settings, _ = compose(*overrides)
    dataset = load_dataset(settings, dataset)
    return Splits(settings, dataset, make_blueprint(settings, dataset))


@cache
def dataset_of(task: str) -> Dataset:
    return sets.load("kaufmann") if task == "later day" else load_dataset(compose(*TASKS[task].split())[0])


def measure(task: str, head: str, front_end: str) -> Iterator[dict]:
    """A score per seed and pair: a person, an electrode's place on one, or one person's later session."""
    dataset = dataset_of(task)
    model = HEADS[head].replace("lda", "ridge") if dataset.targets else HEADS[head]
    overrides = f"{TASKS[task]} {model} {FRONT_ENDS[front_end]} {PLAIN}".split()
    tests = {task: splits(overrides, dataset)}
    if task in NOISY:
        tests[f"{task}, noise"] = splits([*overrides, *NOISY[task].split()], dataset)
    sessions = {recording.name: recording.session for recording in dataset.recordings}
    for seed in SEEDS[: 1 if head == "linear" else None]:  # a closed form has no seed
        settings, _ = compose(*overrides, f"seed={seed}")
        for fold in tests[task].folds:
            with seeded(seed, fold):
                decoder = fit_decoder(tests[task].blueprint, tests[task].train(fold), settings)
            for name, test in tests.items():
                table = score_fold(decoder, test.test(fold), fold.name, seed).predictions
                pairs = table.recording.map(sessions) if task == "later day" else table.subject
                for pair, own in table.groupby(pairs):
                    score = (
                        score_estimates(own)["r2"] if dataset.targets else np.mean(own.predicted == own.label)
                    )
                    yield {"task": name, "pair": pair, "seed": seed, "score": 100 * float(score)}


def cell(folder: Path, task: str, head: str, front_end: str, wait: bool) -> pd.DataFrame:
    """Without `wait`, a cell that another process is working on raises `Timeout`."""
    path = folder / f"{task}-{head}-{front_end}.json"
    with FileLock(path.with_suffix(".lock"), timeout=-1 if wait else 0):
        if not path.exists():
            write_text(path, json.dumps(list(measure(task, head, front_end))))
    return pd.DataFrame(json.loads(path.read_text(encoding="utf-8"))).assign(head=head, front_end=front_end)


def compared(scores: pd.DataFrame) -> dict[str, str]:
    """One row: the plain alternatives, and each other front end against the better of them."""
    by_pair = scores.pivot_table("score", "pair", "front_end", sort=False)
    plain = by_pair[by_pair.columns.intersection(PLAIN_FRONT_ENDS)]
    gains = by_pair.drop(columns=plain.columns).sub(plain[plain.mean().idxmax()], axis=0)
    corrected = holm(np.array([wilcoxon(gains[name].to_numpy()) for name in gains]))
    row = {"pairs": str(len(by_pair))} | {name: f"{mean:.1f}" for name, mean in plain.mean().items()}
    for name, p in zip(gains, corrected, strict=True):
        row[name] = f"{by_pair[name].mean():.1f} ({gains[name].mean():+.1f}, p = {p:.3f})"
    return row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    for flag, choices in (("--tasks", TASKS), ("--heads", HEADS), ("--front-ends", FRONT_ENDS)):
        parser.add_argument(flag, nargs="+", choices=choices, default=list(choices))
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    folder = args.folder / code_digest()
    folder.mkdir(parents=True, exist_ok=True)
    cells = list(product(args.tasks, args.heads, args.front_ends))
    for each in cells:  # first the cells that no other process has taken
        with suppress(Timeout):
            cell(folder, *each, wait=False)
    scores = pd.concat([cell(folder, *each, wait=True) for each in cells])
    rows = {key: compared(own) for key, own in scores.groupby(["task", "head"], sort=False)}
    print(pd.DataFrame(rows).T.to_string())
