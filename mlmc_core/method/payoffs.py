"""Sections 1 and 4: the function of L - threshold whose expectation is wanted."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def heaviside(x: Floats) -> Floats:
    """Return the step H(x), whose expectation is a probability."""
    return (x >= 0).astype(np.float64)


def positive_part(x: Floats) -> Floats:
    """Return max(x, 0), whose expectation is the excess over the threshold."""
    return np.maximum(x, 0)


@dataclass(frozen=True)
class Payoff:
    """A payoff, with what theory says of it."""

    apply: Callable[[Floats], Floats]
    #: With N inner samples, the antithetic correction has variance O(N**-variance_order).
    variance_order: float
    #: Whether it is measured in the loss's units; if not, it lies in [0, 1].
    has_units: bool


#: Fine and coarse disagree, by 1, in the share N**-0.5 of scenarios nearest the threshold.
HEAVISIDE = Payoff(heaviside, variance_order=0.5, has_units=False)
#: In the same scenarios they now differ by only N**-0.5 (the theorem of section 4).
MAX = Payoff(positive_part, variance_order=1.5, has_units=True)
