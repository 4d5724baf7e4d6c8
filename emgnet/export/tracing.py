"""A decoder's parts as ONNX graphs."""

import copy

import onnx
import torch
from torch import Tensor, nn

from emgnet.export.errors import gist
from emgnet.layers.hooks import export_form, log_temperatures
from emgnet.models.conditions import HINTS
from emgnet.models.decoder import Decoder
from emgnet.models.parts import Scored


@torch.no_grad()
def stage_graphs(decoder: Decoder) -> list[onnx.GraphProto]:
    """Graphs that, one after another, map windows `[batch, channels, time]` to logits.

    If the model can use the tracker's hints, they are a second input of the last graph.
    """
    *before, model = (export_form(stage).eval() for stage in copy.deepcopy(decoder.stages))
    x = _example_windows(decoder)
    graphs = []
    for stage in before:
        graphs.append(to_graph(stage, x))
        x = stage(x).contiguous()
    takes_hints = decoder.tracker is not None and len(log_temperatures(model)) > 0
    hints = [torch.zeros(len(x), len(HINTS))] if takes_hints else []
    return [*graphs, to_graph(Scored(model) if decoder.returns_dict else model, x, *hints)]


@torch.no_grad()
def tracker_graph(decoder: Decoder) -> onnx.GraphProto:
    """Windows and the tracker's state to repaired windows, hints and the next state."""
    assert decoder.tracker
    x = _example_windows(decoder)
    return to_graph(copy.deepcopy(decoder.tracker).cpu(), x, torch.zeros(len(x), decoder.tracker.state_size))


@torch.no_grad()
def readout_graph(decoder: Decoder) -> onnx.GraphProto:
    """Windows, the model's estimates and the readout's state to values and the next state."""
    assert decoder.readout
    x, readout = _example_windows(decoder), copy.deepcopy(decoder.readout).cpu()
    inputs = (torch.zeros(len(x), size) for size in (len(readout.mean), readout.state_size))
    return to_graph(readout, x, *inputs)


def _example_windows(decoder: Decoder) -> Tensor:
    shape = (3, len(decoder.blueprint.channels), decoder.blueprint.grid.length)
    return torch.randn(shape, generator=torch.Generator())


def to_graph(module: nn.Module, *inputs: Tensor) -> onnx.GraphProto:
    """Recorded if possible: PyTorch's exporter would add over 10 s to a run (`benchmarks/exporter.py`)."""
    try:
        from emgnet.export._recording import record  # which needs private parts of torch

        return record(module.eval(), *inputs)
    except Exception as error:  # a user's module may raise anything, and so may another version of torch
        reason = gist(error)
    from emgnet.export._exporter import convert  # importing its libraries takes a second

    return convert(module, inputs, reason)
