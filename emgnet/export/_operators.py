"""PyTorch's operators in ONNX's. A rule gets the tape, the call's result and the call's arguments."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from emgnet.export._builder import Tape, Unsupported, element_type

Rule = Callable[..., Any]
RULES: dict[str, Rule] = {}
SHAPE_ALONE = {"new_empty", "new_full", "new_ones", "new_zeros", "full_like", "ones_like", "zeros_like"}
# Left to the runtime even on constants, so that the file does not hold what grows from them.
GROWING = {"arange", "repeat"}

_END = 2**62
_UNARY = "Abs Asinh Ceil Cos Erf Exp Floor Log Neg Reciprocal Relu Round Sigmoid Sign Sin Sqrt Tanh"
_BINARY = {"mul": "Mul", "pow": "Pow", "maximum": "Max", "minimum": "Min", "matmul": "MatMul"}
_BINARY |= {"mm": "MatMul", "bmm": "MatMul"}
_LOGICAL = {"and": "And", "or": "Or", "xor": "Xor", "not": "Not"}
_COMPARISONS = {"eq": "Equal", "gt": "Greater", "ge": "GreaterOrEqual", "lt": "Less", "le": "LessOrEqual"}
_REDUCTIONS = {"sum": "Sum", "mean": "Mean", "amax": "Max", "amin": "Min", "logsumexp": "LogSumExp"}


def _rule(*names: str) -> Callable[[Rule], Rule]:
    def register(rule: Rule) -> Rule:
        RULES.update(dict.fromkeys(names, rule))
        return rule

    return register


def _require(condition: object) -> None:
    if not condition:
        raise Unsupported


# Element by element


def _elementwise(operator: str, op: Tape, out: Tensor, *inputs: Any) -> str:
    _require(out.dtype != torch.bool)
    return op(operator, *(op.cast(x, out.dtype) for x in inputs))


def _logical(operator: str, op: Tape, out: Tensor, *inputs: Any) -> str:
    _require(out.dtype == torch.bool)
    return op(operator, *(op.cast(x, torch.bool) for x in inputs))


def _compare(operator: str, op: Tape, out: Tensor, a: Tensor, b: Any) -> str:
    dtype = torch.result_type(a, b)
    return op(operator, op.cast(a, dtype), op.cast(b, dtype))


def _scaled(op: Tape, x: Any, factor: float, dtype: torch.dtype) -> str | np.ndarray:
    if factor == 1 or not op.varies(x):
        return op.cast(x if factor == 1 else x * factor, dtype)
    return op("Mul", op.cast(x, dtype), op.cast(factor, dtype))


def _add(operator: str, op: Tape, out: Tensor, a: Any, b: Any, alpha: float = 1) -> str:
    _require(out.dtype != torch.bool)
    return op(operator, op.cast(a, out.dtype), _scaled(op, b, alpha, out.dtype))


RULES |= {name.lower(): partial(_elementwise, name) for name in _UNARY.split()}
RULES |= {name: partial(_elementwise, operator) for name, operator in _BINARY.items()}
RULES |= {name: partial(_compare, operator) for name, operator in _COMPARISONS.items()}
RULES |= {f"{kind}_{n}": partial(_logical, o) for kind in ("logical", "bitwise") for n, o in _LOGICAL.items()}
RULES |= {"add": partial(_add, "Add"), "sub": partial(_add, "Sub")}
RULES["rsub"] = lambda op, out, a, b, alpha=1: _add("Sub", op, out, b, a, alpha)
RULES["ne"] = lambda op, out, a, b: op("Not", _compare("Equal", op, out, a, b))
RULES["square"] = lambda op, out, x: _elementwise("Mul", op, out, x, x)
RULES["rsqrt"] = lambda op, out, x: op("Reciprocal", _elementwise("Sqrt", op, out, x))
RULES["log1p"] = lambda op, out, x: op("Log", _add("Add", op, out, x, 1))
RULES["silu"] = lambda op, out, x: op("Mul", x, op("Sigmoid", x))
RULES["softplus"] = lambda op, out, x: op("Softplus", x)
RULES["isnan"] = lambda op, out, x: op("IsNaN", x)
RULES["leaky_relu"] = lambda op, out, x, slope=0.01: op("LeakyRelu", x, alpha=float(slope))
RULES["_prelu_kernel"] = lambda op, out, x, slope: op("PRelu", x, slope)
RULES["clamp_min"] = lambda op, out, x, low: _clamp(op, out, x, low)
RULES["clamp_max"] = lambda op, out, x, high: _clamp(op, out, x, None, high)
RULES["masked_fill"] = lambda op, out, x, mask, value: _where(op, out, mask, value, x)


@_rule("div")
def _divide(op: Tape, out: Tensor, a: Any, b: Any, rounding_mode: str | None = None) -> str:
    _require(rounding_mode is None)
    return _elementwise("Div", op, out, a, b)


@_rule("floor_divide")
def _floor_divide(op: Tape, out: Tensor, a: Any, b: Any) -> str:
    return op("Div", op("Sub", op.cast(a, out.dtype), _remainder(op, out, a, b)), op.cast(b, out.dtype))


@_rule("remainder")
def _remainder(op: Tape, out: Tensor, a: Any, b: Any) -> str:
    _require(not out.is_floating_point())
    return _elementwise("Mod", op, out, a, b)


@_rule("addcmul")
def _add_times(op: Tape, out: Tensor, x: Tensor, a: Tensor, b: Tensor, value: float = 1) -> str:
    return op("Add", x, op("Mul", a, _scaled(op, b, value, out.dtype)))


@_rule("where")
def _where(op: Tape, out: Tensor, condition: Tensor, a: Any, b: Any) -> str:
    _require(out.dtype != torch.bool)
    return op("Where", condition, op.cast(a, out.dtype), op.cast(b, out.dtype))


@_rule("clamp")
def _clamp(op: Tape, out: Tensor, x: Tensor, min: Any = None, max: Any = None) -> Any:
    low, high = ("" if bound is None else op.cast(bound, out.dtype) for bound in (min, max))
    result = op.cast(x, out.dtype)
    if not any(isinstance(bound, Tensor) and bound.ndim for bound in (min, max)):
        return op("Clip", result, low, high)
    result = result if min is None else op("Max", result, low)
    return result if max is None else op("Min", result, high)


@_rule("gelu")
def _gelu(op: Tape, out: Tensor, x: Tensor, approximate: str = "none") -> str:
    """In the order that onnxruntime fuses into one node."""
    _require(approximate == "none")
    root, one, half = (op.cast(number, x.dtype) for number in (math.sqrt(2), 1, 0.5))
    return op("Mul", op("Mul", x, op("Add", op("Erf", op("Div", x, root)), one)), half)


# Shapes and types


@_rule("view", "_unsafe_view", "reshape", "flatten", "unflatten", "squeeze", "unsqueeze")
def _reshape(op: Tape, out: Tensor, x: Tensor, *_: Any, **__: Any) -> str:
    _require(out.dtype == x.dtype)
    return op.reshape(x, out.shape)


@_rule("alias", "clone", "contiguous", "detach", "_to_copy")
def _copy(op: Tape, out: Tensor, x: Tensor, *_: Any, **__: Any) -> Any:
    return op.cast(x, out.dtype)


@_rule("arange")
def _range(op: Tape, out: Tensor, *limits: float, **_: Any) -> str:
    start, step = limits[0] if len(limits) > 1 else 0, limits[2] if len(limits) > 2 else 1
    counted = op("Cast", op("Range", 0, op("Squeeze", [len(out)]), 1), to=element_type(out.dtype))
    return op("Add", op("Mul", counted, op.cast(step, out.dtype)), op.cast(start, out.dtype))


@_rule("permute")
def _permute(op: Tape, out: Tensor, x: Tensor, axes: Sequence[int]) -> str:
    axes = [axis % x.ndim for axis in axes]
    moved = [axis for axis in axes if x.shape[axis] > 1]
    return op.reshape(x, out.shape) if moved == sorted(moved) else op("Transpose", x, perm=axes)


@_rule("transpose", "t")
def _transpose(op: Tape, out: Tensor, x: Tensor, first: int = 0, second: int = -1) -> str:
    axes = list(range(x.ndim))
    axes[first], axes[second] = axes[second], axes[first]
    return _permute(op, out, x, axes)


@_rule("expand")
def _expand(op: Tape, out: Tensor, x: Tensor, *_: Any, **__: Any) -> Any:
    return op.value(x) if out.shape == x.shape else op("Expand", x, out.shape)


@_rule("repeat")
def _repeat(op: Tape, out: Tensor, x: Tensor, counts: Sequence[int]) -> str:
    return op("Tile", op("Reshape", x, [1] * (out.ndim - x.ndim) + list(x.shape)), counts)


@_rule("slice")
def _slice(
    op: Tape, out: Tensor, x: Tensor, dim: int = 0, start: Any = None, end: Any = None, step: int = 1
) -> Any:
    if out.shape == x.shape:
        return op.value(x)
    return op("Slice", x, [start or 0], [_END if end is None else end], [dim], [step])


@_rule("split", "split_with_sizes")
def _split(op: Tape, out: Sequence[Tensor], x: Tensor, _: Any, dim: int = 0) -> list[str]:
    return op.several("Split", len(out), x, [part.shape[dim] for part in out], axis=dim)


@_rule("cat")
def _cat(op: Tape, out: Tensor, parts: Sequence[Tensor], dim: int = 0) -> Any:
    names = [op.cast(part, out.dtype) for part in parts if part.numel()]
    return names[0] if len(names) == 1 and isinstance(names[0], str) else op("Concat", *names, axis=dim)


@_rule("stack")
def _stack(op: Tape, out: Tensor, parts: Sequence[Tensor], dim: int = 0) -> str:
    return op("Concat", *(op("Unsqueeze", op.cast(part, out.dtype), [dim]) for part in parts), axis=dim)


@_rule("flip")
def _flip(op: Tape, out: Tensor, x: Tensor, dims: Sequence[int]) -> str:
    return op("Slice", x, [-1] * len(dims), [-_END] * len(dims), dims, [-1] * len(dims))


@_rule("pad")
def _pad(op: Tape, out: Tensor, x: Tensor, pad: Sequence[int], mode: str = "constant", value: Any = 0) -> str:
    _require(mode != "circular")
    backwards = [*pad, *[0] * (2 * x.ndim - len(pad))]
    pads, fill = backwards[-2::-2] + backwards[::-2], op.cast(value or 0, x.dtype)
    return op("Pad", x, pads, fill, mode={"replicate": "edge"}.get(mode, mode))


@_rule("unfold")
def _unfold(op: Tape, out: Tensor, x: Tensor, dim: int, size: int, step: int) -> str:
    dim %= x.ndim
    block = math.gcd(x.shape[dim], size, step)  # whole blocks are copied several times as fast as samples
    blocks = op.reshape(x, [*x.shape[:dim], x.shape[dim] // block, block, *x.shape[dim + 1 :]])
    indices = (step * np.arange(out.shape[dim])[:, None] + np.arange(0, size, block)) // block
    frames = op("Gather", blocks, indices, axis=dim)
    frames = op("Reshape", frames, [*out.shape[: dim + 1], size, *x.shape[dim + 1 :]])
    axes = [axis for axis in range(out.ndim) if axis != dim + 1]
    return frames if dim == x.ndim - 1 else op("Transpose", frames, perm=[*axes, dim + 1])


@_rule("index")
def _index(op: Tape, out: Tensor, x: Tensor, indices: Sequence[Tensor | None]) -> str:
    given = [(axis, index) for axis, index in enumerate(indices) if index is not None]
    _require(len(given) == 1 and given[0][1].dtype == torch.int64)
    return op("Gather", x, given[0][1], axis=given[0][0])


RULES["unbind"] = lambda op, out, x, dim=0: [op("Gather", x, n, axis=dim) for n in range(len(out))]
RULES["select"] = lambda op, out, x, dim, index: op("Gather", x, index, axis=dim)
RULES["index_select"] = lambda op, out, x, dim, index: op("Gather", x, index, axis=dim)
RULES["gather"] = lambda op, out, x, dim, index: op("GatherElements", x, index, axis=dim)


# Along an axis


def _reduce(
    operator: str, op: Tape, out: Tensor, x: Tensor, dim: Any = None, keepdim: bool = False, dtype: Any = None
) -> str:
    _require(out.dtype != torch.bool)
    axes = [axis % x.ndim for axis in dim or range(x.ndim)]  # onnxruntime's fast paths want them so
    return op(f"Reduce{operator}", op.cast(x, out.dtype), axes, keepdims=int(keepdim))


def _place(operator: str, op: Tape, out: Tensor, x: Tensor, dim: Any = None, keepdim: bool = False) -> str:
    _require(dim is not None)
    return op(operator, x, axis=dim, keepdims=int(keepdim))


@_rule("linalg_vector_norm")
def _norm(op: Tape, out: Tensor, x: Tensor, order: float = 2, *axes: Any) -> str:
    _require(order in (1, 2))
    return _reduce(f"L{order:.0f}", op, out, x, *axes)


def _extreme(kind: str, op: Tape, out: Any, x: Tensor, *axis: Any) -> list[str]:
    _require(isinstance(out, tuple))
    return [_reduce(kind, op, out[0], x, [axis[0]], *axis[1:]), _place(f"Arg{kind}", op, out[1], x, *axis)]


@_rule("topk")
def _top(
    op: Tape, out: Any, x: Tensor, k: int, dim: int = -1, largest: bool = True, sorted: bool = True
) -> list[str]:
    return op.several("TopK", 2, x, [k], axis=dim, largest=int(largest))


@_rule("sort")
def _sort(op: Tape, out: Any, x: Tensor, dim: int = -1, descending: bool = False, **_: Any) -> list[str]:
    return _top(op, out, x, x.shape[dim], dim, descending)


RULES |= {name: partial(_reduce, operator) for name, operator in _REDUCTIONS.items()}
RULES |= {"argmax": partial(_place, "ArgMax"), "argmin": partial(_place, "ArgMin")}
RULES |= {"max": partial(_extreme, "Max"), "min": partial(_extreme, "Min")}
RULES["cumsum"] = lambda op, out, x, dim, dtype=None: op("CumSum", op.cast(x, out.dtype), dim)
RULES["_softmax"] = lambda op, out, x, dim, _: op("Softmax", x, axis=dim)
RULES["_log_softmax"] = lambda op, out, x, dim, _: op("LogSoftmax", x, axis=dim)


# Layers


@_rule("linear")
def _linear(op: Tape, out: Tensor, x: Tensor, weight: Tensor, bias: Tensor | None = None) -> str:
    _require(weight.ndim == 2 and not op.varies(weight))
    product = op("MatMul", x, weight.T)
    return product if bias is None else op("Add", product, bias)


@_rule("addmm", "baddbmm")
def _add_product(
    op: Tape, out: Tensor, x: Tensor, a: Tensor, b: Tensor, beta: float = 1, alpha: float = 1
) -> str:
    return op("Add", _scaled(op, x, beta, out.dtype), op("MatMul", a, _scaled(op, b, alpha, out.dtype)))


@_rule("convolution")
def _convolution(op: Tape, out: Tensor, x: Tensor, weight: Tensor, bias: Any, *options: Any) -> str:
    stride, padding, dilation, transposed, extra, groups = options
    _require(not any(extra) and len(stride) == len(padding) == len(dilation) == x.ndim - 2)
    if x.ndim == 3 and not op.varies(weight):  # onnxruntime is up to twice as fast on an image of one row
        image = x[:, :, None]
        op.bind(image, op.reshape(x, image.shape))
        x, weight = image, weight[:, :, None]
        stride, padding, dilation = [1, *stride], [0, *padding], [1, *dilation]
    weights = [weight] if bias is None else [weight, bias]
    attributes = {"strides": stride, "pads": [*padding, *padding], "dilations": dilation, "group": groups}
    y = out if out.ndim == x.ndim else out[:, :, None]
    op.bind(y, op("ConvTranspose" if transposed else "Conv", x, *weights, **attributes))
    return op.reshape(y, out.shape)


@_rule("batch_norm")
def _batch_norm(op: Tape, out: Tensor, x: Tensor, weight: Any, bias: Any, *statistics: Any) -> str:
    mean, variance, training, _, epsilon, _ = statistics
    _require(not training and not any(map(op.varies, (weight, bias, mean, variance))))
    shape = (-1,) + (1,) * (x.ndim - 2)
    factor = (variance + epsilon).rsqrt() * (1 if weight is None else weight)
    scaled = op("Mul", op("Sub", x, mean.view(shape)), factor.view(shape))
    return scaled if bias is None else op("Add", scaled, bias.view(shape))


@_rule("layer_norm")
def _layer_norm(
    op: Tape, out: Tensor, x: Tensor, shape: Any, weight: Any = None, bias: Any = None, eps: float = 1e-5
) -> str:
    weights = [x.new_ones(shape) if weight is None else weight, *([] if bias is None else [bias])]
    return op("LayerNormalization", x, *weights, axis=-len(shape), epsilon=eps)


@_rule("max_pool1d", "max_pool2d")
def _max_pool(op: Tape, out: Tensor, x: Tensor, size: Any, stride: Any = (), pad: Any = ()) -> str:
    _require(x.ndim == 2 + len(size))
    pad = list(pad) or [0] * len(size)
    return op("MaxPool", x, kernel_shape=size, strides=stride or size, pads=[*pad, *pad])


@_rule("avg_pool1d")
def _average_pool(
    op: Tape,
    out: Tensor,
    x: Tensor,
    size: Any,
    stride: Any = (),
    pad: Any = (0,),
    ceil_mode: bool = False,
    count_include_pad: bool = True,
) -> str:
    _require(x.ndim == 3 and not ceil_mode)
    attributes = {
        "strides": stride or size,
        "pads": [*pad, *pad],
        "count_include_pad": int(count_include_pad),
    }
    return op("AveragePool", x, kernel_shape=size, **attributes)
