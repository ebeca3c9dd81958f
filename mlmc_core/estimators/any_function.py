"""E[f(L)] for a function of the user's, of which no rate is known."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks as checks
from .._driver.driver import Driver
from .._driver.rates import FEW_EVENTS, measured_fall
from ..method import Multilevel, Scheme, Term
from ..method.payoffs import HEAVISIDE, Floats, Payoff
from .schemes import Sampling


def payoff_of(name: str, function: Callable[[Any], Any], sampling: Sampling) -> Payoff:
    """Check the argument `name`, and make it a payoff with the worst rate: that of a step."""
    if not callable(function):
        raise TypeError(f"{name} must be a function of the loss, not {checks.describe(function)}")
    if not isinstance(sampling, Scheme):
        raise ValueError(
            f"{sampling} is only for a probability or an excess; use Fixed() for this {name}"
        )
    return Payoff(_Elementwise(name, function), HEAVISIDE.variance_order, has_units=True)


@dataclass(frozen=True)
class _Elementwise:
    name: str
    function: Callable[[Any], Any]

    def __call__(self, losses: Floats) -> Floats:
        with np.errstate(all="ignore"):
            try:
                values = np.asarray(self.function(losses.flatten()), float)
            except (TypeError, ValueError):  # It was written for one number.
                values = np.array([self.function(x) for x in losses.flat], float)
        if values.shape != (losses.size,):
            shapes = f"{losses.size} losses gave the shape {values.shape}"
            raise ValueError(f"{self.name} must return one number for each loss; {shapes}")
        if len(bad := losses.ravel()[~np.isfinite(values)]):
            raise ValueError(
                f"{self.name} returned NaN or infinity at {bad[0]:g}. An inner mean is noisy, so "
                "it can lie outside the range of the true loss."
            )
        return values.reshape(losses.shape)


class AnyFunction(Driver):
    """A driver that measures what `Driver` takes from theory."""

    def value(self) -> float:
        """Return the telescoping sum, which may have either sign."""
        return Multilevel.value(self)

    def unit(self) -> float:
        """Return the size of the deviations that carry the function's variance."""
        varied = [t.fine for t in self.coupled.values() if t.fine.variance]
        return (varied[-1].central[4] / varied[-1].variance) ** 0.5 if varied else 0.0

    def bias_factors(self, corrections: list[Term]) -> tuple[float, float]:
        """Expect a bias between that of a kink on an atom, N**-0.5, and that of a smooth f."""
        best = self.sampling.refinement
        fall = min(max(measured_fall(corrections), best**0.5), best)
        return fall, min(fall, self.sampling.slowest)

    def variance_factor(self) -> float:
        """Expect the last fall that was seen, between that of a step and that of a smooth f."""
        seen = [t.diff for n, t in self.coupled.items() if n and t.diff.events >= FEW_EVENTS]
        fall = seen[-2].variance / seen[-1].variance if len(seen) > 1 else 0.0
        return min(max(fall, super().variance_factor()), self.sampling.refinement**2)
