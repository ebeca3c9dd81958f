import math

import numpy as np
import pytest
from known import MODEL

import mlmc_core as mlmc


def probability(**changed):
    return lambda: mlmc.loss_probability(
        **{"model": MODEL, "threshold": 0.1, "tol": 0.1, **changed}
    )


def statistics(**changed):
    return lambda: mlmc.level_statistics(MODEL, 0.1, **changed)


def model(**changed):
    return lambda: mlmc.Model(**{"inner": lambda y, z, p: z[0], "inner_dim": 1, **changed})


CASES = [
    *(("tol", probability(tol=x)) for x in (0, -1, math.nan, math.inf, "0.1", None, True)),
    ("rel_tol", probability(rel_tol=0.1)),
    ("rel_tol", probability(tol=None, rel_tol=5)),
    ("threshold", probability(threshold=math.nan)),
    ("model", probability(model=print)),
    ("sampling", probability(sampling="adaptive")),
    ("sampling", probability(sampling=mlmc.Fixed(2**32))),
    ("seed", probability(seed=-1)),
    ("seed", probability(seed=1.5)),
    ("backend", probability(backend="fortran")),
    ("workers", probability(workers=0)),
    ("progress", probability(progress="yes")),
    ("max_work", probability(max_work=math.nan)),
    *(("r", lambda r=r: mlmc.Adaptive(r=r)) for r in (1, 2, math.nan)),
    *(("tau", lambda tau=tau: mlmc.ModelProblem(tau)) for tau in (0, 1, math.nan)),
    ("confidence", lambda: mlmc.Adaptive(confidence=0.5)),
    ("n0", lambda: mlmc.Fixed(n0=0)),
    ("n0", lambda: mlmc.Sequential(n0=48)),
    ("growth", lambda: mlmc.Fixed(growth=1)),
    ("eta", lambda: mlmc.value_at_risk(MODEL, 1, 0.1)),
    ("eta", lambda: mlmc.expected_shortfall(MODEL, 0, 0.1)),
    ("method", lambda: mlmc.value_at_risk(MODEL, 0.1, 0.1, method="newton")),
    ("initial_step", lambda: mlmc.value_at_risk(MODEL, 0.1, 0.1, initial_step=0.01)),
    *(("levels", statistics(levels=x)) for x in (3, [], [-1], [1, 1], [20])),
    *(("samples", statistics(samples=x)) for x in (1, [10, 10])),
    ("payoff", statistics(payoff="step")),
    ("edges", lambda: mlmc.Strata([1, 0], [1, 1, 1])),
    ("shares", lambda: mlmc.Strata([0], [1])),
    ("inner", model(inner=3)),
    ("inner_dim", model(inner_dim=0)),
    ("dtype", model(dtype="float16")),
    *(("params", model(params=x)) for x in ([1], {"a b": 1}, {"a": "text"}, {"a": [1, math.nan]})),
]


@pytest.mark.parametrize(("name", "call"), CASES)
def test_a_wrong_argument_gets_one_line_that_names_it(name, call):
    with pytest.raises((ValueError, TypeError), match=rf"\b{name}\b") as caught:
        call()
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("make", [np.random.default_rng, np.random.SeedSequence])
def test_python_habits(make):
    def run(seed):
        return mlmc.value_at_risk(mlmc.ModelProblem(), 0.025, 0.01, seed=seed, workers=-1)

    first = run(make(5))
    assert type(first.seed) is int and first.seed != run(make(6)).seed
    assert float(first) == first.value == run(first.seed).value == run(make(5)).value
    assert "(worst 2.5%, level 97.5%)" in repr(first)


def test_a_generator_gives_a_new_seed_each_time():
    rng = np.random.default_rng(1)
    seeds = {mlmc.loss_probability(mlmc.ModelProblem(), 0, 0.1, seed=rng).seed for _ in range(3)}
    assert len(seeds) == 3


def test_a_negative_threshold_is_added_in_the_label():
    model = mlmc.Model(lambda y, z, p: y[0] + z[0], inner_dim=1)
    assert mlmc.expected_excess(model, -1, tol=0.1, seed=1).quantity == "E[max(L + 1, 0)]"
