"""PyTorch's own exporter, for a stage that cannot be recorded.

It takes seconds, so its graph is kept, and later folds only put their weights in.

Whoever calls `torch.onnx.export` on emgnet's layers should trace their `for_export()` and pass
`optimize=False`. The optimiser of onnxscript 0.7.2 drops the addition of a constant of 1e-8 or less, and such
constants keep the logarithms and divisions finite on silence.
"""

import copy
import hashlib
import io
import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr
from itertools import chain
from typing import Any
from unittest import mock

import onnx
import torch
from onnx import numpy_helper
from onnx_ir.passes import common as passes
from onnxscript import ir, optimizer
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode

from emgnet.export._builder import OPSET, subgraphs
from emgnet.export.errors import ExportError, gist

_KEPT_GRAPHS = 32
_graphs: dict[str, onnx.GraphProto] = {}

log = logging.getLogger(__name__)


def convert(module: nn.Module, inputs: tuple[Tensor, ...], reason: str) -> onnx.GraphProto:
    parameters = module.eval().named_parameters(remove_duplicate=False)
    weights = dict(chain(parameters, module.named_buffers(remove_duplicate=False)))
    with _Fingerprint({f"#{n}": x for n, x in enumerate(inputs)} | weights) as fingerprint:
        module(*inputs)
    key = fingerprint.digest.hexdigest()
    if key not in _graphs:
        log.info("%s needs PyTorch's ONNX exporter, which takes seconds (%s).", type(module).__name__, reason)
    _graphs[key] = _graphs.pop(key) if key in _graphs else _trace(module, inputs, weights)
    if len(_graphs) > _KEPT_GRAPHS:
        del _graphs[next(iter(_graphs))]
    return _with_weights(_graphs[key], len(inputs), weights)


class _Fingerprint(TorchFunctionMode):
    """A hash of what a forward pass does: each call, its wiring and its constants, but no weight's values.

    A config would not do as the key, since a module may keep a fitted number in a plain attribute.
    """

    def __init__(self, inputs: dict[str, Tensor]) -> None:
        super().__init__()
        self.digest = hashlib.sha256()
        # Holding on to each tensor keeps its id from being used again.
        self._seen = {id(x): (f"{name} {x.shape} {x.dtype}", x) for name, x in inputs.items()}

    def __torch_function__(self, func: Callable, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        call = (torch.overrides.resolve_name(func) or func, self._token(args), self._token(kwargs))
        self.digest.update(repr(call).encode())
        result = func(*args, **(kwargs or {}))
        for x in result if isinstance(result, tuple | list) else [result]:
            if isinstance(x, Tensor):
                self._seen.setdefault(id(x), (str(len(self._seen)), x))
        return result

    def _token(self, value: Any) -> Any:
        if isinstance(value, tuple | list):
            return [self._token(item) for item in value]
        if isinstance(value, dict):
            return self._token(list(value.items()))
        if id(value) in self._seen:
            return self._seen[id(value)][0]
        return (value.dtype, value.tolist()) if hasattr(value, "tolist") else value


def _trace(module: nn.Module, inputs: tuple[Tensor, ...], weights: dict[str, Tensor]) -> onnx.GraphProto:
    """A graph that takes `inputs`, with any batch size, and then `weights`."""
    try:
        with _quiet(), _precision_aside():
            program = torch.onnx.export(
                module,
                inputs,
                dynamo=True,
                opset_version=OPSET,
                dynamic_shapes=({0: torch.export.Dim("batch")},) * len(inputs),
                optimize=False,
                verbose=False,
            )
            model = program.model  # type: ignore[union-attr]
            # As inputs, the weights are safe from the optimiser, which would fold this fold's values in.
            for name in [name for name in model.graph.initializers if name in weights]:
                value = model.graph.initializers.pop(name)
                value.const_value = None
                model.graph.inputs.append(value)
            _simplify(model)
    except Exception as error:  # a user's module may raise anything
        names = type(module).__name__
        raise ExportError(
            f"Cannot convert {names} to ONNX ({gist(error)}). Give the stage at fault a for_export() that "
            "uses ONNX's operators and no data-dependent shapes, or train with export=false."
        ) from error
    graph = ir.to_proto(model).graph
    _strip(graph)
    return graph


def _simplify(model: ir.Model) -> None:
    """The exporter's optimiser without its rewrite rules, which take `x + 1e-8` for `x + 0` and drop it."""
    passes.InlinePass()(model)
    optimizer.fold_constants(model, onnx_shape_inference=True)
    ir.passes.Sequential(
        passes.RemoveUnusedNodesPass(),
        passes.LiftConstantsToInitializersPass(lift_all_constants=True, size_limit=0),
        passes.LiftSubgraphInitializersToMainGraphPass(),
        passes.DeduplicateInitializersPass(),
        passes.CommonSubexpressionEliminationPass(),
        passes.OutputFixPass(),
        passes.NameFixPass(),
    )(model)


def _with_weights(template: onnx.GraphProto, inputs: int, weights: dict[str, Tensor]) -> onnx.GraphProto:
    graph = copy.deepcopy(template)
    used = {name for part in subgraphs(graph) for node in part.node for name in node.input}
    for name in (port.name for port in graph.input[inputs:] if port.name in used):
        graph.initializer.append(numpy_helper.from_array(weights[name].detach().numpy(), name))
    del graph.input[inputs:]
    return graph


def _strip(graph: onnx.GraphProto) -> None:
    """Drop the exporter's annotations: they hold stack traces and paths, and outweigh the weights."""
    for part in subgraphs(graph):
        del part.value_info[:]
        for item in (part, *part.node, *part.input, *part.output, *part.initializer):
            item.ClearField("doc_string")
            item.ClearField("metadata_props")
        for node in part.node:
            node.ClearField("name")


@contextmanager
def _precision_aside() -> Iterator[None]:
    """Keep the exporter from the switches for TF32.

    It saves and restores cuDNN's by their older interface, which raises once `fp32_precision` is set, and
    it pins those that inherit. A trace on the CPU does not use cuDNN.
    """
    with torch.backends.flags(fp32_precision="none"), mock.patch("torch.backends.cudnn.set_flags"):
        yield


@contextmanager
def _quiet() -> Iterator[None]:
    """Silence the exporter's remarks on its own internals. The parity check judges its work."""
    before = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"), redirect_stderr(io.StringIO()):
            yield
    finally:
        logging.disable(before)
