"""Models as people write them, and models that are wrong."""

import math
import warnings

import numpy as np
import pytest
from known import gaussian
from scipy import special, stats

import mlmc_core as mlmc
from mlmc_core._driver import driver
from mlmc_core._engine.backends import make_backend
from mlmc_core._engine.backends.base import Blocks
from mlmc_core._engine.compiler import nodes, rules, vector_maths
from mlmc_core._engine.compiler.llvm import compile_loop
from mlmc_core._engine.streams.philox import Purpose, Stream, make_key

STREAM = Stream(make_key(1), 0, Purpose.ESTIMATE)
WEIGHTS = np.linspace(0.5, 1.5, 4)
PARAMS = {
    "w": WEIGHTS,
    "matrix": np.tril(np.ones((4, 4))),
    "steps": 4,
    "picks": [2, 0, 1],
    "on": True,
}


def discount(x, rate=0.03):
    return x * np.exp(-rate)


def closure(strike):
    return lambda y, z, p: discount(np.maximum(np.exp(y[0] + 0.2 * z[0]) - strike, 0.0))


def path(y, z, p):
    spot, total, alive = np.exp(0.1 * y[0]), np.zeros_like(y[0]), True
    for step in range(p.steps):
        spot *= np.exp(0.1 * z[step])
        alive = alive & (spot < 1.2)
        total += np.log(spot)
    return np.where(alive, np.sqrt(np.abs(total)), -1.0) if p.on else 0


def branching(y, z, p):
    spot = y[0]
    while spot < 1:
        spot += 0.5 + abs(z[0])
    return max(math.exp(z[1]), discount(spot)) * p.w[1]


def compound(x, years):
    return x if years == 0 else 1.03 * compound(x, years - 1)


def recursive(y, z, p):
    return compound(y[0], int(3 * abs(z[0]))) if z[1] > 0 else 0.0


def helper_in_a_comprehension(y, z, p):
    return sum([discount(x) for x in z if x > 0]) + 0.0


def masked(y, z, p):
    x = y[0] + z[0]
    x[x < 0] = 0
    return x


def pick(y, z, p):
    i = np.minimum(np.abs(z[0]) * 2, 2).astype(np.int64)
    return y[p.picks[i]] * p.matrix[i, -3] + z[i] + p.w[-1 - i] + p.matrix[i][i]


FUSED = {
    "closure": closure(1.1),
    "path": path,
    "vector": lambda y, z, p: np.sum(p.w * np.exp(0.1 * (y + p.matrix @ z))) + z.mean(),
    "reductions": lambda y, z, p: (
        np.max(np.cumsum(z)) + np.dot(p.w, z) + sum(y[1:]) + np.prod(z[:2])
    ),
    "indexing": pick,
    "indicator": lambda y, z, p: (z[0] > y[0]) & ~(z[1] > 0),
    "arithmetic": lambda y, z, p: (
        np.clip(z[0], -1, None) ** 3 + 2 ** z[1] + z[2] % 0.3 + z[3] // 0.5
    ),
    "counting": lambda y, z, p: np.sum(z > 0) + (z < 0.5).mean() + np.cumsum(z > -1)[2],
    "constant": lambda y, z, p: 2,
}


def samples(model, backend):
    """Return the scenarios, the normals, and the samples that a back end made of them."""
    engine = make_backend(model, backend)
    scenarios = engine.scenarios(np.arange(3, dtype=np.uint64), engine.uniforms(STREAM, 0, 3))
    z = engine.normals(STREAM, scenarios.numbers, 0, 40).astype(float)
    return engine, scenarios.values, z, engine.means(scenarios, Blocks(STREAM, 1, 40), 0.0)


def assert_as_written(inner, backend, inner_dim=4, outer_dim=4):
    model = mlmc.Model(inner, inner_dim, outer_dim=outer_dim, params=PARAMS)
    engine, y, z, x = samples(model, backend)
    expected = [[inner(y[m], z[:, m, n], engine.inner.params) for n in range(40)] for m in range(3)]
    assert engine.name == backend
    assert x == pytest.approx(np.array(expected, float), rel=1e-6, abs=1e-6)
    return engine


