"""A `Simulator` in every estimator, its random streams, and what it says of bad code."""

import itertools
import pickle
import time

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mlmc_core as mlmc
from mlmc_core._engine import Chunk, make_backend, make_key
from mlmc_core._engine.backends import simulator_backend

LAW = stats.gamma(4.0, scale=2.0)
VAR = LAW.isf(0.1)
CVAR = 8 * stats.gamma(5.0, scale=2.0).sf(VAR) / 0.1


def outer(rng, n):
    return rng.gamma(4.0, 2.0, n)


def inner(y, rng):
    return rng.poisson(y)


CLAIMS = mlmc.Simulator(inner, outer)


class Tripling(mlmc.Scheme):
    def most_samples(self, level):
        return 8 * 3**level

    def sizes(self, level, scenarios, pilot):
        return np.full(scenarios, self.most_samples(level))


def sampler(model, first, count, level=0):
    return Chunk(len, make_key(1), level, 0.0, first, count, 1).sampler(make_backend(model, "auto"))


@pytest.mark.parametrize(
    ("estimator", "at", "tol", "exact", "sampling"),
    [
        *[
            (mlmc.loss_probability, VAR, 0.004, 0.1, scheme)
            for scheme in (None, mlmc.Sequential(), mlmc.Adaptive(), mlmc.Fixed(), Tripling())
        ],
        (mlmc.uniform_nested, VAR, 0.004, 0.1, None),
        (mlmc.adaptive_nested, VAR, 0.004, 0.1, None),
        (mlmc.expected_excess, VAR, 0.015, 0.1 * (CVAR - VAR), None),
        (mlmc.value_at_risk, 0.1, 0.15, VAR, None),
        (mlmc.value_at_risk, 0.1, 0.4, VAR, mlmc.Adaptive()),
        (mlmc.expected_shortfall, 0.1, 0.15, CVAR, None),
        (mlmc.nested_expectation, np.square, 1.0, LAW.moment(2), None),
    ],
)
def test_every_estimator_finds_the_gamma_law(estimator, at, tol, exact, sampling):
    result = estimator(CLAIMS, at, tol, seed=1, **({"sampling": sampling} if sampling else {}))
    assert result.converged
    assert abs(result.value - exact) < 4 * result.rmse


def test_the_levels_are_those_of_the_same_model_on_normals():
    simulator = mlmc.Simulator(
        lambda y, rng: y + 3 * rng.standard_normal(len(y)), lambda rng, n: rng.standard_normal(n)
    )
    ours, theirs = (
        mlmc.level_statistics(model, 1.0, levels=range(4), samples=3000, seed=1)
        for model in (simulator, mlmc.Model(lambda y, z, p: y[0] + 3 * z[0], 1))
    )
    for name in ("inner_samples", "mean_fine", "mean_diff", "var_diff"):
        error = np.hypot(ours[f"{name}_se"], theirs[f"{name}_se"])
        assert (abs(ours[name] - theirs[name]) <= 4 * error).all()


def test_diagnose_sees_a_rare_inner_event():
    rare = mlmc.Simulator(lambda y, rng: y + 300 * (rng.random(len(y)) < 0.003), outer)
    warnings = mlmc.diagnose(rare, 9.0, range(2), 500, seed=1).warnings
    assert any("kurtosis" in text for text in warnings)


def test_the_default_says_what_it_does_without():
    assert "no normals" in repr(mlmc.loss_probability(CLAIMS, VAR, 0.02, seed=1))


def test_what_needs_normals_is_refused():
    with pytest.raises(ValueError, match=r"strata.*Simulator"):
        mlmc.level_statistics(CLAIMS, VAR, strata=mlmc.Strata((0.0,), (1, 1)))
    with pytest.raises(ValueError, match="auto or numpy"):
        mlmc.loss_probability(CLAIMS, VAR, 0.02, backend="numba")


def test_a_seed_gives_the_same_bits_on_any_workers():
    from distributed import Client

    table = mlmc.Simulator(inner, scenarios=outer(np.random.default_rng(0), 5000))

    def run(seed=1, **where):
        results = [mlmc.expected_excess(m, VAR, 0.02, seed=seed, **where) for m in (CLAIMS, table)]
        return [(result.value, result.rmse, result.work) for result in results]

    with Client(processes=False, threads_per_worker=2, dashboard_address=None) as client:
        assert run(workers=1) == run(workers=3) == run(client=client) != run(seed=2)


