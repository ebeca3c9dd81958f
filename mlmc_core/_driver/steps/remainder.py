"""The bias that a ladder leaves: the sum of the corrections after its last.

Corrections that fall as 2**(-order l) are fitted to those measured, and summed. Nothing says that
the order holds for ever, so a slower part is allowed for, as large as the last ones could hide.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...method import Term
from ...method.payoffs import Floats

#: The weak orders that schemes usually have.
ORDERS = (0.5, 1.0, 2.0)
#: The orders that are fitted, and the least that counts as falling.
GRID, SLOWEST = np.arange(-32, 65) / 32, 1 / 8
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


def assured_order(sizes: Floats) -> float:
    """Return an order that the corrections are sure to have, up to 1/2.

    `sizes` are the mean sizes of one sample's change on each halving. The mean of a change cannot
    go on falling more slowly than its size does, and the size is far easier to measure.
    """
    if sizes[-1] <= 0:
        return ORDERS[0]
    return float(np.clip(np.log2(sizes[-3] / sizes[-1] + 1e-9) / 2, SLOWEST, ORDERS[0]))


def remainder(
    corrections: Mapping[int, Term], negligible: float, assured: float, fastest: float = 1.0
) -> Remainder:
    """Judge corrections, given by their steps. Those that are `negligible` show no rate.

    The order is taken to be the `assured` one unless the corrections rule that out. The first
    corrections often fall faster than later ones, so no order above the `fastest` is relied on.
    """
    steps, mean, error = np.array([(n, t.mean, t.error) for n, t in sorted(corrections.items())]).T
    # Each correction is placed by how many halvings it lies before the last one.
    back, error = np.log2(steps[-1] / steps), np.hypot(error, negligible)
    turn, clear = _clear_of_noise(back, mean, error)
    # The last may be small by chance, so the two before it are carried forward as well.
    recent, at_least = back[-3:], (np.abs(mean) - 2 * error)[-3:]
    used = (back <= clear.max(initial=3)) & (back < turn)
    back, mean, error = back[used], mean[used], error[used]
    doubt = np.hypot(error, STRAY * mean * np.maximum(back - clear.min(initial=back[0]), 0))

    last, misfit = _fit_each_order(back, mean, doubt)
    has_rate = len(clear) > 1
    measured = float(GRID[misfit.argmin()]) if has_rate else math.nan
    if has_rate and GRID[misfit <= 4].max() < SLOWEST:
        return Remainder(math.inf, 0.0, measured)
    # The slowest order that fits, but one below the assured only if no other does.
    fitting = (assured <= GRID) & (misfit <= (1 if has_rate else 4))
    if not fitting.any():
        fitting = misfit <= 1 if has_rate else assured <= GRID
    order, last = GRID[fitting][0], last[fitting][0]
    fall = 2 ** max(order, SLOWEST)
    to_come = 1 / (min(fall, 2 ** max(fastest, SLOWEST)) - 1)
    carried = (at_least / (2 if turn <= 2 else fall) ** recent).max()

    # Whatever that fit leaves of the last four corrections may be a part of the assured order.
    slow, slow_to_come = 2 ** (assured * back) / doubt * (back <= 3), 1 / (2**assured - 1)
    unexplained = (mean - last * 2 ** (order * back)) / doubt
    hidden = slow @ unexplained / (slow @ slow) * slow_to_come
    size = max(abs(last * to_come), abs(last * to_come + hidden), carried * to_come)
    return Remainder(size, slow_to_come / math.sqrt(slow @ slow), measured)


def _clear_of_noise(back: Floats, mean: Floats, error: Floats) -> tuple[float, Floats]:
    """Return the place of the last change of sign, and of up to three clear corrections since.

    A correction is clear if it is three errors from zero. No rate holds across a change of sign.
    """
    signs = np.sign(mean) * (np.abs(mean) > 3 * error)
    last_sign = signs[signs != 0][-1:].sum()
    turn = back[signs * last_sign < 0].min(initial=np.inf)
    return turn, back[(signs != 0) & (back < turn)][-3:]


def _fit_each_order(back: Floats, mean: Floats, doubt: Floats) -> tuple[Floats, Floats]:
    """Fit last * 2**(order * back) by least squares. Return `last` and the misfit for each order.

    The misfit is 0 for the best order, and 1 at one standard error from it.
    """
    shapes = 2 ** (GRID[:, None] * back) / doubt
    last = shapes @ (mean / doubt) / (shapes**2).sum(axis=1)
    squares = ((mean / doubt - last[:, None] * shapes) ** 2).sum(axis=1)
    # If even the best order fits poorly, the errors were larger than they seemed.
    return last, (squares - squares.min()) / max(squares.min() / max(len(back) - 2, 1), 1)


def richardson_weight(order: float | None) -> float:
    """Return the w for which fine + w (fine - coarse) has no bias of this order."""
    return 1 / (2**order - 1) if order else 0.0
