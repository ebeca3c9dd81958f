"""A sample belongs to its own scenario, and any part of a batch of scenarios is a fair sample."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import mlmc_core as mlmc

QUIET = {"seed": 1, "workers": 1}
RNG = np.random.default_rng(0)
DAYS = pd.DataFrame({"move": RNG.normal(size=300), "region": RNG.integers(0, 3, 300)})


def noisy(move, rng):
    return move + rng.normal(size=len(move))


def grouped(y, rng):
    return pd.concat([noisy(rows["move"], rng) for _, rows in y.groupby("region")])


def from_an_array(y, rng):
    return grouped(pd.DataFrame(y, columns=DAYS.columns), rng)


def outer(rng, n):
    return DAYS.sample(n, replace=True, random_state=rng).reset_index(drop=True)


@pytest.mark.parametrize(
    ("inner", "source"),
    [
        (grouped, {"scenarios": DAYS}),
        (grouped, {"scenarios": DAYS.set_index(pd.date_range("2020", periods=300))}),
        (grouped, {"outer": outer}),
        (from_an_array, {"scenarios": DAYS.to_numpy()}),
        (lambda y, rng: pd.Series(noisy(y["move"].to_numpy(), rng)), {"scenarios": DAYS}),
    ],
)
def test_samples_are_read_by_their_labels(inner, source):
    result = mlmc.expected_shortfall(mlmc.Simulator(inner, **source), 0.1, tol=0.1, **QUIET)
    assert abs(result.value - DAYS["move"].nlargest(30).mean()) < 4 * result.rmse


def sorted_in_place(y, rng):
    y.sort()
    return noisy(y, rng)


@pytest.mark.parametrize(
    ("inner", "table", "words"),
    [
        (grouped, DAYS.set_index(DAYS.index % 7), "share a label"),
        (lambda y, rng: grouped(y, rng).to_numpy(), DAYS, "order of y"),
        (lambda y, rng: grouped(y, rng).reset_index(drop=True), DAYS, "order of y"),
        (lambda y, rng: noisy(y["move"], rng).sort_values(), DAYS, "order of y|length"),
        (sorted_in_place, DAYS["move"].to_numpy(), "order of y"),
        (lambda y, rng: noisy(y["move"] - y["move"].mean(), rng), DAYS, "other scenarios"),
        (lambda y, rng: noisy(y["move"], rng) + np.any(y["move"] > 2.5), DAYS, "other scenarios"),
        (lambda y, rng: y["move"] + noisy(np.full(len(y), len(y) > 500) * 3, rng), DAYS, "length"),
    ],
)
def test_samples_that_depend_on_their_batch_are_refused(inner, table, words):
    with pytest.raises(mlmc.ModelError, match=words):
        mlmc.expected_shortfall(mlmc.Simulator(inner, scenarios=table), 0.1, tol=0.1, **QUIET)


def test_changing_y_in_place_does_no_harm():
    def inner(y, rng):
        y += rng.normal(size=len(y))
        return y

    model = mlmc.Simulator(inner, lambda rng, n: rng.normal(size=n))
    result = mlmc.loss_probability(model, 1.0, tol=0.01, **QUIET)
    assert abs(result.value - ndtr(-1)) < 4 * result.rmse


@pytest.mark.parametrize("sampling", [mlmc.Guided(), mlmc.Adaptive()], ids=repr)
@pytest.mark.parametrize("seed", range(3))
def test_scenarios_may_come_in_order(sampling, seed):
    def calm_first(rng, n):
        crises = rng.binomial(n, 0.05)
        return np.concatenate([rng.normal(0, 1, n - crises), rng.normal(6, 1, crises)])

    model = mlmc.Simulator(noisy, calm_first)
    result = mlmc.loss_probability(model, 3.0, tol=2e-3, sampling=sampling, seed=seed)
    assert abs(result.value - (0.95 * ndtr(-3) + 0.05 * ndtr(3))) < 4 * result.rmse


@pytest.mark.parametrize("read", [lambda y: y["move"], lambda y: y.move])
def test_a_model_is_told_how_to_read_a_column(read):
    model = mlmc.Model(lambda y, z, p: read(y) + z[0], 1, scenarios=DAYS)
    with pytest.raises(mlmc.ModelError, match=r"by position, not by name: y\[0\] is 'move'"):
        mlmc.loss_probability(model, 1.0, tol=0.1)
