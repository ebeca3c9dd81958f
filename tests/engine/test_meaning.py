"""What runs is the user's function on plain numbers, or else the run says so."""

import math
import re
import warnings

import cuda_shim
import numpy as np
import programs
import pytest
from distributed import Client, LocalCluster
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from scipy import special, stats

import mlmc_core as mlmc
from mlmc_core._engine.backends import make_backend, spot_check
from mlmc_core._engine.backends.base import Blocks
from mlmc_core._engine.compiler import functions, kernels, llvm, rules, ties
from mlmc_core._engine.compiler.meaning import Meaning
from mlmc_core._engine.streams.philox import Purpose, Stream, make_key

STREAM = Stream(make_key(1), 0, Purpose.ESTIMATE)
SEEDS = st.integers(0, 2**32)
# A failure names the one program at fault, so there is nothing to shrink.
SEEDED = settings(
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)


@pytest.fixture(params=["numpy", "numba", "cupy"])
def backend(request):
    with cuda_shim.installed():
        yield request.param


def samples(model, name, count=60):
    """Return a back end, its samples, and the function's own at the same points."""
    engine = make_backend(model, name)
    normals = np.tile([-3.1, 0.4, 2.2], (model.outer_dim, 1))
    scenarios = engine.scenarios_at(np.arange(3, dtype=np.uint64), normals)
    y, z = scenarios.values.T[:, :, None], engine.normals(STREAM, scenarios.numbers, 0, count)
    with np.errstate(all="ignore"):
        expected = programs.plain_calls(model, engine.inner.params, y, z.astype(float))
    return engine, engine.sums(scenarios, Blocks(STREAM, 1, count), 0.0, False)[0], expected


def defaults(y, z, p):
    return np.sum([0.9 * y[0] + 0.436 * z[i] < -2.6 for i in range(5)])


def tie(y, z, p):
    return 0.1 * y[0] + np.where(0.1 * (z < 0).sum(axis=0) - 0.5 > 0, 1.0, 0.0)


#: The last lines of functions that are traced, and whose results hang on a detail.
TRACED = [
    "return np.sum([0.9 * y[0] + 0.436 * z[i] < 0 for i in range(5)])",
    "return np.where(0.1 * (z < 0).sum(axis=0) - 0.5 > 0, 1.0, 0.0)",
    "return np.sum(0.1 * (z < 1)) >= 0.8",
    "return np.sqrt(1 - 0.1 * (z < 9).sum())",
    "return (math.exp(z[0]) > 1) + (math.exp(z[1]) > 1)",
    "return ~(math.exp(z[0]) > 1)",
    "return 1e3 * (0.9 * max(np.mean(z > 0), (z[0] > 0).astype(np.float32)))",
    "x = np.zeros(2, dtype=z.dtype); x[0] = z[0]; x += z[1:3]; return x.sum()",
    "x = np.zeros(2, z.dtype); x[0] = z[0]; x += z[1:3]; return x.sum()",
    "x = (z > 0).astype(z.dtype); return x[0] + x[1] + np.linspace(0, z[0], 3).sum()",
    "return np.isscalar(z[0]) + np.round(30 * z[0], -1) + np.fix(z[1]) + np.linalg.norm(z)",
    "return np.convolve(z, p.w)[3] + np.cross(z[:3], y)[0] + np.tril(np.outer(y, y)).sum()",
    "return np.insert(z, 0, 1)[1] + np.delete(np.pad(z, 1), 2).mean() + np.ediff1d(z)[0]",
    "return (z[0] > 0) + (z[1] > 0)",
    "x = np.zeros(2); move(x, z[:2]); return x[0] > 0",
    "x = p.w.copy(); move(x, z[:3]); return x[0] > 0",
    "c = p.w.copy(); t = c[(z[0] > 0) * 2]; c *= 2; return t + c[(z[1] > 0) * 1]",
    "t = p.w.sum(); before = t; t += 1.0; return before * z[0]",
    "x = (3 * z).astype(int); x[0] = z[1]; return x.sum()",
    "return np.nan_to_num(np.sqrt(z[0]))",
    "return np.floor(np.log10(1000.0 + 0 * z[0])) + np.ceil(np.log2(2.0**29 + 0 * z[0]))",
    "return (1.0 + 0 * z[0]) // 0.1 + (1.0 + 0 * z[0]) % 0.1",
    "return (150 + 0 * z[0]).astype(np.uint8)",
    "return p.bytes[(z[0] > 0) * 2] + p.bytes[0]",
    "return 1 << (60 + (z > 0).sum()) > 0",
    "return ((z > 0).sum() * 1103515245 * 1103515245 + 1) % 1009",
    "return np.log(10.0 ** (z > 0).sum()) // np.log(10.0)",
]
#: The same for functions that a trace cannot follow.
REFUSED = [
    "return (max(z[0], 0.0) > 1) + (max(z[1], 0.0) > 1)",
    "return desk.count([z[0] > 0, z[1] > 0])",
    "return ~(max(z[0], 0.0) > 1)",
    "x = np.where(z[0] > 0, 1.0, 2.0); before = x; x += 1; return before",
    "c = p.m.copy(); row = c[(z[0] > 0) * 1]; c[1] = z[1]; return row[0]",
    "return np.exp(z[0] > 0)",
    "return np.einsum('i->', z > 0)",
    "return np.isclose(z[0], z[1])",
]


