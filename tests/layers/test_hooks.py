import warnings

import pytest
import torch
from torch import nn

from emgnet.errors import InputError
from emgnet.layers import Chain, Deconvolution
from emgnet.layers.hooks import fit_in_order
from emgnet.models import CNN, conclude

X, LABELS = torch.ones(4, 1, 8), torch.arange(4)


def fitted_with(fit):
    stage = type("Stage", (nn.Identity,), {"fit": lambda *_: None})()
    got = []
    stage.fit = fit(got)
    fit_in_order([stage], X, LABELS)
    return got[0]


def test_an_option_of_fit_keeps_its_default():
    assert fitted_with(lambda got: lambda windows, quantile=0.99: got.append(quantile)) == 0.99
    assert fitted_with(lambda got: lambda windows, *, y=1: got.append(y)) == 1
    assert fitted_with(lambda got: lambda windows, **options: got.append(options)) == {}


def test_labels_go_to_a_required_or_named_argument():
    assert fitted_with(lambda got: lambda a, b: got.append(b)) is LABELS
    assert fitted_with(lambda got: lambda x, labels=None: got.append(labels)) is LABELS
    assert fitted_with(lambda got: lambda x, y=None, power=2: got.append(y)) is LABELS


def test_a_chain_refuses_a_stage_that_needs_labels():
    stage = type("Needy", (nn.Identity,), {"fit": lambda self, x, labels: None})()
    with pytest.raises(InputError, match=r"Needy\.fit gets windows alone"):
        Chain(first=stage).fit(X)


def own_module():
    front = Deconvolution(1000, 2, keep_input=True)
    return nn.Sequential(front, nn.Sequential(CNN(1000, 4, 100, 2, signal_channels=2)))


def test_a_network_in_somebody_elses_module_asks_to_be_concluded():
    torch.manual_seed(0)
    y = torch.arange(32) % 2
    x = torch.randn(32, 2, 100) * (1 + y[:, None, None])
    module, loaded = own_module(), own_module()
    module(x)  # a training step
    loaded.load_state_dict(module.state_dict())
    for each in (module, loaded):
        with pytest.warns(UserWarning, match=r"emgnet\.models\.conclude"):
            each.eval()(x)

    module.train()(x)
    conclude(module, [(x[:16], y[:16]), (x[16:], y[16:])])
    loaded.load_state_dict(module.state_dict())
    with warnings.catch_warnings(action="error"):
        assert torch.equal(module(x).argmax(1), y) and torch.equal(loaded(x), module(x))
