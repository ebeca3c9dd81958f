"""One term of the default's telescoping sum: quasi-random scenarios, dealt to scrambles."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._driver.level import Level, Tally, Task, Values
from .._engine import Chunk, InnerSampler
from ..method import Samples
from ..method.payoffs import Floats
from .audit import audit
from .guide import Guide
from .heavy_tail import LARGEST
from .jumps import Stakes, least_error, nearest_atom, sorted_by_size
from .sequential import Rule, Sequential
from .window import count_above

#: The independent scrambles of the scenarios. Their scatter gives the error to within an eighth.
SCRAMBLES = 32


@dataclass(frozen=True)
class QuasiTally(Tally):
    """A `Tally` with what the default needs to judge its own errors."""

    #: The sums of fine and of diff in each scramble.
    sums: Floats
    #: For a window, the counts of `count_above`, for the powers 1 to 4 of any weights.
    above: Floats
    #: The weight of the scenarios over the threshold, and of those that end within a jump of it.
    over: float
    unresolved: float
    #: The weight at the point of the lattice nearest the threshold, if the means lie on one.
    atom: float
    #: The sum of the scenarios' caps, which depend on the model as well as on the level.
    caps: int
    #: What `jump_that_matters`, `proven_bias` and `ParetoTail` need.
    stakes: Stakes
    audited: Floats
    largest: Values


@dataclass(frozen=True)
class QuasiLevel(Level):
    """A `Level` by the sequential rule."""

    sampling: Sequential
    guide: Guide | None = None
    jump: float = 0.0
    window: float = 0.0
    audits: bool = False

    def chunk(self, first: int, count: int, task: Task | None = None) -> Chunk:
        """Return the work on a range of quasi-random scenarios."""
        return replace(super().chunk(first, count, task), replicates=SCRAMBLES, steer=self.guide)

    def rule(self, plain_normals: bool) -> Rule:
        """Return the rule that stops each scenario."""
        return Rule(self.sampling, self.payoff.has_units, plain_normals, self.jump, self.window)

    def samples(self, sampler: InnerSampler) -> Samples:
        """Draw the term for each scenario."""
        return self.rule(sampler.has_plain_normals).sample(sampler, self.number, self.coupled)[0]

    def tally(self, sampler: InnerSampler) -> QuasiTally:
        """Draw the term for each scenario, weigh it, and summarise."""
        rule, numbers = self.rule(sampler.has_plain_normals), sampler.scenarios.numbers
        samples, (surprised, jumps, stakes) = rule.sample(sampler, self.number, self.coupled)
        weights = np.ones(len(sampler)) if sampler.weights is None else sampler.weights
        samples = samples._replace(fine=samples.fine * weights, diff=samples.diff * weights)
        means, sizes, cap = samples.loss, samples.inner_samples, rule.cap(self.number)

        audited = np.empty(0)
        if self.audits:
            rng = np.random.default_rng([*self.key, self.number, int(numbers[0])])
            audited = audit(sampler, means, sizes, cap, self.window, rule.excess, rng)
        scramble, above = numbers.view(np.int64) % SCRAMBLES, []
        if self.window:
            powers: list[Any] = [weights**k for k in range(1, 5)] if self.guide else [None]
            coarse = means - np.inf if samples.coarse_loss is None else samples.coarse_loss
            above = [
                count_above(means, coarse, self.window, scramble, SCRAMBLES, w) for w in powers
            ]
        return QuasiTally(
            **vars(Tally.of(samples, sampler.work, self.order)),
            sums=np.array([np.bincount(scramble, x, SCRAMBLES) for x in samples[:2]]),
            above=np.array(above),
            over=weights[means >= 0].sum(),
            unresolved=weights[(sizes >= cap) & (abs(means) < least_error(self.jump, cap))].sum(),
            atom=nearest_atom(means, weights, self.jump / sizes),
            caps=cap * len(sampler),
            stakes=sorted_by_size(jumps, stakes * weights[surprised]),
            audited=audited,
            largest=Values(samples.fine[(samples.fine > 0) & rule.excess], 0, LARGEST).merge([]),
        )
