"""Nonlinear operations on symbolic tensors. They recognise an activation that an exporter wrote out in steps."""

from typing import NamedTuple

import numpy as np

from pyocryst.errors import InputError
from pyocryst.networks.activations import ACTIVATIONS
from pyocryst.networks.onnx.affine import Affine, Tensor, Unit, aligned

REMEDY = "use dense layers with tanh, sigmoid, softplus, GELU, SiLU or ReLU"

_GATED = {"sigmoid": "silu", "normal": "gelu"}
"""z·f(z), by f. "normal" is the normal distribution Φ."""


class _Curve(NamedTuple):
    """offset + scale·kind(z), entry by entry."""

    kind: str
    z: Affine
    scale: np.ndarray
    offset: np.ndarray


def apply(kind: str, z: Tensor, refusal: str = "") -> Tensor:
    """An activation; or, with a refusal, a function that is only of use as a step towards one."""
    z = Affine.of(z)
    if not z.terms and kind in ACTIVATIONS:
        return np.asarray(ACTIVATIONS[kind].value(z.offset))
    return Affine.whole(Unit(kind, (z.reshape(-1),), z.size, refusal)).reshape(z.shape)


def multiply(a: Tensor, b: Tensor) -> Tensor:
    """A product, in which z·sigmoid(z) is SiLU and z·Φ(z) is GELU."""
    if not (isinstance(a, Affine) and isinstance(b, Affine)):
        return a * b
    a, b = aligned(a, b)
    for plain, gate in ((a, b), (b, a)):
        if not gate.terms:
            return plain * gate.offset
        curve = _curve(gate, *_GATED)
        if curve and (ratio := _ratio(plain, curve.z)) is not None:
            return plain * curve.offset + apply(_GATED[curve.kind], curve.z) * (ratio * curve.scale)
    return Affine.whole(Unit("multiply", (a.reshape(-1), b.reshape(-1)), a.size)).reshape(a.shape)


def reciprocal(a: Affine) -> Tensor:
    """1/(1 + exp z) is sigmoid(−z)."""
    z, factor = _one_plus_exp(a, "dividing by a variable is supported only in a sigmoid, 1/(1 + Exp)")
    return apply("sigmoid", -z) * (1 / factor)


def log(a: Affine) -> Tensor:
    """log(1 + exp z) is softplus(z)."""
    z, factor = _one_plus_exp(a, "it is supported only in a softplus, Log(1 + Exp)")
    return apply("softplus", z) + np.log(factor)


def power(a: Affine, exponent: Tensor) -> Tensor:
    """A small whole power, as products."""
    if isinstance(exponent, Affine) or np.unique(exponent).tolist() not in ([1], [2], [3], [4]):
        raise InputError(f"only the powers 1 to 4 are supported; {REMEDY}")
    result = a = aligned(a, exponent)[0]
    for _ in range(1, int(np.max(exponent))):
        result = multiply(result, a)
    return result


def maximum(a: Tensor, b: Tensor) -> Tensor:
    """b + relu(a − b), with the sides chosen so that a far bound does not swallow the other's digits."""
    if not isinstance(a, Affine):
        a, b = b, a
    if not isinstance(a, Affine):
        return np.maximum(a, b)
    if not isinstance(b, Affine) and np.any(b < -1e6):
        a, b = aligned(a, np.maximum(b, -1e30))
        return a if np.all(b.offset == -1e30) else a + apply("relu", b - a)
    return apply("relu", a - b) + b


def minimum(a: Tensor, b: Tensor) -> Tensor:
    """By way of the maximum."""
    return -maximum(-a, -b)


def leaky(z: Tensor, slope: Tensor) -> Tensor:
    """z above zero, and slope·z below."""
    return multiply(z, slope) + multiply(apply("relu", z), 1 - slope)


def where(condition: Tensor, chosen: Tensor, other: Tensor) -> Tensor:
    """A choice that is constant, that joins two lines where they meet, or that guards a softplus from overflow."""
    if not isinstance(condition, Affine):
        return chosen * (1.0 * condition) + other * (1.0 - condition)
    condition, chosen, other = aligned(condition, chosen, other)
    if (step := _curve(condition, "step")) and not step.offset.any():
        if (ratio := _ratio(chosen - other, step.z)) is not None:
            return other + apply("relu", step.z) * ratio
        for z, line, bent in ((step.z, chosen, other), (-step.z, other, chosen)):
            if (curve := _curve(bent, "softplus")) and _beyond(z, line, curve):
                return bent
    raise InputError(
        f"it is supported only in a leaky ReLU, and in a softplus with a threshold of 15 or more; {REMEDY}"
    )


def _beyond(z: Affine, line: Affine, curve: _Curve) -> bool:
    """Whether z > 0 only where a softplus is within exp(−15) of its asymptote, and `line` is that asymptote."""
    slope, same = _ratio(curve.z - curve.z.offset, z - z.offset), _ratio(line - curve.offset, curve.z * curve.scale)
    if slope is None or same is None or not np.allclose(same, 1, rtol=1e-6):
        return False
    return bool(np.all(slope > 0) and np.all(curve.z.offset - slope * z.offset > 14.99))


def _one_plus_exp(a: Affine, problem: str) -> tuple[Affine, np.ndarray]:
    """z and k in a = k·(1 + exp z)."""
    curve = _curve(a, "exp")
    if not curve or np.any(curve.scale <= 0) or np.any(curve.offset <= 0):
        raise InputError(f"{problem}; {REMEDY}")
    return curve.z + np.log(curve.scale / curve.offset), curve.offset


def _curve(a: Affine, *kinds: str) -> _Curve | None:
    """The tensor as a curve of one of these kinds, if it is one."""
    if len(a.terms) != 1:
        return None
    ((unit, term),) = a.terms.items()
    if unit.kind not in kinds or np.any(np.count_nonzero(term, axis=0) != 1):
        return None
    z = unit.arguments[0].pick(np.abs(term).argmax(axis=0).reshape(a.shape))
    return _Curve(unit.kind, z, term.sum(axis=0).reshape(a.shape), a.offset)


def _ratio(a: Affine, b: Affine) -> np.ndarray | None:
    """r in a = r·b, entry by entry, if there is one."""
    if a.terms.keys() != b.terms.keys():
        return None
    top, bottom = (np.vstack([x.offset.ravel(), *(x.terms[unit] for unit in a.terms)]) for x in (a, b))
    norm = (bottom * bottom).sum(axis=0)
    ratio = (top * bottom).sum(axis=0) / np.where(norm > 0, norm, 1)
    return ratio.reshape(a.shape) if np.allclose(top, ratio * bottom, rtol=1e-9, atol=0) else None
