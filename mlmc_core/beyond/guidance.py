"""Learn a guide for one job: measure the noise, scout for large losses, and fit a direction."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._driver.accuracy import Accuracy
from .._driver.job import Job
from .._driver.level import Columns
from .._driver.tail import EVENTS, INNER_SAMPLES, Tail
from .._engine import Chunk, InnerSampler
from ..method.payoffs import Floats, Payoff
from .guide import Guide, directions, fit_guide
from .jumps import JUMP_BLOCKS, largest_surprise
from .level import SCRAMBLES
from .scout import Race

#: The scout looks at this many scenarios over the tolerance of a probability. A separate part of
#: the tail that is worth 1.5 tolerances then escapes it once in a hundred runs.
SCOUTED_PER_TOL = 3
#: It stops early at this many large losses, which leave a part of 0.2% unseen at worst, or after
#: about a second's worth of scenarios without one.
MOST_EVENTS, MOST_WITHOUT_EVENT = 2000, 2**22
#: Fewer large losses show no direction, and a smaller saving does not repay the weights' cost.
LEAST_EVENTS, LEAST_GAIN = 8, 1.5
#: Only so many outer normals are steered, as a fit costs the cube of their number.
MOST_NORMALS = 512


class _Scouted(NamedTuple):
    losses: Floats
    normals: Floats
    scenarios: int


class Scout:
    """The search for a guide. Making one measures the noise."""

    def __init__(self, job: Job):
        self.job = job
        job.guidance = (
            "Scenarios were drawn as usual: a trial found no way to save work by drawing large "
            "losses more often."
        )
        for n in (128, 1024):  # The second if noise hides the spread of the loss, or none shows.
            self.race = Race.judged_from(_plain(job, 256, 2, n // 2))
            if (even := self.race.samples_for(1)) <= 2 * n and any(self.race.errors):
                break
        #: The inner samples whose error is about as large as the spread of the loss.
        self.even = min(even, 2 * n)

    def for_threshold(self, threshold: float, payoff: Payoff, accuracy: Accuracy) -> Guide | None:
        """Return the guide for a probability or an excess, if one pays."""

        def wanted(found: _Scouted) -> float:
            values = payoff.apply(found.losses - threshold)
            tol = accuracy.tolerance(values.sum() / found.scenarios)
            # A part of the tail that is yet unseen may well have a larger excess than the rest.
            seen = values[values > 0] if values.any() else np.array([self.race.spread])
            unit = 2 * math.sqrt(np.mean(seen**2)) if payoff.has_units else 1.0
            return float(SCOUTED_PER_TOL * unit / tol if tol else MOST_WITHOUT_EVENT)

        found = self._search(lambda _: threshold, wanted)
        return self._steer(found, threshold, complete=found.scenarios >= wanted(found))

    def for_quantile(
        self, eta: float, accuracy: Accuracy, shortfall: bool
    ) -> tuple[Guide | None, Tail | None]:
        """Return any guide for a VaR or a CVaR, and the tail if the scout saw enough of it."""

        def bar(found: _Scouted) -> float:
            """Return a loss that is surely below the quantile of 1.5 eta."""
            rank = int(2 * eta * found.scenarios) + 10
            return float(found.losses[rank]) if rank < len(found.losses) else -math.inf

        def tail(found: _Scouted) -> Tail:
            ranks = np.round(found.scenarios * eta * np.array([1.5, 1, 0.5])).astype(int)
            low, quantile, high = found.losses[np.minimum(ranks, len(found.losses) - 1)]
            return Tail.between(low, quantile, high, eta)

        def wanted(found: _Scouted) -> float:
            if found.scenarios < EVENTS / eta:
                return EVENTS / eta
            near = tail(found)
            tol = max(accuracy.tolerance(near.quantile), near.finest(accuracy.tolerance))
            return SCOUTED_PER_TOL * near.scale * (3 if shortfall else 1) / tol / eta

        found = self._search(bar, wanted, most=MOST_EVENTS / eta)
        if found.scenarios < EVENTS / eta:
            return None, None
        near = tail(found)
        return self._steer(found, near.quantile, found.scenarios >= wanted(found)), near

    def _search(
        self,
        bar: Callable[[_Scouted], float],
        wanted: Callable[[_Scouted], float],
        most: float | None = None,
    ) -> _Scouted:
        """Race batches of scenarios against the `bar`, and keep the suspects, the largest first.

        It ends at the scenarios `wanted`, or sooner at `most` of them or MOST_EVENTS suspects.
        """
        key, race = self.job.new_key(), self.race
        dimensions = min(self.job.backend.model.outer_dim, MOST_NORMALS)
        found = _Scouted(np.empty(0), np.empty((dimensions, 0)), 0)
        count, threshold = 256, -math.inf
        while count > 0:
            threshold = max(threshold, bar(found))
            centre = threshold if math.isfinite(threshold) else 0.0
            task = functools.partial(_suspects, race, threshold - centre)
            chunk = Chunk(
                task,
                key,
                0,
                centre,
                found.scenarios,
                count,
                4 * self.even,
                SCRAMBLES,
                hasty=True,
            )
            table = self.job.run([chunk])[0].table
            table[0] += centre
            table = np.hstack([np.vstack([found.losses, found.normals]), table])
            table = table[:, np.argsort(-table[0], kind="stable")[: 8 * MOST_EVENTS]]
            found = _Scouted(table[0], table[1:], found.scenarios + count)

            seen = len(found.losses) / found.scenarios
            limit = most or (MOST_EVENTS / seen if seen else MOST_WITHOUT_EVENT)
            goal = min(wanted(found), limit, 2**31)
            if goal * self.even > self.job.max_work / 4:
                break
            # A little past the goal, which moves with each batch.
            missing = 1.05 * goal - found.scenarios if goal > found.scenarios else 0
            count = math.ceil(min(missing, 3 * found.scenarios))
        return found

    def _steer(self, found: _Scouted, threshold: float, complete: bool) -> Guide | None:
        """Return the best guide, or none if none pays."""
        excess = found.losses - threshold
        near = excess >= -self.race.margin
        if not LEAST_EVENTS <= np.sum(excess >= 0) <= found.scenarios / 3:
            return None

        def fit(direction: Floats) -> Guide:
            suspects = found.normals[:, near], excess[near]
            return fit_guide(direction, *suspects, found.scenarios, unseen=not complete)

        guides = [fit(np.ones(1))]
        if (dimensions := len(found.normals)) > 1:
            count = min(max(128 * dimensions, found.scenarios // 4), 2**14, found.scenarios)
            count = max(count, 4 * dimensions, 1024)
            losses, *normals = _plain(self.job, count, max(2 * self.even, 4))
            guides += map(fit, directions(np.array(normals), losses))
        best = min(guides, key=lambda guide: guide.typical_weight)
        if best.typical_weight * LEAST_GAIN > 1:
            return None
        self.job.guidance = str(best)
        return best


def hidden_jump(job: Job, scenarios: int) -> float:
    """Search plain scenarios for a jump too rare for the probe."""
    blocks = _plain(job, scenarios, INNER_SAMPLES // JUMP_BLOCKS, JUMP_BLOCKS)
    return largest_surprise(blocks, INNER_SAMPLES)


def _plain(job: Job, count: int, size: int, blocks: int = 1) -> Floats:
    """Return the means of blocks, as [block, scenario]; after a single one, the normals."""
    task, key = functools.partial(_means, size, blocks), job.new_key()
    chunk = Chunk(task, key, 0, 0.0, 0, count, size * blocks, SCRAMBLES)
    found: Columns = job.run([chunk])[0]
    return found.table


def _means(size: int, blocks: int, sampler: InnerSampler) -> Columns:
    means, _ = sampler.stretch(slice(None), 0, size, blocks)
    normals = sampler.normals[: MOST_NORMALS * (blocks == 1)]
    return Columns(np.vstack([means.T, normals]), int(sampler.work.sum()))


def _suspects(race: Race, bar: float, sampler: InnerSampler) -> Columns:
    which, means = race.run(sampler, bar)
    table = np.vstack([means, sampler.normals[:MOST_NORMALS, which]])
    return Columns(table, int(sampler.work.sum()))
