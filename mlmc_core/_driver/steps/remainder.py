"""The bias that a ladder leaves: the sum of the corrections after its last.

Corrections that fall as 2**(-order l) are fitted to those measured, and summed. Nothing says that
the order holds for ever, so a slower part is allowed for, as large as the last ones could hide.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...method import Term

#: The weak orders that schemes have. The first is taken until the corrections show another.
ORDERS = (0.5, 1.0, 2.0)
#: The orders that are fitted, and the least that counts as falling.
GRID, SLOWEST = np.arange(-32, 65)[:, None] / 32, 1 / 8
#: Coarse steps stray from the final rate: by this share of a correction for each halving.
STRAY = 0.1


@dataclass(frozen=True)
class Remainder:
    """What a sequence of corrections says of those to come."""

    #: A cautious estimate of the size of their sum; infinite if they do not fall.
    size: float
    #: The standard error of the slower part that they could hide.
    noise: float
    #: The weak order as measured. NaN unless two corrections stand clear of their errors.
    order: float


def total_bias(*parts: Remainder) -> float:
    """Return the root-mean-square bias of some ladders, whose sizes are not trusted to cancel."""
    return math.hypot(sum(part.size for part in parts), *(part.noise for part in parts))


def remainder(corrections: Mapping[int, Term], negligible: float) -> Remainder:
    """Judge corrections, given by their steps. Those that are `negligible` show no rate."""
    steps, mean, error = np.array([(n, t.mean, t.error) for n, t in sorted(corrections.items())]).T
    back, error = np.log2(steps[-1] / steps), np.hypot(error, negligible)
    # The last may be small by chance, as when two terms cancel or a date falls between steps.
    recent, at_least = back[-3:], (np.abs(mean) - 2 * error)[-3:]
    signs = np.sign(mean) * (np.abs(mean) > 3 * error)
    # No rate holds across a change of sign.
    turn = back[signs * signs[signs != 0][-1:].sum() < 0].min(initial=np.inf)
    clear = back[(signs != 0) & (back < turn)][-3:]
    used = (back <= clear.max(initial=3)) & (back < turn)
    back, mean, error = back[used], mean[used], error[used]
    doubt = np.hypot(error, STRAY * mean * np.maximum(back - clear.min(initial=back[0]), 0))

    shapes = 2 ** (GRID * back) / doubt
    last = shapes @ (mean / doubt) / (shapes**2).sum(axis=1)
    misfit = ((mean / doubt - last[:, None] * shapes) ** 2).sum(axis=1)
    # In units of one standard error, which a poor fit makes larger.
    excess = (misfit - misfit.min()) / max(misfit.min() / max(len(back) - 2, 1), 1)
    orders = GRID[:, 0]
    measured = float(orders[excess.argmin()]) if len(clear) > 1 else math.nan
    if len(clear) > 1 and orders[excess <= 4].max() < SLOWEST:
        return Remainder(math.inf, 0.0, measured)
    # The slowest order that fits, but one below the usual only if the usual do not fit.
    usual = (orders >= ORDERS[0]) & (excess <= (1 if len(clear) > 1 else 4))
    if not usual.any():
        usual = excess <= 1 if len(clear) > 1 else orders == ORDERS[0]
    fit = int(usual.argmax())
    fall = 2 ** max(orders[fit], SLOWEST)
    # The first corrections often fall faster than later ones, so order 1 is the most relied on.
    to_come = 1 / (min(fall, 2) - 1)

    slow = 2 ** (ORDERS[0] * back) / doubt * (back <= 3)
    slow_to_come = 1 / (2 ** ORDERS[0] - 1)
    hidden = slow @ (mean / doubt - last[fit] * shapes[fit]) / (slow @ slow) * slow_to_come
    noise = slow_to_come / math.sqrt(slow @ slow)
    carried = (at_least / (2 if turn <= 2 else fall) ** recent).max()
    expected = last[fit] * to_come
    size = max(abs(expected), abs(expected + hidden), carried * to_come)
    return Remainder(size, noise, measured)


def richardson_weight(order: float | None) -> float:
    """Return the w for which fine + w (fine - coarse) has no bias of this order."""
    return 1 / (2**order - 1) if order else 0.0
