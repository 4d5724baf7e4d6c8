"""The table of docs/fine-tuning.md: a new person's accuracy by repetitions, pretrained and from scratch.

python -m benchmarks.pretraining [--models NAME...] [--seeds N]

Each quarter of suguru25's first 16 people is new to a model that took 800 steps on the other twelve.
Fine-tuning and training from scratch both take 200 steps, without augmentation or tracker, and are scored on
repetitions 4 and 5. It takes about three minutes of one core for each model and seed.
"""

import argparse
import logging
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks.accuracy import splits
from emgnet.config.compose import compose
from emgnet.evaluation.scoring import decide
from emgnet.evaluation.statistics import wilcoxon
from emgnet.models import checkpoint
from emgnet.training._seeding import seeded
from emgnet.training.fit import fit_decoder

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


def fitted(line: str, people: list[int], origin: Path | None = None) -> Iterator[tuple]:
    """Each fold's subject, decoder and test spans."""
    overrides = [*PLAIN.split(), *line.split(), f"data.subjects={people}".replace(" ", "")]
    (settings, _), data = compose(*overrides), splits(overrides)
    for fold in data.folds:
        with seeded(settings.seed, fold):
            decoder = fit_decoder(data.blueprint, data.train(fold), settings, origin)
        yield fold.subject, decoder, data.test(fold)


def measure(model: str, seed: int, scratch: Path) -> Iterator[dict]:
    chosen, origin = f"model={model} seed={seed}", scratch / "model.pt"
    for quarter in range(QUARTERS):
        new = list(PEOPLE[quarter::QUARTERS])
        ((_, pretrained, _),) = fitted(f"{chosen} {PRETRAINING}", [p for p in PEOPLE if p not in new])
        checkpoint.save(pretrained, origin)
        for case, (line, is_pretrained) in CASES.items():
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
        for count in (1, 2):
            gain = (by_person[f"{count}, pretrained"] - by_person[f"{count}, from scratch"]).to_numpy()
            print(f"Gain with {count}: {gain.mean():+.1f}, p = {wilcoxon(gain):.3f}", flush=True)
