"""The normal distribution in arithmetic that can be traced, which SciPy's cannot."""

import math
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

#: P[Z > z] exp(z**2 / 2) / t, as a polynomial in t = 3 / (3 + z).
_TAIL = (
    Chebyshev.interpolate(lambda t: erfcx((3 / t - 3) / math.sqrt(2)) / (2 * t), 12, (0, 1))
    .convert(kind=Polynomial)
    .coef.tolist()
)


def normal_cdf(z: Any) -> Any:
    """Return P[Z < z], to 1e-10."""
    return (z > 0) + _signed_tail(z, 0)


def band(low: Any, high: Any, log_weight: Any) -> Any:
    """Return exp(log_weight) P[low < Z < high], even if one factor is huge and the other tiny."""
    whole = np.where((low <= 0) & (high > 0), _exp(log_weight), 0)
    return whole + _signed_tail(high, log_weight) - _signed_tail(low, log_weight)


def _signed_tail(z: Any, log_weight: Any) -> Any:
    t = 3 / (3 + np.fabs(z))
    tail = 0
    for coefficient in _TAIL[::-1]:
        tail = (tail + coefficient) * t
    return np.where(z > 0, -tail, tail) * _exp(log_weight - 0.5 * z * z)


def _exp(x: Any) -> Any:
    # Subnormal numbers are slow, and only options that are knocked out could overflow.
    return np.exp(np.where(np.fabs(x) < 300, x, -300))