def source(line):
    return f"def inner(y, z, p):\n    {line}\n"


def test_details_that_are_traced():
    with cuda_shim.installed():
        fates, faults = programs.examine(map(source, TRACED))
    assert not faults and fates == dict.fromkeys(["numpy", "numba", "cuda"], len(TRACED))


@pytest.mark.parametrize("line", REFUSED)
def test_details_that_are_not_traced_even_with_the_check_off(line):
    assert not programs.unchecked(programs.model_of(source(line))).traced


def test_a_fused_tie_would_be_seen(monkeypatch):
    monkeypatch.setattr(functions, "keep_ties", lambda outputs: None)
    with cuda_shim.installed():
        _, faults = programs.examine([source(TRACED[1])])
    if not faults:
        pytest.skip("this processor has no fused multiply-add")
    assert [fault.partition(",")[0] for fault in faults] == ["numba", "cuda"]
    with pytest.raises(mlmc.ModelError, match=r"it gives .*, and a plain call"):
        mlmc.value_at_risk(mlmc.Model(tie, 10), 0.01, 0.01, seed=1, backend="numba")


def test_the_model_problem_keeps_its_fused_products():
    program, _ = kernels.sum_kernel(make_backend(mlmc.ModelProblem(), "numba").inner, True)
    assert not any(step.value == ties.EXACT for step in program.steps)


def test_a_tie_in_a_loop_that_is_rolled_up(backend):
    def inner(y, z, p):
        return sum(0.1 * (1 * (z[i] > 0) + 4) - 0.5 > 0 for i in range(100))

    _, found, expected = samples(mlmc.Model(inner, 100), backend, count=5)
    assert np.array_equal(found, expected)


@settings(SEEDED, max_examples=6)
@given(st.lists(SEEDS, min_size=25, max_size=25, unique=True))
def test_programs_drawn_at_random(seeds):
    with cuda_shim.installed():
        fates, faults = programs.examine(map(programs.draw_source, seeds), seeds[0])
    assert not faults, faults[0]
    assert fates["refused"] < 15


@settings(SEEDED, max_examples=5)
@given(SEEDS)
@pytest.mark.filterwarnings("ignore::mlmc_core.SlowModelWarning")
def test_programs_drawn_at_random_with_the_generator_and_the_check(seed):
    model = programs.model_of(programs.draw_source(seed))
    for name in ("numpy", "numba"):
        try:
            _, found, expected = samples(model, name, count=16)
        except mlmc.ModelError as error:
            assert " raised " in str(error)
        else:
            assert not programs.differs(found, expected).any()


def test_the_value_at_risk_of_a_count_of_defaults():
    result = mlmc.value_at_risk(mlmc.Model(defaults, 5), 0.001, 0.03, seed=1)
    exact = 5 * stats.norm.cdf((0.9 * stats.norm.isf(0.001) - 2.6) / 0.436)
    assert result.value == pytest.approx(exact, abs=4 * result.rmse)


