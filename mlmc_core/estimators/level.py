"""What a sampling scheme is given, and what it must return, for a batch of scenarios."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from .._engine.backends.base import Backend, Floats, Scenarios
from .._engine.streams.philox import MAX_INNER_SAMPLES, Key, Purpose, Stream
from ..method.payoffs import Payoff


@dataclass(frozen=True)
class Level:
    """One term of the telescoping sum. If not `coupled`, the coarse part is left out."""

    key: Key
    number: int
    threshold: float
    payoff: Payoff
    coupled: bool
    #: If positive, the thresholds of interest fill this distance on either side of `threshold`.
    window: float = 0.0

    def stream(self, purpose: Purpose, quasi: bool = False) -> Stream:
        """Return this level's random numbers for one purpose."""
        return Stream(self.key, self.number, purpose, quasi)


class Samples(NamedTuple):
    """One entry per scenario."""

    fine: Floats  #: the payoff with N_l inner samples
    diff: Floats  #: G_l: fine minus coarse
    loss: Floats  #: the estimate of L - threshold
    inner_samples: Floats  #: N_l
    work: Floats  #: all inner samples drawn
    coarse_loss: Floats | None = None  #: the coarse estimate, where there is a single one


class Sampling(ABC):
    """A rule for the inner samples on each level."""

    #: The number of independent scrambles that scenarios are dealt to; 0 if they are independent.
    _replicates: ClassVar[int] = 0
    #: In the search for a first level, the next one counts as at least this many times dearer.
    _least_growth: ClassVar[int] = 0
    #: The work after which the variances can be used to project the cost of a whole run.
    _work_before_projecting: ClassVar[int] = 0

    @property
    @abstractmethod
    def _refinement(self) -> int:
        """The factor by which the bias usually falls from one level to the next."""

    @property
    def _slowest(self) -> int:
        """The factor by which it is sure to fall."""
        return self._refinement

    @abstractmethod
    def _most_samples(self, level: int) -> int:
        """Return the largest number of inner samples that a scenario can get."""

    @abstractmethod
    def _typical_work(self, level: int) -> int:
        """Guess the work per scenario, to size chunks by."""

    @abstractmethod
    def _sample(self, backend: Backend, level: Level, scenarios: Scenarios) -> Samples:
        """Draw the level's term for each scenario."""

    def _reaches(self, level: int) -> bool:
        return self._most_samples(level) <= MAX_INNER_SAMPLES

    def _next_total(self, drawn: int, wanted: float) -> int:
        """Return the scenarios to draw up to: never so many that a poor variance wastes much."""
        goal = min(1.01 * wanted, 8 * drawn)
        # Stop short once, to spend the bulk on variances that are well known.
        return math.ceil(min(goal, 0.8 * wanted) if drawn < wanted / 2 else goal)

    def _rounded_up(self, total: int) -> int:
        """Return the first number of scenarios, from `total` on, that is good to stop at."""
        return total

    def _uniforms(self, backend: Backend, level: Level, first: int, count: int) -> Floats:
        return backend.uniforms(level.stream(Purpose.SCENARIO), first, count)
