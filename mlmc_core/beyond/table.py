"""The default on a table of scenarios: sample every row, and go on only where it matters.

There is no outer sampling, so there are no levels. All error comes from not knowing the rows'
losses, and a row's samples are doubled while it could change the answer.

- A probability and a VaR rise with every row's loss. Their errors come from moving all rows the
  same way, so they hold however many rows are tied.
- An excess and a CVaR are sums over the tail. Its rows are chosen first, and fresh samples then
  measure them, so that no row counts with the luck that got it chosen.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from .._driver.accuracy import Accuracy
from .._driver.job import Job
from .._engine import MAX_INNER_SAMPLES
from ..method.payoffs import Floats
from ..method.scheme import Indices
from .jumps import JUMP_BLOCKS, MeanJump
from .rows import RowSamples

#: A row's interval reaches this many errors: it misses once in 30,000 looks on a given side.
INTERVAL_ERRORS = 4.0
#: A bound from the intervals counts as this many RMS errors. It is under INTERVAL_ERRORS, as the
#: highest of many tied rows is high by several errors.
BOUND_ERRORS = 3
#: The first look, for jumps, takes this many samples in all, or the second if none of them vary.
FIRST_LOOK, BLIND_LOOK = 2**17, 2**20
#: Past this work, give up once STALL times more of it has not halved the error.
WORK_BEFORE_STALL, STALL = 2**28, 2**8

#: Maps the rows' losses to the edge of the tail, and each row's share in it.
Choice = Callable[[Floats], tuple[float, Floats]]


class Answer(NamedTuple):
    """An estimate, the loss at which the tail begins, and how much of each row is in it."""

    value: float
    rmse: float
    edge: float
    shares: Floats


class TableRun:
    """One estimate for the true losses of a table's rows."""

    def __init__(self, job: Job, rows: int, accuracy: Accuracy):
        self.job, self.accuracy, self.rows = job, accuracy, RowSamples(job, rows, MeanJump())
        #: For each round: the work so far, the edge of the tail, and the answer's error.
        self.trace: list[dict[str, float]] = []
        self._progress = 0, math.inf
        self._look(JUMP_BLOCKS)
        first = self.rows.mean.copy()
        while job.work < (FIRST_LOOK if self.rows.jump else BLIND_LOOK):
            self._look(2 * int(self.rows.count[0]))
        if not self.rows.jump:  # Single samples are exact, where long sums are rounded.
            self.rows.mean, self.rows.squares[:] = first, 0

    def probability(self, threshold: float) -> Answer:
        """Estimate the share of rows whose loss is at least `threshold`."""
        while True:
            above = self.rows.mean >= threshold
            z = self._distances(threshold)[0]
            # Rows tied with the threshold are nearly all within two errors of it, and those on
            # one side are all counted wrong. A lone row stays in doubt until it is clear.
            lone = z.min() < INTERVAL_ERRORS
            doubtful = np.max([np.sum(z[above] < 2), np.sum(z[~above] < 2), lone])
            rmse = math.hypot(doubtful / 2, math.sqrt(ndtr(-z).sum())) / len(z)
            answer = Answer(float(above.mean()), rmse, threshold, above.astype(float))
            rows = np.flatnonzero(z <= max(INTERVAL_ERRORS, z.min()))
            if self._met(answer) or not self._double(rows, answer):
                return answer

    def quantile(self, in_tail: float) -> Answer:
        """Estimate the loss of the last row of a tail that holds `in_tail` rows."""
        while True:
            mean, reach = self.rows.mean, self.rows.reach(INTERVAL_ERRORS)
            last, shares = _largest(mean, in_tail)
            low, high = (x[_largest(x, in_tail)[0]] for x in (mean - reach, mean + reach))
            x = float(mean[last])
            answer = Answer(x, max(high - x, x - low) / BOUND_ERRORS, x, shares)
            # Refine the rows that reach across x and beyond what the next round aims at.
            allowed = BOUND_ERRORS * max(self.accuracy.tolerance(x), answer.rmse / 2)
            rows = np.flatnonzero(reach - np.abs(mean - x) > allowed * (1 - 1e-9))
            needed = self.rows.variance[last] * (INTERVAL_ERRORS / BOUND_ERRORS) ** 2
            if self._met(answer) or not self._double(rows, answer, needed):
                return answer

    def excess(self, threshold: float) -> Answer:
        """Estimate the mean over all rows of max(loss - threshold, 0)."""

        def choose(losses: Floats) -> tuple[float, Floats]:
            return threshold, np.where(losses > threshold, 1.0, 0)

        found = self._sum(choose, len(self.rows.mean), threshold)
        return found._replace(value=max(found.value, 0.0))

    def shortfall(self, in_tail: float) -> Answer:
        """Estimate the mean loss of a tail that holds `in_tail` rows."""

        def choose(losses: Floats) -> tuple[float, Floats]:
            last, shares = _largest(losses, in_tail)
            return float(losses[last]), shares

        return self._sum(choose, in_tail, 0.0)

    def _look(self, count: int) -> None:
        """Bring every row up to `count` samples."""
        every = np.arange(len(self.rows.mean))
        self.job.check_limit(lambda _: count * len(every) - self.job.work, self.accuracy)
        self.rows.extend(every, count, float(np.median(self.rows.mean)))

    def _sum(self, choose: Choice, over: float, less: float) -> Answer:
        """Add up (loss - `less`) / `over` in the tail whose edge and shares `choose` returns."""
        fresh, each = RowSamples(self.job, len(self.rows.mean), self.rows.jumps), 0
        while True:
            edge, shares = choose(self.rows.mean)
            tail = np.flatnonzero(shares)
            fresh.extend(tail, each, edge)
            weights, source = shares[tail] / over, fresh if each else self.rows
            costs = self._costs(choose, edge, shares, less) / over
            bias = float(costs.sum())
            # Skewed samples that miss their large values look calm, so take the larger variance,
            # and allow for two jumps that are yet to come.
            variances = [weights**2 * x.variance[tail] for x in (self.rows, source)]
            noise = max(np.sum(v / source.count[tail]) for v in variances)
            jumps = 2 * self.rows.jump * (len(tail) > 0) / over
            rmse = math.hypot(bias, math.sqrt(noise), jumps / (each or JUMP_BLOCKS))
            answer = Answer(float(np.sum(weights * (source.mean[tail] - less))), rmse, edge, shares)
            if self._met(answer) and each:
                break
            # In steps, so that the bulk is spent on variances that are well known.
            aim = max(self.accuracy.tolerance(answer.value), rmse / 8, 1e-150)
            variance = float(max(map(np.sum, variances)))
            needed = variance * len(tail)
            if bias > aim / 2:
                rows = _best_buys(costs, self.rows.count, aim / 2)
                if self._double(rows, answer, needed):
                    continue
                break
            # Solve variance / n + (jumps / n)**2 = room for the samples n of each row.
            room = aim**2 - bias**2
            wanted = (variance + math.hypot(variance, 2 * jumps * math.sqrt(room))) / (2 * room)
            more = JUMP_BLOCKS * math.ceil(max(1.05 * wanted, 1.1 * each, 1) / JUMP_BLOCKS)
            if not self._may_go_on(len(tail) * (more - each), more, answer, needed):
                break
            each = more
        seen = np.flatnonzero(fresh.count)
        self.rows.add(seen, fresh.count[seen], fresh.mean[seen], fresh.squares[seen])
        return answer

    def _costs(self, choose: Choice, edge: float, shares: Floats, less: float) -> Floats:
        """Return what each row may take from the sum, by being on the wrong side of the edge."""
        z, error = self._distances(edge)
        z = np.minimum(z, 40)  # No chance is left this far out, and infinity would make NaN.
        costs = error * (np.exp(-z * z / 2) / math.sqrt(2 * math.pi) - z * ndtr(-z))
        # Of many tied rows, any would do. The intervals then bound the loss more tightly.
        mean, reach = self.rows.mean, self.rows.reach(INTERVAL_ERRORS)
        best = np.sum(choose(mean + reach)[1] * (mean + reach - less))
        bound = (best - np.sum(shares * (mean - reach - less))) / BOUND_ERRORS
        return np.asarray(costs * (bound / costs.sum() if costs.sum() > bound > 0 else 1))

    def _distances(self, x: float) -> tuple[Floats, Floats]:
        """Return how many errors each row is from x, and those errors."""
        distance = np.abs(self.rows.mean - x)
        error = self.rows.error(distance)
        return np.divide(distance, error, np.full_like(error, np.inf), where=error > 0), error

    def _met(self, answer: Answer) -> bool:
        self.trace.append({"L": answer.edge, "rmse": answer.rmse, "work": self.job.work})
        return answer.rmse <= self.accuracy.tolerance(answer.value)

    def _double(self, rows: Indices, answer: Answer, needed: float = 0.0) -> bool:
        """Double the samples of some rows, unless it is time to give up."""
        counts = self.rows.count[rows]
        if not len(rows) or not self._may_go_on(counts.sum(), 2 * counts.max(), answer, needed):
            return False
        self.rows.extend(rows, 2 * counts, answer.edge)
        return True

    def _may_go_on(self, step: int, longest: int, answer: Answer, needed: float) -> bool:
        """Check a step against the limits. At least `needed` / tol**2 samples are to come."""
        job, tol = self.job, self.accuracy.tolerance(answer.value)
        # A threshold equal to a row's loss, or a relative tolerance on zero, is never resolved.
        short = answer.rmse / tol if tol > answer.rmse / 1e100 else 1e100
        if short < self._progress[1] / 2:
            self._progress = job.work, short
        if job.work + step > max(WORK_BEFORE_STALL, STALL * self._progress[0]):
            return False
        tol = max(tol, self.accuracy.tolerance(answer.rmse), 1e-150)
        over = job.work + step > job.max_work
        # Early variances would refuse jobs that fit.
        if over or job.work > WORK_BEFORE_STALL / 16:
            least = max(step, job.work * answer.rmse / tol) if over else step
            job.check_limit(lambda f: max(least / f, needed / (f * tol) ** 2), self.accuracy)
        return longest <= MAX_INNER_SAMPLES


def _largest(losses: Floats, in_tail: float) -> tuple[int, Floats]:
    """Return the last row of a tail of `in_tail` rows, and how much of each row is in it."""
    k = math.ceil(in_tail)
    order, shares = np.argpartition(-losses, k - 1), np.zeros(len(losses))
    shares[order[:k]] = np.minimum(in_tail - np.arange(k), 1)
    return int(order[k - 1]), shares


def _best_buys(costs: Floats, counts: Indices, aim: float) -> Indices:
    """Return the rows with the most cost per sample: enough to near the `aim`, or half the cost."""
    order, total = np.argsort(-costs / counts, kind="stable"), costs.sum()
    enough = np.clip(total - aim, total / 8, total / 2)
    return np.sort(order[: np.searchsorted(costs[order].cumsum(), enough) + 1])
