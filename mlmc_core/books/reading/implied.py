"""An option's value today, and the volatility at which that equals its price."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..pricing.asians import Asians
from ..pricing.europeans import Europeans
from ..pricing.lottery import Floats
from ..pricing.market import Calendar
from .columns import Columns

LEAST, MOST = 1e-4, 5.0
#: Deep in the money, a quote may trail the spot and fall this share short of the least value.
STALE = 0.02


def unit_values(rows: pd.DataFrame, rate: float) -> pd.Series:
    """Return what each row is worth today, for one unit of its underlying."""
    worth = rows.spot.copy()
    for part, options, unit in _families(rows, rate):
        worth[part.index] = unit * _value(options, options.volatility, rate)
    return worth


def implied_volatilities(columns: Columns, rows: pd.DataFrame, rate: float) -> pd.Series:
    """Invert the closed forms for some `rows` without barriers, and refuse a price out of reach.

    A stale price gives NaN, and a warning.
    """
    found = pd.Series(np.nan, range(len(columns)))
    for part, options, unit in _families(rows, rate):
        price = part.price.to_numpy()
        low, high = np.full(len(part), LEAST), np.full(len(part), MOST)
        floor, ceiling = (unit * _value(options, ends, rate) for ends in (low, high))
        if (bad := (price <= 0) | (price < (1 - STALE) * floor) | (price >= ceiling)).any():
            i = np.argmax(bad)
            least = abs(round(floor[i], 12))
            reach = f"{least:.6g} and {ceiling[i]:.6g} for one unit of the underlying"
            problem = f"no volatility gives the price {{}}, which must lie between {reach}"
            columns.refuse(
                found.index == part.index[i],
                "price",
                f"{problem}; check its strike and spot, or give the row an iv",
            )
        for _ in range(40 if len(part) else 0):
            middle = np.sqrt(low * high)
            cheap = unit * _value(options, middle, rate) < price
            low, high = np.where(cheap, middle, low), np.where(cheap, high, middle)
        if (stale := price <= floor).any():
            problem = (
                f"{{}} is just below the least that the option can be worth, {floor[stale][0]:.6g}"
            )
            problem += "; took it for stale, and used its underlying's volatility"
            columns.warn(found.index.isin(part.index[stale]), "price", problem)
        found[part.index] = np.where(stale, np.nan, high)
    return found


def _families(
    rows: pd.DataFrame, rate: float
) -> Iterator[tuple[pd.DataFrame, Europeans | Asians, Floats]]:
    """Yield each family's rows, its options, and the money in which `_value` counts."""
    for family, kind in (("european", Europeans), ("asian", Asians)):
        part = rows[rows.family == family]
        unit = part.spot * np.exp(-rate * part.maturity)
        yield part, kind.of(part, Calendar(np.zeros(1), 1)), unit.to_numpy()


def _value(options: Europeans | Asians, volatility: Floats, rate: float) -> Floats:
    trial = options._replace(volatility=volatility)
    return np.asarray(trial.closed_form(np.ones(len(volatility)), 0, rate))
