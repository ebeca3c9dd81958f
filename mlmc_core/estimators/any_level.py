"""Multilevel Monte Carlo for a level function of the user's, nested or not."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import _checks as checks
from .._driver.accuracy import Accuracy
from .._driver.job import MAX_WORK
from .._driver.ledger import FIRST_BATCH, LEAST_SCENARIOS, describe_level
from .._driver.moments import Moments
from .._driver.rates import cautious_bias, floored_variance, measured_fall, next_total
from .._errors import WorkLimitError
from ..method import Multilevel, Term
from ..method.payoffs import Floats
from .result import Result, announced

LevelFunction = Callable[[int, int, np.random.Generator], tuple[Any, Any, float]]
#: Bounds on one call of a level function, and so on its memory: samples, and their cost
#: in samples of the cheapest level.
BATCH, BATCH_COST = 2**16, 2**20
#: Corrections whose means fall by less than this per level, alpha = 1/4, count as not falling.
SLOWEST = 2**0.25


class Sampled(NamedTuple):
    """The samples of one level. Nothing is subtracted on level 0."""

    fine: Moments
    coarse: Moments
    diff: Moments
    work: Moments


class Levels(dict[int, Sampled]):
    """The samples so far by level. Each level has a generator of its own."""

    def __init__(self, function: LevelFunction, seed: checks.Seed, order: int = 4):
        if not callable(function):
            shown = checks.describe(function)
            raise TypeError(f"level must be a function (l, n, rng), not {shown}")
        self.function, self.seed, self.order = function, checks.seed(seed), order
        self._generators: dict[int, np.random.Generator] = {}

    def extend(self, number: int, total: int) -> None:
        """Sample a level up to `total`, in batches, the first a small one to learn the cost."""
        rng = self._generators.setdefault(number, np.random.default_rng([self.seed, number]))
        while (missing := total - (self[number].fine.count if number in self else 0)) > 0:
            costs = {n: sampled.work.mean for n, sampled in self.items()}
            room = BATCH_COST * min(costs.values()) / costs[number] if number in self else 16
            batch = self._call(number, min(missing, BATCH, max(int(room), 16)), rng)
            parts = zip(self[number], batch, strict=True) if number in self else zip(batch)
            self[number] = Sampled(*map(Moments.merge, parts))

    def _call(self, number: int, n: int, rng: np.random.Generator) -> Sampled:
        returned, call = self.function(number, n, rng), f"level({number}, {n}, rng)"
        if not isinstance(returned, tuple | list) or len(returned) != 3:
            shown = checks.describe(returned)
            raise TypeError(f"{call} must return fine, coarse, cost; not {shown}")
        fine = np.asarray(returned[0], float)
        coarse = np.asarray(returned[1], float) if number else np.zeros(n)
        for name, values in (("fine", fine), ("coarse", coarse)):
            if values.shape != (n,):
                raise ValueError(f"{call} must return {n} {name} values, not shape {values.shape}")
            if not np.isfinite(values).all():
                raise ValueError(f"{call} returned NaN or infinity among its {name} values")
        cost = checks.number(f"the cost of one sample from {call}", returned[2], 0)
        columns = fine, coarse, fine - coarse, np.full(n, cost)
        return Sampled(*(Moments.of(x, self.order) for x in columns))

    def consistency(self) -> list[str]:
        """Name each level whose coarse mean is not the fine mean of the level before."""
        found = []
        for number in (n for n in sorted(self) if n - 1 in self):
            ours, theirs = self[number].coarse, self[number - 1].fine
            # One variance for both, so that a rare value which only one has seen does not alarm.
            variance = max(ours.variance, theirs.variance) * (1 / ours.count + 1 / theirs.count)
            if abs(ours.mean - theirs.mean) > 4 * math.sqrt(variance) + 1e-9 * abs(ours.mean):
                found.append(
                    f"The coarse mean of level {number}, {ours.mean:.6g}, is not the fine mean of "
                    f"level {number - 1}, {theirs.mean:.6g} (standard error {variance**0.5:.2g}). "
                    "The sum does not telescope: check the coupling."
                )
        return found


@dataclass
class _Run(Multilevel):
    levels: Levels
    accuracy: Accuracy
    max_level: int
    max_work: float

    def tolerance(self) -> float:
        # A relative tolerance waits for a value that can be told from zero.
        noise = math.hypot(*(term.error for term in self.terms()))
        return max(self.accuracy.tolerance(max(abs(self.value()), noise)), 1e-150)

    def terms(self) -> list[Term]:
        terms: list[Term] = []
        for number, (_, _, diff, work) in self.levels.items():
            # A new level may not have seen its rare values yet: expect beta = 3 at best.
            expected = terms[-1].variance / 8 if number > 1 else 0.0
            terms.append(Term(diff.count, diff.mean, floored_variance(diff, expected), work.mean))
        return terms

    def bias(self) -> float:
        corrections = self.terms()[1:]
        fall = max(measured_fall(corrections) or math.sqrt(2), SLOWEST)
        return cautious_bias(corrections, fall, fall)

    def may_go_on(self) -> bool:
        """Give up a relative tolerance on an answer that stays zero, to within its error."""
        tired = self.accuracy.relative and self.levels[0].fine.count >= 2**24
        return not (tired and abs(self.value()) < 2 * self.rmse())

    def draw(self, wanted: Floats) -> None:
        if (work := wanted @ [term.work for term in self.terms()]) > self.max_work:
            asked = f"{self.accuracy.name}={self.accuracy.value:g}"
            raise WorkLimitError(f"{asked} costs about {work:.1e}, over max_work={self.max_work:g}")
        for number, (term, n) in enumerate(zip(self.terms(), wanted, strict=True)):
            self.levels.extend(number, next_total(term.samples, n) if n > term.samples else 0)

    def add_level(self) -> bool:
        if len(self.levels) > self.max_level or self.stalled():
            return False
        self.levels.extend(len(self.levels), LEAST_SCENARIOS)
        return True

    def stalled(self) -> bool:
        """Tell whether the corrections have failed to fall over the last five levels."""
        if len(last := self.terms()[1:][-5:]) < 5:
            return False
        old, new = last[0], last[-1]
        mean_stays = abs(new.mean) - 2 * new.error > (abs(old.mean) + 2 * old.error) / SLOWEST**4
        return mean_stays or new.variance > 0.7 * old.variance > 1e-20 * new.mean**2


def multilevel(
    level: LevelFunction,
    tol: float | None = None,
    *,
    rel_tol: float | None = None,
    max_level: int = 20,
    max_work: float = MAX_WORK,
    seed: checks.Seed = None,
) -> Result:
    """Estimate the limit of E[P_l] by multilevel Monte Carlo, for any level function.

    Try the function with `convergence_test` first. If its corrections stop falling, or the bias
    is too large at `max_level`, the result has ``converged=False``.

    Parameters
    ----------
    level : callable
        ``level(l, n, rng)`` returns ``fine, coarse, cost``: `n` samples of P_l, the `n` samples
        of P_{l-1} that share their randomness (ignored on level 0), and the cost of one pair.
        `rng` is a NumPy Generator.
    tol, rel_tol, max_work, seed
        As for `loss_probability`. Work is in the units of `cost`.

    Examples
    --------
    >>> def level(l, n, rng):  # The mean of u**2, with u rounded down to l binary digits.
    ...     u = rng.random(n)
    ...     fine, coarse = (np.floor(u * 2.0**k) / 2.0**k for k in (l, l - 1))
    ...     return fine**2, coarse**2, 2**l
    >>> round(multilevel(level, tol=0.001, seed=1).value, 2)
    0.33
    """
    started, levels = time.perf_counter(), Levels(level, seed)
    limit = max_work if max_work == math.inf else checks.number("max_work", max_work, 0)
    accuracy = Accuracy.requested(tol, rel_tol)
    run = _Run(levels, accuracy, checks.integer("max_level", max_level, 2), limit)
    for number in range(3):
        levels.extend(number, FIRST_BATCH)
    run.run()
    faults = levels.consistency()
    converged = not faults and run.rmse() <= accuracy.tolerance(run.value())
    if not converged and run.stalled():
        faults.append("The corrections do not fall from level to level; see convergence_test.")
    result = Result(
        quantity="E[P]",
        value=run.value(),
        rmse=run.rmse(),
        converged=converged,
        work=round(sum(sampled.work.count * sampled.work.mean for sampled in levels.values())),
        seconds=time.perf_counter() - started,
        seed=levels.seed,
        backend="numpy",
        levels=pd.DataFrame(
            describe_level(n, levels[n].fine, levels[n].diff, term)
            for n, term in enumerate(run.terms())
        ),
        unit="units of cost",
    )
    return announced(result, faults)
