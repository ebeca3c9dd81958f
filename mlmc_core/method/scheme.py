"""The paper's sampling schemes and level estimators (Giles and Haji-Ali, sections 2 and 3).

A scheme first fixes N_l and N_{l-1} for each scenario. Fresh samples then estimate the payoff
at both sizes: from one shared set (antithetic) or from two independent ones.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks as checks
from .._engine.backends.base import Backend, Blocks, Floats, Scenarios
from .._engine.streams.philox import MAX_INNER_SAMPLES, Purpose
from ..estimators.level import Level, Samples, Sampling

Counts = NDArray[np.int64]
#: pilot(which, n) draws n fresh samples for some scenarios, and returns their means and variances.
Pilot = Callable[[NDArray[np.intp], int], tuple[Floats, Floats]]


class TwoStage(Sampling):
    """Chooses the sample sizes first, and estimates from other samples afterwards."""

    antithetic: bool

    @abstractmethod
    def _sizes(self, level: int, scenarios: int, pilot: Pilot) -> Counts:
        """Return N_l for each scenario. Of two sizes, one always divides the other."""

    def _sample(self, backend: Backend, level: Level, scenarios: Scenarios) -> Samples:
        work = np.zeros(len(scenarios))

        def sizes(number: int, purpose: Purpose) -> Counts:
            def pilot(which: NDArray[np.intp], n: int) -> tuple[Floats, Floats]:
                # Samples n to 2n - 1, so that no two rounds of doubling share one.
                blocks = Blocks(level.stream(purpose), size=n, first=n)
                mean, variance = backend.means_and_variances(
                    scenarios[which], blocks, level.threshold
                )
                work[which] += n
                return mean[:, 0], variance[:, 0]

            return self._sizes(number, len(scenarios), pilot)

        def estimate(purpose: Purpose, n_fine: Counts, n_coarse: Counts) -> Floats:
            work[:] += np.maximum(n_fine, n_coarse)
            return antithetic_payoffs(backend, level, purpose, scenarios, n_fine, n_coarse)

        n_fine = sizes(level.number, Purpose.PILOT)
        if not level.coupled:
            fine, _, loss = estimate(Purpose.ESTIMATE, n_fine, n_fine)
            return Samples(fine, fine, loss, n_fine.astype(float), work)

        n_coarse = sizes(level.number - 1, Purpose.COARSE_PILOT)
        if self.antithetic:
            fine, coarse, loss = estimate(Purpose.ESTIMATE, n_fine, n_coarse)
        else:
            fine, _, loss = estimate(Purpose.ESTIMATE, n_fine, n_fine)
            coarse, _, _ = estimate(Purpose.COARSE_ESTIMATE, n_coarse, n_coarse)
        return Samples(fine, fine - coarse, loss, n_fine.astype(float), work)


def antithetic_payoffs(
    backend: Backend,
    level: Level,
    purpose: Purpose,
    scenarios: Scenarios,
    n_fine: Counts,
    n_coarse: Counts,
) -> Floats:
    """Return the rows: fine payoff, coarse payoff and inner mean, all from the same samples.

    The larger size uses all of the samples at once. The smaller one splits them into blocks and
    averages the payoff over the blocks. Either of the two sizes may be the larger.
    """
    small, large = np.minimum(n_fine, n_coarse), np.maximum(n_fine, n_coarse)
    mean, split = np.empty((2, len(scenarios)))
    # The back end takes one shape at a time; the two sizes pack into one label.
    shapes = (large // small) << 33 | small
    for shape in np.unique(shapes):
        which = np.flatnonzero(shapes == shape)
        size = int(small[which[0]])
        blocks = Blocks(level.stream(purpose), size, count=int(large[which[0]]) // size)
        means = backend.means(scenarios[which], blocks, level.threshold)
        mean[which], split[which] = means.mean(axis=1), level.payoff.apply(means).mean(axis=1)
    whole = level.payoff.apply(mean)
    fine_is_larger = n_fine >= n_coarse
    return np.array(
        [np.where(fine_is_larger, whole, split), np.where(fine_is_larger, split, whole), mean]
    )


def store(scheme: Sampling, **checked: Any) -> None:
    """Set the fields of a frozen scheme to their checked values."""
    for name, value in checked.items():
        object.__setattr__(scheme, name, value)


@dataclass(frozen=True)
class Fixed(TwoStage):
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
        store(
            self,
            n0=checks.integer("n0", self.n0, 1, MAX_INNER_SAMPLES),
            growth=checks.integer("growth", self.growth, 2, 64),
            antithetic=checks.flag("antithetic", self.antithetic),
        )

    @property
    def _refinement(self) -> int:
        return self.growth

    def _most_samples(self, level: int) -> int:
        return int(self.n0 * self.growth**level)

    def _typical_work(self, level: int) -> int:
        return self._most_samples(level)

    def _sizes(self, level: int, scenarios: int, pilot: Pilot) -> Counts:
        return np.full(scenarios, self._most_samples(level))


@dataclass(frozen=True)
class Adaptive(TwoStage):
    """The paper's Algorithm 1: from n0 * 2**l to n0 * 4**l samples, most near the threshold.

    Parameters
    ----------
    n0 : int
        N_0, the inner samples on level 0.
    r : float
        How fast N_l falls with the distance from the threshold, in (1, 2). The theory needs
        inner moments of order above 2r / (2 - r)**2, so heavy tails call for a small r.
    confidence : float
        C, at least 1: scenarios within C standard errors of the threshold get the most samples.
    antithetic : bool
        Whether the fine and the coarse estimate share their samples.
    """

    n0: int = 32
    r: float = 1.5
    confidence: float = 3.0
    antithetic: bool = True

    def __post_init__(self) -> None:
        store(
            self,
            n0=checks.integer("n0", self.n0, 1, MAX_INNER_SAMPLES),
            r=checks.number("r", self.r, 1, 2),
            confidence=checks.at_least("confidence", self.confidence, 1),
            antithetic=checks.flag("antithetic", self.antithetic),
        )

    def target_samples(self, level: int, delta: ArrayLike) -> Floats:
        """Return the number of samples that Algorithm 1 aims at, for delta = d / sigma."""
        most = self._most_samples(checks.integer("level", level, 0))
        with np.errstate(divide="ignore", over="ignore"):
            share = (np.sqrt(float(most)) * np.abs(delta) / self.confidence) ** -self.r
        return np.asarray(most * np.clip(share, 2.0**-level, 1))

    @property
    def _refinement(self) -> int:
        return 4

    @property
    def _slowest(self) -> int:
        # The paper proves only the variance's rate, and skewed noise slows the bias to it.
        return 2

    def _most_samples(self, level: int) -> int:
        return int(self.n0 * 4**level)

    def _typical_work(self, level: int) -> int:
        return int(min(self._most_samples(level), 6 * self.n0 * 2**level))

    def _sizes(self, level: int, scenarios: int, pilot: Pilot) -> Counts:
        return double_until_enough(
            pilot,
            scenarios,
            least=self.n0 * 2**level,
            most=self._most_samples(level),
            needed=lambda delta: self.target_samples(level, delta),
        )


def double_until_enough(
    pilot: Pilot, scenarios: int, least: int, most: int, needed: Callable[[Floats], Floats]
) -> Counts:
    """Run the loop of Algorithm 1 on all scenarios at once."""
    sizes = np.full(scenarios, most)
    undecided, n = np.arange(scenarios), least
    # A pilot and an estimate of n each would cost as much as going straight to the cap.
    while 2 * n < most and len(undecided):
        mean, variance = pilot(undecided, n)
        with np.errstate(divide="ignore", invalid="ignore"):
            delta = np.where(variance > 0, np.abs(mean) / np.sqrt(variance), np.inf)
        enough = n >= needed(delta)
        sizes[undecided[enough]] = n
        undecided, n = undecided[~enough], 2 * n
    return sizes


#: The five that the paper compares, by the names that the data files use.
PAPER_SCHEMES: MappingProxyType[str, Fixed | Adaptive] = MappingProxyType(
    {
        "N0 2^l": Fixed(n0=32, growth=2),
        "N0 4^l": Fixed(n0=32, growth=4),
        **{f"r = {r}": Adaptive(n0=32, r=r, confidence=3.0) for r in (1.25, 1.5, 1.75)},
    }
)
