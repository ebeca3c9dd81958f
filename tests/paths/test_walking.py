"""Brownian increments, coupled steps, and the ways to write a model."""

import math

import cuda_shim
import numpy as np
import pytest
from path_problems import heston

import mlmc_core as mlmc
from mlmc_core._engine import Chunk, Stepped, Walker, make_backend, make_key
from mlmc_core._engine.paths.brownian import increments


def stock(x, t, dt, dw, p):
    return (x[0] * (1 + 0.4 * dw[0]),)


def final(y, x, p):
    return x[0]


def path_model(step=stock, loss=final, **changes):
    return mlmc.PathModel(step, loss, **{"start": 1.0, "horizon": 0.5, "maturity": 2.0} | changes)


def sampled(model, backend, first=0, count=5):
    chunk = Chunk(None, make_key(1), 0, 0.0, first, count, 1)
    sampler = chunk.sampler(make_backend(model, backend))
    return sampler.scenarios.values, sampler.means(slice(None), 16)


@pytest.mark.parametrize(("steps", "motions"), [(2, 1), (8, 1), (64, 1), (16, 3), (8, 9)])
def test_increments_are_independent_with_variance_dt(steps, motions):
    # They are linear in the normals, so unit vectors give their whole covariance.
    normals = np.eye(steps * motions).reshape(steps, motions, -1)
    dw = np.array(list(increments(iter(normals), 3.0, steps)))
    flat = dw.reshape(steps * motions, -1)
    np.testing.assert_allclose(flat @ flat.T, np.eye(len(flat)) * 3 / steps, atol=1e-12)
    np.testing.assert_allclose(dw.sum(axis=0), 3**0.5 * normals[0], atol=1e-12)


def test_each_rung_sees_the_same_motion_at_its_own_times():
    def step(x, t, dt, dw, p):
        return x[0] + dw[0], x[1] + t * dt, x[2] + 1

    walker, dw = Walker(path_model(step, start=(0, 0, 0))), np.random.default_rng(0).random((16, 1))
    for rung, (moved, area, steps) in enumerate(walker.to_maturity((0, 0, 0), dw, 16, rungs=4)):
        assert steps == 16 >> rung
        assert moved == pytest.approx(dw.sum())
        assert area == pytest.approx((2**2 - 0.5**2) / 2 - 1.5**2 / steps / 2)


def test_back_ends_agree_and_a_scenario_does_not_depend_on_its_chunk():
    model = Stepped(Walker(heston()[0]), 64, 32, weight=1.0)
    scenarios, means = sampled(model, "numpy")
    with cuda_shim.installed():
        others = [sampled(model, name) for name in ("numba", "cupy")]
    for their_scenarios, their_means in others:
        np.testing.assert_allclose(their_scenarios, scenarios, atol=1e-5)
        np.testing.assert_allclose(their_means, means, atol=1e-3)
    assert np.array_equal(sampled(model, "numpy", first=3, count=2)[0], scenarios[3:])
    assert len(np.unique(scenarios)) == scenarios.size


def with_numpy(x, t, dt, dw, p):
    noise = np.sqrt(np.maximum(x[0], 0)) * (p.mix[0] * dw[0] + p.mix[1] * dw[1])
    return np.where(t < 1, 0.1, 0.2) * dt + x[0] + noise, np.maximum(x[1], x[0])


def with_branches(x, t, dt, dw, p):
    noise = math.sqrt(max(x[0], 0)) * np.sum(p.mix * dw)
    return (0.1 if t < 1 else 0.2) * dt + x[0] + noise, x[0] if x[0] > x[1] else x[1]


def in_place(x, t, dt, dw, p):
    dw[1] *= p.mix[1]
    x[1] = np.maximum(x[1], x[0])
    x[0] += [0.1, 0.2][int(t)] * dt + np.sqrt(np.maximum(x[0], 0)) * (p.mix[0] * dw[0] + dw[1])
    return x


def with_new_arrays(x, t, dt, dw, p):
    shocks, new = np.zeros(2), np.empty(2)
    shocks += p.mix * dw
    new[0] = x[0] + (0.1 + 0.1 * (t >= 1)) * dt + np.sqrt(np.max([x[0], 0])) * shocks.sum()
    new[1] = x.max()
    return new


@pytest.mark.parametrize("step", [with_branches, in_place, with_new_arrays])
def test_a_step_means_what_it_does_to_one_path(step):
    def run(step, backend):
        options = {"start": (1, 0), "noise_dim": 2, "params": {"mix": [0.3, 0.2]}}
        model = path_model(step, lambda y, x, p: x[1] - y[0], **options)
        return sampled(Stepped(Walker(model), 16, 16, weight=1.0), backend)

    for ours, theirs in zip(run(step, "numba"), run(with_numpy, "numpy"), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-4)


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"step": None}, TypeError, "step must be a function"),
        ({"start": (1, math.nan)}, ValueError, "start must be finite"),
        ({"start": ()}, ValueError, "at least one number"),
        ({"start": [[1, 2]]}, TypeError, "start must be a number"),
        ({"horizon": 0}, ValueError, "horizon must be above 0"),
        ({"maturity": 0.25}, ValueError, "counts from 0, must be above 0.5"),
        ({"noise_dim": 0}, ValueError, "noise_dim"),
        ({"start": (1, 2)}, mlmc.ModelError, "step must return as many numbers as start has, 2"),
        ({"outer_step": lambda *_: None}, mlmc.ModelError, "outer_step must return"),
        ({"step": lambda x, t, dt, dw, p: dw[1]}, mlmc.ModelError, "noise_dim is 1"),
        ({"loss": lambda y, x, p: (1, 2)}, mlmc.ModelError, "loss must return one number"),
        ({"loss": lambda y, x, p: p.strike}, mlmc.ModelError, "loss raised AttributeError"),
        ({"step": lambda *_: np.random.default_rng().random()}, mlmc.ModelError, "from dw"),
    ],
)
def test_a_bad_model_is_named(changes, error, words):
    with pytest.raises(error, match=words):
        mlmc.loss_probability(path_model(**changes), 1.0, tol=0.1)
