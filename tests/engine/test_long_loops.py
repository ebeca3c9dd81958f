"""Long traces are rolled up: into little code, that gives the same numbers."""

import math

import numpy as np
import pytest
from compiler import heston
from cuda_shim import models
from scipy import stats

import mlmc_core as mlmc
from mlmc_core._engine.backends import make_backend
from mlmc_core._engine.backends.base import Blocks
from mlmc_core._engine.compiler import kernels
from mlmc_core._engine.streams.philox import Purpose, Stream, make_key

STREAM = Stream(make_key(1), 0, Purpose.ESTIMATE)
SHOCK = mlmc.from_normal(stats.t(5))


def annuity(y, z, p):
    """No normal is drawn in this loop, and four samples share a lane."""
    total, discount = 0.0, 1.0
    for month in range(1200):
        discount = discount / (1.01 + 0.001 * z[0])
        total += discount * (1 + month % 7) * y[0]
    return total / 400


def backwards(y, z, p):
    value = 0.0
    for spot in np.cumsum(0.05 * z)[::-1]:
        value = np.maximum(0.99 * value, spot + y[0])
    return value


def curve(y, z, p):
    x = 0.0
    for step in range(100):
        x = 0.9 * x + np.interp(x, [-1, 0, 1], [0.1, 0.2, 0.15]) * SHOCK(z[step]) + y[step] / 99
    return x


def scalar(y, z, p):
    spot = 1.0
    for step in range(200):
        spot = max(spot * math.exp(0.02 * z[step]), 0.9)
    return spot - 1 if spot > 1 else 0.0


LONG = {
    "scalar": mlmc.Model(scalar, 200),
    "heston": heston(101),
    "monthly": models.LONG,
    "float32": mlmc.Model(heston(100).inner, 200, dtype="float32"),
    "annuity": mlmc.Model(annuity, 1),
    "backwards": mlmc.Model(backwards, 300),
    "curve": mlmc.Model(curve, 100, outer_dim=100),
    "some normals": mlmc.Model(lambda y, z, p: np.tanh(z[5::3]).mean(), 999),
}


def code_size(backend):
    program, _ = kernels.sum_kernel(backend.inner, squares=True)
    tape = next(step.value for step in program.steps if step.op == "tape")
    return sum(len(body.steps) for body in tape.bodies)


@pytest.mark.parametrize("name", LONG)
def test_each_sample_is_what_numpy_makes_of_it(name):
    backend, reference = (make_backend(LONG[name], kind) for kind in ("numba", "numpy"))
    assert code_size(backend) < len(backend.inner.program.steps)
    scenarios = reference.scenarios(np.arange(3, dtype=np.uint64), reference.uniforms(STREAM, 0, 3))
    for blocks in (Blocks(STREAM, 1, 9, first=2), Blocks(STREAM, 37)):
        found, expected = (b.means(scenarios, blocks, 0.0) for b in (backend, reference))
        np.testing.assert_allclose(found, expected, atol=1e-5)


def test_the_code_does_not_grow_with_the_loop():
    short, long = (code_size(make_backend(heston(steps), "numba")) for steps in (100, 1000))
    assert long <= short < 1000


def test_a_rare_bad_index_in_a_long_loop_is_reported():
    def inner(y, z, p):
        return sum(p.table[(z[step] > 3.7) * 9 * (step == 70)] * z[step] for step in range(100))

    backend = make_backend(mlmc.Model(inner, 100, params={"table": [1.0, 2.0]}), "numba")
    assert code_size(backend) < 1500
    scenarios = backend.scenarios(np.zeros(1, np.uint64), np.full((1, 1), 0.5))
    with pytest.raises(mlmc.ModelError, match="out of range"):
        backend.means(scenarios, Blocks(STREAM, 2**17), 0.0)
