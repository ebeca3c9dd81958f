"""The default scheme: quasi-random points, and samples that are kept rather than thrown away.

Three ideas that came after the paper:

- Inner samples are scrambled Sobol points (Xu, He and Wang, arXiv:2011.11898).
- A scenario's samples are doubled until its side of the threshold is clear, and the same samples
  give the answer (Haji-Ali, Spence and Teckentrup, SIAM J. Numer. Anal. 60(4), 2022). Stopping
  on a lucky run makes a small bias, which the later levels remove like any other.
- Scenarios are scrambled Sobol points too, which stratifies them. Their error comes from
  comparing independent scrambles.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _checks as checks
from .._engine import InnerSampler
from ..method import Samples, heaviside
from ..method.payoffs import Floats
from ..method.scheme import Indices
from .jumps import least_error, surprises

#: The error of an inner mean is judged from this many blocks: fewer give a wild error, and more
#: hide the quasi-random gain. A block has at least the samples that fill one vector.
SCATTER_BLOCKS, SMALLEST_BLOCK = 8, 16
#: How many times its first samples a scenario on level 0 may get. Few scenarios need that many,
#: so a high cap is cheap, and it saves three levels.
REACH = 64


@dataclass(frozen=True)
class Sequential:
    """Quasi-random sampling that refines each scenario until its side of the threshold is clear.

    On level l a scenario gets from n0 * 2**l to at most 64 * n0 * 4**l inner samples. It pays to
    put a model's most important normals first: 8 inner and 32 outer ones are quasi-random.

    Parameters
    ----------
    n0 : int
        The fewest inner samples: a power of two, at least 16.
    confidence : float
        How many standard errors from the threshold count as clear, at least 1. More are asked
        of a scenario that stops early.
    """

    n0: int = 32
    confidence: float = 3.0

    refinement: ClassVar[int] = 4
    slowest: ClassVar[int] = 2

    def __post_init__(self) -> None:
        checks.fields(self, checks.integer, n0=(SMALLEST_BLOCK, 2**20))
        checks.fields(self, checks.at_least, confidence=(1,))
        if self.n0.bit_count() > 1:
            raise ValueError(f"n0 must be a power of two, such as 32, not {self.n0}")

    def most_samples(self, level: int) -> int:
        """Return the cap on a scenario's samples."""
        return int(REACH * self.n0 * 4**level)

    def typical_work(self, level: int) -> int:
        """Guess the work per scenario."""
        return int(4 * self.n0 * 2**level)


class Surprises(NamedTuple):
    """The jumps that scenarios met, and how many like them each could carry over the threshold."""

    scenarios: Indices
    jumps: Floats
    stakes: Floats