def test_inner_may_spawn_generators():
    model = mlmc.Simulator(lambda y, rng: rng.spawn(2)[1].poisson(y), outer)
    result = mlmc.loss_probability(model, VAR, 0.005, seed=1)
    assert abs(result.value - 0.1) < 4 * result.rmse


def test_scenarios_do_not_depend_on_how_a_range_is_cut():
    whole = sampler(CLAIMS, 0, 6000).scenarios.values
    assert len(set(whole)) == 6000
    assert np.array_equal(sampler(CLAIMS, 2000, 2500).scenarios.values, whole[2000:4500])
    assert not set(whole) & set(sampler(CLAIMS, 0, 6000, level=1).scenarios.values)


@pytest.mark.parametrize(("size", "blocks"), [(1, 1), (3, 5), (7, 30), (64, 2), (150, 3)])
def test_tiles_add_up_each_sample_once_and_share_none(monkeypatch, size, blocks):
    monkeypatch.setattr(simulator_backend, "TILE", 64)
    monkeypatch.setattr(simulator_backend, "check_company", lambda *_: None)
    seen = {}

    def noted(y, rng):
        x = y + rng.random(len(y))
        seen[x[0]] = x  # A call that is repeated as a check counts once.
        return x

    rows = sampler(mlmc.Simulator(noted, lambda rng, n: 10.0 * rng.integers(1e3, size=n)), 0, 9)
    seen.clear()
    means, variances = rows.stretch(slice(None), 5, size, blocks, True)
    x = np.concatenate(list(seen.values())).reshape(9, blocks, size)
    assert max(map(len, seen.values())) <= 64
    assert np.array_equal(x[:, -1, -1] // 1, rows.scenarios.values)
    np.testing.assert_allclose([means, variances], [x.mean(axis=2), x.var(axis=2)], atol=1e-6)

    rows.means(slice(None), size, blocks), rows.means(slice(None), size, blocks, coarse=True)
    rows.stretch(slice(None), 5 + size * blocks, size, blocks)
    assert len(set(np.concatenate(list(seen.values())) % 1)) == 4 * x.size


def test_wide_scenarios_come_in_smaller_tiles():
    sizes = []

    def wide(y, rng):
        sizes.append(y.size)
        return y[:, 0, 0] + rng.random(len(y))

    model = mlmc.Simulator(wide, lambda rng, n: rng.random((n, 30, 10)))
    sampler(model, 0, 3).means(slice(None), 10_000)
    assert max(sizes) <= simulator_backend.MOST_NUMBERS


def test_outer_may_return_a_frame_and_inner_may_change_it():
    def doubling(y, rng):
        y["rate"] *= 2
        return rng.poisson(y.rate) + 0 * y.rate

    model = mlmc.Simulator(doubling, lambda rng, n: pd.DataFrame({"rate": outer(rng, n) / 2}))
    ours, plain = (mlmc.loss_probability(m, VAR, 0.01, seed=1) for m in (model, CLAIMS))
    assert ours.value == plain.value


def fails_late(y, rng):
    if y.max() > 25:
        raise KeyError("no curve")
    return rng.poisson(y)


OUTSIDE = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("bad_inner", "message"),
    [
        (lambda y, rng: rng.poisson(y)[1:], r"y of length 224 it returned the shape \(223,\)"),
        (lambda y, rng: rng.poisson(y, (2, len(y))), "one sample for each scenario"),
        (lambda y, rng: rng.poisson(y).mean(), "one entry for each scenario"),
        (lambda y, rng: None, "not None"),
        (lambda y, rng: y + 1j, "real numbers"),
        (lambda y, rng: np.log(25 - y), r"NaN or infinity in the scenario y = \[[23]"),
        (lambda y, rng: np.ma.masked_greater(y, 25), "NaN or infinity"),
        (fails_late, "raised KeyError: 'no curve'"),
        (lambda y, z, p: y, r"inner\(y, rng\) raised TypeError"),
        (lambda y, rng: OUTSIDE.poisson(y), "Take all randomness from rng"),
        (lambda y, rng: rng.poisson(y) + (OUTSIDE.random(len(y)) < 2e-4), "from rng"),
        (lambda y, rng: np.random.default_rng(7).poisson(y), "fixed seed"),
        (lambda y, rng: y + rng.normal(), "not independent"),
        (lambda y, rng: rng.poisson(y) + 3 * rng.normal(), "not independent"),
    ],
)
def test_a_bad_inner_is_named(bad_inner, message):
    with pytest.raises(mlmc.ModelError, match=message):
        mlmc.loss_probability(mlmc.Simulator(bad_inner, outer), VAR, 0.003, seed=1)


