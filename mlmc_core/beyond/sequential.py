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
from typing import Any, ClassVar, Protocol

import numpy as np
from numpy.typing import NDArray

from .. import _checks as checks
from ..method import Sampler, Samples, heaviside
from ..method.payoffs import Floats
from ..method.scheme import Indices

#: The error of an inner mean is judged from this many blocks, of at least this many samples.
BLOCKS, SMALLEST_BLOCK = 8, 16
#: How many times its first samples a scenario on level 0 may get.
REACH = 64


class QuasiSampler(Sampler, Protocol):
    """A sampler that can also extend each scenario's sequence of Sobol points."""

    has_plain_normals: bool

    def stretch(
        self, which: Any, first: int, size: int, blocks: int, variances: bool
    ) -> tuple[Floats, Floats]:
        """Return the means, and perhaps variances, of blocks from point `first` on."""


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
            raise ValueError(f"n0 must be a power of two, not {self.n0}")

    def most_samples(self, level: int) -> int:
        """Return the cap on a scenario's samples."""
        return int(REACH * self.n0 * 4**level)

    def typical_work(self, level: int) -> int:
        """Guess the work per scenario."""
        return int(4 * self.n0 * 2**level)


def sample_sequentially(
    sampler: QuasiSampler, scheme: Sequential, levels: list[int], excess: bool, window: float
) -> Samples:
    """Draw the step, or the `excess`, by the rule of a fine and perhaps a coarse level."""
    means, sizes = refine(sampler, scheme, levels, excess, window)
    values = heaviside(means)
    if excess:
        # The excess is the step times a fresh estimate of the loss. Fine and coarse share
        # that estimate, so they differ only where their steps do.
        fresh = np.where(values.any(axis=0), 2 * sizes.max(axis=0), 0)
        for size in np.unique(fresh[fresh > 0]):
            which = np.flatnonzero(fresh == size)
            values[:, which] *= sampler.means(which, int(size), 1, False)[:, 0]
    fine = values[0]
    if len(levels) == 1:
        return Samples(fine, fine, means[0], sizes[0])
    return Samples(fine, fine - values[1], means[0], sizes[0], means[1])


def refine(
    sampler: QuasiSampler, scheme: Sequential, levels: list[int], excess: bool, window: float
) -> tuple[Floats, Floats]:
    """Return the mean and the size at which each level's rule stops, as [rule, scenario]."""
    # A lower cap where more samples buy less: near the kink of the max payoff, where a wrong
    # side costs little, and if some normals are plain ones, whose error falls slowly.
    thrift = (16 if excess else 1) * (4 if sampler.has_plain_normals else 1)

    def enough(level: int, n: int, mean: Floats, error: Floats) -> NDArray[np.bool_]:
        most = scheme.most_samples(level) // thrift
        if not scheme.n0 * 2**level <= n < most:
            return np.full(len(mean), n >= most)
        distance = np.abs(mean)
        if window:
            # Every point of the window is a threshold, but only to a finite resolution.
            distance = np.maximum(distance - window, window / 2**level / 2)
        return np.asarray(distance >= scheme.confidence * (most / n) ** (1 / 12) * error)

    means, sizes = np.zeros((2, len(levels), len(sampler)))
    sample = _InnerSample(sampler, scheme.n0, scheme.n0 * 2 ** min(levels))
    while True:
        active, (mean, error) = sample.active, sample.mean_and_error()
        for rule, level in enumerate(levels):
            stop = (sizes[rule, active] == 0) & enough(level, sample.n, mean, error)
            means[rule, active[stop]], sizes[rule, active[stop]] = mean[stop], sample.n
        going_on = np.flatnonzero((sizes[:, active] == 0).any(axis=0))
        if not len(going_on):
            return means, sizes
        sample.double(going_on)


class _InnerSample:
    """The first n Sobol points of each active scenario, held as the means of consecutive blocks."""

    def __init__(self, sampler: QuasiSampler, n0: int, n: int):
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
        if len(self.means) == BLOCKS:
            return mean, np.sqrt(scatter / (BLOCKS - 1))
        return mean, np.sqrt((scatter + self.variances.mean(axis=0)) / self.n)

    def double(self, which: Indices) -> None:
        """Keep only some scenarios, and draw as many samples again for them."""
        self.active, kept = self.active[which], self.means[:, which]
        means, variances = self._draw(self.active, first=self.n, total=2 * self.n)
        self.means = np.vstack(
            [(kept[::2] + kept[1::2]) / 2 if len(kept) == BLOCKS else kept, means]
        )
        if len(self.means) < BLOCKS:
            self.variances = np.vstack([self.variances[:, which], variances])
        self.n *= 2

    def _draw(self, which: Indices | slice, first: int, total: int) -> tuple[Floats, Floats]:
        # Starting a block costs more the more normals a sample has.
        smallest = SMALLEST_BLOCK * (2 if self.sampler.has_plain_normals else 1)
        size = max(total // BLOCKS, min(smallest, self.n0))
        few = total // size < BLOCKS
        means, variances = self.sampler.stretch(which, first, size, (total - first) // size, few)
        return means.T.copy(), variances.T.copy()