@pytest.mark.parametrize("backend", ["numpy", "numba"])
@pytest.mark.parametrize("name", FUSED)
def test_array_style_models_are_fused_and_mean_what_they_say(name, backend):
    assert assert_as_written(FUSED[name], backend).inner.traced


@pytest.mark.parametrize("backend", ["numpy", "numba"])
@pytest.mark.parametrize("inner", [branching, recursive, helper_in_a_comprehension])
def test_scalar_style_models_are_compiled_as_written(inner, backend):
    assert assert_as_written(inner, backend).inner.compiled


def test_many_dimensions():
    def inner(y, z, p):
        spot = 1.0
        for step in range(250):
            spot = spot * np.exp(0.01 * z[step] + 0.001 * y[step % 50])
        return spot

    assert assert_as_written(inner, "numba", inner_dim=250, outer_dim=50).inner.traced


def test_every_supported_function_compiles_to_its_numpy_meaning():
    functions = [
        nodes.ufunc_named(name)
        for name in sorted({*nodes.MATHS, *rules.UFUNCS} - {"invert", "clip"})
    ]

    def inner(y, z, p):
        x, other = np.tanh(z[0]), z[1]
        positive = {np.log, np.log2, np.log10, np.sqrt, np.arccosh, np.power}
        return sum(
            (1 + i / 100)
            * f(*(x + 2 if f in positive else x * x if f is special.ndtri else x, other)[: f.nin])
            for i, f in enumerate(functions)
        )

    assert assert_as_written(inner, "numba").inner.traced


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_vector_exp_and_log_over_the_whole_range(kind):
    info = np.finfo(kind)
    special_values = [0, np.inf, -np.inf, np.nan, -1, info.max, info.smallest_subnormal, -info.max]
    for ours, theirs, x in [
        (vector_maths.exp, np.exp, np.linspace(-1.1, 1.1, 20_001) * np.log(info.max)),
        (
            vector_maths.log,
            np.log,
            np.exp(np.linspace(-1.04, 0.99, 20_001) * np.log(float(info.max))),
        ),
        (vector_maths.log, np.log, np.linspace(0.5, 2, 20_001)),
    ]:
        x = np.concatenate([x, special_values]).astype(kind)
        with np.errstate(all="ignore"):
            assert np.allclose(
                ours(x), theirs(x), 4 * info.eps, 2 * info.smallest_subnormal, equal_nan=True
            )


@pytest.mark.parametrize(
    "outer",
    [
        lambda u, p: (u[0] * p.w[0], 2.0),
        lambda u, p: np.exp(p.w * (p.matrix @ u)),
        lambda u, p: u.sum(),
        lambda u, p: [u[0], u[1] + u[2]],
        lambda u, p: (math.exp(u[0]), max(u[1], 0.0)),
        lambda u, p: (stats.t.ppf(stats.norm.cdf(u[0]), 4),),
    ],
)
def test_outer_functions(outer):
    engine, y, _, _ = samples(mlmc.Model(lambda y, z, p: y[0], 1, outer, 4, PARAMS), "numba")
    u = special.ndtri(engine.uniforms(STREAM, 0, 3)).T
    assert y == pytest.approx(
        np.array([np.atleast_1d(outer(row, engine.outer.params)) for row in u])
    )


@pytest.mark.parametrize(
    ("inner", "why"),
    [
        (lambda y, z, p: np.exp(special.log_ndtr(y[0] + z[0])), "log_ndtr"),
        (lambda y, z, p: stats.uniform.ppf(stats.norm.cdf(y[0] + z[0])), "from_normal"),
    ],
)
def test_what_cannot_be_compiled_runs_on_numpy_with_one_warning(inner, why):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = mlmc.value_at_risk(mlmc.Model(inner, 1), 0.1, 0.02, seed=1)
    assert [w.category for w in caught] == [mlmc.SlowModelWarning]
    assert why in str(caught[0].message) and caught[0].filename == __file__
    assert result.backend == "numpy"
    assert result.value == pytest.approx(
        stats.norm.cdf(stats.norm.isf(0.1) / 2**0.5), abs=4 * result.rmse
    )


