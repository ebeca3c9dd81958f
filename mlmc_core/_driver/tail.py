"""A first, rough look at the loss near a quantile, to start the search for it."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._engine import InnerSampler
from ..method import Fixed
from ..method.payoffs import HEAVISIDE, Floats
from .accuracy import Accuracy, Tolerance
from .driver import SEARCH
from .job import Job
from .level import Level, Values

#: Enough for a start that the search can correct.
INNER_SAMPLES = 128
#: Scenarios beyond the quantile: they give its probability to a tenth.
EVENTS = 100
FLAT = (
    "Hardly any losses lie near the VaR, so it cannot be placed more closely: their distribution "
    "may have a gap there. Try an eta a little larger or smaller."
)


@dataclass(frozen=True)
class Tail:
    """Three quantiles of the pilot's losses. Inner noise spreads them a little too wide."""

    low: float
    quantile: float
    high: float
    #: The loss's density at the quantile; infinite for an atom without noise.
    density: float
    #: The distance over which the nearer tail's probability falls by a factor e.
    scale: float

    @classmethod
    def between(cls, low: float, quantile: float, high: float, rare: float) -> "Tail":
        """Take the quantiles at which the nearer tail holds 1.5, 1 and 0.5 times `rare`."""
        width = float(high - low)
        density = rare / width if width > 0 else math.inf
        return cls(float(low), float(quantile), float(high), density, width / math.log(3))

    def finest(self, tolerance: Tolerance) -> float:
        """Return the least tolerance worth aiming at: a relative one is never met at zero."""
        return max(tolerance(self.scale / 20), 64 * math.ulp(self.quantile), 1e-300)


@dataclass(frozen=True)
class Quantile:
    """The outcome of a search for the quantile."""

    value: float
    rmse: float
    converged: bool
    levels: pd.DataFrame
    trace: pd.DataFrame
    doubts: tuple[str, ...] = ()


def survey_tail(job: Job, eta: float, accuracy: Accuracy) -> Tail:
    """Run plain nested Monte Carlo with just enough scenarios to see the quantile."""
    rare, sign = (eta, 1) if eta <= 0.5 else (1 - eta, -1)
    count = max(math.ceil(EVENTS / rare), 4096)
    # The search corrects a rough start, so a rare event is not worth many inner samples here.
    inner_samples = INNER_SAMPLES if count <= 2**17 else INNER_SAMPLES // 4
    search = 0.0
    if rare < 1e-5:
        # Even this pilot is long, so first see from a nearer quantile whether the rest could fit.
        near = survey_tail(job, 1e-4 if sign > 0 else 1 - 1e-4, accuracy)
        tol = max(accuracy.tolerance(near.quantile), near.finest(accuracy.tolerance))
        search = SEARCH * inner_samples * near.scale / tol / rare
    job.check_limit(lambda factor: count * inner_samples + search / factor, accuracy)
    ranks = np.round(count * rare * np.array([1.5, 1, 0.5])).astype(int)
    losses = rough_losses(job, count, inner_samples, keep=ranks[0] + 1, sign=sign)
    low, quantile, high = np.sort(sign * losses[ranks]).tolist()
    return Tail.between(low, quantile, high, rare)


def rough_losses(
    job: Job, scenarios: int, inner_samples: int, keep: int | None = None, sign: int = 1
) -> Floats:
    """Return `sign` times the losses of plain nested Monte Carlo, from the largest down."""
    level = Level(Fixed(inner_samples), job.new_key(), 0, 0.0, HEAVISIDE)

    def task(sampler: InnerSampler) -> Values:
        losses = sign * level.samples(sampler).loss
        return Values(losses, int(sampler.work.sum()), keep).merge([])

    found: Values = job.run([level.chunk(0, scenarios, task)])[0]
    return found.values
