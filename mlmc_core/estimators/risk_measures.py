"""Value-at-Risk and expected shortfall (the paper's section 4)."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from .. import _checks as checks
from ..beyond.sequential import Sequential
from ..method.payoffs import HEAVISIDE, MAX
from ..method.scheme import Adaptive
from ..models.model import Model
from .accuracy import Accuracy, absolute
from .bracketing import narrow_to_quantile
from .driver import Multilevel
from .expectations import chosen
from .job import MAX_WORK, Job
from .level import Sampling
from .result import Result, finish
from .root_finding import Quantile, walk_to_quantile
from .tail import Tail, survey_tail


def value_at_risk(
    model: Model,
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
    seed: int | None = None,
    backend: str = "auto",
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Result:
    """Estimate VaR: the loss that is exceeded with probability `eta`.

    Parameters
    ----------
    eta : float
        The probability of the tail, such as 0.025.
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
    """
    eta, accuracy = checks.number("eta", eta, 0, 1), Accuracy.requested(tol, rel_tol)
    if (
        any(x is not None for x in (initial_guess, initial_step, initial_error))
        and method == "auto"
    ):
        method = "paper"
    scheme, search = _search(method, sampling)
    start = None if initial_guess is None else checks.number("initial_guess", initial_guess)
    step = None if initial_step is None else checks.number("initial_step", initial_step, 0)
    error = None if initial_error is None else checks.number("initial_error", initial_error, 0)
    with Job(model, seed, backend, workers, client, progress, max_work) as job:
        tail = survey_tail(job, eta, accuracy)
        if search is walk_to_quantile:
            search = functools.partial(walk_to_quantile, start=start, step=step, error=error)
        var = search(job, scheme, eta, tail, accuracy, accuracy.tolerance)
        return finish(
            job, f"VaR({eta:g})", var.value, var.rmse, var.converged, var.levels, var.trace
        )


def expected_shortfall(
    model: Model,
    eta: float,
    tol: float | None = None,
    *,
    rel_tol: float | None = None,
    method: str = "auto",
    sampling: Sampling | None = None,
    max_work: float = MAX_WORK,
    seed: int | None = None,
    backend: str = "auto",
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Result:
    """Estimate CVaR, the mean loss in the worst share `eta` of scenarios, at a cost of O(tol**-2).

    CVaR is the minimum of f(x) = x + E[max(L - x, 0)] / eta, which lies at the VaR (Rockafellar
    and Uryasev, 2000). As f is flat there, a VaR good to about sqrt(tol) is enough. The error
    that it causes is part of `rmse`.

    The arguments are those of `value_at_risk`.
    """
    eta, accuracy = checks.number("eta", eta, 0, 1), Accuracy.requested(tol, rel_tol)
    scheme, search = _search(method, sampling)
    with Job(model, seed, backend, workers, client, progress, max_work) as job:
        tail = survey_tail(job, eta, accuracy)

        def aim_for(guess: float) -> float:
            return max(accuracy.tolerance(guess), accuracy.tolerance(tail.scale / 20), 1e-150)

        aim = aim_for(tail.quantile + tail.scale)
        # The excess costs the most but comes last, so try it first if it could pass the limit.
        if 1e4 * (tail.scale / aim) * (tail.scale / aim) / eta > job.max_work:
            Multilevel(job, scheme, tail.quantile, MAX, accuracy, absolute(eta * aim)).run(
                trial=True
            )
        while True:
            var, slip = _rough_quantile(job, scheme, search, eta, tail, accuracy, aim)

            def for_excess(excess: float, x: float = var.value, slip: float = slip) -> float:
                total = accuracy.tolerance(x + excess / eta)
                return eta * math.sqrt(total**2 - min(slip, 0.8 * total) ** 2)

            excess = Multilevel(job, scheme, var.value, MAX, accuracy, for_excess).run()
            value, rmse = var.value + excess.value() / eta, math.hypot(excess.rmse() / eta, slip)
            # Rounding aside, the parts were budgeted to add up to the tolerance.
            met = excess.converged() and rmse <= accuracy.tolerance(value) * (1 + 1e-12)
            # Only a relative tolerance, set from too large a guess, is worth another try.
            if met or not excess.converged() or aim_for(value) > 0.9 * aim:
                return finish(job, f"CVaR({eta:g})", value, rmse, met, excess.table(), var.trace)
            aim = aim_for(value)


def _search(method: str, sampling: Sampling | None) -> tuple[Sampling, Callable[..., Quantile]]:
    """Return the scheme, and the way to find a quantile with it."""
    if checks.choice("method", method, ("auto", "paper")) == "paper":
        return chosen(Adaptive() if sampling is None else sampling), walk_to_quantile
    scheme = chosen(sampling)
    return scheme, narrow_to_quantile if isinstance(scheme, Sequential) else walk_to_quantile


def _rough_quantile(
    job: Job,
    sampling: Sampling,
    search: Callable[..., Quantile],
    eta: float,
    tail: Tail,
    accuracy: Accuracy,
    tol: float,
) -> tuple[Quantile, float]:
    """Find a VaR that shifts CVaR by at most half of `tol`, and return it with that shift.

    Since f is convex, the shift is at most the VaR's error times the slope 1 - P[L >= x] / eta.
    Measuring that slope keeps the bound true at an atom, where f has a corner.
    """
    accuracy = replace(accuracy, power=2)
    var_tol = max(0.8 * math.sqrt(tol * eta / tail.density), tol / 2)
    while True:
        var = search(job, sampling, eta, tail, accuracy, absolute(var_tol))
        error = eta * min(tol / (4 * var.rmse), 0.25) if var.rmse else eta / 4
        beyond = Multilevel(job, sampling, var.value, HEAVISIDE, accuracy, absolute(error)).run()
        slip = var.rmse * math.hypot(beyond.value() - eta, beyond.rmse()) / eta
        if slip <= tol / 2 or not var.converged:
            return var, slip
        var_tol *= min(max(tol / 2 / slip, 1 / 8), 0.7)
