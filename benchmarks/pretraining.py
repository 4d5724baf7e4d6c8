"""The figures of docs/fine-tuning.md and research.md: a new person's accuracy, pretrained or not.

python -m benchmarks.pretraining [--models NAME...] [--seeds N]

Each quarter of suguru25's first 16 people is new to a model that took 800 steps on the other twelve.
Fine-tuning and training from scratch both take 200 steps, without augmentation or tracker, and are scored on
repetitions 4 and 5. The model `masked` is the manual's example, pretrained without labels.
It takes about three minutes of one core for each model and seed.
"""

import argparse
import logging
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks.accuracy import splits
from benchmarks.release import ROOT
from emgnet.config.compose import compose
from emgnet.evaluation.scoring import decide
from emgnet.evaluation.statistics import wilcoxon
from emgnet.models import checkpoint
from emgnet.training.fit import fit_decoder
from emgnet.training.folds import seeded

PEOPLE, QUARTERS = range(1, 17), 4
PLAIN = "data=suguru25 augment=none tracker=none confidence.folds=0"
PRETRAINING, PER_PERSON = "protocol=pretrain trainer.max_steps=800", "trainer.max_steps=200"
CASES = {  # the options, and whether it starts from the pretrained model
    "0, pretrained": ("trainer.max_steps=0", True),
    "1, pretrained": ("protocol.train_count=1", True),
    "1, from scratch": ("protocol.train_count=1", False),
    "2, pretrained": ("protocol.train_count=2", True),
    "2, from scratch": ("protocol.train_count=2", False),
}


MASKED = "model=custom model._target_=ideas.Net"
WITHOUT_LABELS = (
    "task=self_supervised +transforms.hide._target_=ideas.hide_channels "
    "loss=custom loss._target_=ideas.reconstruction"
)
MASKED_CASES = {
    "1, pretrained": ("protocol.train_count=1 transfer.head=new", True),
    "1, frozen": ("protocol.train_count=1 transfer.head=new transfer.freeze=true", True),
    "1, from scratch": CASES["1, from scratch"],
}


def fitted(line: str, people: list[int], origin: Path | None = None) -> Iterator[tuple]:
    """Each fold's subject, decoder and test spans."""
    overrides = [*PLAIN.split(), *line.split(), f"data.subjects={people}".replace(" ", "")]
    (settings, _), data = compose(*overrides), splits(overrides)
    for fold in data.folds:
        with seeded(settings.seed, fold):
            decoder = fit_decoder(data.blueprint, data.train(fold), settings, origin)
        yield fold.subject, decoder, data.test(fold)


def measure(model: str, seed: int, scratch: Path) -> Iterator[dict]:
    chosen, pretext, cases, origin = f"model={model} seed={seed}", "", CASES, scratch / "model.pt"
    if model == "masked":
        chosen, pretext, cases = f"{MASKED} +model.subjects=1 seed={seed}", WITHOUT_LABELS, MASKED_CASES
        manual = (ROOT / "docs/research.md").read_text(encoding="utf-8")
        (scratch / "ideas.py").write_text(manual.split("```python")[1].split("```")[0], encoding="utf-8")
        sys.path.append(str(scratch))
    for quarter in range(QUARTERS):
        new = list(PEOPLE[quarter::QUARTERS])
        ((_, pretrained, _),) = fitted(
            f"{chosen} {PRETRAINING} {pretext}", [p for p in PEOPLE if p not in new]
        )
        checkpoint.save(pretrained, origin)
        for case, (line, is_pretrained) in cases.items():
            line += f" init={origin}" * is_pretrained
            for person, decoder, test in fitted(
                f"{chosen} {PER_PERSON} {line}", new, origin if is_pretrained else None
            ):
                table = decide(decoder, test, person)
                yield {
                    "case": case,
                    "person": person,
                    "accuracy": 100 * (table.predicted == table.label).mean(),
                }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--models", nargs="+", default=["tcn", "cnn", "lstm", "convnet"])
    parser.add_argument("--seeds", type=int, default=1)
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    for model in args.models:
        with tempfile.TemporaryDirectory() as scratch:
            rows = [row for seed in range(args.seeds) for row in measure(model, seed, Path(scratch))]
        by_person = pd.DataFrame(rows).pivot_table("accuracy", "person", "case", sort=False)
        print(f"\n{model}\n{by_person.agg(['mean', 'std', 'min']).round(1).to_string()}")
        for count in (1,) if model == "masked" else (1, 2):
            gain = (by_person[f"{count}, pretrained"] - by_person[f"{count}, from scratch"]).to_numpy()
            print(f"Gain with {count}: {gain.mean():+.1f}, p = {wilcoxon(gain):.3f}", flush=True)
