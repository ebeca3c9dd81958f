"""The scenario: correlated geometric Brownian motions, under the real-world drift.

Prices are relative to today's. A scenario is one number, the part of the loss that is quadratic
in the prices, followed by blocks with an entry, or "place", for each date and underlying.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

from .lottery import Floats

MOST_DATES = 16


class Block(IntEnum):
    """The blocks of a scenario. Only a book with barriers has more than the first."""

    PRICE = 0
    RISE = 1  # How far the log price has been above today's, and below it.
    FALL = 2


@dataclass(frozen=True)
class Calendar:
    """The dates at which a scenario knows the prices. The last is the horizon."""

    dates: Floats
    underlyings: int

    @classmethod
    def covering(cls, wanted: Floats, horizon: float, underlyings: int) -> "Calendar":
        """Take the wanted dates before the horizon or, if they are too many, equal steps."""
        shares = np.unique(np.round(np.append(wanted[wanted < horizon] / horizon, 1), 9))
        if len(shares) > MOST_DATES:
            shares = np.arange(1, MOST_DATES + 1) / MOST_DATES
        return cls(horizon * np.maximum(shares, 1e-10), underlyings)

    @property
    def horizon(self) -> float:
        """The last date."""
        return float(self.dates[-1])

    @property
    def places(self) -> int:
        """The length of a block."""
        return len(self.dates) * self.underlyings

    def place(self, time: Floats, underlying: NDArray[np.int64]) -> NDArray[np.int64]:
        """Return the place of the date nearest to `time`."""
        date = np.searchsorted((self.dates[1:] + self.dates[:-1]) / 2, time)
        return date * self.underlyings + underlying


def look_up(y: Any, p: Any, block: Any, place: Any) -> Any:
    """Read one entry of a scenario."""
    return y[(place + (1 + block * len(p.delta))).astype(np.int64)]


def factors(correlation: Floats, direction: Floats) -> Floats:
    """Return F with F F' = correlation, such that the first normal alone drives direction' F u.

    The other normals follow the principal components, so the important ones come first.
    """
    values, vectors = np.linalg.eigh(correlation)
    root = (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1]
    turn, _ = np.linalg.qr(np.column_stack([direction @ root, np.eye(len(root))]))
    return np.asarray(root @ turn)


def bridge(dates: Floats) -> Floats:
    """Return B such that B u is a Brownian motion at `dates`, and u[0] alone sets its end."""
    last_first = np.roll(dates, 1)
    return np.roll(np.linalg.cholesky(np.minimum.outer(last_first, last_first)), -1, axis=0)


def outer(u: Any, p: Any) -> Any:
    """Return the scenario for normals u[dimension], or many of them for u[dimension, scenario]."""
    dates, underlyings = len(p.dates), len(p.volatility)
    normals = u.reshape(-1, dates, underlyings, u[0].size)
    # BLAS pays only on large matrices: its threads keep spinning on the cores that sample.
    shocks = np.einsum("kl,adln->adkn", p.factors, normals, optimize=underlyings > 64)
    volatility = p.volatility[:, None]
    trend = (p.drift[:, None] - volatility**2 / 2) * p.dates[:, None, None]
    log_price = trend + volatility * np.einsum("de,ekn->dkn", p.bridge, shocks[0])
    blocks = [np.exp(log_price)]
    if p.barriers:
        variance = volatility**2 * np.diff(p.dates, prepend=0)[:, None, None]
        blocks += [_peak(s * log_price, s * shocks[1], variance) for s in (1, -1)]
    entries = [block.reshape(len(p.delta), -1) for block in blocks]
    move = entries[Block.PRICE] - 1
    gain = ((p.delta[:, None] + p.curvature[:, None] * move) * move).sum(axis=0)
    return np.vstack([p.decay - gain, *entries]).reshape(-1, *u.shape[1:])


def _peak(path: Floats, normals: Floats, variance: Floats) -> Floats:
    """Draw the running maximum of a Brownian motion from 0 that is known at some dates.

    Between two dates it inverts the law of a Brownian bridge's maximum (Glasserman, "Monte Carlo
    Methods in Financial Engineering", section 6.4).
    """
    step = np.diff(path, axis=0, prepend=0)
    peaks = path + (np.sqrt(step**2 - 2 * variance * log_ndtr(-normals)) - step) / 2
    return np.maximum.accumulate(peaks, axis=0)
