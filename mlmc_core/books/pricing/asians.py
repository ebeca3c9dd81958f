"""Calls and puts on the arithmetic mean of 12 prices, at 1/12, 2/12, ..., 12/12 of the maturity.

These have no closed form, so a sample simulates their path. Its control variate is the option
that is exercised when the geometric mean is high or low enough, whose value is known (Curran,
1994; Rogers and Shi, 1995). Prices are in units of today's spot, and payoffs are not discounted.
"""

from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .lottery import Floats
from .market import Block, Calendar, look_up
from .normal import normal_cdf

FIXINGS = 12


def fixing_dates(rows: pd.DataFrame) -> Floats:
    """Return the dates as [fixing, option]."""
    return np.outer(np.arange(1, FIXINGS + 1), rows.maturity.to_numpy() / FIXINGS)


class Asians(NamedTuple):
    """One option, or arrays of them. `sign` is 1 for a call and -1 for a put.

    `early` holds the places of the first fixings: as many as any option has before the horizon.
    """

    dividend_yield: Any
    sign: Any
    strike: Any
    volatility: Any
    maturity: Any
    place: Any
    early: Any

    @classmethod
    def of(cls, rows: pd.DataFrame, calendar: Calendar) -> "Asians":
        """Collect the terms of some positions."""
        dates = fixing_dates(rows)
        places = calendar.place(dates, rows.underlying.to_numpy())
        return cls(
            rows.dividend_yield.to_numpy(),
            rows.sign.to_numpy(),
            (rows.strike / rows.spot).to_numpy(),
            rows.volatility.to_numpy(),
            rows.maturity.to_numpy(),
            places[-1],
            places[(dates <= calendar.horizon).any(axis=1)],
        )

    def closed_form(self, price: Floats, elapsed: float, rate: float) -> Any:
        """Return the control's mean if the price goes straight to `price` in the time `elapsed`."""
        step = (price - 1) * self.maturity / FIXINGS / np.clip(elapsed, 1e-30, self.maturity)
        fixed = [1 + (j + 1) * step for j in range(len(self.early))]
        return Outlook(self, rate, elapsed, price, fixed).control_mean()

    def sample(self, y: Any, z: Any, p: Any) -> Any:
        """Return a payoff in the scenario `y`, less what `closed_form` misses of today's value.

        The paths from today and from the horizon share the normals `z`.
        """
        price, *fixed = (look_up(y, p, Block.PRICE, place) for place in (self.place, *self.early))
        today, later = Outlook(self, p.rate), Outlook(self, p.rate, p.horizon, price, fixed)
        return later.control_mean() + later.missed(z) - today.missed(z) / p.growth


class Outlook:
    """An option's remaining path, seen after the time `elapsed`.

    `fixed` has a price for each of the first fixings, and only those that are past are used.
    """

    def __init__(
        self, option: Asians, rate: float, elapsed: float = 0, price: Any = 1, fixed: Any = ()
    ):
        period, carry = option.maturity / FIXINGS, rate - option.dividend_yield
        self.sign, self.strike = option.sign, option.strike
        # Each fixing's weight in the mean times the price now, and the time it adds to the path.
        self.shares, times = [price / FIXINGS] * FIXINGS, [period] * FIXINGS
        for j in range(min(len(fixed) + 1, FIXINGS) if elapsed else 0):
            times[j] = np.minimum(np.maximum((j + 1) * period - elapsed, 0), period)
            if j < len(fixed):
                self.strike = self.strike - np.where(times[j] > 0, 0, fixed[j] / FIXINGS)
                self.shares[j] = np.where(times[j] > 0, self.shares[j], 0)

        def by_step(function: Any) -> list[Any]:
            usual = function(period)
            return [usual if time is period else function(time) for time in times]

        self.spreads = by_step(lambda time: option.volatility * np.sqrt(time))
        self.trends = by_step(lambda time: (carry - option.volatility**2 / 2) * time)
        growths = accumulate(by_step(lambda time: np.exp(carry * time)), np.multiply)
        self.forwards = [share * x for share, x in zip(self.shares, growths, strict=True)]

        # The log of the geometric mean is a multiple of the standard normal `direction` . z.
        direction = [(FIXINGS - j) * spread for j, spread in enumerate(self.spreads)]
        scale = 1 / np.sqrt(_dot(direction, direction) + 1e-100)
        self.direction = [scale * x for x in direction]
        self.loadings = list(accumulate(map(np.multiply, self.spreads, self.direction)))
        # About where that normal puts the arithmetic mean at the strike. Any choice is unbiased.
        forward = sum(self.forwards) + 1e-100
        slope = _dot(self.forwards, self.loadings) / forward + 1e-100
        self.boundary = np.log(np.maximum(self.strike, 1e-200) / forward) / slope + slope / 2

    def control_mean(self) -> Any:
        """Return the mean payoff if the option is exercised whenever it is past the boundary."""
        chances = [normal_cdf(self.sign * (x - self.boundary)) for x in (0, *self.loadings)]
        return self.sign * (_dot(self.forwards, chances[1:]) - self.strike * chances[0])

    def missed(self, z: Any) -> Any:
        """Return the true payoff less the control's, on the path with the normals `z`."""
        steps = map(np.add, self.trends, map(np.multiply, self.spreads, z))
        gain = _dot(self.shares, map(np.exp, accumulate(steps))) - self.strike
        agree = (gain > 0) == (_dot(self.direction, z) > self.boundary)
        return np.where(agree, 0, np.fabs(gain))


def _dot(first: Any, second: Any) -> Any:
    return sum(a * b for a, b in zip(first, second, strict=True))
