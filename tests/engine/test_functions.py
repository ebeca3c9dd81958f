"""Distribution functions and tables: that they compile as written, and how accurately."""

import functools
import math
import types

import numpy as np
import pytest
import scipy
from scipy import special, stats
from scipy.stats import norm

import mlmc_core as mlmc
from mlmc_core._engine.backends import make_backend
from mlmc_core._engine.backends.base import Blocks, Scenarios
from mlmc_core._engine.streams.philox import Purpose, Stream, make_key

STREAM = Stream(make_key(1), 0, Purpose.ESTIMATE)
EPS = np.finfo(float).eps
SIZES = np.geomspace(5e-324, 1e308, 3000)
EDGES = [0, 1, -1, 0.5, -0.5, np.inf, -np.inf, np.nan]
EVERYWHERE = np.concatenate([np.linspace(-40, 40, 8001), SIZES, -SIZES, EDGES])
PROBABILITIES = np.concatenate([np.linspace(-0.1, 1.1, 8001), SIZES, 1 - SIZES, EDGES])


def compiled(inner, *columns, **params):
    """Return what the fused loop makes of each scenario, NaN and infinity included."""
    backend = make_backend(mlmc.Model(inner, 3, outer_dim=len(columns), params=params), "numba")
    assert backend.inner.traced
    scenarios = Scenarios(np.zeros(len(columns[0]), np.uint64), np.column_stack(columns))
    return backend.sums(scenarios, Blocks(STREAM, 1), 0.0, squares=False).ravel()


@pytest.mark.parametrize(
    ("function", "x", "error"),
    [
        *((f, EVERYWHERE, 4 * EPS) for f in (np.tanh, np.expm1, np.log1p, special.expit)),
        (special.erf, EVERYWHERE, 1e-14),
        # Out there, one rounding of x moves these by a part in 1e13.
        *(
            (f, EVERYWHERE, 1e-12)
            for f in (special.erfc, special.ndtr, norm.pdf, norm.cdf, norm.sf)
        ),
        *((f, PROBABILITIES, 1e-12) for f in (special.ndtri, norm.ppf, norm.isf)),
    ],
    ids=lambda x: getattr(x, "__name__", ""),
)
def test_accuracy_over_the_whole_range(function, x, error):
    found = compiled(lambda y, z, p: function(y[0]), x)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(found, function(x), error, atol=1e-307)


def test_powers():
    random = np.random.default_rng(0)
    odd = [*EDGES, -0.0, -7.5, -2, 2, 3, 0.7, 5e-324, 200, 1e300, -1e300, 2.0**53 + 2]
    x, y = (a.ravel() for a in np.meshgrid(odd, odd))
    base = np.exp(random.choice([1e-9, 0.3, 700], 9000) * random.uniform(-1, 1, 9000))
    x, y = np.append(x, base), np.append(y, random.uniform(-700, 700, 9000) / np.log(base))
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(
            compiled(lambda y, z, p: y[0] ** y[1], x, y), x**y, 1e-14, 1e-307
        )
    x, y = (a.ravel() for a in np.meshgrid(np.arange(-10.0, 11), np.arange(12.0)))
    assert np.array_equal(compiled(lambda y, z, p: y[0] ** y[1], x, y), x**y)


@pytest.mark.parametrize("length", [1, 2, 20, 33, 34, 1000])
def test_interp_and_searchsorted(length):
    random = np.random.default_rng(length)
    knots, values = np.sort(random.normal(size=length).round(2)), random.normal(size=length)
    x = np.concatenate([random.normal(size=2000), knots, EDGES])

    def inner(y, z, p):
        found = np.searchsorted(p.knots, y[0]) + np.searchsorted(p.knots, y[0], side="right") / 3
        return np.where(y[1], found, np.interp(y[0], p.knots, p.values, left=7.0))

    params = types.SimpleNamespace(knots=knots, values=values)
    y = np.tile(x, 2), np.repeat([0.0, 1.0], len(x))
    expected = inner(y, None, params)
    expected[np.isnan(y[0]) & (y[1] == 0)] = np.nan  # With one knot, NumPy drops a NaN.
    np.testing.assert_allclose(compiled(inner, *y, **vars(params)), expected, 1e-13, 1e-14)


