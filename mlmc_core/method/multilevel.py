"""Section 2.2: multilevel Monte Carlo, and from section 3 the level to start it on.

    E[P_L] = E[P_first] + E[G_{first+1}] + ... + E[G_L],   where G_l = P_l - P_{l-1}.

Each term is estimated from scenarios of its own. Deep terms are dear but vary little, so they need
few. The loop is that of M. B. Giles, "Multilevel Monte Carlo methods", Acta Numerica 24, 2015.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .payoffs import Floats


class Term(NamedTuple):
    """One term of the telescoping sum, as sampled so far."""

    samples: int  #: M_l, the scenarios drawn
    mean: float  #: E_l
    variance: float  #: V_l, of one scenario
    work: float  #: W_l, for one scenario; we count pilots too, where the paper has E[N_l]

    @property
    def error(self) -> float:
        """The standard error of the mean."""
        return math.sqrt(self.variance / self.samples)


def optimal_samples(terms: Sequence[Term], variance: float) -> Floats:
    """Return the M_l that reach a total `variance` with the least work: M_l ~ sqrt(V_l / W_l)."""
    v, w = np.array([(term.variance, term.work) for term in terms]).T
    return np.asarray(np.sqrt(v / w) * np.sqrt(v * w).sum() / variance)


def remaining_bias(last: float, factor: float) -> float:
    """Return the sum of the corrections after the `last`, if each is `factor` times smaller."""
    return float(abs(last) / (factor - 1))


def start_ratio(
    var_fine: float, work: float, next_var_fine: float, next_var_diff: float, next_work: float
) -> float:
    """Return R_l. A level is worth keeping as the first if R_l <= 1.

    The total work goes as the square of the sum of sqrt(V W) over the terms. R_l compares the two
    terms of starting on level l with the one term of starting on level l + 1.
    """
    keep = math.sqrt(var_fine * work) + math.sqrt(next_var_diff * next_work)
    skip = math.sqrt(next_var_fine * next_work)
    return keep / skip if skip > 0 else math.nan


class Multilevel(ABC):
    """The multilevel loop. A subclass says how to sample, and may stop the loop early."""

    def run(self) -> None:
        """Add scenarios and levels until the mean square error, variance + bias**2, is tol**2."""
        while self.may_go_on():
            terms, bias, tol = self.terms(), self.bias(), self.tolerance()
            bias_fits = bias <= self.bias_share() * tol
            # While the bias is too large, count on later levels to bring it down to tol / 2.
            wanted = optimal_samples(terms, tol**2 - (bias if bias_fits else tol / 2) ** 2)
            if any(n > term.samples for n, term in zip(wanted, terms, strict=True)):
                self.draw(wanted)
            elif bias_fits or not self.add_level():
                return

    def value(self) -> float:
        """Return the telescoping sum."""
        return sum(term.mean for term in self.terms())

    def rmse(self) -> float:
        """Estimate the root-mean-square error, bias included."""
        return math.hypot(self.bias(), *(term.error for term in self.terms()))

    def bias(self) -> float:
        """Estimate the levels that are left out, taking each as half of the one before.

        That is right for N_0 2^l, and on the safe side for the schemes whose cap is N_0 4^l.
        """
        return remaining_bias(self.terms()[-1].mean, 2)

    def bias_share(self) -> float:
        """Return how much of the tolerance the bias may take."""
        return 0.5

    def may_go_on(self) -> bool:
        """Tell whether to do another round."""
        return True

    @abstractmethod
    def tolerance(self) -> float:
        """Return the root-mean-square error to reach."""

    @abstractmethod
    def terms(self) -> list[Term]:
        """Return the first level's fine payoff, followed by the corrections."""

    @abstractmethod
    def draw(self, wanted: Floats) -> None:
        """Bring the scenarios of each term nearer to the number wanted."""

    @abstractmethod
    def add_level(self) -> bool:
        """Draw the first scenarios of one more level. Return False if there can be none."""
