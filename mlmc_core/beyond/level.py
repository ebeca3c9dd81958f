"""One term of the default's telescoping sum: quasi-random scenarios, dealt to scrambles."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._driver.level import Level, Tally, Task
from .._engine import Chunk, InnerSampler
from ..method import Samples
from ..method.payoffs import Floats
from .guide import Guide
from .sequential import Sequential, sample_sequentially
from .window import count_above

#: The independent scrambles of the scenarios. Their scatter gives the error to within an eighth.
SCRAMBLES = 32


@dataclass(frozen=True)
class QuasiTally(Tally):
    """A `Tally` that keeps the scrambles apart."""

    #: The sums of fine and of diff in each scramble.
    sums: Floats
    #: For a window, the counts of `count_above`: with weights, for four powers of them.
    above: Floats = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True)
class QuasiLevel(Level):
    """A `Level` by the sequential rule."""

    sampling: Sequential
    guide: Guide | None = None
    #: If positive, the thresholds of interest fill this distance on either side of `threshold`.
    window: float = 0.0

    def chunk(self, first: int, count: int, task: Task | None = None) -> Chunk:
        """Return the work on a range of quasi-random scenarios."""
        return replace(super().chunk(first, count, task), replicates=SCRAMBLES, steer=self.guide)

    def samples(self, sampler: InnerSampler) -> Samples:
        """Draw the term for each scenario."""
        levels = [self.number, self.number - 1][: 1 + self.coupled]
        excess = self.payoff.has_units
        return sample_sequentially(sampler, self.sampling, levels, excess, self.window)

    def summary(self, samples: Samples, sampler: InnerSampler) -> QuasiTally:
        """Weigh the samples, and add them up by scramble too."""
        if (weights := sampler.weights) is not None:
            samples = samples._replace(fine=samples.fine * weights, diff=samples.diff * weights)
        scramble = sampler.scenarios.numbers.view(np.int64) % SCRAMBLES
        sums = [np.bincount(scramble, x, SCRAMBLES) for x in (samples.fine, samples.diff)]
        tally = QuasiTally(**vars(super().summary(samples, sampler)), sums=np.array(sums))
        if not self.window:
            return tally
        powers: list[Any] = [None] if weights is None else [weights**k for k in range(1, 5)]
        above = [count_above(samples, self.window, scramble, SCRAMBLES, w) for w in powers]
        return replace(tally, above=np.vstack(above))
