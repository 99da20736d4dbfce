"""What each supported ONNX operator does to constants and to symbolic tensors, in every opset."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from onnx import TensorProto
from scipy import special

from pyocryst.errors import InputError
from pyocryst.networks.onnx import nonlinear
from pyocryst.networks.onnx.affine import Affine, Tensor, rearranged
from pyocryst.networks.onnx.model_file import FLOATS, check_size
from pyocryst.networks.onnx.nonlinear import REMEDY, apply, leaky, maximum, minimum, multiply


@dataclass(frozen=True)
class Call:
    """One node with its inputs, of which an omitted one is None."""

    label: str
    inputs: list[Tensor]
    attributes: dict[str, Any]
    outputs: int
    batch: int
    """The number of rows that the file's constant shapes are written for."""

    @property
    def x(self) -> Tensor:
        """The first input."""
        return self.inputs[0]

    def get(self, name: str, default: Any = None, at: int | None = None) -> Any:
        """A setting: an attribute, or the constant input number `at`, which later opsets use instead."""
        if at is None or at >= len(self.inputs) or self.inputs[at] is None:
            return self.attributes.get(name, default)
        if isinstance(self.inputs[at], Affine):
            raise InputError(f'"{name}" depends on the input, and must be a constant; {REMEDY}')
        return self.inputs[at]

    def whole(self, name: str, default: Any = (), at: int | None = None) -> tuple[int, ...]:
        """A setting that is a list of whole numbers."""
        return tuple(int(number) for number in np.ravel(self.get(name, default, at)))

    def operands(self) -> list[Tensor]:
        """The inputs of an element-wise operator. Before opset 7, `axis` said where the second one starts."""
        inputs = self.inputs
        if "axis" in self.attributes:
            a, b = inputs
            inputs = [a, b.reshape(b.shape + (1,) * (a.ndim - self.get("axis") % a.ndim - b.ndim))]
        check_size(np.broadcast_shapes(*(value.shape for value in inputs)))
        return inputs


Operator = Callable[[Call], Tensor | list[Tensor]]


def _elementwise(symbolic: Callable[..., Tensor], constant: Callable[..., Tensor] | None = None) -> Operator:
    def operator(c: Call) -> Tensor:
        inputs = c.operands()
        return (symbolic if constant is None or any(isinstance(x, Affine) for x in inputs) else constant)(*inputs)

    return operator


def _step(c: Call, kind: str, z: Affine, use: str) -> Tensor:
    return apply(kind, z, f"{c.label}: it is supported only in {use}; {REMEDY}")


def _erf(c: Call) -> Tensor:
    return 2.0 * _step(c, "normal", c.x * math.sqrt(2), "a GELU") - 1.0 if isinstance(c.x, Affine) else special.erf(c.x)


def _exp(c: Call) -> Tensor:
    return _step(c, "exp", c.x, "a softplus or a sigmoid") if isinstance(c.x, Affine) else np.exp(c.x)


def _comparison(compare: np.ufunc, sign: float) -> Operator:
    return lambda c: _elementwise(lambda a, b: _step(c, "step", (a - b) * sign, "the condition of Where"), compare)(c)


def _constant_only(function: Callable[..., Tensor]) -> Operator:
    def refuse(*_: Tensor) -> Tensor:
        raise InputError(f"it is supported only on constants; {REMEDY}")

    return _elementwise(refuse, function)


def _divide(a: Tensor, b: Tensor) -> Tensor:
    if isinstance(b, Affine):
        return multiply(a, nonlinear.reciprocal(b))
    if not b.all():
        raise InputError("it divides by zero; leave constant inputs out of the scaling, and export again")
    if isinstance(a, Affine):
        return a * (1 / b)
    return a / b if a.dtype.kind == "f" else np.trunc(a / b).astype(a.dtype)


def _gelu(c: Call) -> Tensor:
    if c.get("approximate") != b"tanh":
        return apply("gelu", c.x)
    inner = (c.x + 0.044715 * multiply(multiply(c.x, c.x), c.x)) * math.sqrt(2 / math.pi)
    return multiply(c.x * 0.5, 1.0 + apply("tanh", inner))


