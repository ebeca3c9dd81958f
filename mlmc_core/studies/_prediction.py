"""What a run would cost, from the measured statistics of its levels and without sampling."""

import functools
import math
from collections.abc import Callable, Iterable
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from .._driver.accuracy import Accuracy
from .._driver.driver import Driver
from .._driver.job import Job, Options
from .._driver.level import Level, Tally
from .._driver.moments import Moments
from .._driver.root_finding import starting_values
from .._driver.tail import Tail, survey_tail
from ..estimators.schemes import Sampling, chosen
from ..estimators.statistics import PAYOFFS
from ..method import Fixed, Scheme, algorithm_2
from ..method.payoffs import Floats
from ..models.problem import ModelProblem
from ._reference import Estimated

DEEPEST = 40
WALKS = 64


def extended(table: pd.DataFrame) -> pd.DataFrame:
    """Continue a table of levels 0, 1, ... past its last well-resolved ones, at their rates."""
    levels = table.set_index(table.level.astype(int))
    out = levels[["mean_fine", "var_fine", "kurtosis"]].reindex(range(DEEPEST)).ffill()
    for column in ("inner_samples", "work", "mean_diff", "var_diff"):
        size, error = levels[column].abs(), levels[f"{column}_se"]
        last = size[(size > 6 * error) & (size.index > 0)].index[-4:]
        if len(last) < 2:
            out[column] = np.nan
            continue
        weights = 1 / np.hypot(error[last] / size[last], 0.03)
        line = np.polyval(np.polyfit(last, np.log(size[last]), 1, w=weights), out.index)
        fitted = np.sign(levels[column][last[-1]]) * np.exp(line)
        out[column] = np.where(out.index <= last[-1], levels[column].reindex(out.index), fitted)
    return out


def ideal_work(table: pd.DataFrame, tolerances: Iterable[float]) -> Floats:
    """Return the paper's cost, (sum of sqrt(V_l W_l))**2 / (tol**2 - bias**2), at the best levels.

    `table` is from `level_statistics`. This is the cost if the statistics were known in advance.
    """
    levels = extended(table)
    alone, step = (np.sqrt(levels[v] * levels.work).to_numpy() for v in ("var_fine", "var_diff"))
    # The root of the cost up to level L, from the best first level at or before it.
    root = np.minimum.accumulate(alone - step.cumsum()) + step.cumsum()
    bias = levels.mean_diff.to_numpy()[:0:-1].cumsum()[::-1]
    room = np.square(list(tolerances))[:, None] - bias**2
    return np.asarray(np.where(room <= 0, np.inf, root[:-1] ** 2 / np.abs(room)).min(axis=1))


def predicted_work(
    table: pd.DataFrame, sampling: Scheme, tolerances: Iterable[float], payoff: str = "heaviside"
) -> Floats:
    """Return the work of `loss_probability` or, with ``payoff="max"``, of `expected_excess`.

    The real driver runs, with all of its pilots and caution, but is fed the statistics in `table`,
    from `level_statistics`, in place of samples. The result is NaN if these are too noisy or
    too shallow, and for `Sequential`, whose scenarios are not independent.
    """
    levels, scheme = extended(table), chosen(sampling, Fixed())
    fallen = abs(levels.mean_diff.iloc[-1]) < 1e-6 * levels.mean_diff[1:].abs().max()
    if not isinstance(scheme, Scheme) or levels.tail(1).isna().any(axis=None) or not fallen:
        return np.array([math.nan for _ in tolerances])
    rows = levels.to_dict("records")
    return np.array([_DryRun(rows, scheme, payoff, tol).solve().job.work for tol in tolerances])


class _DryRun(Driver):
    def __init__(self, levels: list[dict[str, float]], scheme: Sampling, payoff: str, tol: float):
        job: Any = SimpleNamespace(work=0)
        super().__init__(job, Level(scheme, (0, 0), 0, 0.0, PAYOFFS[payoff]), Accuracy("tol", tol))
        self.levels = levels

    def tally(self, ranges: list[tuple[Level, int, int]]) -> list[Tally]:
        return [self._expected(level, count) for level, _, count in ranges]

    def _expected(self, level: Level, count: int) -> Tally:
        def moments(mean: float, variance: float, kurtosis: float = 3) -> Moments:
            return Moments(count, mean, (1.0, 0.0, variance, 0.0, kurtosis * variance**2))

        row, before = self.levels[level.number], self.levels[max(level.number - 1, 0)]
        fine = moments(row["mean_fine"], row["var_fine"], self.levels[0]["kurtosis"])
        diff = moments(row["mean_diff"], row["var_diff"], row["kurtosis"])
        work, size = row["work"], row["inner_samples"]
        if not level.coupled:  # The fine size, and its share of the pilots.
            work = size + max(work - size, 0) * size / (size + before["inner_samples"])
        self.job.work += round(count * work)
        loss = moments(0, self.levels[0]["var_fine"])
        return Tally(
            fine, diff if level.coupled else fine, loss, moments(size, 0), moments(work, 0), 0
        )

    def _check_limit(self, next_step: float = 0.0, search: float = 0.0) -> None:
        pass


def walk_work(
    model: ModelProblem | Estimated,
    eta: float,
    tolerances: Iterable[float],
    cost: Callable[[Floats], Floats],
) -> Floats:
    """Return the work of Algorithm 2 as [tolerance, walk], on the exact probability plus noise.

    `cost(errors)` gives the work of one probability for each of some RMS errors. For another
    model than the paper's, give its `Study.reference` as `model`; a table gives NaN.
    """
    if isinstance(model, Estimated) and math.isnan(model.scale):
        return np.array([[math.nan] * WALKS for _ in tolerances])
    errors = eta * np.geomspace(3e-5, 0.3, 17)
    known, rng = np.log([errors, cost(errors)]), np.random.default_rng(0)

    def probability(x: float, error: float) -> float:
        return float(model.loss_probability(x)) + error * rng.standard_normal()

    def walk(tail: Tail, tol: float) -> float:
        steps = algorithm_2(
            probability, eta, lambda _: tol, tail.quantile, *starting_values(tail, eta, tol)
        )
        return float(np.exp(np.interp([math.log(step.lambda_) for step in steps], *known)).sum())

    starts = [model.tail] if isinstance(model, Estimated) else _pilots(model.tau, eta)
    tails = starts * (WALKS // len(starts))
    return np.array([[walk(tail, tol) for tail in tails] for tol in tolerances])


@functools.cache
def _pilots(tau: float, eta: float) -> list[Tail]:
    with Job(Options(0, "numpy", 1, progress=False)).use(ModelProblem(tau)) as job:
        return [survey_tail(job, eta, Accuracy("tol", 1.0)) for _ in range(8)]
