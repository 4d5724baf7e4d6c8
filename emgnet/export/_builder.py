"""ONNX graphs from plain calls, one per node, and the tape of the nodes that a forward pass makes."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import onnx
import torch
from onnx import helper, numpy_helper
from torch import Tensor

OPSET = 18
_IR_VERSION = 8  # the oldest that has this opset, for the sake of older runtimes


class Builder:
    """Collects nodes. Values are names; arrays and numbers among a node's inputs become constants.

    A node or a constant that is asked for twice is made once.
    """

    def __init__(self) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self.constants: list[onnx.TensorProto] = []
        self._known: dict[tuple[Any, ...], Any] = {}

    def __call__(self, operator: str, *inputs: Any, name: str = "", **attributes: Any) -> str:
        if not name:
            return self.several(operator, 1, *inputs, **attributes)[0]
        self.nodes.append(helper.make_node(operator, [*map(self._value, inputs)], [name], **attributes))
        return name

    def several(self, operator: str, outputs: int, *inputs: Any, **attributes: Any) -> list[str]:
        """A node with so many outputs."""
        inputs = tuple(map(self._value, inputs))
        key = (operator, outputs, inputs, repr(attributes))
        if key not in self._known:
            self._known[key] = [f"{operator.lower()}{len(self.nodes)}.{n}" for n in range(outputs)]
            self.nodes.append(helper.make_node(operator, inputs, self._known[key], **attributes))
        return list(self._known[key])

    def split(self, x: str, sizes: Sequence[int]) -> list[str]:
        return self.several("Split", len(sizes), x, sizes, axis=-1) if len(sizes) > 1 else [x]

    def join(self, *parts: str) -> str:
        return parts[0] if len(parts) == 1 else self("Concat", *parts, axis=-1)

    def cut(self, x: str, start: int, stop: int, step: int = 1) -> str:
        return self("Slice", x, [start], [stop], [-1], [step])

    def inline(self, graph: onnx.GraphProto, *inputs: str) -> list[str]:
        """The graph's outputs for as many of `inputs` as it takes."""
        graph = onnx.compose.add_prefix_graph(graph, f"s{len(self.nodes)}.")
        for port, value in zip(graph.input, inputs, strict=False):
            self("Identity", value, name=port.name)
        self.nodes.extend(graph.node)
        self.constants.extend(graph.initializer)
        return [port.name for port in graph.output]

    def graph(
        self, inputs: Sequence[onnx.ValueInfoProto], outputs: Sequence[onnx.ValueInfoProto]
    ) -> onnx.GraphProto:
        """The nodes and constants that the outputs need."""
        needed, nodes = {port.name for port in outputs}, []
        for node in reversed(self.nodes):
            if needed.intersection(node.output):
                nodes.append(node)
                inner = (part for a in node.attribute if a.HasField("g") for part in subgraphs(a.g))
                needed.update(node.input, (name for part in inner for n in part.node for name in n.input))
        constants = [constant for constant in self.constants if constant.name in needed]
        return helper.make_graph(nodes[::-1], "step", inputs, outputs, constants)

    def _value(self, value: Any) -> str:
        """Python's numbers become float32 or int64; an array keeps its type."""
        if isinstance(value, str):
            return value
        array = np.asarray(value)
        if not isinstance(value, np.ndarray):
            array = array.astype(np.float32 if array.dtype.kind == "f" else np.int64)
        key = (array.dtype, array.shape, array.tobytes())
        if key not in self._known:
            self._known[key] = f"constant{len(self.constants)}"
            self.constants.append(numpy_helper.from_array(array, self._known[key]))
        return self._known[key]


def port(name: str, *shape: int) -> onnx.ValueInfoProto:
    return helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, ["batch", *shape])


def as_model(graph: onnx.GraphProto) -> onnx.ModelProto:
    for number, node in enumerate(graph.node):  # onnxruntime before 1.22 trips over unnamed nodes
        node.name = str(number)
    return helper.make_model(graph, ir_version=_IR_VERSION, opset_imports=[helper.make_opsetid("", OPSET)])


def subgraphs(graph: onnx.GraphProto) -> Iterator[onnx.GraphProto]:
    """A graph and the bodies of its branches and loops."""
    yield graph
    for node in graph.node:
        for attribute in node.attribute:
            if attribute.HasField("g"):
                yield from subgraphs(attribute.g)


class Unsupported(Exception):
    """The forward pass does something that cannot be recorded."""


class Node(NamedTuple):
    operator: str
    inputs: list[str | np.ndarray]
    outputs: list[str]
    attributes: dict[str, Any]


class Tape:
    """Knows which tensors depend on the inputs, and by which nodes. Any other tensor is a constant."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._names: dict[int, tuple[str, Tensor]] = {}  # holding a tensor keeps its id from being used again
        self._overwritten: dict[int, set[int]] = {}  # by storage, the tensors that are known since
        self._reshaped: dict[str, tuple[str, tuple[int, ...]]] = {}

    def __call__(self, operator: str, *inputs: Any, **attributes: Any) -> str:
        return self.several(operator, 1, *inputs, **attributes)[0]

    def several(self, operator: str, outputs: int, *inputs: Any, **attributes: Any) -> list[str]:
        names = [f"{len(self.nodes)}.{number}" for number in range(outputs)]
        self.nodes.append(Node(operator, [*map(self.value, inputs)], names, attributes))
        return names

    def bind(self, x: Tensor, name: str, in_place: bool = False) -> None:
        """From now on `x` is the value `name`. Writing in place makes other views of its memory unknown."""
        self._names[id(x)] = (name, x)
        if in_place:
            self._overwritten[_storage(x)] = set()
        self._overwritten.get(_storage(x), set()).add(id(x))

    def varies(self, x: Any) -> bool:
        if not isinstance(x, Tensor):
            return False
        if id(x) not in self._overwritten.get(_storage(x), {id(x)}):
            raise Unsupported("a tensor was changed through another view of it")
        return id(x) in self._names

    def value(self, x: Any) -> str | np.ndarray:
        """A name, or a constant. Python's numbers among a node's inputs are sizes and axes."""
        if isinstance(x, Tensor):
            return self._names[id(x)][0] if self.varies(x) else x.detach().numpy().copy()
        return x if isinstance(x, str | np.ndarray) else np.array(x, dtype=np.int64)

    def cast(self, x: Tensor | float, dtype: torch.dtype) -> str | np.ndarray:
        if not self.varies(x):
            return self.value(torch.as_tensor(x, dtype=dtype))
        assert isinstance(x, Tensor)
        return self.value(x) if x.dtype == dtype else self("Cast", x, to=element_type(dtype))

    def reshape(self, x: Tensor, shape: Sequence[int]) -> str:
        """One node for a whole run of reshapes, and none if it ends where it began."""
        name = str(self.value(x))
        source, before = self._reshaped.get(name, (name, tuple(x.shape)))
        if before == tuple(shape):
            return source
        result = self("Reshape", source, shape)
        self._reshaped[result] = (source, before)
        return result


def element_type(dtype: torch.dtype) -> int:
    return helper.np_dtype_to_tensor_dtype(torch.empty(0, dtype=dtype).numpy().dtype)


def _storage(x: Tensor) -> int:
    return x.untyped_storage().data_ptr()
