"""`from_normal` against SciPy's distribution functions."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import mlmc_core as mlmc

RANDOM = np.random.default_rng(0)
Z = np.sort(np.append(RANDOM.uniform(-8.3, 8.3, 5000), np.linspace(-1, 1, 2001)))


def name(distribution):
    return f"{distribution.dist.name}{distribution.args}"


def assert_within(distribution, z, below, x, noise=0.0):
    """Check that the probabilities of `below` and x enclose that of z, to 1e-7 in z."""
    low, high, left = z - 1e-7, z + 1e-7, z < 0
    assert (distribution.cdf(below[left]) <= ndtr(high[left]) + noise).all()
    assert (distribution.cdf(x[left]) >= ndtr(low[left]) - noise).all()
    assert (distribution.sf(below[~left]) >= ndtr(-high[~left]) - noise).all()
    assert (distribution.sf(x[~left]) <= ndtr(-low[~left]) + noise).all()


HISTOGRAM = stats.rv_histogram(([3, 0, 1, 5], [0.0, 1, 2, 4, 5]), density=False)()
CONTINUOUS = [stats.t(5), stats.cauchy(), stats.gamma(2), stats.beta(2, 5)]
CONTINUOUS += [stats.lognorm(3), stats.pareto(1.2, scale=9), stats.norm(1e6, 1e-3)]
ROUGH = [
    stats.gamma(0.1),
    stats.triang(0.3),
    stats.beta(0.1, 0.1),
    stats.exponnorm(1.5),
    stats.dweibull(2),
    HISTOGRAM,
]


@pytest.mark.parametrize("distribution", CONTINUOUS + ROUGH, ids=name)
def test_continuous(distribution):
    x = mlmc.from_normal(distribution)(Z)
    rounding = 16 * np.spacing(np.abs(x))
    assert_within(distribution, Z, x - rounding, x + rounding, 1e-10 * (distribution in ROUGH))
    low, high = distribution.support()
    assert low <= x.min() and x.max() <= high
    assert (np.diff(x) >= -rounding[1:])[np.abs(Z[1:]) < 6].all()


DISCRETE = [stats.poisson(3), stats.poisson(4000), stats.bernoulli(1e-9), stats.binom(10**4, 0.3)]
DISCRETE += [stats.geom(1e-6), stats.nbinom(0.1, 1e-3), stats.yulesimon(1.5), stats.bernoulli(0)]
NOISY = [stats.randint(-5, 10**9), stats.skellam(3, 8), stats.betabinom(20, 2, 3)]


@pytest.mark.parametrize("distribution", DISCRETE + NOISY, ids=name)
def test_discrete(distribution):
    z = Z[::10] if distribution in NOISY else Z
    x = mlmc.from_normal(distribution)(z)
    assert np.array_equal(x, np.rint(x)) and (np.diff(x) >= 0).all()
    assert_within(distribution, z, x - 1, x, 1e-10 * (distribution in NOISY))


def newer():
    two = stats.Mixture([stats.Normal(), stats.Normal(mu=4.0, sigma=0.5)], weights=[0.9, 0.1])
    mixed = SimpleNamespace(
        cdf=lambda x: 0.9 * ndtr(x) + 0.1 * ndtr(2 * x - 8),
        sf=lambda x: 0.9 * ndtr(-x) + 0.1 * ndtr(8 - 2 * x),
    )
    return {
        "normal": (stats.Normal(mu=1.0, sigma=2.0), stats.norm(1, 2)),
        "mixture": (two, mixed),
        "truncated": (stats.truncate(stats.Normal(), -1, 2), stats.truncnorm(-1, 2)),
        "made": (stats.make_distribution(stats.gamma)(a=2.0), stats.gamma(2)),
        "transformed": (stats.exp(0.5 * stats.Normal()), stats.lognorm(0.5)),
        "binomial": (stats.Binomial(n=40, p=0.3), stats.binom(40, 0.3)),
        "made discrete": (stats.make_distribution(stats.poisson)(mu=3.0), stats.poisson(3)),
    }


NEWER = newer() if hasattr(stats, "Binomial") else {}


@pytest.mark.parametrize("kind", NEWER)
@pytest.mark.filterwarnings("error")
def test_scipys_newer_distributions(kind):
    new, old = NEWER[kind]
    x = pickle.loads(pickle.dumps(mlmc.from_normal(new)))(Z)
    if isinstance(getattr(old, "dist", None), stats.rv_discrete):
        assert np.array_equal(x, np.rint(x))
        assert_within(old, Z, x - 1, x)
    else:
        rounding = 16 * np.spacing(np.abs(x))
        assert_within(old, Z, x - rounding, x + rounding, 1e-10 * (kind == "truncated"))


@pytest.mark.skipif(not NEWER, reason="needs SciPy 1.16")
def test_newer_ones_that_are_not_one_distribution():
    with pytest.raises(TypeError, match=r"needs the parameters: Normal\("):
        mlmc.from_normal(stats.Normal)
    with pytest.raises(ValueError, match="array parameters"):
        mlmc.from_normal(stats.Normal(mu=[0.0, 1.0]))
    with pytest.raises(ValueError, match="not valid"):
        mlmc.from_normal(stats.Normal(sigma=-1.0))


def custom(pmf, **support):
    return type("Custom", (stats.rv_discrete,), {"_pmf": lambda self, k: pmf(k)})(**support)


@pytest.mark.parametrize(
    ("pmf", "support", "same"),
    [
        (stats.dlaplace(0.8).pmf, {"a": -np.inf}, stats.dlaplace(0.8).ppf),
        (stats.dlaplace(0.8, -3000).pmf, {"a": -np.inf}, stats.dlaplace(0.8, -3000).ppf),
        (lambda k: 0.5 ** (4 - k), {"a": -np.inf, "b": 3}, lambda q: 4 - stats.geom.isf(q, 0.5)),
        (lambda k: 0.5 ** (k / 2 + 1), {"inc": 2}, lambda q: 2 * stats.geom.ppf(q, 0.5) - 2),
        (lambda k: 0.25 + 0 * k, {"a": 1, "b": 10, "inc": 3}, lambda q: 3 * np.ceil(4 * q) - 2),
        (lambda k: 1 + 0 * k, {"a": 2, "b": 3, "inc": 2}, lambda q: 2 + 0 * q),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_mass_function_on_any_support(pmf, support, same):
    z = RANDOM.uniform(-5, 5, 1000)
    assert np.array_equal(mlmc.from_normal(custom(pmf, **support))(z), same(ndtr(z)))


@pytest.mark.parametrize(
    ("pmf", "support"),
    [
        (lambda k: 0.5 ** (k / 2 + 1), {}),
        (lambda k: 0.1 + 0 * k, {"b": 4}),
        (lambda k: 0.5 ** (k + 1), {"inc": 2}),
    ],
)
def test_masses_that_do_not_add_up_to_one(pmf, support, monkeypatch):
    monkeypatch.setattr("mlmc_core.models.quantiles.MOST_VALUES", 2**12)
    with pytest.raises(ValueError, match=r"add up to .*, not 1, on the values from 0"):
        mlmc.from_normal(custom(pmf, **support))


def test_listed_and_shifted_values():
    values, masses = np.sort(RANDOM.normal(size=300)), RANDOM.dirichlet(np.full(300, 0.3))
    listed = stats.rv_discrete(values=(values, masses))
    z = Z[np.abs(Z) < 5]
    assert np.array_equal(mlmc.from_normal(listed)(z), listed.ppf(ndtr(z)))
    plain = mlmc.from_normal(stats.poisson(3))(z)
    for shifted in (stats.poisson(3, 0.1), stats.poisson(mu=3, loc=0.1)):
        assert np.array_equal(mlmc.from_normal(shifted)(z), plain + 0.1)


@pytest.mark.parametrize("distribution", [stats.t(5), stats.poisson(3), HISTOGRAM], ids=name)
def test_any_shape_of_input(distribution):
    draw = pickle.loads(pickle.dumps(mlmc.from_normal(distribution)))
    assert draw(np.ones((2, 3), np.float32)).tolist() == [draw([1, 1, 1]).tolist()] * 2
    assert isinstance(draw(1), float) and draw(1) == pytest.approx(distribution.ppf(ndtr(1)))
    assert np.isnan(draw(np.nan)) and draw(np.inf) == draw(8.5) and draw(-99) == draw(-8.5)


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        (stats.t, TypeError, r"needs the parameters: t\(df\)"),
        (stats.t(5).ppf, TypeError, "frozen SciPy distribution"),
        (stats.multivariate_normal([0, 0]), TypeError, "of one variable"),
        (stats.t([4, 5]), ValueError, "array parameters"),
        (stats.gamma(-1), ValueError, r"gamma\(-1\) are not valid"),
        (stats.pareto(0.001), ValueError, "no finite, rising quantiles"),
    ],
)
def test_what_is_not_one_distribution(given, error, message):
    with pytest.raises(error, match=message):
        mlmc.from_normal(given)


def test_a_tail_that_is_cut_off_is_reported(monkeypatch):
    monkeypatch.setattr("mlmc_core.models.quantiles.MOST_VALUES", 2**10)
    with pytest.warns(UserWarning, match=r"zipf\(2\)\) is accurate only to .* 6e-04"):
        mlmc.from_normal(stats.zipf(2))


@pytest.mark.parametrize("backend", ["numpy", "numba"])
def test_in_inner_and_outer(backend):
    market, claims = mlmc.from_normal(stats.t(5)), mlmc.from_normal(stats.poisson(3))
    model = mlmc.Model(lambda y, z, p: y[0] + claims(z[0]), 1, lambda u, p: (market(u[0]),))
    result = mlmc.value_at_risk(model, 0.05, 0.01, seed=1, backend=backend)
    assert result.backend == backend
    assert result.value == pytest.approx(stats.t.isf(0.05, 5) + 3, abs=4 * result.rmse)
