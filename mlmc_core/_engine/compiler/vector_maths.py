"""Branch-free versions of the functions that matter for speed.

The C library's exp, log, sin and cos take one number at a time, which would stall a vector
loop. These use only arithmetic and bit operations. They are traced, and run on NumPy too.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import ndtri

# log(2) in two parts. The first has few bits, so its product with an exponent is exact.
LOG2_HIGH = round(math.log(2) * 2**12) / 2**12
LOG2_LOW = 3.1946184945309417e-05


def _fit(function: Callable[[Any], Any], degree: int, low: float, high: float) -> list[float]:
    """Return a nearly minimax polynomial for a function on an interval."""
    series = Chebyshev.interpolate(function, degree, (low, high))
    return [float(c) for c in series.convert(kind=Polynomial).coef]


def _fit_even(function: Callable[[Any], Any], degree: int, limit: float) -> list[float]:
    """Return a polynomial in x**2 for an even function on [-limit, limit]."""
    return _fit(lambda t: function(np.sqrt(t)), degree, 0, limit**2)


SINE = _fit_even(lambda x: np.sin(np.pi / 2 * x) / x, 4, 1)
COSINE = _fit_even(lambda x: np.cos(np.pi / 2 * x), 4, 1)
ARCTANH = _fit_even(lambda x: np.arctanh(x) / x, 2, 3 - math.sqrt(8))


def _quantile_ratio(t: Any) -> Any:
    """Return z / (2u - 1), where z is the normal quantile of u and t**2 = -log(4u (1 - u))."""
    centred = np.sqrt(-np.expm1(-t * t))
    return -ndtri(np.exp(-t * t) / (2 + 2 * centred)) / centred


# That ratio is nearly linear in t (Giles, "Approximating the erfinv function", 2012). Each part
# of its range has a polynomial in the distance from the part's middle.
CENTRE = _fit(lambda w: _quantile_ratio(np.sqrt(w + 2.5)), 9, -2.5, 2.5)
TAILS = _fit(lambda t: _quantile_ratio(t + 3.45), 10, -1.25, 1.25)


def horner(x: Any, coefficients: Sequence[float]) -> Any:
    """Evaluate a polynomial whose coefficients start at the constant term."""
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def _format(x: Any) -> tuple[Any, str]:
    """Return the properties of a float type, and the integer type of the same size."""
    info = np.finfo(x.dtype if isinstance(x, np.ndarray) else x.kind)
    return info, f"int{info.bits}"


def split(x: Any) -> tuple[Any, Any]:
    """Return e and m such that x = m 2**e, with m within a factor of sqrt(2) of 1."""
    info, integer = _format(x)
    root_half = int(np.array(math.sqrt(0.5), info.dtype).view(integer))
    bits = x.view(integer) - root_half
    mantissa = ((bits & (2**info.nmant - 1)) + root_half).view(info.dtype)
    return (bits >> info.nmant).astype(np.int32).astype(info.dtype), mantissa


def _split(x: Any) -> tuple[Any, Any]:
    """Return e and s such that log(x) = e log(2) + 2 arctanh(s), with |s| < 0.172."""
    exponent, mantissa = split(x)
    return exponent, (mantissa - 1) / (mantissa + 1)


def normal_pair(a: Any, b: Any) -> tuple[Any, Any]:
    """Compute `philox.normal_pair` to float32 accuracy."""
    a, b = a.astype(np.uint32), b.astype(np.uint32)
    exponent, s = _split((a >> 1).view(np.int32).astype(np.float32) * 2.0**-31 + 2.0**-32)
    radius = np.sqrt(s * horner(s * s, [-4 * c for c in ARCTANH]) - exponent * (2 * math.log(2)))
    x = (b << 1).view(np.int32).astype(np.float32) * 2.0**-31
    square = x * x
    mirrored = (radius.view(np.uint32) ^ (b & 2**31)).view(np.float32)
    return radius * x * horner(square, SINE), mirrored * horner(square, COSINE)


def normal(word: Any) -> Any:
    """Compute `sobol.normal` to float32 accuracy."""
    # Work with the nearer tail's probability, which float32 holds to full precision.
    upper = (word.view(np.int32) >> 31).view(np.uint32)
    tail = (word ^ upper).view(np.int32).astype(np.float32) * 2.0**-32 + 2.0**-33
    exponent, s = _split(4 * tail * (1 - tail))
    w = s * horner(s * s, [-2 * c for c in ARCTANH]) - exponent * math.log(2)
    ratio: Any = np.where(w < 5, horner(w - 2.5, CENTRE), horner(np.sqrt(np.fabs(w)) - 3.45, TAILS))
    return np.where(upper != 0, ratio, -ratio) * (1 - 2 * tail)


def exp(x: Any) -> Any:
    """Compute np.exp to within two roundings, overflow, underflow and NaN included."""
    info, integer = _format(x)
    limit = 1.1 * info.maxexp * math.log(2) + 10
    x = np.where(x > limit, limit, np.where(x < -limit, -limit, x))
    # Adding 1.5 * 2**nmant rounds to a whole number, and leaves it in the lowest bits.
    shift = 1.5 * 2.0**info.nmant
    shifted = x * (1 / math.log(2)) + shift
    whole = shifted - shift
    terms = 14 if info.bits == 64 else 8
    series = horner(
        x - whole * LOG2_HIGH - whole * LOG2_LOW, [1 / math.factorial(k) for k in range(terms)]
    )
    power = shifted.view(integer) - int(np.array(shift, info.dtype).view(integer))
    # Two factors, so that each is a normal number even when their product is not.
    for part in (power >> 1, power - (power >> 1)):
        series = series * ((part + (info.maxexp - 1)) << info.nmant).view(info.dtype)
    return series


def log(x: Any) -> Any:
    """Compute np.log to within a few roundings, zero, infinity and NaN included."""
    info, _ = _format(x)
    subnormal = x < float(info.tiny)
    exponent, s = _split(np.where(subnormal, x * 2.0**64, x))
    exponent = np.where(subnormal, exponent - 64, exponent)
    series = horner(s * s, [2 / (2 * k + 1) for k in range(10 if info.bits == 64 else 5)])
    special = np.where(x == 0, -np.inf, np.where(x < 0, np.nan, x))
    return np.where((x > 0) & (x < np.inf), exponent * math.log(2) + s * series, special)