@pytest.mark.parametrize("backend", ["numpy", "numba"])
@pytest.mark.parametrize(
    "inner",
    [
        lambda y, z, p: np.sum(z > 1.5),
        lambda y, z, p: np.maximum(np.mean(z) - 1.2, 0),
        lambda y, z, p: np.maximum(np.mean(special.stdtr(9, z)) - 0.8, 0),
        lambda y, z, p: np.sum(z, where=z < 2.4),
        lambda y, z, p: np.max(z, initial=-0.9),
    ],
)
@pytest.mark.filterwarnings("ignore::mlmc_core.SlowModelWarning")
def test_what_happens_only_in_the_tails_is_kept(inner, backend):
    engine = make_backend(mlmc.Model(inner, 4), backend)
    scenario = engine.scenarios(np.zeros(1, np.uint64), np.full((1, 1), 0.5))
    z = engine.normals(STREAM, scenario.numbers, 0, 2000)[:, 0].astype(float)
    expected = [inner(None, sample, None) for sample in z.T]
    assert engine.means(scenario, Blocks(STREAM, 1, 2000), 0.0)[0] == pytest.approx(
        expected, abs=1e-5
    )


@pytest.mark.parametrize("dim", [3, 7, 20, 21])
def test_parameters_do_not_broadcast_against_the_batch(dim):
    def outer(u, p):
        return 1e4 * np.exp(u[0]), 0.02 * (p.ones * u).mean()

    model = mlmc.Model(lambda y, z, p: y[1], 1, outer, dim, {"ones": np.ones(dim)})
    engine, y, _, _ = samples(model, "numpy")
    assert y[:, 1] == pytest.approx(
        0.02 * special.ndtri(engine.uniforms(STREAM, 0, 3)).mean(axis=0)
    )


def test_an_excess_that_is_nearly_always_zero():
    model = mlmc.Model(lambda y, z, p: np.where(y[0] > stats.norm.isf(1e-4), 1e6, 0.0), 1)
    result = mlmc.expected_excess(model, 0, tol=20, seed=1)
    assert result.value == pytest.approx(100, abs=4 * result.rmse) and result.rmse <= 20


def test_code_that_works_only_on_arrays():
    _, y, z, x = samples(mlmc.Model(masked, 1), "numpy")
    assert x == pytest.approx(np.maximum(y + z[0], 0))


def test_new_parameters_thresholds_and_seeds_do_not_recompile():
    def run(i):
        params = {**PARAMS, "w": WEIGHTS * i}
        for model in (
            mlmc.ModelProblem(i / 10),
            mlmc.Model(closure(i), 1),
            mlmc.Model(pick, 4, None, 4, params),
        ):
            mlmc.level_statistics(model, i / 7, levels=[2], samples=10, seed=i, backend="numba")

    run(1)
    compiled = compile_loop.cache_info().misses
    run(2)
    assert compile_loop.cache_info().misses == compiled


def test_a_changed_global_is_noticed(monkeypatch):
    def inner(y, z, p):
        total = 0.0
        while total < WEIGHTS[0] + abs(z[0]):
            total += WEIGHTS[1]
        return total

    assert_as_written(inner, "numba")
    monkeypatch.setitem(globals(), "WEIGHTS", WEIGHTS * 3)
    assert_as_written(inner, "numba")


