"""Fitting one decoder on all of some recordings, with no run folder."""

from collections.abc import Sequence

import numpy as np

from emgnet.data.recording import Recording
from emgnet.models.decoder import Decoder
from emgnet.runs.fold import excerpt
from emgnet.training._checks import note_added_channels
from emgnet.training._rehearsal import rehearsed
from emgnet.training._seeding import seeded
from emgnet.training.api import configure
from emgnet.training.finetune import check_init, init_checkpoint
from emgnet.training.fit import fit_decoder
from emgnet.training.spec import make_blueprint
from emgnet.training.splits import Splits, load_dataset


def fit_in_memory(overrides: Sequence[str], recordings: Sequence[Recording]) -> tuple[Decoder, np.ndarray]:
    """The decoder that `protocol=final` gives for one subject, and raw signal to check its export on."""
    settings, _, dataset = configure([*overrides, "protocol=final"], recordings)
    dataset = load_dataset(settings, dataset)
    splits = Splits(settings, dataset, make_blueprint(settings, dataset))
    (fold,) = splits.folds
    train, origin, earlier = splits.train(fold), None, []
    if settings.init:
        check_init(settings.init, splits)
        origin = init_checkpoint(settings.init, fold)
        earlier = rehearsed(origin, train, splits.blueprint, settings)
    with seeded(settings.seed, fold):
        decoder = fit_decoder(splits.blueprint, [*earlier, *train], settings, origin)
    note_added_channels(decoder)
    return decoder, excerpt(train, splits.blueprint.lead)