def _clip(z: Tensor, low: Tensor, high: Tensor) -> Tensor:
    return minimum(maximum(z, low), high)


def _cast(x: Tensor, to: int) -> Tensor:
    if to in FLOATS:
        return x if isinstance(x, Affine) else x.astype(float)
    if isinstance(x, Affine):
        if to == TensorProto.BOOL and [unit.kind for unit in x.terms] == ["step"]:
            return x
        raise InputError("it rounds to whole numbers; export a regression network that is not quantised")
    return x.astype(bool if to == TensorProto.BOOL else np.int64)


def _cast_like(c: Call) -> Tensor:
    x, like = c.inputs
    kind = "f" if isinstance(like, Affine) else like.dtype.kind
    return _cast(x, {"f": TensorProto.FLOAT, "b": TensorProto.BOOL}.get(kind, TensorProto.INT64))


def _constant(c: Call) -> Tensor:
    (value,) = c.attributes.values()
    if np.asarray(value).dtype.kind not in "biuf":
        raise InputError(f"only dense numbers are supported; {REMEDY}")
    return value


def _expand(x: Tensor, shape: tuple[int, ...]) -> Tensor:
    shape = np.broadcast_shapes(x.shape, shape)
    check_size(shape)
    return rearranged(lambda a: np.broadcast_to(a, shape), x)


def _swapped(x: Tensor) -> Tensor:
    return rearranged(lambda a: a.swapaxes(-1, -2), x) if x.ndim > 1 else x


def _matmul(a: Tensor, b: Tensor) -> Tensor:
    if not isinstance(b, Affine):
        if not isinstance(a, Affine):
            check_size((*np.broadcast_shapes(a.shape[:-2], b.shape[:-2]), *a.shape[-2:-1], *b.shape[1:][-1:]))
        return a @ b
    if isinstance(a, Affine):
        raise InputError(f"both factors depend on the input, as in attention; {REMEDY}")
    product = _swapped(b) @ _swapped(a)
    return _swapped(product) if min(a.ndim, b.ndim) > 1 else product


def _gemm(c: Call) -> Tensor:
    a, b, bias = c.x, c.inputs[1], c.inputs[2] if len(c.inputs) > 2 else None
    a = a.reshape((a.shape[0], -1)) if a.ndim > 2 else a  # old exporters leave the flattening to Gemm
    product = _matmul(_swapped(a) if c.get("transA") else a, _swapped(b) if c.get("transB") else b)
    return product * c.get("alpha", 1.0) + (0.0 if bias is None else bias * c.get("beta", 1.0))


def _conv(c: Call) -> Tensor:
    kernel = c.get("W", at=1)
    size, spatial = kernel.shape[2:], range(2, kernel.ndim)
    point, padded = math.prod(size) == 1, c.get("auto_pad", b"").startswith(b"SAME")
    plain = not any(c.whole("pads")) and c.get("group", 1) == 1
    if plain and point and set(c.whole("strides")) <= {1}:
        rows = rearranged(lambda a: np.moveaxis(a, 1, -1), c.x)
    elif plain and size == c.x.shape[2:] and not padded:
        rows = c.x.reshape((c.x.shape[0], *(1 for _ in spatial), -1))
    else:
        raise InputError(f"only a kernel of one point, or of the whole input without padding, is supported; {REMEDY}")
    result = _matmul(rows, kernel.reshape(len(kernel), -1).T) + c.get("B", 0.0, at=2)
    return rearranged(lambda a: np.moveaxis(a, -1, 1), result)


def _batch_normalization(c: Call) -> Tensor:
    _refuse_training(c.get("training_mode") or c.outputs > 1)
    scale, bias, mean, variance = (c.get(name, at=i) for i, name in enumerate(("scale", "B", "mean", "var"), 1))
    shape = scale.shape + (1,) * (c.x.ndim - 1 - scale.ndim)
    factor = scale / np.sqrt(variance + c.get("epsilon", 1e-5))
    return (c.x - mean.reshape(shape)) * factor.reshape(shape) + bias.reshape(shape)


