"""Value-at-Risk and expected shortfall (the paper's section 4)."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from .. import _checks as checks
from .._driver.accuracy import Accuracy, absolute
from .._driver.driver import ZERO
from .._driver.goal import Goal
from .._driver.job import MAX_WORK, Job, Options
from .._driver.plan import Plan
from .._driver.tail import Quantile, Tail
from .._errors import warn
from ..beyond.guided import Guided
from ..beyond.table import TableRun
from ..method import Adaptive
from ..method.payoffs import HEAVISIDE, MAX
from ..method.shortfall import excess_tolerance, quantile_tolerance, shortfall, slip
from ..models.kind import Kind
from .door import run
from .on_table import by_rows, crossing
from .result import Result, finish
from .schemes import Sampling, chosen, plan_for


def value_at_risk(
    model: Kind,
    eta: float,
    tol: float | None = None,
    *,
    rel_tol: float | None = None,
    method: str = "auto",
    initial_guess: float | None = None,
    initial_step: float | None = None,
    initial_error: float | None = None,
    sampling: Sampling | None = None,
    max_work: float = MAX_WORK,
    seed: checks.Seed = None,
    backend: str = "auto",
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Result:
    """Estimate VaR: the loss that is exceeded with probability `eta`.

    Parameters
    ----------
    eta : float
        The probability of the tail, such as 0.01 for the 99% VaR.
    method : {"auto", "paper"}
        "auto" estimates the distribution across a window that it narrows. Its ``trace`` has a
        row for each stage: the estimate `L`, its `rmse`, the `window` and the `work` so far.
        "paper" is Algorithm 2, with ``Adaptive()`` sampling by default. Its ``trace`` has a row
        for each probability: the place `L`, the step `h` that led there, the error `lambda`
        asked, and the `estimate`. One of the paper's schemes, or a starting value, implies it.
    initial_guess, initial_step, initial_error : float, optional
        Algorithm 2's L_0, h_0 and lambda_0. By default they come from a small pilot.

    The other arguments are those of `loss_probability`; `tol` is in the units of the loss.
    If the distribution has a gap at the quantile, the result lies in the gap. If the search
    notices, as the default does, `rmse` spans the gap and `converged` is False.
    On a table of n `scenarios`, VaR is the loss of the ceil(eta n)-th worst row.
    """
    eta, accuracy = _tail_probability(eta), Accuracy.requested(tol, rel_tol)
    if method == "auto" and (initial_guess, initial_step, initial_error) != (None, None, None):
        method = "paper"
    scheme = _scheme(method, sampling)
    start = None if initial_guess is None else checks.number("initial_guess", initial_guess)
    step = None if initial_step is None else checks.number("initial_step", initial_step, 0)
    error = None if initial_error is None else checks.number("initial_error", initial_error, 0)

    def sample(job: Job, accuracy: Accuracy) -> Result:
        plan, sought = plan_for(job, scheme), crossing(job, eta)
        tail = plan.aim_at_quantile(sought, accuracy, shortfall=False)
        what = sought, tail, accuracy, accuracy.tolerance
        var = plan.walk(*what, start, step, error) if method == "paper" else plan.quantile(*what)
        if not var.converged:
            job.doubts += _near_zero(var.value, var.rmse, tail, accuracy) or var.doubts
        found = var.value, var.rmse, var.converged, var.levels
        return finish(job, f"VaR({eta:g})", *found, trace=var.trace, eta=eta)

    rows = by_rows(scheme, method == "paper", f"VaR({eta:g})", TableRun.quantile, eta, True)
    goal = Goal(sample, accuracy, HEAVISIDE, eta=eta, by_rows=rows)
    return run(goal, model, Options(seed, backend, workers, client, progress, max_work))


def expected_shortfall(
    model: Kind,
    eta: float,
    tol: float | None = None,
    *,
    rel_tol: float | None = None,
    method: str = "auto",
    sampling: Sampling | None = None,
    max_work: float = MAX_WORK,
    seed: checks.Seed = None,
    backend: str = "auto",
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Result:
    """Estimate CVaR, the mean loss in the worst share `eta` of scenarios, at a cost of O(tol**-2).

    It rests on a rough VaR, whose effect is part of `rmse`; see `mlmc_core.method.shortfall`.
    The arguments are those of `value_at_risk`.
    """
    eta, accuracy = _tail_probability(eta), Accuracy.requested(tol, rel_tol)
    scheme = _scheme(method, sampling)
    sample = functools.partial(_shortfall, eta, scheme, method)
    rows = by_rows(scheme, method == "paper", f"CVaR({eta:g})", TableRun.shortfall, eta, True)
    goal = Goal(sample, accuracy, MAX, eta=eta, by_rows=rows)
    return run(goal, model, Options(seed, backend, workers, client, progress, max_work))


def _shortfall(eta: float, scheme: Sampling, method: str, job: Job, accuracy: Accuracy) -> Result:
    plan = plan_for(job, scheme)
    tail = plan.aim_at_quantile(crossing(job, eta), accuracy, shortfall=True)
    search = plan.walk if method == "paper" else plan.quantile

    def aim_for(guess: float) -> float:
        return max(accuracy.tolerance(guess), accuracy.tolerance(tail.scale / 20), 1e-150)

    aim = aim_for(tail.quantile + tail.scale)
    # The excess costs the most but comes last, so try it first if it could pass the limit.
    if 1e4 * (tail.scale / aim) * (tail.scale / aim) / eta > job.max_work:
        plan.estimate(tail.quantile, MAX, accuracy, absolute(eta * aim), trial=True)
    while True:
        var, shift = _rough_quantile(plan, search, eta, tail, accuracy, aim)

        def for_excess(excess: float, x: float = var.value, shift: float = shift) -> float:
            return excess_tolerance(accuracy.tolerance(shortfall(x, excess, eta)), shift, eta)

        excess = plan.estimate(var.value, MAX, accuracy, for_excess)
        value = shortfall(var.value, excess.value(), eta)
        rmse = math.hypot(excess.rmse() / eta, shift)
        # Rounding aside, the parts were budgeted to add up to the tolerance.
        met = excess.converged() and rmse <= accuracy.tolerance(value) * (1 + 1e-12)
        # Only a relative tolerance, set from too large a guess, is worth another try.
        if met or not excess.converged() or aim_for(value) > 0.9 * aim:
            if not met:
                job.doubts += _near_zero(value, rmse, tail, accuracy) or var.doubts
            job.doubts += excess.doubts()
            found = value, rmse, met, excess.table()
            return finish(job, f"CVaR({eta:g})", *found, trace=var.trace, eta=eta)
        aim = aim_for(value)


def _tail_probability(eta: float) -> float:
    if (eta := checks.number("eta", eta, 0, 1)) > 0.5:
        share = f"{100 * eta:.10g}%"
        warn(
            f"eta is the probability of the tail, so eta={eta:g} asks for the worst {share} of "
            f"scenarios. For the {share} level, give eta={1 - eta:.10g}."
        )
    return eta


def _near_zero(value: float, rmse: float, tail: Tail, accuracy: Accuracy) -> list[str]:
    return [ZERO] if accuracy.relative and abs(value) <= max(2 * rmse, tail.scale / 20) else []


def _scheme(method: str, sampling: Sampling | None) -> Sampling:
    paper = checks.choice("method", method, ("auto", "paper")) == "paper"
    return chosen(sampling, Adaptive() if paper else Guided())


def _rough_quantile(
    plan: Plan,
    search: Callable[..., Quantile],
    eta: float,
    tail: Tail,
    accuracy: Accuracy,
    tol: float,
) -> tuple[Quantile, float]:
    """Find a VaR that shifts CVaR by at most half of `tol`, and return it with that shift."""
    accuracy = replace(accuracy, power=2)
    var_tol = quantile_tolerance(tol, eta, tail.density)
    while True:
        var = search(crossing(plan.job, eta), tail, accuracy, absolute(var_tol))
        error = eta * min(tol / (4 * var.rmse), 0.25) if var.rmse else eta / 4
        beyond = plan.estimate(var.value, HEAVISIDE, accuracy, absolute(error))
        shift = slip(var.rmse, beyond.value(), beyond.rmse(), eta)
        if shift <= tol / 2 or not var.converged:
            return var, shift
        var_tol *= min(max(tol / 2 / shift, 1 / 8), 0.7)
