"""Section 2.1: nested Monte Carlo on a single level, which the paper improves on.

With M scenarios of N inner samples, the variance is O(1 / M) and the bias is c / N. So M grows as
tol**-2 and N as 1 / tol. With `Fixed(N)` that costs O(tol**-3) (Gordy and Juneja, Management
Science 56(10), 2010). With `Capped.reaching(N)` it costs O(tol**-2.5) (Broadie, Du and Moallemi,
Management Science 57(6), 2011).
"""

import math
from dataclasses import dataclass

import numpy as np

from .adaptive import algorithm_1
from .payoffs import Floats
from .scheme import Counts, Pilot, Scheme


def inner_samples(constant: float, tol: float) -> float:
    """Return the best N. The cost, N / (tol**2 - (c / N)**2), is least at a bias of tol / 3**.5."""
    return constant * math.sqrt(3) / tol


@dataclass(frozen=True)
class Capped(Scheme):
    """One level with N = min(most, 3 sqrt(most) / delta), found by doubling from `least`.

    The factor 3 is ours. Like Algorithm 1's C, it is the standard errors that count as near.
    """

    least: int
    most: int

    @classmethod
    def reaching(cls, cap: int) -> "Capped":
        """Return the rule for a cap. Its first pilot is O(sqrt(cap)), like the mean of N."""
        doublings = max(int(math.log2(cap / 9) / 2), 0)
        least = math.ceil(cap / 2**doublings)
        return cls(least, least * 2**doublings)

    def most_samples(self, level: int) -> int:
        """Return the cap."""
        return self.most

    def sizes(self, level: int, scenarios: int, pilot: Pilot) -> Counts:
        """Give each scenario samples in inverse proportion to its delta."""

        def target(delta: Floats) -> Floats:
            return 3 * math.sqrt(self.most) / np.maximum(delta, 1e-100)

        return algorithm_1(pilot, scenarios, self.least, self.most, target)

    def typical_work(self, level: int) -> int:
        """Guess the work per scenario."""
        return min(self.most, 16 * self.least)