def test_the_value_at_risk_with_a_tie():
    result = mlmc.value_at_risk(mlmc.Model(tie, 10), 0.01, 0.005, seed=1)
    exact = 0.1 * stats.norm.isf(0.01) + stats.binom.sf(5, 10, 0.5)
    assert result.value == pytest.approx(exact, abs=4 * result.rmse)


@pytest.mark.parametrize(
    "total", ["(z[0] > 4) + (z[1] < 9)", "(x > 4) * (x > 0) + (x < 9) * (x > -9)"]
)
def test_truth_values_are_not_added_in_code_compiled_as_written(total, monkeypatch):
    monkeypatch.setattr(Meaning, "fault", lambda *_: None)
    model = programs.model_of(source(f"x = z[0]\n    while x > 1: x /= 2\n    return {total}"))
    with pytest.warns(mlmc.SlowModelWarning, match=", and it adds truth values"):
        assert make_backend(model, "numba").name == "numpy"


def wrong_where(wrong):
    """Return a function that is traced as another, where `wrong` holds."""

    def inner(y, z, p):
        return y[0] + z[0] + (0 if isinstance(z[0], float) else 1) * wrong(y, z)

    return inner


@pytest.mark.parametrize(
    "wrong",
    [
        lambda y, z: y[0] > 4,
        lambda y, z: y[2] < -4,
        lambda y, z: y[0] + y[1] + y[2] < -6,
        lambda y, z: z[1] < -4,
        lambda y, z: 0.01 * (y[1] > 3),
    ],
)
def test_a_way_that_is_wrong_far_out_is_not_used(wrong):
    with pytest.warns(mlmc.SlowModelWarning, match="for y = .* it gives .*, and a plain call"):
        engine = make_backend(mlmc.Model(wrong_where(wrong), 2, outer_dim=3), "numpy")
    assert not engine.inner.traced and not engine.inner.direct


def test_a_wrong_trace_gives_way_to_numba_with_a_warning(monkeypatch):
    monkeypatch.setitem(rules.UFUNCS, "maximum", lambda a, b: np.where(a > b, b, b))
    model = mlmc.Model(lambda y, z, p: np.maximum(y[0], 3.0) + z[0], 1)
    with pytest.warns(mlmc.SlowModelWarning, match="slower way.* and a plain call"):
        engine, found, expected = samples(model, "numba")
    assert engine.name == "numba" and found == pytest.approx(expected)
    with warnings.catch_warnings(action="error"):
        assert make_backend(model, "numpy").inner.direct


def test_wrong_machine_code_ends_the_run(monkeypatch):
    monkeypatch.setenv("MLMC_CACHE_DIR", "off")
    monkeypatch.setitem(llvm._OWN, "tanh", lambda x: np.where(x > 3, x, x / (1 + np.exp(-x))) * 0)
    model = mlmc.Model(lambda y, z, p: z[0] + np.tanh(np.maximum(y[0] - 4, 0)) * -1.25, 1)
    try:
        with pytest.raises(mlmc.ModelError, match="numba back end is not the function") as info:
            mlmc.loss_probability(model, 0.0, 0.01, seed=1, backend="numba")
    finally:
        llvm.compile_loop.cache_clear()
    y, z, found, plain = map(float, re.findall(r"-?\d+\.\d+", str(info.value)))
    assert found == pytest.approx(z) and plain == pytest.approx(model.inner([y], [z], None))


@pytest.fixture
def unhurried(monkeypatch):
    """Let no check be left out for the time that it takes on this machine."""
    monkeypatch.setattr(spot_check, "ALLOWANCE", math.inf)
    monkeypatch.setattr(spot_check, "SHARE", 1e-9)


def at_the_threshold(y, z, p):
    there = (y[0] > 1.99) & (y[0] < 2.01)
    return y[0] + 0.001 * z[0] + (0 if isinstance(z[0], float) else 0.004) * there


