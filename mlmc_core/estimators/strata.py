"""Stratified scenarios, to resolve corrections that plain sampling would drown in noise."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

from scipy.special import ndtr

from .. import _checks as checks


@dataclass(frozen=True)
class Strata:
    """A division of the scenarios by their first normal, ``u[0]``, for `level_statistics`.

    Parameters
    ----------
    edges : sequence of float
        Increasing values of ``u[0]`` that separate the strata.
    shares : sequence of float
        The relative number of scenarios in each stratum: one more entry than `edges`. Every
        stratum gets at least two scenarios.
    """

    edges: Sequence[float]
    shares: Sequence[float]

    def __post_init__(self) -> None:
        object.__setattr__(self, "edges", tuple(checks.number("edges", x) for x in self.edges))
        object.__setattr__(
            self, "shares", tuple(checks.number("shares", x, 0) for x in self.shares)
        )
        if len(self.shares) != len(self.edges) + 1 or len(self.shares) > 2**12:
            raise ValueError("shares must have one more entry than edges, and at most 4096")
        if any(low >= high for (low, high), _ in divide(self, 0)):
            raise ValueError("edges must increase, and leave some probability in every stratum")


def divide(strata: Strata, scenarios: int) -> list[tuple[tuple[float, float], int]]:
    """Return each stratum's range of probability, and its part of the scenarios."""
    spans = itertools.pairwise(float(ndtr(x)) for x in (-math.inf, *strata.edges, math.inf))
    each = scenarios / sum(strata.shares)
    return [(span, max(round(each * s), 2)) for span, s in zip(spans, strata.shares, strict=True)]
