"""Section 2: inner samples, and the rule for how many of them a scenario gets on level l."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from .payoffs import Floats

Counts = NDArray[np.int64]
Indices = NDArray[np.intp]
Pilot = Callable[[Indices, int], tuple[Floats, Floats]]


class Sampler(Protocol):
    """A batch of scenarios, and fresh samples of X - threshold in those with indices `which`.

    This is all that the method knows of a model. `coarse` marks the draws for level l - 1; a
    sampler that takes its numbers from one generator can ignore it.
    """

    def __len__(self) -> int:
        """Return the number of scenarios."""

    def means(self, which: Indices, size: int, blocks: int, coarse: bool) -> Floats:
        """Return the means of `blocks` blocks of `size` samples, as [scenario, block]."""

    def pilot(self, which: Indices, n: int, coarse: bool) -> tuple[Floats, Floats]:
        """Return the mean and the variance of `n` samples in each scenario."""


class Scheme(ABC):
    """A rule for N_l, the inner samples of a scenario. Define `most_samples` and `sizes`.

    The sizes are chosen first, and other samples then give the estimate. So a poor rule costs
    work, but each level still corrects the one before it exactly.

    Examples
    --------
    >>> class Tripling(Scheme):
    ...     def most_samples(self, level):
    ...         return 32 * 3**level
    ...
    ...     def sizes(self, level, scenarios, pilot):
    ...         return np.full(scenarios, self.most_samples(level))
    >>> Tripling().refinement
    3.0
    """

    #: Whether the fine and the coarse estimate share their samples.
    antithetic: bool = True

    @abstractmethod
    def most_samples(self, level: int) -> int:
        """Return the cap on N_l. It must grow by about the same factor on each level."""

    @abstractmethod
    def sizes(self, level: int, scenarios: int, pilot: Pilot) -> Counts:
        """Return N_l for each of a number of scenarios.

        ``pilot(which, n)`` draws `n` fresh samples in the scenarios with indices `which`, and
        returns the means and the variances of X - threshold. Judge each scenario by its own
        pilots alone. Of its N_l and its N_{l-1}, one must divide the other.
        """

    def typical_work(self, level: int) -> int:
        """Guess the inner samples per scenario, pilots included, to plan the work by."""
        return self.most_samples(level)

    @property
    def refinement(self) -> float:
        """The factor by which the bias usually falls per level: it is O(1 / cap)."""
        return self.most_samples(3) / self.most_samples(2)

    @property
    def slowest(self) -> float:
        """The factor by which the bias is sure to fall."""
        # For Algorithm 1 the paper proves only a factor 2, and skewed noise slows it to that.
        return min(self.refinement, 2)

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={value!r}" for name, value in vars(self).items())
        return f"{type(self).__name__}({fields})"
