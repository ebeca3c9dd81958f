"""Models that between them take every path through the compiled back ends."""

import math
from types import SimpleNamespace

import numpy as np
from scipy import stats

import mlmc_core as mlmc
from mlmc_core._engine.compiler import nodes


def basket(dim):
    def inner(y, z, p):
        return np.maximum(np.exp(0.1 * y[0] + p.weights @ z) - 1, 0) + y[1]

    return mlmc.Model(
        inner, dim, outer_dim=3, params={"weights": np.linspace(0.1, 0.3, dim) / dim**0.5}
    )


_T, _CLAIMS = mlmc.from_normal(stats.t(30)), mlmc.from_normal(stats.poisson(0.3))
_KINKED = mlmc.from_normal(stats.triang(0.3))


def _interpolated(y, z, p):
    curve = np.interp(y[1], p.knots, p.values)
    return np.copysign(curve, y[0]) + _T(z[0]) + z[1]


def _discounted(x):
    return math.exp(-0.1 * x) * max(x, 0.5)


def _scalar(y, z, p):
    x = y[0] + z[0]
    if x > 0 and z[1] < 1:
        return _discounted(x) * math.sqrt(x) * (1 - z[1])
    return min(x, 0.0) ** 2


def _drawn(y, z, p):
    curve = np.interp(z[2], np.linspace(-2, 2, 70), np.cos(np.arange(70) / 20))
    return _T(z[:2]).mean() + _KINKED(z[1]) * _CLAIMS(y[0]) + curve * stats.norm.cdf(z[3])


def _monthly(y, z, p):
    """Step through time, with a yearly event, a look-up, and a path that is read afterwards."""
    fund, floor, path = 1.0 + 0.1 * y[0], 0.9, []
    for month in range(60):
        fund = fund * np.exp(p.vols[(fund < floor) * 1] * z[month] + 0.01 * z[60 + month])
        if month % 12 == 11:
            floor = max(floor, fund)
        path.append(fund)
    return floor - fund + np.mean(path[::-1]) * y[1]


FUSED = {"problem": mlmc.ModelProblem(), **{f"basket{dim}": basket(dim) for dim in (1, 3, 9)}}
FUSED["drawn"] = mlmc.Model(_drawn, 4)
LONG = mlmc.Model(_monthly, 120, outer_dim=2, params={"vols": [0.02, 0.02001]})
#: Works on arrays, but cannot be traced.
INTERPOLATED = mlmc.Model(
    _interpolated, 2, outer_dim=2, params={"knots": [-1.0, 0, 2], "values": [1.0, 0, 3]}
)
#: Works on single numbers only.
SCALAR = mlmc.Model(_scalar, 2)

_TABLE = np.array([[1.5, -2.0, 7.0], [0.25, 3.0, -1.0]])


def _operations(y, p):
    """Apply every primitive to y[1] and y[2], as floats, as integers and as truth values."""
    a, b = y[1], y[2]
    i, j = (np.where(np.fabs(x) < 100, x, 1).astype(np.int64) for x in (a, b))
    for name in sorted({*nodes.MATHS, *nodes.ARITHMETIC, *nodes.COMPARISONS, "divide"}):
        ufunc = nodes.ufunc_named(name)
        yield ufunc(*(a, b)[: ufunc.nin])
    for name in sorted({*nodes.ARITHMETIC, *nodes.COMPARISONS, *nodes.BITWISE}):
        ufunc = getattr(np, name)
        yield ufunc(*(i, j & 7 if "shift" in name else j)[: ufunc.nin])
    yield from ((a < 0) & (b < 1), (a < 0) ^ (b < 1), ~(a < 0), (a < 0) + (b < 1))
    yield i.astype(np.int8).astype(np.uint8)
    yield (i.astype(np.int32) * 2**30).astype(np.float32)
    yield p.table[i & 1, j & 1]
    yield y[(i & 1) + 1]


with np.errstate(all="ignore"):
    OPERATIONS = len(list(_operations(np.ones(3), SimpleNamespace(table=_TABLE))))


def every_operation(dtype):
    """Return a model whose sample is operation number y[0] of y[1] and y[2]."""

    def inner(y, z, p):
        result = 0.0
        for k, x in enumerate(_operations(y, p)):
            result = np.where(y[0] == k, x, result)
        return result

    return mlmc.Model(inner, 3, outer_dim=3, params={"table": _TABLE}, dtype=dtype)
