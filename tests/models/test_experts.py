import pytest
import torch

from emgnet.models.conditions import CONDITIONS, HINTS, SEEN
from emgnet.models.discriminant import Discriminant, Experts


@pytest.mark.parametrize("features", [5, 90], ids=["more rows", "more features"])
def test_a_hinted_expert_is_the_discriminant_of_its_own_windows(features):
    generator = torch.Generator().manual_seed(0)
    labels, conditions = torch.arange(120) % 3, torch.arange(120) // 60 * len(SEEN)
    x = torch.randn(120, features, generator=generator) + labels[:, None] * (1 - conditions[:, None] / 3)
    experts = Experts()
    experts.solve(x, labels, conditions, 3)
    for condition in (0, len(SEEN), len(CONDITIONS) - 1):  # the last has no windows, and gets the clean one
        own = conditions == condition if (conditions == condition).any() else conditions == 0
        reference = Discriminant(features, 3)
        reference.solve([(x[own], labels[own])])
        hints = (torch.arange(len(HINTS)) + len(SEEN) == condition).float().expand(120, -1)
        actual, expected = experts(x, hints)[0].log_softmax(1), reference(x).log_softmax(1)
        torch.testing.assert_close(actual, expected, rtol=2e-3, atol=2e-2)
