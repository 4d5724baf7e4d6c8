"""Recorded graphs against PyTorch, at other batch sizes and on other data than they were recorded with."""

import numpy as np
import onnx
import pytest
import torch
from torch import nn
from torch.nn import functional as F

from emgnet.export._builder import Unsupported, as_model
from emgnet.export._recording import record
from emgnet.runtime import open_session


class Call(nn.Module):
    def __init__(self, function):
        super().__init__()
        self.forward = function


def trained_norm():
    norm = nn.BatchNorm1d(3)
    for tensor in (norm.weight.data, norm.bias.data, norm.running_mean, norm.running_var):
        tensor.copy_(0.5 + torch.rand(3))
    return norm


def overwritten(x):
    y = x + 1
    y[:, 0] *= 2
    return y


RECORDED = {
    "arithmetic": lambda x: (
        torch.sub(2 - x, x.square(), alpha=3) / (x.abs() + 1e-9).rsqrt() + x.exp().log1p()
    ),
    "logic": lambda x: ((x > 0) & ~(x >= 1) | (x != x.round()) ^ (x <= -1)) * x.masked_fill(x < 0, 2),
    "clamps": lambda x: x.clamp(-1, 1) + x.clamp_max(0) + x.clamp(x.mean(1, True), torch.ones(12) * 9),
    "whole numbers": lambda x: ((5 * x).long() // 3 + 10 * ((5 * x).long() % -4)).float(),
    "activations": lambda x: F.gelu(x) + F.silu(x) + F.softplus(x) + F.leaky_relu(x, 0.2) + x.log_softmax(1),
    "in place": lambda x: (x + 1).relu_().mul_(x).gt_(0.5).sum(1),
    "reshapes": lambda x: x.flatten(0, 1)[:, None].mT.reshape(len(x), 6, 6).permute(0, 2, 1).flip(1, 2),
    "pieces": lambda x: torch.stack([*x[..., 1::3].unbind(1), x[:, -1, :4], x.chunk(3, 2)[1][:, 0]], dim=-1),
    "frames": lambda x: F.pad(x, (2, 1), mode="reflect").unfold(2, 4, 3).unfold(1, 2, 1),
    "indices": lambda x: x[:, [2, 0]].gather(2, x[:, :2].argmin(2, keepdim=True)) + x.max(1, True).values,
    "order": lambda x: x.sort(descending=True).values[..., :2] * x.topk(2, largest=False).indices,
    "sums": lambda x: x.cumsum(2).logsumexp(1) + x.norm(dim=1) + x.amin((1, 2))[:, None],
    "rows": lambda x: torch.cat(
        [x.new_ones(len(x), 1, 12), x[:, :1].expand(-1, 2, -1), x.repeat(1, 2, 1)], 1
    ),
    "ranges": lambda x: x * torch.arange(3, 27, 2) + torch.arange(len(x))[:, None, None],
    "products": lambda x: torch.baddbmm(x, x @ x.mT, x, beta=0.3, alpha=2),
    "a pool over an image": lambda x: F.max_pool2d(x[:, None], (1, 3)),
    "pools": lambda x: F.avg_pool1d(x, 3, 2, 1) * F.avg_pool1d(x, 5, 2, 2, False, False) + F.max_pool1d(x, 2),
}
LAYERS = {
    "convolutions": lambda: nn.Sequential(
        nn.Conv1d(3, 6, 3, 2, 2, 2, groups=3), nn.ConvTranspose1d(6, 2, 4, 2)
    ),
    "norms": lambda: nn.Sequential(
        trained_norm(), nn.Dropout(), nn.LayerNorm(12), nn.Linear(12, 2), nn.PReLU()
    ),
}
REFUSED = {
    "no rule": lambda x: x.atan(),
    "other arguments": lambda x: F.gelu(x, approximate="tanh"),
    "a branch on the data": lambda x: x if x.sum() > 0 else -x,
    "a branch on the batch": lambda x: x if len(x) > 2 else -x,
    "the batch as a number": lambda x: x / len(x),
    "a detour through NumPy": lambda x: x + torch.from_numpy(x.numpy() * 2),
    "random numbers": lambda x: x + torch.rand(12),
    "writing through a view": overwritten,
}


@pytest.mark.parametrize("name", RECORDED | LAYERS)
@torch.no_grad()
def test_the_graph_equals_the_module(name):
    torch.manual_seed(0)
    module = (LAYERS[name]() if name in LAYERS else Call(RECORDED[name])).eval()
    model = as_model(record(module, torch.randn(3, 3, 12)))
    onnx.checker.check_model(model, full_check=True)
    session = open_session(model.SerializeToString())
    for x in (torch.randn(1, 3, 12), torch.randn(7, 3, 12)):
        np.testing.assert_allclose(
            session.run(None, {"input0": x.numpy()})[0], module(x), rtol=1e-4, atol=1e-5
        )


@pytest.mark.parametrize("name", REFUSED)
def test_what_a_run_cannot_show_is_left_to_the_exporter(name):
    with pytest.raises(Unsupported):
        record(Call(REFUSED[name]), torch.randn(3, 3, 12, generator=torch.Generator()))
    assert not torch.compiler.is_compiling()
