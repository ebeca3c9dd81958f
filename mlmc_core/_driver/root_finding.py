"""Algorithm 2 on multilevel estimates: its starting values, a way to stop it, and its error."""

import math
from collections.abc import Callable

import pandas as pd

from ..method.root_finding import Step, algorithm_2
from .accuracy import Tolerance, absolute
from .driver import Driver
from .tail import FLAT, Quantile, Tail

MOST_STEPS = 1000


def starting_values(
    tail: Tail, eta: float, tol: float, step: float | None = None, error: float | None = None
) -> tuple[float, float]:
    """Return h_0 and lambda_0: as given, or from a pilot. The paper leaves them open."""
    if step is None:
        # A power of two times the tolerance, so that no step is finer than it need be.
        step = tol * 2.0 ** round(math.log2(max(tail.scale / 2 / tol, 1)))
    elif 2 * step <= tol:
        raise ValueError(f"initial_step must be above half the tolerance, not {step:g}")
    return step, error or min(tail.density * step, eta, 1 - eta) / 4


def walk_to_quantile(
    estimate: Callable[[float, Tolerance], Driver],
    eta: float,
    tail: Tail,
    tolerance: Tolerance,
    start: float | None = None,
    step: float | None = None,
    error: float | None = None,
) -> Quantile:
    """Run Algorithm 2 on multilevel estimates, stop it if it cannot end, and judge its answer."""
    finest = tail.finest(tolerance)
    start = tail.quantile if start is None else start
    first_tol = max(tolerance(start), finest)
    step, error = starting_values(tail, eta, first_tol, step, error)
    slope = min(tail.density, 4 * error / step)
    runs: list[Driver] = []

    def probability(x: float, error: float) -> float:
        runs[:] = [estimate(x, absolute(error))]
        return runs[0].value()

    def still_to_do(factor: float) -> float:
        # The errors end near a sixth of the last step's worth of probability.
        return 3 * runs[0].projected_work(slope * first_tol * factor / 6)

    steps: list[Step] = []
    stuck = False
    for last in algorithm_2(
        probability, eta, lambda x: max(tolerance(x), finest), start, step, error
    ):
        steps.append(last)
        if len(steps) == 1:
            runs[0].job.check_limit(still_to_do, runs[0].accuracy)
        # Where the distribution is flat the error is halved for ever, far faster than the step.
        if stuck := 64 * last.lambda_ < slope * abs(last.h) or len(steps) == MOST_STEPS:
            break

    rmse = _error(steps, eta, tail, stuck)
    trace = pd.DataFrame(steps).rename(columns={"lambda_": "lambda"})
    converged = not stuck and rmse <= tolerance(last.L)
    return Quantile(last.L, rmse, converged, runs[0].table(), trace, (FLAT,) * stuck)


def _error(steps: list[Step], eta: float, tail: Tail, stuck: bool) -> float:
    """Estimate the RMS error of the last step's L."""
    last = steps[-1]
    below = max((s for s in steps if s.estimate > eta + 3 * s.lambda_), default=None)
    above = min((s for s in steps if s.estimate < eta - 3 * s.lambda_), default=None)
    if stuck:
        ends = tail.low if below is None else below.L, tail.high if above is None else above.L
        return max(abs(end - last.L) for end in ends)
    density = tail.density
    if below and above and below.L < above.L:
        density = (below.estimate - above.estimate) / (above.L - below.L)
    # The estimates changed sides somewhere within the last step: at its far end, if the last of
    # them is far from eta, as when the walk starts close to the answer.
    step, measured = abs(last.h), abs(last.estimate - eta) / density
    return math.hypot(min(max(measured, step / math.sqrt(3)), 0.85 * step), last.lambda_ / density)
