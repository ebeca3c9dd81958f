"""A cheap search of plain scenarios for large losses, wherever they are.

It is a race (Maron and Moore, NIPS 6, 1993): every scenario starts with a few inner samples, and
only those that could still be above the threshold get as many again.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._engine import InnerSampler
from ..method.payoffs import Floats
from ..method.scheme import Indices
from .jumps import JUMP_BLOCKS, largest_surprise, least_error

#: A scenario drops out when it is this many errors below the threshold. A few wrong drops only
#: thin out the suspects.
ERRORS_TO_DROP = 2.0
#: The race ends when the error is this share of the loss's spread, finer than a guide can use,
#: or at about as many samples as the run itself will give a doubtful scenario.
FINISH, LONGEST = 0.25, 2**14


@dataclass(frozen=True)
class Race:
    """The error of an inner mean of 2, 4, 8, ... samples, and the spread of the loss."""

    errors: tuple[float, ...]
    spread: float
    jump: float

    @classmethod
    def judged_from(cls, blocks: Floats) -> "Race":
        """Measure them, from the means of consecutive pairs of samples as [pair, scenario]."""
        means, errors = blocks.mean(axis=0), []
        parts = blocks.reshape(JUMP_BLOCKS, -1, len(means)).mean(axis=1)
        jump = largest_surprise(parts, 2 * len(blocks))
        # Large losses often have the most noise, and they are the ones that must not drop out.
        upper = means >= np.quantile(means, 0.8)
        while len(blocks) >= 4:
            variances = blocks.var(axis=0, ddof=1)
            errors.append(math.sqrt(max(variances.mean(), variances[upper].mean())))
            blocks = (blocks[::2] + blocks[1::2]) / 2
        return cls(tuple(errors), math.sqrt(max(means.var() - variances.mean() / 4, 0)), jump)

    def error(self, n: int) -> float:
        """Return the error with `n` samples. Past those measured, expect no quasi-random gain."""
        known = min(n, 2 ** len(self.errors))
        scatter = self.errors[known.bit_length() - 2] * math.sqrt(known / n)
        return max(scatter, least_error(self.jump, n))

    def samples_for(self, share: float) -> int:
        """Return the samples that bring the error down to a `share` of the spread."""
        sizes = (2**k for k in range(1, LONGEST.bit_length()))
        return next((n for n in sizes if self.error(n) <= share * self.spread), LONGEST)

    @property
    def last(self) -> int:
        """The samples with which the race ends: enough that one wild sample cannot win it."""
        return max(self.samples_for(FINISH), 128)

    @property
    def margin(self) -> float:
        """The error of the means with which the race ends."""
        return self.error(self.last)

    def run(self, sampler: InnerSampler, bar: float) -> tuple[Indices, Floats]:
        """Return the scenarios that could be above the `bar` to the end, and their means."""
        n, last, active = min(self.samples_for(2), 256), self.last, np.arange(len(sampler))
        means = sampler.stretch(slice(None), 0, n, 1)[0][:, 0]
        while True:
            alive = means >= bar - ERRORS_TO_DROP * self.error(n)
            active, means = active[alive], means[alive]
            if n >= last or not len(active):
                return active, means
            means = (means + sampler.stretch(active, n, n, 1)[0][:, 0]) / 2
            n *= 2