@pytest.mark.parametrize("backend", ["numpy", "numba"])
@pytest.mark.parametrize(
    ("inner", "outer", "cause"),
    [
        (lambda y, z, p: np.log(3.5 + z[0]), None, "inner returned NaN or infinity"),
        (lambda y, z, p: np.maximum(np.sqrt(3.5 + z[0]), 0), None, "inner returned NaN"),
        (lambda y, z, p: np.minimum(9.0, np.sqrt(3.5 + z[0])), None, "inner returned NaN"),
        (lambda y, z, p: np.exp(200 * z[0]), None, "infinity"),
        (lambda y, z, p: 1 / (z[0] < 3.5), None, "infinity"),
        (lambda y, z, p: z[0], lambda u, p: (np.sqrt(2.5 + u[0]),), "outer returned NaN"),
        (lambda y, z, p: z, None, "wrong shape"),
        (lambda y, z, p: (z[0], z[1]), None, "wrong shape"),
        (lambda y, z, p: None, None, "None"),
        (lambda y, z, p: z[0] * 1j, None, "real numbers"),
        (lambda y, z, p: z[2], None, "inner_dim is 2"),
        (lambda y, z, p: y[1], None, "scenario has length 1"),
        (lambda y, z, p: y[0], lambda u, p: (u[1],), "outer_dim is 1"),
        (lambda y, z, p: z[5] if z[0] > 3.5 else y[0], None, "inner_dim is 2|out of range"),
        (lambda y, z, p: p.w[np.abs(z[0] * 1.1).astype(int)], None, "out of range|past the end"),
        (lambda y, z, p: p.missing, None, "missing"),
        (lambda y, z, p: y[0] + np.random.default_rng().normal(), None, "randomness"),
        (lambda y, z, p: y[0], lambda u, p: (), "empty"),
    ],
)
def test_a_wrong_model_gets_an_error_and_never_a_number(inner, outer, cause, backend):
    with pytest.raises(mlmc.ModelError, match=cause):
        mlmc.loss_probability(
            mlmc.Model(inner, 2, outer, params=PARAMS), 0.5, 1e-3, seed=1, backend=backend
        )


@pytest.mark.parametrize("sampling", [None, mlmc.Adaptive()])
@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (1e9, 0), (1, 1e6)])
def test_results_do_not_depend_on_the_units(sampling, scale, shift):
    def answers(scale, shift):
        model, options = gaussian(2, scale, shift), {"sampling": sampling, "seed": 4}
        return [
            mlmc.loss_probability(model, shift + scale, 0.01, **options).value,
            mlmc.expected_excess(model, shift + scale, 0.01 * scale, **options).value / scale,
            (mlmc.value_at_risk(model, 0.2, 0.1 * scale, **options).value - shift) / scale,
            (mlmc.expected_shortfall(model, 0.2, 0.1 * scale, **options).value - shift) / scale,
        ]

    assert answers(scale, shift) == pytest.approx(answers(1, 0), abs=1e-6)


@pytest.mark.parametrize("sampling", [None, mlmc.Adaptive(), mlmc.Fixed()])
@pytest.mark.parametrize(
    ("noise", "threshold"), [(0, 1.0), (1, 50.0), (1, -50.0), (0, 1e30), (9, 6.0)]
)
def test_degenerate_problems_end_honestly(sampling, noise, threshold):
    result = mlmc.loss_probability(gaussian(noise), threshold, 2e-3, sampling=sampling, seed=1)
    assert result.converged and 0 < result.rmse <= 2e-3
    assert result.value == pytest.approx(stats.norm.sf(threshold), abs=4 * result.rmse)
    result = mlmc.expected_excess(gaussian(noise), threshold, 0.01, sampling=sampling, seed=1)
    exact = stats.norm.pdf(threshold) - threshold * stats.norm.sf(threshold)
    assert result.converged and result.value == pytest.approx(exact, abs=4 * result.rmse)
    assert result.plot()._repr_png_()


@pytest.mark.parametrize("estimator", [mlmc.loss_probability, mlmc.expected_excess])
def test_a_relative_tolerance_gives_up_on_an_answer_of_zero(estimator, monkeypatch):
    monkeypatch.setattr(driver, "MOST_FOR_ZERO", 2**18)
    with pytest.warns(mlmc.AccuracyWarning, match="cannot be told from zero"):
        result = estimator(gaussian(), 50.0, rel_tol=0.01, seed=1)
    assert result.value == 0 and not result.converged and 0 < result.rmse < 1e-5
    assert "NOT met" in repr(result)


def test_one_in_ten_thousand():
    exact = stats.norm.isf(1e-4)
    result = mlmc.loss_probability(gaussian(), exact, rel_tol=0.1, seed=1)
    assert result.converged and result.value == pytest.approx(1e-4, abs=4 * result.rmse)
    result = mlmc.value_at_risk(gaussian(), 1e-4, 0.05, seed=1)
    assert result.converged and result.value == pytest.approx(exact, abs=4 * result.rmse)
