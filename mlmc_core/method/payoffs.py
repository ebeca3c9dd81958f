"""The function that is applied to the inner mean."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._engine.backends.base import Floats


@dataclass(frozen=True)
class Payoff:
    """A function of L - threshold, with what theory says of it."""

    name: str
    apply: Callable[[Floats], Floats]
    #: With N inner samples, the antithetic correction has variance O(N**-variance_order).
    variance_order: float
    #: Whether it is measured in the loss's units; if not, it lies in [0, 1].
    has_units: bool


def _step(x: Floats) -> Floats:
    return (x >= 0).astype(np.float64)


def _ramp(x: Floats) -> Floats:
    return np.maximum(x, 0)


HEAVISIDE = Payoff("heaviside", _step, variance_order=0.5, has_units=False)
MAX = Payoff("max", _ramp, variance_order=1.5, has_units=True)
PAYOFFS = {payoff.name: payoff for payoff in (HEAVISIDE, MAX)}
