"""The model of the project. Amounts are in thousands, times in years, and interest is zero."""

from typing import Any

import numpy as np
from scipy.special import ndtri

PARAMS = {
    "fund": 100.0,
    "guaranteed": 95.0,
    "vol": 0.2,
    "horizon": 1 / 12,
    "remaining": 1.0,
    "cover": 1e6,
    "chance": 1e-6,
    "reserve": 6.8,
}


def outer(u: Any, p: Any) -> tuple[Any, Any, Any]:
    """Return next month's fund, the chance of a catastrophe, and the normal that has that tail."""
    fund = p.fund * np.exp(p.vol * np.sqrt(p.horizon) * u[0] - p.vol**2 * p.horizon / 2)
    chance = p.chance * np.exp(0.8 * u[1] - 0.32)
    return fund, chance, -ndtri(chance)


def inner(y: Any, z: Any, p: Any) -> Any:
    """Return what the insurer pays in one future, less the reserve that it holds today."""
    fund = y[0] * np.exp(p.vol * np.sqrt(p.remaining) * z[0] - p.vol**2 * p.remaining / 2)
    return np.maximum(p.guaranteed - fund, 0.0) + p.cover * (z[1] > y[2]) - p.reserve
