"""Sample the loss on ladders of outer and of inner steps, mostly where it is large."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._engine import INNER, OUTER, RUNGS, LadderSampler
from ...method.payoffs import Floats
from ...method.scheme import Indices

#: A scenario looks low when it is this many errors below the bar. One in THIN of those goes on.
ERRORS_BELOW_BAR, THIN = 2.0, 4


@dataclass(frozen=True)
class Survey:
    """The scenarios that were kept. Rung 0 has the most steps, and is the same on both ladders."""

    #: Two independent estimates of each loss, as [OUTER or INNER, estimate, rung, scenario].
    losses: Floats
    #: The same, but from fresh and more samples in the band. Only their differences are used.
    changes: Floats
    #: The mean size and mean square of one sample's change, as [ladder, 2, rung, scenario].
    moves: Floats
    #: How many of the scenarios drawn each one stands for.
    weights: Floats
    #: The largest state, as [ladder, rung].
    largest: Floats
    total_work: int
    time_steps: int

    def merge(self, others: Sequence["Survey"]) -> "Survey":
        """Pool with other surveys."""
        parts = [self, *others]
        return Survey(
            np.concatenate([part.losses for part in parts], axis=-1),
            np.concatenate([part.changes for part in parts], axis=-1),
            np.concatenate([part.moves for part in parts], axis=-1),
            np.concatenate([part.weights for part in parts]),
            np.max([part.largest for part in parts], axis=0),
            sum(part.total_work for part in parts),
            sum(part.time_steps for part in parts),
        )

    def blew_up(self, ladder: int) -> bool:
        """Tell whether some rung's paths were lost, or went far further than another's."""
        sizes = self.largest[ladder] + 1
        return not (np.isfinite(sizes).all() and sizes.max() <= 1000 * sizes.min())


@dataclass(frozen=True)
class Design:
    """Where a survey spends its inner samples. A poor design adds noise, and hides nothing."""

    #: The inner steps on rung 0.
    steps: int
    #: The samples of one estimate: in any scenario, and where the loss is in the `band`.
    samples: int = 16
    close_samples: int = 16
    band: tuple[float, float] = (-math.inf, math.inf)
    #: Of the scenarios that are clearly below the `bar`, one in `stride` is kept: a power of 2.
    bar: float = -math.inf
    stride: int = 1
    #: Where dates make paths long, they take this many times fewer steps for a rough loss.
    haste: int = 1

    def __call__(self, sampler: LadderSampler) -> Survey:
        """Survey one chunk's scenarios."""
        kept, weights = self._race(sampler)
        losses, moves = np.empty((2, 2, RUNGS, len(kept))), np.empty((2, 2, RUNGS - 1, len(kept)))
        for estimate in range(2):
            inner, moves[INNER] = sampler.means(kept, self.samples, self.steps, [0], RUNGS)
            # Fewer inner steps show well enough what a change of scenario does to the loss.
            fewer = self.steps // max(self.haste, 4)
            outer, moves[OUTER] = sampler.means(kept, self.samples, fewer, range(RUNGS))
            losses[:, estimate] = outer - outer[0] + inner[0], inner
        # One that is missed keeps all of its noise, so any of the finer rungs may claim it.
        changes, finer = losses.copy(), losses[INNER, :, :-1]
        inside = (finer.max(axis=1) >= self.band[0]) & (finer.min(axis=1) <= self.band[1])
        close = np.flatnonzero(inside.any(axis=0))
        for better in changes[INNER] if self.close_samples > self.samples else ():
            more = kept[close], self.close_samples, self.steps, [0], RUNGS
            better[:, close], moves[INNER][..., close] = sampler.means(*more)
        accounts = sampler.largest, sampler.work, sampler.time_steps
        return Survey(losses, changes, moves, weights, *accounts)

    def _race(self, sampler: LadderSampler) -> tuple[Indices, Floats]:
        """Double the samples, and each time thin out the low scenarios and weight those left.

        So one that only looked low at first is not lost, and gets no great weight.
        """
        active, weights = np.arange(len(sampler.numbers)), np.ones(len(sampler.numbers), int)
        if self.stride == 1:
            return active, 1.0 * weights
        size, steps = max(self.samples // 32, 4), self.steps // self.haste
        first, second = (sampler.means(active, size, steps, [0, -1])[0] for _ in range(2))
        # One that is high on the last outer rung counts too. Shared samples soon show the gap.
        bars = self.bar - np.maximum(np.diff(first + second, axis=0)[0] / 2, 0)
        means, fresh = first[0], second[0]
        while True:
            errors, means, size = np.abs(means - fresh) / 2, (means + fresh) / 2, 2 * size
            # Large losses often have the most noise, and they are the ones that matter.
            upper = errors[means >= np.median(means)]
            error = np.maximum(errors, np.sqrt(np.sum(upper**2) / max(len(upper), 1)))
            low = means + ERRORS_BELOW_BAR * error < bars[active]
            last = size >= self.samples
            weights[low] = self.stride if last else np.minimum(THIN * weights[low], self.stride)
            going_on = sampler.numbers[active] % weights == 0
            active, means, weights = active[going_on], means[going_on], weights[going_on]
            if last or not len(active):
                return active, 1.0 * weights
            fresh = sampler.means(active, size, steps, [0])[0][0]
