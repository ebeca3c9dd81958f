"""The bias that is left after some corrections, on sequences whose sums are known."""

import math

import numpy as np
import pytest

from mlmc_core._driver.steps.remainder import assured_order, remainder, total_bias
from mlmc_core.method import Term

STEPS = 2 ** np.arange(2, 8)


def judged(bias_at, errors=0 * STEPS, rng=None, assured=0.5):
    means = bias_at(STEPS) - bias_at(STEPS // 2) + (rng.normal(0, errors) if rng else 0)
    terms = {n: Term(1, m, e**2, 1.0) for n, m, e in zip(STEPS, means, errors, strict=True)}
    return remainder(terms, 1e-9, assured)


@pytest.mark.parametrize("order", [0.25, 0.5, 0.75, 1.0, 2.0])
def test_the_order_is_measured_and_the_rest_is_summed(order):
    left = judged(lambda n: n**-order)
    assert left.order == order
    # The slowest order that could fit is summed, and none above 1.
    assert 0.99 < left.size / (128**-order * (3 if order == 2 else 1)) < 1.6


def test_random_mixtures_of_orders_leave_no_more_than_is_claimed():
    rng, ratios = np.random.default_rng(1), []
    for _ in range(1000):
        sizes = rng.normal(size=3) * [0.1, 1, 10] * (rng.random(3) < 0.7)
        errors = 10 ** rng.uniform(-3, -0.5) / np.sqrt(STEPS)

        def bias_at(n, sizes=sizes):
            return sizes @ [n**-0.5, n**-1.0, n**-2.0]

        ratios.append(abs(bias_at(STEPS[-1])) / total_bias(judged(bias_at, errors, rng)))
    # As for the deviation of a normal error, but it is seldom far too cautious either.
    assert np.mean(np.array(ratios) > 2) < 0.05
    assert 0.4 < np.median(ratios) < 1


def test_a_last_correction_of_zero_is_not_taken_for_convergence():
    def bias_at(n):
        return 1 / n - (128 / 3) / n**2  # The same at 64 and at 128 steps.

    assert judged(bias_at).size >= bias_at(128)


def test_corrections_that_grow_leave_any_bias():
    assert judged(lambda n: 0.01 * n).size == math.inf


def test_noise_cannot_hide_a_slow_order_that_the_sizes_show():
    rng, order = np.random.default_rng(1), assured_order(STEPS**-0.2)
    assert order == pytest.approx(0.2)
    claims = {
        assured: np.median(
            [
                total_bias(judged(lambda n: n**-0.2, 0.05 + 0 * STEPS, rng, assured))
                for _ in range(99)
            ]
        )
        for assured in (order, 0.5)
    }
    assert claims[0.5] < 0.6 * 128**-0.2 < 0.8 * 128**-0.2 < claims[order]
