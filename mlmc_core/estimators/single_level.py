"""The single-level methods that the paper improves on (its section 2.1).

Both need the constant c in their bias, c / N. The literature takes it as given; here a pilot
measures it, and the pilot's work is counted.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks as checks
from .._engine.parallel.chunks import Chunk, Tally
from .._engine.streams.philox import MAX_INNER_SAMPLES
from ..method.payoffs import HEAVISIDE
from ..method.scheme import Counts, Fixed, Pilot, TwoStage, double_until_enough
from ..models.model import Model
from .accuracy import Accuracy
from .driver import FIRST_BATCH, Multilevel, Term, describe_level
from .job import MAX_WORK, Job
from .level import Level, Sampling
from .rates import floored_variance
from .result import Result, finish


def uniform_nested(
    model: Model,
    threshold: float,
    tol: float | None = None,
    *,
    rel_tol: float | None = None,
    max_work: float = MAX_WORK,
    seed: int | None = None,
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
    with Job(model, seed, backend, workers, client, progress, max_work) as job:
        return _single_level(job, threshold, accuracy, Fixed)


def adaptive_nested(
    model: Model,
    threshold: float,
    tol: float | None = None,
    *,
    rel_tol: float | None = None,
    max_work: float = MAX_WORK,
    seed: int | None = None,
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
    with Job(model, seed, backend, workers, client, progress, max_work) as job:
        return _single_level(job, threshold, accuracy, _Capped.reaching)


@dataclass(frozen=True)
class _Capped(TwoStage):
    """From `least` to `most` samples, in inverse proportion to delta."""

    least: int
    most: int

    @classmethod
    def reaching(cls, cap: int) -> "_Capped":
        # The first pilot is O(sqrt(cap)), like the mean of N itself.
        doublings = max(int(math.log2(cap / 9) / 2), 0)
        least = math.ceil(cap / 2**doublings)
        return cls(least, least * 2**doublings)

    @property
    def _refinement(self) -> int:
        return 1

    def _most_samples(self, level: int) -> int:
        return self.most

    def _typical_work(self, level: int) -> int:
        return min(self.most, 16 * self.least)

    def _sizes(self, level: int, scenarios: int, pilot: Pilot) -> Counts:
        def needed(delta: Any) -> Any:
            return 3 * math.sqrt(self.most) / np.maximum(delta, 1e-100)

        return double_until_enough(pilot, scenarios, self.least, self.most, needed)


def _single_level(
    job: Job, threshold: float, accuracy: Accuracy, scheme: Callable[[int], Sampling]
) -> Result:
    pilot = Multilevel(job, Fixed(growth=4), threshold, HEAVISIDE, accuracy)
    pilot.find_start()
    constant = pilot.bias() * pilot.sampling._most_samples(pilot.start + 1)
    fewest = pilot.sampling._most_samples(pilot.start)
    deepest = pilot.coupled[-1].fine
    variance = floored_variance(deepest, 1 / deepest.count)

    def inner_samples(tol: float) -> int:
        # The cost, N / (tol**2 - (c / N)**2), is least when the bias is tol / sqrt(3).
        return max(math.ceil(min(constant * math.sqrt(3) / tol, MAX_INNER_SAMPLES)), fewest)

    def projected(tol: float) -> float:
        return 1.5 * variance / tol / tol * scheme(inner_samples(tol))._typical_work(0)

    tol = pilot.tolerance()
    job.check_limit(lambda factor: projected(tol * factor), accuracy)
    sampling = scheme(inner_samples(tol))
    bias = constant / sampling._most_samples(0)
    level = Level(job.new_key(), 0, threshold, HEAVISIDE, coupled=False)

    tally: Tally = job.run([Chunk(sampling, level, 0, FIRST_BATCH)])[0]
    while True:
        fine = tally.fine
        term = Term(fine.count, fine.mean, floored_variance(fine, variance), tally.work.mean)
        tol = max(accuracy.tolerance(fine.mean), pilot.tolerance() / 2)
        missing = term.variance / (tol**2 - min(bias, 0.9 * tol) ** 2) - fine.count
        if missing <= 0 or not pilot.settled:
            break
        extra = min(math.ceil(missing + 0.01 * fine.count), 3 * fine.count)
        tally = tally.merge(job.run([Chunk(sampling, level, fine.count, extra)]))

    rmse = math.hypot(bias, term.error)
    converged = pilot.settled and rmse <= accuracy.tolerance(fine.mean)
    levels = pd.DataFrame([describe_level(0, tally, fine, term)])
    return finish(job, f"P[L >= {threshold:g}]", fine.mean, rmse, converged, levels)