def _dropout(c: Call) -> list[Tensor]:
    _refuse_training(c.get("training_mode", at=2))
    return [c.x, np.ones(c.x.shape, dtype=bool)]


def _refuse_training(training: Any) -> None:
    if training:
        raise InputError("it was exported in training mode; call model.eval() and export again")


def _reshape(c: Call) -> Tensor:
    shape = [c.x.shape[i] if n == 0 and not c.get("allowzero") else n for i, n in enumerate(c.whole("shape", at=1))]
    if isinstance(c.x, Affine) and shape[:1] == [c.batch]:
        shape[0] = 1
    return c.x.reshape(shape)


def _slice(c: Call) -> Tensor:
    starts, ends, index = c.whole("starts", at=1), c.whole("ends", at=2), [slice(None)] * c.x.ndim
    axes, steps = c.whole("axes", range(len(starts)), at=3), c.whole("steps", [1] * len(starts), at=4)
    for axis, *bounds in zip(axes, starts, ends, steps, strict=True):
        index[axis] = slice(*bounds)
    return rearranged(lambda a: a[tuple(index)], c.x)


def _take(x: Tensor, indices: np.ndarray, axis: int) -> Tensor:
    check_size((x.size // max(x.shape[axis], 1), *indices.shape))
    return rearranged(lambda a: np.take(a, indices, axis), x)


def _gather_nd(c: Call) -> Tensor:
    if c.get("batch_dims"):
        raise InputError(f"batch_dims is not supported; {REMEDY}")
    indices = c.get("indices", at=1)
    check_size(indices.shape[:-1] + c.x.shape[indices.shape[-1] :])
    return rearranged(lambda a: a[tuple(np.moveaxis(indices, -1, 0))], c.x)


def _split(c: Call) -> list[Tensor]:
    axis = c.get("axis", 0)
    length = c.x.shape[axis]
    sizes = c.whole("split", [math.ceil(length / c.outputs)] * c.outputs, at=1)
    return [_take(c.x, part, axis) for part in np.split(np.arange(length), np.cumsum(sizes)[:-1])]


def _concat(inputs: list[Tensor], axis: int) -> Tensor:
    check_size((sum(x.size for x in inputs),))
    return rearranged(lambda *parts: np.concatenate(parts, axis), *inputs)


def _reduce(c: Call, mean: bool) -> Tensor:
    every = () if c.get("noop_with_empty_axes") else range(c.x.ndim)
    axes = [range(c.x.ndim)[axis] for axis in c.whole("axes", at=1) or every]
    count = math.prod(c.x.shape[axis] for axis in axes)
    rows = rearranged(lambda a: np.moveaxis(a, axes, range(-len(axes), 0)).reshape(-1, count), c.x)
    shape = [1 if i in axes else n for i, n in enumerate(c.x.shape) if c.get("keepdims", 1) or i not in axes]
    return (rows @ np.full(count, 1 / count if mean else 1)).reshape(shape)


def _linear_regressor(c: Call) -> Tensor:
    if c.get("post_transform", b"NONE") != b"NONE":
        raise InputError("its post_transform is not supported; export a plain regression")
    weights = np.reshape(c.get("coefficients"), (c.get("targets", 1), -1)).T
    return c.x.reshape((-1, len(weights))) @ weights + np.array(c.get("intercepts", 0.0))


OPERATORS: dict[str, Operator] = {
    # Layers
    "MatMul": lambda c: _matmul(*c.inputs),
    "Gemm": _gemm,
    "Conv": _conv,
    "BatchNormalization": _batch_normalization,
    "Dropout": _dropout,
    "ReduceSum": lambda c: _reduce(c, mean=False),
    "ReduceMean": lambda c: _reduce(c, mean=True),
    "ai.onnx.ml.Scaler": lambda c: (c.x - np.array(c.get("offset", 0.0))) * np.array(c.get("scale", 1.0)),
    "ai.onnx.ml.LinearRegressor": _linear_regressor,
    # Arithmetic
    "Add": _elementwise(lambda a, b: a + b),
    "Sub": _elementwise(lambda a, b: a - b),
    "Mul": _elementwise(multiply),
    "Div": _elementwise(_divide),
    "Neg": lambda c: -c.x,
    "Sum": _elementwise(lambda *terms: sum(terms)),
    "Mean": _elementwise(lambda *terms: sum(terms) * (1 / len(terms))),
    "Pow": _elementwise(nonlinear.power, np.power),
    "Reciprocal": lambda c: _divide(np.array(1.0), c.x),
    "Sqrt": _constant_only(np.sqrt),
    "Equal": _constant_only(np.equal),
    "Not": _constant_only(np.logical_not),
    # Activations
    "Tanh": lambda c: apply("tanh", c.x),
    "Sigmoid": lambda c: apply("sigmoid", c.x),
    "Softplus": lambda c: apply("softplus", c.x),
    "Relu": lambda c: apply("relu", c.x),
    "Gelu": _gelu,
    "Swish": lambda c: multiply(c.x, apply("sigmoid", c.x * c.get("alpha", 1.0))),
    "Mish": lambda c: multiply(c.x, apply("tanh", apply("softplus", c.x))),
    "LeakyRelu": lambda c: leaky(c.x, c.get("alpha", 0.01)),
    "PRelu": _elementwise(leaky),
    "Abs": _elementwise(lambda z: leaky(z, -1.0), np.abs),
    "Max": _elementwise(lambda *terms: reduce(maximum, terms)),
    "Min": _elementwise(lambda *terms: reduce(minimum, terms)),
    "Clip": lambda c: _clip(c.x, c.get("min", -np.inf, at=1), c.get("max", np.inf, at=2)),
    "HardSigmoid": lambda c: _clip(c.x * c.get("alpha", 0.2) + c.get("beta", 0.5), 0.0, 1.0),
    "HardSwish": lambda c: multiply(c.x, _clip(c.x * (1 / 6) + 0.5, 0.0, 1.0)),
    # Steps towards an activation
    "Erf": _erf,
    "Exp": _exp,
    "Log": _elementwise(nonlinear.log, np.log),
    "Greater": _comparison(np.greater, 1.0),
    "GreaterOrEqual": _comparison(np.greater_equal, 1.0),
    "Less": _comparison(np.less, -1.0),
    "LessOrEqual": _comparison(np.less_equal, -1.0),
    "Where": _elementwise(nonlinear.where, np.where),
    # Constants and shapes
    "Identity": lambda c: c.x,
    "Cast": lambda c: _cast(c.x, c.get("to")),
    "CastLike": _cast_like,
    "Constant": _constant,
    "ConstantOfShape": lambda c: _expand(np.reshape(c.get("value", 0.0), ()), c.whole("shape", at=0)),
    "Shape": lambda c: np.array(c.x.shape[c.get("start") : c.get("end")], dtype=np.int64),
    "Size": lambda c: c.x.size,
    "Expand": lambda c: _expand(c.x, c.whole("shape", at=1)),
    "Reshape": _reshape,
    "Flatten": lambda c: c.x.reshape((math.prod(c.x.shape[: c.get("axis", 1)]), -1)),
    "Squeeze": lambda c: rearranged(lambda a: np.squeeze(a, c.whole("axes", at=1) or None), c.x),
    "Unsqueeze": lambda c: rearranged(lambda a: np.expand_dims(a, c.whole("axes", at=1)), c.x),
    "Transpose": lambda c: rearranged(lambda a: np.transpose(a, c.get("perm")), c.x),
    "Slice": _slice,
    "Split": _split,
    "Gather": lambda c: _take(c.x, c.get("indices", at=1), c.get("axis", 0)),
    "GatherND": _gather_nd,
    "Concat": lambda c: _concat(c.inputs, c.get("axis", 1)),
    "ai.onnx.ml.ArrayFeatureExtractor": lambda c: _take(c.x, c.get("indices", at=1).ravel(), -1),
    "ai.onnx.ml.FeatureVectorizer": lambda c: _concat([x.reshape((1, -1)) for x in c.inputs], 1),
}
