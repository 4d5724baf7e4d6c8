"""A decoder's parts as ONNX graphs."""

import copy
import logging

import onnx
import torch
from torch import Tensor, nn

from emgnet.export import _deconvolution
from emgnet.export._recording import record
from emgnet.export._tape import Unsupported
from emgnet.layers.deconvolution import Deconvolution
from emgnet.layers.hooks import export_form
from emgnet.models.conditions import HINTS
from emgnet.models.decoder import Decoder
from emgnet.models.parts import is_plain_network


@torch.no_grad()
def stage_graphs(decoder: Decoder) -> list[onnx.GraphProto]:
    """Graphs that, one after another, map windows `[batch, channels, time]` to logits.

    If the model can use the tracker's hints, they are a second input of the last graph. A graph with a
    second output takes it back as its second input in the next step.
    """
    *before, model = (export_form(stage).eval() for stage in copy.deepcopy(decoder.stages))
    x, grid, graphs = _example_windows(decoder), decoder.blueprint.grid, []
    for stage in before:
        if (
            type(stage) is Deconvolution
            and x.shape[2] == grid.length
            and (shared := _deconvolution.overlap(stage, grid))
        ):
            graphs.append(_deconvolution.streamed_graph(stage, grid.length, shared))
        else:
            graphs.append(_graph(stage, x))
        x = stage(x).contiguous()
    takes_hints = decoder.tracker is not None and is_plain_network(model) and model.experts.solved
    hints = [torch.zeros(len(x), len(HINTS))] if takes_hints else []
    return [*graphs, _graph(model, x, *hints)]


@torch.no_grad()
def _tracker_graph(decoder: Decoder) -> onnx.GraphProto:
    """Windows and the tracker's state to repaired windows, hints and the next state."""
    assert decoder.tracker
    x = _example_windows(decoder)
    return _graph(copy.deepcopy(decoder.tracker).cpu(), x, torch.zeros(len(x), decoder.tracker.state_size))


@torch.no_grad()
def _readout_graph(decoder: Decoder) -> onnx.GraphProto:
    """Windows, the model's estimates and the readout's state to values and the next state."""
    assert decoder.readout
    x, readout = _example_windows(decoder), copy.deepcopy(decoder.readout).cpu()
    inputs = (torch.zeros(len(x), size) for size in (len(readout.mean), readout.state_size))
    return _graph(readout, x, *inputs)


def _example_windows(decoder: Decoder) -> Tensor:
    shape = (3, len(decoder.blueprint.channels), decoder.blueprint.grid.length)
    return torch.randn(shape, generator=torch.Generator())


def _graph(module: nn.Module, *inputs: Tensor) -> onnx.GraphProto:
    try:
        return record(module.eval(), *inputs)
    except Unsupported as reason:
        logging.getLogger(__name__).debug("%s goes to PyTorch's exporter: %s", type(module).__name__, reason)
    from emgnet.export._exporter import convert  # importing its libraries takes a second

    return convert(module, *inputs)