def imported_inside(y, z, p):
    from scipy.stats import norm

    return norm.cdf(y[0])


class Desk:
    def loss(self, y, z, p):
        return norm.sf(y[0], 1, 2)


CDF, SHIFTED = norm.cdf, norm(1, scale=2)
helpers = types.ModuleType("helpers")
helpers.delta = lambda x: norm.cdf(x)
SPELLINGS = {
    "module": lambda y, z, p: stats.norm.pdf(y[0], loc=y[1], scale=np.exp(y[2])),
    "package": lambda y, z, p: scipy.stats.norm.ppf(scipy.special.expit(y[0]), 2, 3),
    "method": lambda y, z, p: CDF(y[0]),
    "frozen": lambda y, z, p: SHIFTED.cdf(y[0]) + norm(y[1], 3).sf(y[0]),
    "bad scale": lambda y, z, p: norm.cdf(y[0], scale=y[1]),
    "vector": lambda y, z, p: norm.cdf(y).sum() + special.erf(y).prod(),
    "helper in a module": lambda y, z, p: helpers.delta(y[0]),
    "imported inside": imported_inside,
    "bound": Desk().loss,
    "partial": functools.partial(lambda k, y, z, p: k * norm.cdf(y[0]), 2),
    "scalar": lambda y, z, p: max(norm.cdf(y[0]), math.erf(y[1])) if y[2] > 0 else math.pi,
    "curve of lists": lambda y, z, p: np.interp(y, [-1, 0, 2], [3, 1, 2]).sum(),
    "curve from the scenario": lambda y, z, p: (
        np.interp(y[0], [-1, 0, 2], y) + np.interp(0.3, [-1, 0, 2], y)
    ),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_each_spelling_is_fused(name):
    inner, y = SPELLINGS[name], np.random.default_rng(0).normal(size=(3, 20))
    expected = [inner(scenario, None, None) for scenario in y.T]
    np.testing.assert_allclose(compiled(inner, *y), expected, 1e-11)


def test_the_functions_also_compile_in_a_loop_that_cannot_be_traced():
    draw = mlmc.from_normal(stats.triang(0.3))

    def inner(y, z, p):
        x = 0.0
        while x < 2 + z[1]:
            x += 0.2 + draw(z[0]) * stats.norm.cdf(y[0], 1, 2) + special.expit(special.erf(x))
        return x + norm.ppf(special.ndtr(z[2])) + SHIFTED.pdf(z[10])

    backend = make_backend(mlmc.Model(inner, 11), "numba")
    assert backend.inner.compiled and not backend.inner.traced
    scenarios = backend.scenarios(np.arange(1, dtype=np.uint64), np.full((1, 1), 0.3))
    for quasi in (False, True):
        stream = Stream(STREAM.key, 0, Purpose.ESTIMATE, quasi)
        z = make_backend(backend.model, "numpy").normals(stream, scenarios.numbers, 0, 20)[:, 0]
        expected = [inner(scenarios.values[0], sample, None) for sample in z.T.astype(float)]
        found = backend.means(scenarios, Blocks(stream, 1, 20), 0.0)[0]
        np.testing.assert_allclose(found, expected, atol=1e-5)


def test_a_changed_attribute_of_a_module_is_noticed(monkeypatch):
    def inner(y, z, p):
        x = abs(z[0]) + 1
        while x > 0.5:
            x = x / 2
        return helpers.level + 0 * x

    for level in (1.0, 2.0):
        monkeypatch.setattr(helpers, "level", level, raising=False)
        backend = make_backend(mlmc.Model(inner, 1), "numba")
        assert backend.inner.compiled(*backend.inner.probe).mean() == level
