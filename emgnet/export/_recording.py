"""A module's graph from running it, which takes a hundredth of the time of `torch.onnx.export`.

That exporter spends its time on reasoning about a symbolic batch size. Here the module runs on real windows
at two batch sizes. Both runs must give the same nodes, and a size that differs between them follows the
batch. Whatever does not depend on the inputs, such as a function of the weights, is worked out on the way.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import onnx
import torch
from onnx import helper
from torch import Tensor, nn
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from emgnet.export._builder import Builder, Node, Tape, Unsupported, element_type
from emgnet.export._operators import GROWING, RULES, SHAPE_ALONE


def record(module: nn.Module, *inputs: Tensor) -> onnx.GraphProto:
    """The graph, with its weights and a free batch axis. `inputs` have at least three rows.

    Raises:
        Unsupported: The module uses an operator without a rule, or its calls depend on the data.
    """
    batches = (len(inputs[0]), len(inputs[0]) - 1)
    (tape, ports), (other, _) = (_run(module, [x[-batch:].clone() for x in inputs]) for batch in batches)
    if list(map(_wiring, tape.nodes)) != list(map(_wiring, other.nodes)):
        raise Unsupported("the calls depend on the batch or on the data")
    op, names = Builder(), {"": ""} | {port.name: port.name for port in ports[: len(inputs)]}
    batch = op("Shape", ports[0].name, start=0, end=1)
    for node, twin in zip(tape.nodes, other.nodes, strict=True):
        values = [
            names[a] if isinstance(a, str) else _for_any_batch(op, node.operator, a, b, batch, batches)
            for a, b in zip(node.inputs, twin.inputs, strict=True)
        ]
        outputs = op.several(node.operator, len(node.outputs), *values, **node.attributes)
        names |= dict(zip(node.outputs, outputs, strict=True))
    for number, port in enumerate(ports[len(inputs) :]):
        port.name = op("Identity", names[port.name], name=f"output{number}")
    return op.graph(ports[: len(inputs)], ports[len(inputs) :])


def _run(module: nn.Module, inputs: Sequence[Tensor]) -> tuple[Tape, list[onnx.ValueInfoProto]]:
    """The nodes, and the ports of the inputs and then of the outputs."""
    tape = Tape()
    for number, x in enumerate(inputs):
        tape.bind(x, f"input{number}")
    ports = [_port(f"input{number}", x) for number, x in enumerate(inputs)]
    # Inference mode hands over operators such as `matmul` whole. Layers ask the flags which path to take.
    with torch.inference_mode(), torch._export.utils._compiling_state_context(), _Recorder(tape):
        outputs = tree_leaves(module(*inputs))
    return tape, ports + [_port(tape("Identity", y), y) for y in outputs]


class _Recorder(TorchDispatchMode):
    def __init__(self, tape: Tape) -> None:
        super().__init__()
        self.tape = tape

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        return False  # skipping would import it, which takes seconds

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs, name = kwargs or {}, func.overloadpacket.__name__
        varies = name in GROWING or any(map(self.tape.varies, tree_leaves((args, kwargs))))
        if name in SHAPE_ALONE or not varies:
            return func(*args, **kwargs)
        if name not in RULES:
            with self:
                result = func.decompose(*args, **kwargs)
            if result is not NotImplemented:
                return result
        in_place = name.endswith("_") and name[:-1] in RULES
        if not in_place and name not in RULES:
            raise Unsupported(f"{func} has no rule")
        name = name.removesuffix("_")
        result = getattr(torch.ops.aten, name)(*args, **kwargs) if in_place else func(*args, **kwargs)
        try:
            values = RULES[name](self.tape, result, *args, **kwargs)
        except (TypeError, Unsupported):
            raise Unsupported(f"the rule for {func} does not cover these arguments") from None
        if in_place:
            self.tape.bind(result, values)
            values, result = self.tape.cast(result, args[0].dtype), func(*args, **kwargs)
        for x, value in zip(tree_leaves(result), tree_leaves(values), strict=True):
            self.tape.bind(x, value, in_place)
        return result


def _wiring(node: Node) -> Node:
    return node._replace(inputs=[x if isinstance(x, str) else str(x.dtype) for x in node.inputs])


def _for_any_batch(
    op: Builder, operator: str, a: np.ndarray, b: Any, batch: str, batches: tuple[int, int]
) -> str | np.ndarray:
    """What a constant is in general, if it is `a` and `b` at these two `batches`."""
    if np.array_equal(a, b, equal_nan=True):
        return a
    if a.shape != b.shape and a.ndim == b.ndim:  # such as a state of zeros for each row
        row = a[tuple(slice(None if m == n else 1) for m, n in zip(a.shape, b.shape, strict=True))]
        if (a == row).all() and (b == row).all():
            shape = _for_any_batch(op, "Expand", np.array(a.shape), np.array(b.shape), batch, batches)
            return op("Expand", row, shape)
    elif a.dtype == np.int64 and a.ndim == 1:
        grows = a != b
        if (a * batches[1] == b * batches[0])[grows].all():
            if operator == "Reshape" and grows.sum() == 1:
                return np.where(grows, -1, a)
            return op("Add", op("Mul", batch, grows * a // batches[0]), ~grows * a)
    raise Unsupported("a constant depends on the batch or on the data")


def _port(name: str, x: Tensor) -> onnx.ValueInfoProto:
    return helper.make_tensor_value_info(name, element_type(x.dtype), ["batch", *x.shape[1:]])
