"""NumPy and SciPy functions that are not primitive, written with ones that are."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special


def _power(x: Any, exponent: Any) -> Any:
    if isinstance(exponent, int | float | np.number):
        if exponent == 0.5:
            return np.sqrt(x)
        if exponent in range(1, 9):
            return math.prod([x] * (int(exponent) - 1), start=x)
    return NotImplemented


def _remainder(x: Any, y: Any) -> Any:
    return x - y * (x // y)


def _searchsorted(a: Any, v: Any, side: str = "left", like: Any = None) -> Any:
    """Compare with up to 32 evenly spaced entries, and bisect between them."""
    step = 1 << (max(len(a) - 1, 0) // 32).bit_length()
    table = np.asarray([*a, *[np.nan] * step], like=v if like is None else like)
    passed = np.greater if side == "left" else np.greater_equal
    index = sum(passed(v, entry) for entry in table[step - 1 : len(a) : step]) * step
    while step := step // 2:
        index = index + passed(v, table[index + (step - 1)]) * step
    return np.where(v == v, index, len(a))


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    like = next(a for a in (x, fp, xp) if np.asarray(a).dtype.kind == "O")  # A traced one.
    xp, fp = (np.asarray(a, like=like) * 1.0 for a in (xp, fp))
    slopes = np.asarray([*(fp[1:] - fp[:-1]) / (xp[1:] - xp[:-1]), 0.0], like=like)
    i = _searchsorted(xp[1:], x, "right", like)
    inside = fp[i] + slopes[i] * (x - xp[i])
    inside = np.where(x < xp[0], fp[0] if left is None else left, inside)
    return np.where(x > xp[-1], fp[-1] if right is None else right, inside)


#: By ufunc name. A rule that returns NotImplemented leaves the work to the primitive.
UFUNCS: dict[str, Callable[..., Any]] = {
    # Like NumPy's, these two pass a NaN on from either side.
    "maximum": lambda a, b: np.where((a > b) | (a != a), a, b),
    "minimum": lambda a, b: np.where((a < b) | (a != a), a, b),
    "fmax": lambda a, b: np.where((a > b) | (b != b), a, b),
    "fmin": lambda a, b: np.where((a < b) | (b != b), a, b),
    "clip": lambda x, low, high: np.minimum(np.maximum(x, low), high),
    "greater": lambda a, b: np.less(b, a),
    "greater_equal": lambda a, b: np.less_equal(b, a),
    "logical_and": lambda a, b: (a != 0) & (b != 0),
    "logical_or": lambda a, b: (a != 0) | (b != 0),
    "logical_xor": lambda a, b: (a != 0) ^ (b != 0),
    "logical_not": lambda x: x == 0,
    "invert": lambda x: x ^ (True if x.kind.kind == "b" else -1),
    "isnan": lambda x: x != x,
    "isfinite": lambda x: np.fabs(x) < np.inf,
    "absolute": lambda x: np.fabs(x) if x.kind.kind == "f" else np.where(x < 0, -x, x),
    "sign": lambda x: np.where(x > 0, 1, np.where(x < 0, -1, x)),
    "heaviside": lambda x, at_zero: np.where(x == 0, at_zero, np.maximum(np.sign(x), 0.0)),
    "positive": lambda x: x,
    "conjugate": lambda x: x,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "power": _power,
    "exp2": lambda x: np.exp(x * math.log(2)),
    "log2": lambda x: np.log(x) / math.log(2),
    "log10": lambda x: np.log(x) / math.log(10),
    "logaddexp": lambda a, b: np.maximum(a, b) + np.log1p(np.exp(-np.fabs(a - b))),
    "remainder": _remainder,
    "ndtr": lambda x: 0.5 * special.erfc(x * -math.sqrt(0.5)),
    "expit": lambda x: 1 / (1 + np.exp(-1.0 * x)),
}

#: NumPy functions that would otherwise look at the value of a symbol.
FUNCTIONS: dict[Callable[..., Any], Callable[..., Any]] = {
    np.zeros_like: lambda x, dtype=float: np.zeros(np.shape(x), dtype)[()],
    np.ones_like: lambda x, dtype=float: np.ones(np.shape(x), dtype)[()],
    np.full_like: lambda x, fill, dtype=float: np.ones(np.shape(x), dtype)[()] * fill,
    np.searchsorted: _searchsorted,
    np.interp: _interp,
    np.clip: lambda x, low, high: np.minimum(
        np.maximum(x, -np.inf if low is None else low), np.inf if high is None else high
    ),
}
