"""What a file asks of a device."""

import copy
import math
from typing import NamedTuple

import numpy as np
import onnx
from onnx import helper, numpy_helper

from emgnet.runtime.stream import open_session

_COUNTED = ("MatMul", "Gemm", "Conv", "ConvTranspose", "RNN", "GRU", "LSTM")


class Cost(NamedTuple):
    multiply_adds_per_s: int
    weight_bytes: int
    state_bytes: int


def measure(model: onnx.ModelProto, steps_per_s: float) -> Cost:
    """The shapes come from running one step."""
    probe = copy.deepcopy(model)
    nodes = [node for node in probe.graph.node if node.op_type in _COUNTED]
    names = list({name: None for node in nodes for name in (*node.input[:3], node.output[0]) if name})
    probe.graph.node.extend(helper.make_node("Shape", [n], [f"{n} shape"], f"{n} shape") for n in names)
    probe.graph.output.extend(helper.make_empty_tensor_value_info(f"{name} shape") for name in names)
    session = open_session(probe.SerializeToString())
    emg, state = (np.zeros((1, *x.shape[1:]), np.float32) for x in session.get_inputs())
    found = session.run(None, {"emg": emg, "state": state})[len(model.graph.output) :]
    shapes = {name: shape.tolist() for name, shape in zip(names, found, strict=True)}
    per_step = sum(_multiply_adds(node, shapes) for node in nodes)
    weights = sum(numpy_helper.to_array(constant).nbytes for constant in model.graph.initializer)
    return Cost(round(per_step * steps_per_s), weights, state.nbytes)


def _multiply_adds(node: onnx.NodeProto, shapes: dict[str, list[int]]) -> int:
    x, weight = (shapes[name] for name in node.input[:2])
    if node.op_type in ("RNN", "GRU", "LSTM"):
        return math.prod(x[:2]) * (math.prod(weight) + math.prod(shapes[node.input[2]]))
    y = shapes[node.output[0]]
    if node.op_type == "Gemm":
        return math.prod(x) * y[1]
    if node.op_type == "MatMul":
        return math.prod(y) * x[-1]
    return math.prod(y if node.op_type == "Conv" else x) * math.prod(weight[1:])
