"""More branch-free functions, for float64, built on `vector_maths`.

Each is an identity around exp or log, with polynomials that are fitted to SciPy's values.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from .vector_maths import LOG2_HIGH, LOG2_LOW, horner, split


def _fitted(function: Callable[[Any], Any], degree: int, low: float, high: float) -> Any:
    """Return the polynomial that matches a smooth function on an interval."""
    middle, radius = (high + low) / 2, (high - low) / 2

    @functools.cache
    def coefficients() -> Any:
        nodes = chebyshev.chebpts1(8 * degree)  # Many, to average out the roundings.
        series = chebyshev.chebfit(nodes, function(middle + radius * nodes), degree)
        return chebyshev.cheb2poly(series).tolist()

    def polynomial(x: Any) -> Any:
        x = (x - middle) * (1 / radius)  # Even and odd terms apart, for shorter chains.
        return horner(x * x, coefficients()[::2]) + x * horner(x * x, coefficients()[1::2])

    return polynomial


def _over(function: Callable[[Any], Any], x: Any) -> Any:
    return function(x) / x


_ERF = _fitted(lambda s: _over(special.erf, np.sqrt(s)), 9, 0, 0.25)
_ERFC = _fitted(lambda t: special.erfcx(3 / t - 3) / t, 19, 3 / 31, 1)
_CENTRE = _fitted(lambda w: math.sqrt(2) * _over(special.erfinv, np.sqrt(-np.expm1(-w))), 15, 0, 5)
_TAILS = _fitted(lambda v: -special.ndtri_exp(-(v**-4) - math.log(4)) * v * v, 15, 0.19, 0.67)


def expm1(x: Any) -> Any:
    """Compute np.expm1."""
    series = x * horner(x, [1 / math.factorial(k) for k in range(1, 15)])
    return np.where(np.fabs(x) < 0.5, series, np.exp(x) - 1)


def log1p(x: Any) -> Any:
    """Compute np.log1p, by making up for what the rounding of 1 + x loses."""
    u = 1 + x
    return np.log(u) + np.where((u > 0) & (u < np.inf), (x - (u - 1)) / u, 0)


def tanh(x: Any) -> Any:
    """Compute np.tanh."""
    e = np.expm1(2 * np.where(x > 20, 20, x))
    return e / (e + 2)


def erfc(x: Any) -> Any:
    """Compute scipy.special.erfc."""
    t = 3 / (3 + np.fabs(x))
    tail = t * _ERFC(t) * np.exp(-x * x)
    return np.where(x < 0, 2 - tail, tail)


def erf(x: Any) -> Any:
    """Compute scipy.special.erf."""
    return np.where(np.fabs(x) < 0.5, x * _ERF(x * x), 1 - special.erfc(x))


def ndtri(p: Any) -> Any:
    """Compute scipy.special.ndtri, in the variable of `vector_maths.normal`."""
    w = -np.log(4 * p * (1 - p))
    tail = np.where(p < 0.5, p, 1 - p)
    t = np.sqrt(w - tail * horner(tail, [1, 1 / 2, 1 / 3, 1 / 4]))  # t**2 = -log(4 tail)
    far = t * _TAILS(np.sqrt(1 / t))
    return np.where(w < 5, (2 * p - 1) * _CENTRE(w), np.where(p < 0.5, -far, far))


def power(x: Any, y: Any) -> Any:
    """Compute np.power as exp(y log|x|), with the product held to more than float64's precision."""
    size = np.fabs(x)
    tiny = size < 2.0**-1022
    exponent, m = split(np.where(tiny, size * 2.0**64, size))
    exponent = np.where(tiny, exponent - 64, exponent)
    # log(m) = 2 arctanh(s). Products of the short parts are exact.
    inverse = 1 / (m + 1)
    s = (m - 1) * inverse
    short, short_m = _short(s), _short(m)
    rest = (m - 1 - short - short * short_m - short * (m - short_m)) * inverse
    series = s * s * s * horner(s * s, [2 / (2 * k + 3) for k in range(10)])
    low = 2 * rest + series + exponent * LOG2_LOW
    high = _short(exponent * LOG2_HIGH + 2 * short + low)
    low = exponent * LOG2_HIGH - high + 2 * short + low
    high = np.where((size > 0) & (size < np.inf), high, np.where(size == 0, -np.inf, size))
    lead, trail = _short(y) * high, (y - _short(y)) * high + y * low
    # Where the result is 0 or infinite, the short part of y or the trail may be 0 or NaN.
    usual = np.fabs(y * high) < 800
    result = np.exp(np.where(usual, lead, y * high))
    result = result * np.where(usual, horner(trail, [1, 1, 1 / 2, 1 / 6]), 1)
    whole, odd = np.floor(y) == y, np.floor(y / 2) != y / 2
    exact = whole & (y > 0) & (np.floor(x) == x)  # So that 10**2 is 100.
    result = np.where(exact, np.rint(result), result)
    result = np.where(x.view(np.int64) < 0, np.where(whole & odd, -result, result), result)
    result = np.where((x < 0) & (x > -np.inf) & ~whole, np.nan, result)
    return np.where((y == 0) | (x == 1) | ((x == -1) & (np.fabs(y) == np.inf)), 1, result)


def _short(x: Any) -> Any:
    """Keep the first 26 bits."""
    return (x.view(np.int64) & -(2**27)).view(np.float64)


#: By the name of the primitive.
FUNCTIONS = {f.__name__: f for f in (expm1, log1p, tanh, erfc, erf, ndtri, power)}