@pytest.mark.parametrize(
    ("bad_outer", "message"),
    [
        (lambda rng, n: (rng.random(n), rng.random(n)), "column_stack"),
        (lambda rng, n: rng.random(100), "n scenarios along the first axis"),
        (lambda rng, n: np.log(rng.random(n) - 0.01), "outer has NaN"),
        (lambda rng, n: np.full(n, "a"), "real numbers"),
        (lambda n, rng: rng.random(n), r"outer\(rng, n\) raised AttributeError"),
        (lambda rng, n: OUTSIDE.random(n), "Take all randomness from rng"),
        (lambda rng, n: np.linspace(1, 2, n), "same draws"),
        (lambda rng, n: np.full(n, rng.random()), "not independent"),
    ],
)
def test_a_bad_outer_is_named(bad_outer, message):
    with pytest.raises(mlmc.ModelError, match=message):
        mlmc.loss_probability(mlmc.Simulator(inner, bad_outer), VAR, 0.01, seed=1)


def test_honest_code_is_never_accused():
    rng = np.random.default_rng(0)
    for chance, skew in itertools.product(10 ** rng.uniform(-4, 0, 12), (0, 4)):
        weights, scenarios = rng.normal(size=5), rng.normal(size=(20, 5))

        def noise(rng, n, chance=chance, skew=skew):
            return (rng.random(n) < chance) * rng.lognormal(0, skew, n)

        for model in (
            mlmc.Simulator(lambda y, rng: y + noise(rng, len(y)), noise),
            mlmc.Simulator(lambda y, rng, w=weights: y @ w, scenarios=scenarios),
        ):
            assert np.isfinite(sampler(model, 0, 3).means(slice(None), 4)).all()


def test_code_with_shared_state_is_caught_on_threads_and_runs_on_one():
    library = {}

    def priced(y, rng):
        library["rng"] = np.random.default_rng(rng.integers(2**63))
        time.sleep(0.002)
        return library["rng"].poisson(y)

    model = mlmc.Simulator(priced, outer)
    with pytest.raises(mlmc.ModelError, match="workers=1"):
        mlmc.level_statistics(model, VAR, mlmc.Fixed(), [0], 10**6, seed=1, workers=4)
    result = mlmc.loss_probability(model, VAR, 0.01, seed=1, workers=1)
    assert abs(result.value - 0.1) < 4 * result.rmse


def test_the_arguments_are_checked():
    for arguments, options, message in [
        ((inner,), {}, "either outer or scenarios"),
        ((inner, outer), {"scenarios": [1.0]}, "not both"),
        ((inner, np.ones(3)), {}, "give scenarios="),
        ((3, outer), {}, "inner must be a function"),
    ]:
        with pytest.raises(TypeError, match=message):
            mlmc.Simulator(*arguments, **options)
    assert repr(pickle.loads(pickle.dumps(CLAIMS))) == "Simulator(inner=inner, outer=outer)"


def test_a_heavy_tail_is_not_judged_from_a_handful_of_losses():
    model = mlmc.Simulator(
        lambda y, rng: y * rng.normal(1, 0.1, len(y)), lambda rng, n: rng.lognormal(0, 1.65, n)
    )
    var = np.exp(1.65 * stats.norm.isf(0.005))
    exact = np.exp(1.65**2 / 2) * stats.norm.sf(stats.norm.isf(0.005) - 1.65) - 0.005 * var
    for seed in range(4):
        result = mlmc.expected_excess(model, var, exact / 3, seed=seed)
        assert result.levels.samples[0] * 0.005 > 100
        assert abs(result.value - exact) < 4 * result.rmse
