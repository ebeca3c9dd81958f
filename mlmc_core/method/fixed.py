"""Section 2.2: the same N_l in every scenario. A probability then costs O(tol**-2.5)."""

from dataclasses import dataclass

import numpy as np

from .. import _checks as checks
from .scheme import Counts, Pilot, Scheme


@dataclass(frozen=True)
class Fixed(Scheme):
    """The same number of inner samples for every scenario: N_l = n0 * growth**l.

    Parameters
    ----------
    n0 : int
        N_0, the inner samples on level 0.
    growth : int
        The factor between levels. The paper uses 2 and 4.
    antithetic : bool
        Whether the fine and the coarse estimate share their samples.
    """

    n0: int = 32
    growth: int = 2
    antithetic: bool = True

    def __post_init__(self) -> None:
        checks.fields(self, checks.integer, n0=(1, 2**32), growth=(2, 64))
        checks.fields(self, checks.flag, antithetic=())

    def most_samples(self, level: int) -> int:
        """Return N_l."""
        return int(self.n0 * self.growth**level)

    def sizes(self, level: int, scenarios: int, pilot: Pilot) -> Counts:
        """Give every scenario N_l, without looking at it."""
        return np.full(scenarios, self.most_samples(level))

    @property
    def slowest(self) -> float:
        """The factor by which the bias is sure to fall: with a fixed N it is O(1 / N)."""
        return self.refinement
