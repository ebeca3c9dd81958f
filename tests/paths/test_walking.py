"""Brownian increments, coupled steps, and the ways to write a model."""

import math

import cuda_shim
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from path_problems import heston

import mlmc_core as mlmc
from mlmc_core._engine import Chunk, Equation, Stepped, make_backend, make_key
from mlmc_core._engine.backends import spot_check
from mlmc_core._engine.compiler import llvm
from mlmc_core._engine.paths.grid import grid
from mlmc_core._engine.paths.machines import Arrays
from mlmc_core._engine.paths.routes import increments, walk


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


DATES = st.lists(st.floats(0.5, 3), max_size=6).map(lambda x: np.union1d(x, [0.5, 3]))
ARRAYS = Arrays(None, None, lambda step, y, z: step(y, z))


@settings(deadline=None)
@given(DATES, st.sampled_from([2, 8, 32]), st.sampled_from([1, 3, 9]))
def test_increments_are_independent_with_variance_dt(dates, steps, motions):
    # They are linear in the normals, so unit vectors give their whole covariance.
    dt = np.diff(times := grid(dates, steps))
    normals = np.eye(len(dt) * motions).reshape(len(dt), motions, -1)
    dw = np.array(list(increments(ARRAYS, iter(normals), times.tolist(), dates)))
    flat = dw.reshape(len(dt) * motions, -1)
    np.testing.assert_allclose(flat @ flat.T, np.diag(dt.repeat(motions)), atol=1e-12)
    np.testing.assert_allclose(dw.sum(axis=0), 2.5**0.5 * normals[0], atol=1e-12)


@settings(deadline=None)
@given(DATES)
def test_each_rung_sees_the_same_motion_at_its_own_times(dates):
    def step(y, dw):
        moved, weighted, t, _ = y
        return moved + dw[0], weighted + t * dw[0]

    grids = [grid(dates, 16 >> rung) for rung in range(4)]
    dw = np.random.default_rng(0).normal(size=(len(grids[0]) - 1, 1, 1))
    motion = np.append(0, dw.cumsum())
    ends = walk(ARRAYS, step, np.zeros((2, 1)), iter(dw), [x.tolist() for x in grids])
    for times, (moved, weighted) in zip(grids, ends, strict=True):
        seen = np.diff(motion[np.searchsorted(grids[0], times)])
        assert (moved[0], weighted[0]) == pytest.approx((dw.sum(), times[:-1] @ seen))


def test_back_ends_agree_and_a_scenario_does_not_depend_on_its_chunk():
    model = Stepped(Equation(heston()[0]), 64, 32, weight=1.0)
    scenarios, means = sampled(model, "numpy")
    with cuda_shim.installed():
        others = [sampled(model, name) for name in ("numba", "cupy")]
    with cuda_shim.installed(limit=25_000) as small:
        assert np.array_equal(sampled(model, "cupy")[1], others[1][1])
    assert len(small.launches) > 6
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


def with_reductions(x, t, dt, dw, p):
    """Harmless for one path. On arrays, each of these would mix the paths."""
    root = 0.0 if np.any(x[0] < 0) else np.sqrt(x[0])
    return x[0] + (0.1 if np.all(t < 1) else 0.2) * dt + root * np.sum(p.mix * dw), np.max(x)


def with_a_table(x, t, dt, dw, p):
    signs = np.array([[0.1, 0.1], [0.2, 0.2]]).view(type(p.mix))[int(t)]
    rest = with_numpy(x, 0, 0, dw, p)
    return rest[0] + signs[(x[0] > 1).astype(int)] * dt, rest[1]


@pytest.mark.parametrize(
    "step", [with_branches, in_place, with_new_arrays, with_reductions, with_a_table]
)
def test_a_step_means_what_it_does_to_one_path(step):
    def run(step, backend):
        options = {"start": (1, 0), "noise_dim": 2, "params": {"mix": [0.3, 0.2]}}
        model = path_model(step, lambda y, x, p: x[1] - y[0], **options)
        return sampled(Stepped(Equation(model), 16, 16, weight=1.0), backend)

    for ours, theirs in zip(run(step, "numba"), run(with_numpy, "numpy"), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-4)


