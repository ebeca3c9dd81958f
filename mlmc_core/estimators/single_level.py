"""The single-level methods that the paper improves on (its section 2.1).

Both need the constant c in their bias, c / N. The literature takes it as given; here a pilot
measures it, and the pilot's work is counted.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from .. import _checks as checks
from .._driver.accuracy import Accuracy
from .._driver.driver import Driver
from .._driver.goal import Goal
from .._driver.job import MAX_WORK, Job, Options
from .._driver.ledger import FIRST_BATCH, describe_level
from .._driver.level import Level, Tally
from .._driver.rates import floored_variance
from .._engine import MAX_INNER_SAMPLES
from ..method import Fixed, Scheme, Term
from ..method.payoffs import HEAVISIDE
from ..method.single_level import Capped, inner_samples
from ..models.kind import Kind
from .door import run
from .result import Result, finish


def uniform_nested(
    model: Kind,
    threshold: float,
    tol: float | None = None,
    *,
    rel_tol: float | None = None,
    max_work: float = MAX_WORK,
    seed: checks.Seed = None,
    backend: str = "auto",
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Result:
    """Estimate P[L >= threshold] with O(1 / tol) inner samples in every scenario: O(tol**-3).

    This is the method of Gordy and Juneja, Management Science 56(10), 2010. The arguments are
    those of `loss_probability`.
    """
    threshold, accuracy = checks.number("threshold", threshold), Accuracy.requested(tol, rel_tol)
    goal = Goal(partial(_single_level, threshold, Fixed), accuracy, HEAVISIDE, threshold)
    return run(goal, model, Options(seed, backend, workers, client, progress, max_work))


def adaptive_nested(
    model: Kind,
    threshold: float,
    tol: float | None = None,
    *,
    rel_tol: float | None = None,
    max_work: float = MAX_WORK,
    seed: checks.Seed = None,
    backend: str = "auto",
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Result:
    """Estimate P[L >= threshold] with more inner samples near the threshold: O(tol**-2.5).

    This is the rule of Broadie, Du and Moallemi, Management Science 57(6), 2011, with the cap
    that the paper adds: N = min(cap, 3 sqrt(cap) sigma / d), where the cap is O(1 / tol). Doubling
    pilots estimate d and sigma. The arguments are those of `loss_probability`.
    """
    threshold, accuracy = checks.number("threshold", threshold), Accuracy.requested(tol, rel_tol)
    goal = Goal(partial(_single_level, threshold, Capped.reaching), accuracy, HEAVISIDE, threshold)
    return run(goal, model, Options(seed, backend, workers, client, progress, max_work))


def _single_level(
    threshold: float, scheme: Callable[[int], Scheme], job: Job, accuracy: Accuracy
) -> Result:
    pilot = Driver(job, Level(Fixed(growth=4), job.new_key(), 0, threshold, HEAVISIDE), accuracy)
    pilot.find_start()
    constant = pilot.bias() * pilot.sampling.most_samples(pilot.start + 1)
    fewest = pilot.sampling.most_samples(pilot.start)
    deepest = pilot.tallies()[-1].fine
    variance = floored_variance(deepest, 1 / deepest.count)

    def scheme_for(tol: float) -> Scheme:
        return scheme(max(math.ceil(min(inner_samples(constant, tol), MAX_INNER_SAMPLES)), fewest))

    def projected(tol: float) -> float:
        return 1.5 * variance / tol / tol * scheme_for(tol).typical_work(0)

    tol = pilot.tolerance()
    job.check_limit(lambda factor: projected(tol * factor), accuracy)
    level = Level(scheme_for(tol), job.new_key(), 0, threshold, HEAVISIDE)
    bias = constant / level.sampling.most_samples(0)

    tally: Tally = job.run([level.chunk(0, FIRST_BATCH)])[0]
    while True:
        fine = tally.fine
        term = Term(fine.count, fine.mean, floored_variance(fine, variance), tally.work.mean)
        tol = max(accuracy.tolerance(fine.mean), pilot.tolerance() / 2)
        missing = term.variance / (tol**2 - min(bias, 0.9 * tol) ** 2) - fine.count
        if missing <= 0 or not pilot.settled:
            break
        extra = min(math.ceil(missing + 0.01 * fine.count), 3 * fine.count)
        tally = tally.merge(job.run([level.chunk(fine.count, extra)]))

    rmse = math.hypot(bias, term.error)
    converged = pilot.settled and rmse <= accuracy.tolerance(fine.mean)
    job.doubts += pilot.doubts()
    levels = pd.DataFrame([describe_level(0, fine, fine, term, tally)])
    return finish(job, f"P[L >= {threshold:g}]", fine.mean, rmse, converged, levels)
