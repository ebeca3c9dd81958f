"""The default scheme: quasi-random points, and samples that are kept rather than thrown away.

Three ideas that came after the paper:

- Inner samples are scrambled Sobol points (Xu, He and Wang, arXiv:2011.11898).
- A scenario's samples are doubled until its side of the threshold is clear, and the same samples
  give the answer (Haji-Ali, Spence and Teckentrup, SIAM J. Numer. Anal. 60(4), 2022). Stopping
  on a lucky run makes a small bias, which the later levels remove like any other.
- Scenarios are scrambled Sobol points too, which stratifies them. Their error comes from
  comparing independent scrambles.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .. import _checks as checks
from .._engine.backends.base import Backend, Blocks, Floats, Scenarios
from .._engine.streams import sobol
from .._engine.streams.philox import Purpose, scramble_seeds
from ..estimators.level import Level, Samples, Sampling
from ..method.scheme import store

#: The error of an inner mean is judged from this many blocks, of at least this many samples.
BLOCKS, SMALLEST_BLOCK = 8, 16
#: How many times its first samples a scenario on level 0 may get.
REACH = 64


@dataclass(frozen=True)
class Sequential(Sampling):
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

    _replicates = 32
    # Each restart costs another long search for rare corrections, which R_l does not see.
    _least_growth = 2
    # Quasi-random variances keep falling, so early ones would refuse jobs that fit.
    _work_before_projecting = 2**26

    def __post_init__(self) -> None:
        n0 = checks.integer("n0", self.n0, SMALLEST_BLOCK, 2**20)
        if n0.bit_count() > 1:
            raise ValueError(f"n0 must be a power of two, not {n0}")
        store(self, n0=n0, confidence=checks.at_least("confidence", self.confidence, 1))

    @property
    def _refinement(self) -> int:
        return 4

    @property
    def _slowest(self) -> int:
        return 2

    def _most_samples(self, level: int) -> int:
        return int(REACH * self.n0 * 4**level)

    def _typical_work(self, level: int) -> int:
        return int(4 * self.n0 * 2**level)

    def _next_total(self, drawn: int, wanted: float) -> int:
        # Quasi-random errors fall faster than the allocation assumes, so look again sooner.
        return math.ceil(min(wanted, 2 * drawn))

    def _rounded_up(self, total: int) -> int:
        # Sobol points are most even in runs of a power of two; these add at most an eighth.
        run = max(2 ** (total.bit_length() - 4), self._replicates)
        return int(-(-total // run) * run)

    def _uniforms(self, backend: Backend, level: Level, first: int, count: int) -> Floats:
        """Deal scenarios out to the scrambles in turn; plain uniforms fill in the low bits."""
        uniforms = super()._uniforms(backend, level, first, count)
        each = self._replicates
        points = np.arange(first // each, -(-(first + count) // each)).astype(np.uint32)
        dims = min(len(uniforms), sobol.OUTER_DIMS)
        stream = level.stream(Purpose.SCENARIO)
        seeds = scramble_seeds(stream, np.arange(each, dtype=np.uint64), dims)
        x = sobol.points(points, dims)[:, :, None]
        words = sobol.scramble(x, seeds[:, None, :]).reshape(dims, -1)[:, first % each :][:, :count]
        uniforms[:dims] = np.minimum((words + uniforms[:dims]) * 2.0**-32, 1 - 2.0**-53)
        return uniforms

    def _sample(self, backend: Backend, level: Level, scenarios: Scenarios) -> Samples:
        numbers = [level.number, level.number - 1][: 1 + level.coupled]
        means, sizes = self._refine(backend, level, scenarios, numbers)
        work = sizes.max(axis=0)
        values = (means >= 0).astype(float)
        if level.payoff.has_units:
            # The excess is the step times a fresh estimate of the loss. Fine and coarse share
            # that estimate, so they differ only where their steps do.
            fresh = np.where(values.any(axis=0), 2 * work, 0)
            for size in np.unique(fresh[fresh > 0]):
                which = np.flatnonzero(fresh == size)
                blocks = Blocks(level.stream(Purpose.ESTIMATE, quasi=True), int(size))
                values[:, which] *= backend.means(scenarios[which], blocks, level.threshold)[:, 0]
            work = work + fresh
        fine = values[0]
        diff = fine - values[1] if level.coupled else fine
        return Samples(fine, diff, means[0], sizes[0], work, means[1] if level.coupled else None)

    def _refine(
        self, backend: Backend, level: Level, scenarios: Scenarios, numbers: list[int]
    ) -> tuple[Floats, Floats]:
        """Return the mean and the size at which each level's rule stops, as [rule, scenario]."""
        means, sizes = np.zeros((2, len(numbers), len(scenarios)))
        active = np.arange(len(scenarios))
        # A lower cap where more samples buy less: near the kink of the max payoff, where a wrong
        # side costs little, and if some normals are plain ones, whose error falls slowly.
        thrift = 16 if level.payoff.has_units else 1
        thrift *= 4 if backend.model.inner_dim > sobol.INNER_DIMS else 1
        sample = _InnerSample(backend, level, scenarios, self.n0, self.n0 * 2 ** min(numbers))
        while True:
            mean, error = sample.mean_and_error()
            for rule, number in enumerate(numbers):
                stop = (sizes[rule, active] == 0) & self._enough(
                    level, number, thrift, sample.n, mean, error
                )
                means[rule, active[stop]], sizes[rule, active[stop]] = mean[stop], sample.n
            going_on = np.flatnonzero((sizes[:, active] == 0).any(axis=0))
            if not len(going_on):
                return means, sizes
            active = active[going_on]
            sample.double(going_on)

    def _enough(
        self, level: Level, number: int, thrift: int, n: int, mean: Floats, error: Floats
    ) -> NDArray[np.bool_]:
        most = self._most_samples(number) // thrift
        if not self.n0 * 2**number <= n < most:
            return np.full(len(mean), n >= most)
        distance = np.abs(mean)
        if level.window:
            # Every point of the window is a threshold, but only to a finite resolution.
            distance = np.maximum(distance - level.window, level.window / 2**number / 2)
        return np.asarray(distance >= self.confidence * (most / n) ** (1 / 12) * error)


