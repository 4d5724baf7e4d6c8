from dataclasses import replace

import numpy as np
import pytest
import torch
from torch import nn

from emgnet.config.compose import compose
from emgnet.data.recording import Recording, Segment
from emgnet.data.spans import Span
from emgnet.training.batches import Batches, add_noise
from emgnet.training.sampling import Crops

CPU = torch.device("cpu")
RAMP = np.arange(2000, dtype=np.float32)[None]  # a sample's value is its position
BOUNDS, LABELS = [(100, 120), (300, 400), (1000, 1900)], [0, 1, 1]
SPANS = [Span(Recording(RAMP, 1000, ("a",)), Segment(a, b, "x", 1), RAMP, a, b) for a, b in BOUNDS]


def seeded():
    return torch.Generator().manual_seed(0)


def test_crops_reach_every_offset_inside_their_span_and_balance_the_classes():
    x, y = Crops(SPANS, LABELS, 10, True, CPU).draw(40_000, seeded())
    assert (x.diff() == 1).all()
    for label in (0, 1):
        inside = {s for (a, b), k in zip(BOUNDS, LABELS, strict=True) if k == label for s in range(a, b - 9)}
        assert set(x[y == label, 0, 0].int().tolist()) == inside
    assert y.float().mean() == pytest.approx(0.5, abs=0.01)


def test_data_that_stays_on_disk_gives_the_same_crops():
    resident, mapped = (Crops(SPANS, LABELS, 10, flag, CPU).draw(99, seeded()) for flag in (True, False))
    torch.testing.assert_close(resident, mapped)


def test_added_noise_ranges_from_none_to_the_stated_level():
    levels = add_noise(torch.zeros(300, 1, 2000), 0.5, seeded()).std(dim=-1)
    assert levels.min() < 0.02 and levels.max() == pytest.approx(0.5, abs=0.03)


def test_frozen_stages_run_once_on_a_bank_and_not_at_every_step():
    frozen, calls = nn.Sequential(nn.Tanh()), []
    frozen.register_forward_hook(lambda *_: calls.append(1))
    settings = replace(compose()[0].trainer, max_steps=500)
    data = Batches(SPANS, LABELS, 10, nn.Identity(), frozen, settings)
    assert len(list(data.train_dataloader())) == 500
    assert len(calls) == data.coverage == 16
