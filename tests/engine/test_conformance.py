"""Every back end against the NumPy reference. ``pytest -m gpu`` does so on a real device."""

import itertools

import cuda_shim
import numpy as np
import pytest
from cuda_shim import models

import mlmc_core as mlmc
from mlmc_core._engine.backends import make_backend
from mlmc_core._engine.backends.base import Blocks, Scenarios
from mlmc_core._engine.backends.cuda_device import import_cupy
from mlmc_core._engine.streams.philox import Purpose, Stream, make_key

KEY = make_key(2024)
SHAPES = [
    # scenarios, size, count, first
    (1, 1, 1, 0),
    (131, 3, 5, 2),
    (7, 129, 2, 1),
    (2, 20_011, 3, 7),
    (3, 333, 1, 2**32 - 333),
]


@pytest.fixture(params=["numba", "cupy on the host", pytest.param("cupy", marks=pytest.mark.gpu)])
def name(request):
    if request.param == "cupy on the host":
        with cuda_shim.installed():
            yield "cupy"
        return
    if request.param == "cupy":
        try:
            import_cupy()
        except (ImportError, RuntimeError) as error:
            pytest.skip(str(error))
    yield request.param


def both(model, name):
    backend = make_backend(model, name)
    assert backend.name == name
    return backend, make_backend(model, "numpy")


def draw(backend, count, first=2**40):
    uniforms = backend.uniforms(Stream(KEY, 2, Purpose.SCENARIO), first, count)
    return backend.scenarios(np.arange(first, first + count, dtype=np.uint64), uniforms)


def assert_same_moments(model, name, quasi, shapes=SHAPES):
    backend, reference = both(model, name)
    for scenarios, *shape in shapes:
        request = (
            draw(reference, scenarios),
            Blocks(Stream(KEY, 2, Purpose.PILOT, quasi), *shape),
            0.3,
        )
        mean, variance = reference.means_and_variances(*request)
        # The normals agree to float32 rounding; one wrong sample would show in every shape.
        close = {"rtol": 1e-5, "atol": 5e-6}
        np.testing.assert_allclose(backend.means_and_variances(*request), (mean, variance), **close)
        np.testing.assert_allclose(backend.means(*request), mean, **close)


@pytest.mark.parametrize(("outer_dim", "count"), [(1, 1), (2, 129), (5, 1000)])
def test_scenarios_have_the_same_bits(name, outer_dim, count):
    backend, reference = both(mlmc.Model(lambda y, z, p: z[0], 1, outer_dim=outer_dim), name)
    assert np.array_equal(draw(backend, count).values, draw(reference, count).values)


@pytest.mark.parametrize("model", models.FUSED)
def test_sums_of_random_samples(name, model):
    assert_same_moments(models.FUSED[model], name, quasi=False)


@pytest.mark.parametrize("model", ["problem", "basket9"])
def test_sums_of_sobol_samples(name, model):
    assert_same_moments(models.FUSED[model], name, quasi=True)


@pytest.mark.parametrize("quasi", [False, True])
def test_a_long_loop(name, quasi):
    assert_same_moments(models.LONG, name, quasi, SHAPES[:3])


@pytest.mark.parametrize("quasi", [False, True])
def test_a_model_that_cannot_be_traced(name, quasi):
    assert not make_backend(models.INTERPOLATED, name).inner.traced
    assert_same_moments(models.INTERPOLATED, name, quasi)


def test_a_model_that_branches(name):
    assert_same_moments(models.SCALAR, name, quasi=False)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_every_operation(name, dtype):
    numbers = [-np.inf, -7.5, -1, -0.3, 0, 0.5, 1, 2.5, 3, 200, np.inf, np.nan]
    values = np.array(list(itertools.product(range(models.OPERATIONS), numbers, numbers)))
    scenarios = Scenarios(np.arange(len(values), dtype=np.uint64), values)
    request = scenarios, Blocks(Stream(KEY, 0, Purpose.ESTIMATE), 1), 0.0, False
    backend, reference = both(models.every_operation(dtype), name)
    assert backend.inner.traced
    found, expected = backend.sums(*request), reference.sums(*request)
    np.testing.assert_allclose(found, expected, rtol=8 * np.finfo(dtype).eps, atol=1e-37)


def test_the_variance_of_a_large_loss_survives(name):
    backend, _ = both(mlmc.Model(lambda y, z, p: 1e9 + z[0], 1), name)
    size = 10_000
    blocks = Blocks(Stream(KEY, 0, Purpose.PILOT), size)
    _, variance = backend.means_and_variances(draw(backend, 4), blocks, 1e9)
    assert np.abs(variance - 1).max() < 5 * np.sqrt(2 / size)


@pytest.mark.parametrize(
    "inner",
    [lambda y, z, p: np.log(z[0] + 3), lambda y, z, p: p.table[(z[0] > 3) * 10**9]],
    ids=["NaN", "index"],
)
def test_a_rare_failure_is_reported(name, inner):
    backend = make_backend(mlmc.Model(inner, 1, params={"table": [1.0, 2.0]}), name)
    with pytest.raises(mlmc.ModelError, match="NaN or infinity"):
        backend.means(draw(backend, 3), Blocks(Stream(KEY, 0, Purpose.ESTIMATE), 50_000), 0.0)


@pytest.mark.parametrize("payoff", ["heaviside", "max"])
@pytest.mark.parametrize(
    "sampling",
    [mlmc.Fixed(), mlmc.Fixed(5, 3, antithetic=False), mlmc.Adaptive(), mlmc.Sequential()],
    ids=repr,
)
def test_every_scheme_and_payoff(name, sampling, payoff):
    run = {"sampling": sampling, "payoff": payoff, "levels": range(3), "samples": 2048, "seed": 1}
    found, expected = (
        mlmc.level_statistics(mlmc.ModelProblem(), 0.04, backend=b, **run) for b in (name, "numpy")
    )
    assert found.attrs["backend"] == name
    # Rounding may tip a rare scenario over a decision, which moves far less than the noise.
    for column in ("mean_fine", "mean_diff", "inner_samples"):
        allowed = expected[f"{column}_se"] / 2 + 1e-7
        assert (np.abs(found[column] - expected[column]) <= allowed).all()


def test_an_estimate_does_not_depend_on_the_threads(name):
    model = mlmc.ModelProblem()
    one, three = (
        mlmc.loss_probability(model, 0.08, 4e-3, seed=5, backend=name, workers=n) for n in (1, 3)
    )
    assert (one.value, one.work, one.backend) == (three.value, three.work, name)
    assert abs(one.value - model.loss_probability(0.08)) < 5 * 4e-3