class _InnerSample:
    """The first n Sobol points of each scenario, held as the means of consecutive blocks."""

    def __init__(self, backend: Backend, level: Level, scenarios: Scenarios, n0: int, n: int):
        self.n0 = n0
        self.backend, self.level, self.scenarios, self.n = backend, level, scenarios, n
        self.means, self.variances = self._draw(first=0, total=n)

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

    def double(self, which: NDArray[np.intp]) -> None:
        """Keep only some scenarios, and draw as many samples again for them."""
        self.scenarios, kept = self.scenarios[which], self.means[:, which]
        means, variances = self._draw(first=self.n, total=2 * self.n)
        self.means = np.vstack(
            [(kept[::2] + kept[1::2]) / 2 if len(kept) == BLOCKS else kept, means]
        )
        if len(self.means) < BLOCKS:
            self.variances = np.vstack([self.variances[:, which], variances])
        self.n *= 2

    def _draw(self, first: int, total: int) -> tuple[Floats, Floats]:
        # Starting a block costs more the more normals a sample has.
        smallest = SMALLEST_BLOCK * (1 if self.backend.model.inner_dim <= sobol.INNER_DIMS else 2)
        size = max(total // BLOCKS, min(smallest, self.n0))
        stream = self.level.stream(Purpose.PILOT, quasi=True)
        request = (
            self.scenarios,
            Blocks(stream, size, (total - first) // size, first),
            self.level.threshold,
        )
        if total // size == BLOCKS:
            return self.backend.means(*request).T.copy(), np.empty(0)
        means, variances = self.backend.means_and_variances(*request)
        return means.T.copy(), variances.T.copy()
