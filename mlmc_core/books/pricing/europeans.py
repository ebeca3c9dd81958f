"""Calls and puts, with or without a knock-out barrier that is watched continuously.

Given the price and whether the barrier has been hit, their value has a closed form. Prices are
in units of today's spot, and payoffs are not discounted.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .lottery import Floats
from .market import Block, Calendar, look_up
from .normal import band

#: The log of a barrier that no path reaches, for options that have none.
FAR = 1e4


class Europeans(NamedTuple):
    """One option, or arrays of them. `sign` is 1 for a call and -1 for a put."""

    dividend_yield: Any
    sign: Any
    log_strike: Any
    volatility: Any
    maturity: Any
    log_barrier: Any
    place: Any

    @classmethod
    def of(cls, rows: pd.DataFrame, calendar: Calendar) -> "Europeans":
        """Collect the terms of some positions."""
        maturity = rows.maturity.to_numpy()
        return cls(
            rows.dividend_yield.to_numpy(),
            rows.sign.to_numpy(),
            np.log(rows.strike / rows.spot).to_numpy(),
            rows.volatility.to_numpy(),
            maturity,
            np.log(rows.barrier / rows.spot).fillna(FAR).to_numpy(),
            calendar.place(maturity, rows.underlying.to_numpy()),
        )

    def closed_form(self, price: Floats, elapsed: float, rate: float) -> Any:
        """Return the mean payoff if the price goes straight to `price` in the time `elapsed`."""
        alive = np.log(price) / self.log_barrier < 1
        return np.where(alive, self._mean_payoff(price, elapsed, rate, barriers=True), 0)

    def sample(self, y: Any, z: Any, p: Any) -> Any:
        """Return the mean payoff in the scenario `y`; it takes no normals."""
        price = look_up(y, p, Block.PRICE, self.place)
        payoff = self._mean_payoff(price, p.horizon, p.rate, p.barriers)
        if not p.barriers:
            return payoff
        reach = look_up(y, p, np.where(self.log_barrier > 0, Block.RISE, Block.FALL), self.place)
        return np.where(reach < np.fabs(self.log_barrier), payoff, 0)

    def _mean_payoff(self, price: Any, elapsed: float, rate: float, barriers: bool) -> Any:
        """Black and Scholes's formula, less its mirror image in the barrier (Merton, 1973)."""
        left = np.maximum(self.maturity - elapsed, 1e-30)
        spread, log_price = self.volatility * np.sqrt(left), np.log(price)
        trend = (rate - self.dividend_yield) * left - spread**2 / 2
        up, call = self.log_barrier > 0, self.sign > 0
        floor, ceiling = np.where(up, -FAR, self.log_barrier), np.where(up, self.log_barrier, FAR)
        edge = np.minimum(np.maximum(self.log_strike, floor), ceiling)
        low, high = np.where(call, edge, floor), np.where(call, ceiling, edge)

        def paid(centre: Any, log_weight: Any) -> Any:
            a, b = (low - centre) / spread, (high - centre) / spread
            asset = band(a - spread, b - spread, log_weight + centre + spread**2 / 2)
            return self.sign * (asset - band(a, b, log_weight + self.log_strike))

        payoff, gap = paid(log_price + trend, 0), self.log_barrier - log_price
        if barriers:
            payoff = payoff - paid(log_price + 2 * gap + trend, 2 * trend * gap / spread**2)
        return payoff
