"""E[f(L)] for functions that are smooth, kinked or broken."""

import math

import numpy as np
import pandas as pd
import pytest
from known import MODEL, VAR, gaussian
from scipy import stats

import mlmc_core as mlmc

NOISE_ONLY = mlmc.Model(lambda y, z, p: z[0], 1)


@pytest.mark.parametrize(
    ("model", "function", "tol", "exact"),
    [
        (gaussian(noise=2), np.exp, 0.02, math.exp(0.5)),
        (gaussian(noise=3), lambda x: -(x**2), 0.02, -1),
        (gaussian(noise=3), lambda x: 1000 * (x > 1), 8, 1000 * stats.norm.sf(1)),
        (gaussian(), lambda x: 2 * x - 5, 0.02, -5),
        # A kink on an atom: the bias is N**-0.5, far slower than for a smooth function.
        (NOISE_ONLY, np.abs, 0.03, 0),
    ],
)
def test_the_error_is_within_the_tolerance(model, function, tol, exact):
    runs = [mlmc.nested_expectation(model, function, tol, seed=seed) for seed in range(20)]
    assert all(run.converged for run in runs)
    error = np.sqrt(np.mean([(run.value - exact) ** 2 for run in runs]))
    assert error < tol * (1 + 3 / np.sqrt(40))


def test_a_function_of_one_number_gives_the_same():
    options = {"tol": 0.02, "seed": 1}
    one = mlmc.nested_expectation(gaussian(), lambda x: max(x, 0), **options)
    assert one.value == mlmc.nested_expectation(gaussian(), lambda x: x * (x > 0), **options).value


def test_level_statistics_take_a_function():
    named, own = (
        mlmc.level_statistics(MODEL, VAR, levels=range(4), samples=500, payoff=payoff, seed=1)
        for payoff in ("max", lambda x: np.maximum(x, 0))
    )
    pd.testing.assert_frame_equal(named, own, check_exact=True)


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (np.log, {}, "function returned NaN or infinity at -"),
        (np.mean, {}, "one number for each loss"),
        ("max", {}, "must be a function"),
        (np.exp, {"sampling": mlmc.Sequential()}, "use Fixed"),
    ],
)
def test_mistakes_are_named(function, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mlmc.nested_expectation(gaussian(), function, 0.1, **options)