@dataclass(frozen=True)
class Rule:
    """When a scenario has had enough samples."""

    scheme: Sequential
    excess: bool = False
    plain_normals: bool = False
    #: How far one sample is taken to be able to move a sum; see `jumps`.
    jump: float = 0.0
    #: If positive, the thresholds of interest fill this distance on either side of zero.
    window: float = 0.0

    def cap(self, level: int) -> int:
        """Return the most samples of a scenario."""
        # Lower where more samples buy less: near the kink of the max payoff, where a wrong side
        # costs little, and if some normals are plain ones, whose error falls slowly.
        thrift = (16 if self.excess else 1) * (4 if self.plain_normals else 1)
        return self.scheme.most_samples(level) // thrift

    def distance(self, level: int, mean: Floats) -> Floats:
        """Every point of a window is a threshold, but only to a resolution that the level sets."""
        return np.asarray(np.maximum(np.abs(mean) - self.window, self.window / 2**level / 2))

    def enough(self, level: int, n: int, mean: Floats, error: Floats) -> NDArray[np.bool_]:
        """Tell which scenarios stop at `n` samples."""
        cap = self.cap(level)
        if not self.scheme.n0 * 2**level <= n < cap:
            return np.full(len(mean), n >= cap)
        # An early stop must be clearer, so that its mistakes too die out from level to level.
        confidence = self.scheme.confidence * (cap / n) ** (1 / 12)
        error = np.maximum(error, least_error(self.jump, n))
        return np.asarray(self.distance(level, mean) >= confidence * error)

    def refine(self, sampler: InnerSampler, levels: list[int]) -> tuple[Floats, Floats, Surprises]:
        """Return the mean and the size at which each level stops, as [level, scenario]."""
        means, sizes = np.zeros((2, len(levels), len(sampler)))
        sample = _InnerSample(sampler, self.scheme.n0, self.scheme.n0 * 2 ** min(levels))
        met = [Surprises(np.empty(0, np.intp), np.empty(0), np.empty(0))]
        while True:
            active, n, (mean, error) = sample.active, sample.n, sample.mean_and_error()
            for i, level in enumerate(levels):
                stop = (sizes[i, active] == 0) & self.enough(level, n, mean, error)
                means[i, active[stop]], sizes[i, active[stop]] = mean[stop], n
            on = np.flatnonzero((sizes[:, active] == 0).any(axis=0))
            if not len(on):
                return means, sizes, Surprises(*map(np.concatenate, zip(*met, strict=True)))
            sample.double(on)
            jumps = surprises(mean[on], error[on], n, sample.means)
            which, jumps = on[jumps > 0], jumps[jumps > 0]
            # By Markov's inequality, the share that can cross is the mean move over the distance.
            room = n * (self.distance(levels[0], mean[which]) + error[which])
            met.append(Surprises(active[which], jumps, jumps / np.maximum(room, jumps * 2.0**-32)))

    def sample(self, sampler: InnerSampler, level: int, coupled: bool) -> tuple[Samples, Surprises]:
        """Draw the step, or the excess, on a level and perhaps on the one before."""
        means, sizes, met = self.refine(sampler, [level, level - 1][: 1 + coupled])
        values = heaviside(means)
        if self.excess:
            # The excess is the step times a fresh estimate of the loss. Fine and coarse share
            # that estimate, so they differ only where their steps do.
            fresh = np.where(values.any(axis=0), 2 * sizes.max(axis=0), 0)
            for size in np.unique(fresh[fresh > 0]):
                which = np.flatnonzero(fresh == size)
                values[:, which] *= sampler.means(which, int(size), 1, False)[:, 0]
        fine = values[0]
        if not coupled:
            return Samples(fine, fine, means[0], sizes[0]), met
        return Samples(fine, fine - values[1], means[0], sizes[0], means[1]), met


class _InnerSample:
    """The first n Sobol points of each active scenario, held as the means of consecutive blocks."""

    def __init__(self, sampler: InnerSampler, n0: int, n: int):
        self.sampler, self.n0, self.n = sampler, n0, n
        self.active = np.arange(len(sampler))
        self.means, self.variances = self._draw(slice(None), first=0, total=n)

    def mean_and_error(self) -> tuple[Floats, Floats]:
        """Each block is itself an even point set, so their scatter shows the quasi-random gain.

        As the blocks fill each other's gaps, this error is on the safe side. With too few of
        them it is the plain Monte Carlo error.
        """
        mean = self.means.mean(axis=0)
        scatter = ((self.means - mean) ** 2).mean(axis=0)
        if len(self.means) == SCATTER_BLOCKS:
            return mean, np.sqrt(scatter / (SCATTER_BLOCKS - 1))
        return mean, np.sqrt((scatter + self.variances.mean(axis=0)) / self.n)

    def double(self, which: Indices) -> None:
        """Keep only some scenarios, and draw as many samples again for them."""
        self.active, kept = self.active[which], self.means[:, which]
        means, variances = self._draw(self.active, first=self.n, total=2 * self.n)
        if len(kept) == SCATTER_BLOCKS:  # Join them in pairs, to the size of the new blocks.
            kept = (kept[::2] + kept[1::2]) / 2
        self.means = np.vstack([kept, means])
        if len(self.means) < SCATTER_BLOCKS:
            self.variances = np.vstack([self.variances[:, which], variances])
        self.n *= 2

    def _draw(self, which: Indices | slice, first: int, total: int) -> tuple[Floats, Floats]:
        # Starting a block costs more the more normals a sample has.
        smallest = SMALLEST_BLOCK * (2 if self.sampler.has_plain_normals else 1)
        size = max(total // SCATTER_BLOCKS, min(smallest, self.n0))
        few = total // size < SCATTER_BLOCKS
        means, variances = self.sampler.stretch(which, first, size, (total - first) // size, few)
        return means.T.copy(), variances.T.copy()
