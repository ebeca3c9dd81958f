"""NumPy and SciPy functions that are not primitive, written with ones that are."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from .nodes import TraceError, common_kind, kind_of


def _power(x: Any, exponent: Any) -> Any:
    if isinstance(exponent, int | float | np.number):
        if exponent == 0.5:
            return np.sqrt(x)
        # Several products round otherwise than one power, which shows if x takes few values.
        whole = common_kind((x, exponent)).kind != "f"
        if exponent in range(1, 64 if whole else 9 if x.smooth else 3):
            x = x.astype(common_kind((x, exponent)))
            return math.prod([x] * (int(exponent) - 1), start=x)
    elif (kind := common_kind((x, exponent))).kind != "f":
        result = kind.type(1)
        for bit in range(6):  # By squaring, which unlike a float keeps every digit.
            result, x = np.where(exponent >> bit & 1, result * x, result), np.square(x)
        return np.where(exponent < 64, result, x)
    return NotImplemented


def _divmod(x: Any, y: Any) -> tuple[Any, Any]:
    if (kind := common_kind((x, y))).kind == "f":
        # From the remainder, which is exact: 1.0 / 0.1 rounds to 10, but 1.0 // 0.1 is 9.
        rest = np.fmod(x, y)
        short = (rest != 0) & ((y < 0) != (rest < 0))
        quotient = np.where(y == 0, x / y, np.rint((x - rest) / y - short))
        return quotient, np.where(short, rest + y, rest)
    if kind == np.uint64:
        raise TraceError("it divides integers of the type uint64")
    x, y = np.add(x, np.int64(0)), np.add(y, np.int64(0))
    quotient: Any = np.floor(x / y).astype(int)  # type: ignore[no-redef]
    quotient += np.floor((x - y * quotient) / y).astype(int)  # For digits that a float lacks.
    return np.where(y == 0, 0, quotient), np.where(y == 0, 0, x - y * quotient)


def _round(x: Any, decimals: int = 0) -> Any:
    if kind_of(x).kind != "f":
        raise TraceError("it rounds an integer")
    scale = 10.0 ** abs(decimals)
    return np.rint(x * scale) / scale if decimals > 0 else np.rint(x / scale) * scale


def _clip(x: Any, a_min: Any, a_max: Any) -> Any:
    x = x if a_min is None else np.maximum(x, a_min)
    return x if a_max is None else np.minimum(x, a_max)


def _nan_to_num(x: Any, *, nan: Any = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    if kind_of(x).kind != "f":
        return x.copy()
    most = float(np.finfo(kind_of(x)).max)
    tame = np.where(x == np.inf, most if posinf is None else posinf, x)
    tame = np.where(x == -np.inf, -most if neginf is None else neginf, tame)
    return np.where(x != x, nan, tame)


def pairwise_sum(terms: list[Any]) -> Any:
    """Add in the order of np.sum, on which the last bit of a sum such as ten times 0.1 depends."""
    if len(terms) > 128:
        half = len(terms) // 16 * 8
        return pairwise_sum(terms[:half]) + pairwise_sum(terms[half:])
    if whole := len(terms) // 8 * 8:
        a, b, c, d, e, f, g, h = (sum(terms[k + 8 : whole : 8], terms[k]) for k in range(8))
        terms = [((a + b) + (c + d)) + ((e + f) + (g + h)), *terms[whole:]]
    return sum(terms[1:], terms[0])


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
    "clip": _clip,
    "greater": lambda a, b: np.less(b, a),
    "greater_equal": lambda a, b: np.less_equal(b, a),
    "logical_and": lambda a, b: (a != 0) & (b != 0),
    "logical_or": lambda a, b: (a != 0) | (b != 0),
    "logical_xor": lambda a, b: (a != 0) ^ (b != 0),
    "logical_not": lambda x: x == 0,
    "invert": lambda x: x ^ ~x.kind.type(0),
    "isnan": lambda x: x != x,
    "isinf": lambda x: np.fabs(x * 1.0) == np.inf,
    "isfinite": lambda x: np.fabs(x * 1.0) < np.inf,
    "absolute": lambda x: np.fabs(x) if x.kind.kind == "f" else np.where(x < 0, 0 - x, x),
    "sign": lambda x: np.where(x > 0, 1, np.where(x < 0, -1, x)),
    "heaviside": lambda x, at_zero: np.where(x == 0, at_zero, np.maximum(np.sign(x), 0.0)),
    "positive": lambda x: x,
    "conjugate": lambda x: x,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "power": _power,
    "logaddexp": lambda a, b: (
        np.maximum(a, b) + np.log1p(np.exp(np.where(a == b, 0, -np.fabs(a - b))))
    ),
    "floor_divide": lambda x, y: _divmod(x, y)[0],
    "remainder": lambda x, y: _divmod(x, y)[1],
    **dict.fromkeys(
        ("floor", "ceil", "trunc"), lambda x: NotImplemented if x.kind.kind == "f" else x
    ),
    "ndtr": lambda x: 0.5 * special.erfc(x * -math.sqrt(0.5)),
    "expit": lambda x: 1 / (1 + np.exp(-1.0 * x)),
}

#: NumPy functions that would otherwise look at the value of a symbol.
FUNCTIONS: dict[Callable[..., Any], Callable[..., Any]] = {
    np.searchsorted: _searchsorted,
    np.interp: _interp,
    np.clip: _clip,
    np.round: _round,
    np.around: _round,
    np.nan_to_num: _nan_to_num,
    np.count_nonzero: lambda x, axis=None: np.sum(x != 0, axis),
}

#: NumPy functions whose own code does the same with objects as with numbers. Many do not.
RIGHT_ON_OBJECTS = frozenset(
    """
    sum prod mean average var std cumsum cumprod diff trapezoid polyval max min amax amin ptp any
    all argmax argmin sort dot inner outer tensordot trace shape ndim size copy reshape ravel
    squeeze expand_dims transpose swapaxes moveaxis flip roll repeat tile take split diag
    broadcast_to atleast_1d atleast_2d append concatenate stack hstack vstack column_stack
    """.split()
)
#: And those that do so only if the objects stand for floats.
RIGHT_ON_FLOATS = frozenset(
    """
    einsum norm convolve correlate cross kron tril triu insert delete pad linspace array_split fix
    real flipud fliplr cumulative_sum cumulative_prod ediff1d broadcast_arrays sliding_window_view
    """.split()
)