def test_more_steps_and_other_routes_compile_nothing():
    equation = Equation(heston()[0])
    sampled(Stepped(equation, 32, 32), "numba")
    before = llvm.compile_loop.cache_info().misses
    sampled(Stepped(equation, 256, 64, weight=1.0), "numba")
    assert llvm.compile_loop.cache_info().misses == before


def test_a_step_that_cannot_be_traced_is_named_and_still_runs():
    def step(x, t, dt, dw, p):
        return (x[0] * (1 + 0.4 * dw[0]) + 0 * np.i0(x[0]),)

    with pytest.warns(mlmc.SlowModelWarning, match="Its step cannot be compiled") as caught:
        slow = sampled(Stepped(Equation(path_model(step)), 4, 4), "numba")
    assert len(str(caught[0].message)) < 250
    np.testing.assert_allclose(
        slow[1], sampled(Stepped(Equation(path_model()), 4, 4), "numba")[1], 1e-4
    )


def test_so_does_one_that_cannot_be_traced_on_one_day_only():
    def step(x, t, dt, dw, p):
        return (x[0] + dw[0] * vars(p)["vol"] * (np.i0(x[0]) if 1.5 < t < 1.503 else 1),)

    equation = Equation(path_model(step, params={"vol": 0.1}))
    assert equation.dates[1] == pytest.approx([0.5, 1.5, 1.503, 2], abs=1e-4)
    with pytest.warns(mlmc.SlowModelWarning, match="Its step cannot be compiled"):
        sampled(Stepped(equation, 4, 4), "numba")


def test_paths_that_mix_only_far_out_are_caught_during_the_run(monkeypatch):
    def step(x, t, dt, dw, p):
        flag = 1 + 0 * x[1] if np.any(x[0] < -3.2) and t > 0.97 else x[1]
        return x[0] + dw[0] + 0 * np.i0(0 * x[0]), flag

    monkeypatch.setattr(spot_check, "ALLOWANCE", math.inf)
    model = Stepped(Equation(path_model(step, start=(0, 0), horizon=1, maturity=1.01)), 64, 2)
    with pytest.raises(mlmc.ModelError, match=r"step on the numpy back end.*may mix samples"):
        sampled(model, "numpy", count=30_000)


def test_a_wrong_kernel_is_caught_during_the_run(monkeypatch):
    monkeypatch.setattr(llvm.ir.IRBuilder, "fsub", llvm.ir.IRBuilder.fadd)
    monkeypatch.setenv("MLMC_CACHE_DIR", "off")
    model = path_model(lambda x, t, dt, dw, p: (x[0] - dw[0],))
    llvm.compile_loop.cache_clear()
    try:
        with pytest.raises(mlmc.ModelError, match="step on the numba back end is not the function"):
            sampled(Stepped(Equation(model), 4, 4), "numba")
    finally:
        llvm.compile_loop.cache_clear()


def test_one_call_of_a_step_without_constants_is_compiled_rightly():
    equation = Equation(path_model(lambda x, t, dt, dw, p: (x[0] - dw[0],)))
    backend, y = make_backend(Stepped(equation, 4, 4), "numba"), np.array([[5.0], [0.5], [0.25]])
    assert backend._one_call(equation.functions[0], y, np.array([[2.0]])).tolist() == [[3.0]]


JUMPS = np.random.default_rng(1)


def rare_jumps(x, t, dt, dw, p):
    return (x[0] + dw[0] - JUMPS.poisson(0.02 * dt),)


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
        ({"step": rare_jumps}, mlmc.ModelError, "Jumps are not supported.*Simulator"),
    ],
)
def test_a_bad_model_is_named(changes, error, words):
    with pytest.raises(error, match=words):
        mlmc.loss_probability(path_model(**changes), 1.0, tol=0.1)
