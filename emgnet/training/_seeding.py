"""Random numbers that belong to one fold."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager

from lightning import seed_everything
from lightning.pytorch.utilities.seed import isolate_rng

from emgnet.data.folds import Fold
from emgnet.training.environment import restored


@contextmanager
def seeded(seed: int, fold: Fold) -> Iterator[None]:
    """A fold's randomness depends on nothing that ran before it, so resumed and parallel runs agree."""
    with isolate_rng(include_cuda=False), restored("PL_GLOBAL_SEED", "PL_SEED_WORKERS"):
        # Lightning hands this seed on to DDP's workers, through the environment.
        seed_everything(
            int.from_bytes(hashlib.sha256(f"{seed}/{fold.name}".encode()).digest()[:4]), verbose=False
        )
        yield