@pytest.mark.parametrize("sampling", [None, mlmc.Adaptive()])
def test_a_fault_at_the_threshold_alone_ends_the_run(backend, sampling, unhurried):
    model = mlmc.Model(at_the_threshold, 1)
    assert make_backend(model, backend).inner.traced
    with pytest.raises(
        mlmc.ModelError, match=r"not the function as written: for y = \[(1.99|2.00)"
    ):
        mlmc.loss_probability(model, 2.0, 1e-3, sampling=sampling, seed=1, backend=backend)


def test_a_fault_on_a_dask_worker_reaches_the_caller(unhurried):
    model = mlmc.Model(at_the_threshold, 1)
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, processes=False, **local) as cluster,
        Client(cluster) as client,
        pytest.raises(mlmc.ModelError, match="not the function as written"),
    ):
        mlmc.loss_probability(model, 2.0, 1e-3, seed=1, client=client)


def test_a_fault_in_the_largest_losses_alone_is_found(backend, unhurried):
    engine = make_backend(mlmc.Model(wrong_where(lambda y, z: y[0] > 9), 1), backend)
    y = np.random.default_rng(0).normal(size=(1, 500))
    numbers, blocks = np.arange(500, dtype=np.uint64), Blocks(STREAM, 4)
    engine.means(engine.scenarios_at(numbers, y), blocks, 0.0)
    y[0, 77] = 9.5
    with pytest.raises(mlmc.ModelError, match=r"for y = \[9.5\]"):
        engine.means(engine.scenarios_at(numbers, y), blocks, 0.0)


def test_outer_is_checked_during_a_run(unhurried):
    def outer(u, p):
        return u[0] + (0 if isinstance(u[0], float) else 1) * (u[0] > 5.5)

    engine = make_backend(mlmc.Model(lambda y, z, p: y[0], 1, outer), "numpy")
    with pytest.raises(mlmc.ModelError, match=r"outer .* u = \[6.\] it gives 7, .* call 6"):
        engine.scenarios_at(np.arange(3, dtype=np.uint64), np.array([[0.0, 6.0, 1.0]]))


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize(
    "inner",
    [
        lambda y, z, p: np.floor(3e4 * z[0] + y[0]) % 2,
        lambda y, z, p: 1e6 + np.exp(3 * y[0]) * z[0],
        lambda y, z, p: (np.exp(1e-3 * y[0]) - 1) * 1e3 + 1 / z[0],
        lambda y, z, p: 99 * special.ndtr(y[0] + 9) - np.exp(y[0]) - 99 + np.exp(y[0]),
        lambda y, z, p: 0.3 * np.exp(y[0]) * z[0] - 0.3 * np.exp(y[0]) * z[0],
    ],
    ids=["jumps", "large", "cancelling", "noise alone", "hedged"],
)
def test_rounding_is_no_fault(inner, dtype, monkeypatch):
    monkeypatch.setattr(spot_check.SpotCheck, "_due", lambda *_: True)
    engine = make_backend(mlmc.Model(inner, 1, dtype=dtype), "numba")
    assert engine.inner.traced
    for first in range(0, 4000, 100):
        numbers = np.arange(first, first + 100, dtype=np.uint64)
        scenarios = engine.scenarios(numbers, engine.uniforms(STREAM, first, 100))
        assert np.isfinite(engine.means(scenarios, Blocks(STREAM, 8), 0.5)).all()


def test_a_tie_in_a_scenario_that_takes_few_values_is_not_rounding(monkeypatch):
    monkeypatch.setitem(rules.UFUNCS, "log10", lambda x: np.log(x) / math.log(10))
    model = mlmc.Model(
        lambda y, z, p: np.floor(np.log10(y[0])), 1, lambda u, p: (10 ** np.ceil(abs(u[0])),)
    )
    with pytest.warns(mlmc.SlowModelWarning, match=r"y = \[1000.\] .* gives 2, and a plain call 3"):
        make_backend(model, "numba")


def test_the_check_changes_no_bit(monkeypatch):
    def run():
        return mlmc.value_at_risk(mlmc.ModelProblem(), 0.025, 2e-3, seed=1)

    checked = run()
    monkeypatch.setattr(spot_check, "_compare", lambda *_: None)
    assert (checked.value, checked.work) == ((plain := run()).value, plain.work)
