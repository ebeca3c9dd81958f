"""Section 2.3, Algorithm 1: many inner samples near the threshold, and few far from it.

Nearness is delta = d / sigma: the distance d = |L - threshold| in units of the inner noise. The
variance falls as if all scenarios had N_0 4^l samples, for work that grows only as 2^l. A
probability then costs O(tol**-2 log(tol)**2).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as checks
from .payoffs import Floats
from .scheme import Counts, Pilot, Scheme


def algorithm_1(
    pilot: Pilot, scenarios: int, least: int, most: int, target: Callable[[Floats], Floats]
) -> Counts:
    """Double each scenario's samples until they reach the `target` for its estimated delta."""
    sizes = np.full(scenarios, most)
    undecided, n = np.arange(scenarios), least
    # A pilot and an estimate of n each would cost as much as going straight to the cap.
    while 2 * n < most and len(undecided):
        mean, variance = pilot(undecided, n)
        with np.errstate(divide="ignore", invalid="ignore"):
            delta = np.where(variance > 0, np.abs(mean) / np.sqrt(variance), np.inf)
        enough = n >= target(delta)
        sizes[undecided[enough]] = n
        undecided, n = undecided[~enough], 2 * n
    return sizes


@dataclass(frozen=True)
class Adaptive(Scheme):
    """The paper's Algorithm 1: from n0 * 2**l to n0 * 4**l samples, most near the threshold.

    Parameters
    ----------
    n0 : int
        N_0, the inner samples on level 0.
    r : float
        How fast N_l falls with the distance from the threshold, in (1, 2). The theory needs
        inner moments of order above 2r / (2 - r)**2, so heavy tails call for a small r.
    confidence : float
        C, at least 1: scenarios within C standard errors of the threshold get the most samples.
    antithetic : bool
        Whether the fine and the coarse estimate share their samples.
    """

    n0: int = 32
    r: float = 1.5
    confidence: float = 3.0
    antithetic: bool = True

    def __post_init__(self) -> None:
        checks.fields(self, checks.integer, n0=(1, 2**32))
        checks.fields(self, checks.number, r=(1, 2))
        checks.fields(self, checks.at_least, confidence=(1,))
        checks.fields(self, checks.flag, antithetic=())

    def most_samples(self, level: int) -> int:
        """Return the cap, N_0 4^l."""
        return int(self.n0 * 4**level)

    def target_samples(self, level: int, delta: ArrayLike) -> Floats:
        """Return the number of samples that Algorithm 1 aims at: the curves of Figure 1."""
        most = self.most_samples(checks.integer("level", level, 0))
        with np.errstate(divide="ignore", over="ignore"):
            share = (np.sqrt(float(most)) * np.abs(delta) / self.confidence) ** -self.r
        return np.asarray(most * np.clip(share, 2.0**-level, 1))

    def sizes(self, level: int, scenarios: int, pilot: Pilot) -> Counts:
        """Run Algorithm 1. On levels 0 and 1 it gives the cap at once."""
        least, most = self.n0 * 2**level, self.most_samples(level)
        return algorithm_1(pilot, scenarios, least, most, lambda d: self.target_samples(level, d))

    def typical_work(self, level: int) -> int:
        """Guess the work per scenario: a few times the least size."""
        return int(min(self.most_samples(level), 6 * self.n0 * 2**level))
