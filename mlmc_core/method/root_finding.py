"""Section 4, Algorithm 2: walk towards the VaR, and halve the step at each turn."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple


class Step(NamedTuple):
    """One estimate of P[L >= x]: where, the step that led there, and the error that was asked."""

    L: float
    h: float
    lambda_: float
    estimate: float


def algorithm_2(
    probability: Callable[[float, float], float],
    eta: float,
    tolerance: Callable[[float], float],
    start: float,
    step: float,
    error: float,
) -> Iterator[Step]:
    """Yield the steps towards the x with P[L >= x] = eta. The last one's L is the answer.

    `probability(x, error)` estimates P[L >= x] to an RMS error, and `tolerance(x)` is the error
    allowed in an answer near x. The paper calls the last three arguments L_0, h_0 and lambda_0.
    """
    x = start
    estimate = probability(x, error)
    yield Step(x, 0.0, error, estimate)
    h = math.copysign(step, estimate - eta)
    while 2 * abs(h) > tolerance(x):
        x += h
        estimate = probability(x, error)
        yield Step(x, h, error, estimate)
        if h * (estimate - eta) < 0:  # We have passed the VaR.
            h = -h / 2
        if abs(estimate - eta) < 3 * error:  # Too close to call.
            error /= 2
