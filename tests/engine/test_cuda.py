"""What can be checked of the GPU back end without a GPU, besides `test_conformance`."""

import functools
import inspect
import math
import re
import subprocess
import sys
import threading
import tracemalloc

import cuda_shim
import numpy as np
import pytest
from compiler import heston
from cuda_shim import models
from distributed import LocalCluster

import mlmc_core as mlmc
from mlmc_core._driver.level import Level
from mlmc_core._engine.backends import cuda_device, cupy_backend, make_backend
from mlmc_core._engine.backends.base import Blocks
from mlmc_core._engine.backends.cupy_backend import CupyBackend
from mlmc_core._engine.compiler import cuda_source, kernels
from mlmc_core._engine.streams.philox import Purpose, Stream, make_key
from mlmc_core.method.payoffs import HEAVISIDE
from mlmc_core.studies import Study

PROBLEM = mlmc.ModelProblem()
UNTRACED_IN_100 = mlmc.Model(lambda y, z, p: np.copysign(z[-1], z[0]), 100)
STREAM = Stream(make_key(1), 0, Purpose.ESTIMATE)


@pytest.fixture
def gpu():
    with cuda_shim.installed() as cupy:
        yield cupy


@pytest.fixture(scope="module")
def real_cupy():
    try:
        import cupy

        cupy.cuda.nvrtc.getVersion()
    except (ImportError, RuntimeError):
        cuda_shim.missing("the packages cupy-cuda13x and nvidia-cuda-nvrtc")
    return cupy


def sums(model, scenarios, size, count=1):
    backend = CupyBackend(model)
    numbers = np.arange(scenarios, dtype=np.uint64)
    batch = backend.scenarios(numbers, backend.uniforms(STREAM, 0, scenarios))
    return backend.sums(batch, Blocks(STREAM, size, count, first=3), 0.0, squares=True)


@functools.cache
def every_source():
    """Record what the back end asks CuPy to compile."""
    sources = set()
    runs = [(model, quasi) for model in (PROBLEM, models.INTERPOLATED) for quasi in (False, True)]
    runs += [(models.every_operation(dtype), False) for dtype in ("float32", "float64")]
    runs += [(models.SCALAR, False), (heston(60), True)]
    runs += [(models.FUSED["drawn"], False), (UNTRACED_IN_100, False)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "cupy", cuda_shim.HostCupy())
        patch.setattr(cuda_device, "_compile", lambda _, source, name: sources.add((name, source)))
        for model, quasi in runs:
            CupyBackend(model).prepare(quasi)
    return sorted(sources)


@pytest.mark.parametrize("architecture", ["sm_75", "sm_80", "sm_90"])
def test_nvrtc_compiles_every_kernel(real_cupy, architecture):
    nvrtc, sources = real_cupy.cuda.nvrtc, every_source()
    assert {name for name, _ in sources} == set(re.findall(r"__global__ void (\w+)", sources[0][1]))
    assert any("__noinline__" in source for _, source in sources)
    for name, source in sources:
        program = nvrtc.createProgram(source, f"{name}.cu", [], [])
        try:
            # CuPy adds -ftz=true to every compilation.
            nvrtc.compileProgram(program, [f"-arch={architecture}", "-ftz=true"])
            cubin = nvrtc.getCUBIN(program)
        except nvrtc.NVRTCError:
            pytest.fail(nvrtc.getProgramLog(program))
        finally:
            nvrtc.destroyProgram(program)
        assert cubin.startswith(b"\x7fELF") and f".text.{name}\0".encode() in cubin


def signature(function):
    """Return a signature, which for compiled code is the first line of its docstring."""
    try:
        return inspect.signature(function)
    except ValueError:
        parameters = re.match(r"[\w.]+\((.*)\)", function.__doc__)[1]
        untyped = re.sub(r"\b\w+ (?=\w)", "", parameters)
        return inspect.signature(eval(f"lambda {untyped}: None"))


def test_every_call_fits_the_real_cupy(real_cupy):
    with cuda_shim.installed(error="cudaErrorInsufficientDriver") as broken:
        assert make_backend(PROBLEM, "auto").name == "numba"
    with cuda_shim.installed() as gpu:
        sums(PROBLEM, 2, 500), sums(models.INTERPOLATED, 2, 5)
    calls = gpu.calls | broken.calls
    assert {"RawKernel.__call__", "cuda.runtime.driverGetVersion"} <= {name for name, *_ in calls}
    for name, count, keywords in calls:
        *path, last = name.split(".")
        owner = functools.reduce(getattr, path, real_cupy)
        arguments = [None] * (count + inspect.isclass(owner))
        signature(getattr(owner, last)).bind(*arguments, **dict.fromkeys(keywords))
    for name in vars(cuda_shim.DeviceArray):
        assert name.startswith("_") or hasattr(real_cupy.ndarray, name)
    # The back end reads the error's name from the start of its text.
    for status, name in {35: "cudaErrorInsufficientDriver", 100: "cudaErrorNoDevice"}.items():
        assert str(real_cupy.cuda.runtime.CUDARuntimeError(status)).startswith(f"{name}:")


def test_the_stand_in_refuses_what_cupy_refuses(gpu):
    host, device = np.ones(3), gpu.asarray(np.ones(3))
    fold = cuda_device.Device().kernel("fold")
    for misuse in (
        lambda: np.asarray(device),
        lambda: device + host,
        lambda: host * device,
        lambda: np.where(device > 0, host, 0),
        lambda: device.__setitem__(slice(None), host),
        lambda: host.__setitem__(slice(None), device),
        lambda: cuda_device.Device().launch(fold, 1, host, 3, 1, device),
    ):
        with pytest.raises(TypeError):
            misuse()
    with pytest.raises(AssertionError, match="do not fit"):
        cuda_device.Device().launch(fold, 1, device, np.int32(3), 1, device)
    with pytest.raises(AssertionError, match="stray write"):
        cuda_device.Device().launch(fold, 4, gpu.asarray(np.ones(4)), 1, 1, device)


def test_the_stand_in_lays_out_arrays_as_cupy_does(gpu):
    rows, knots = gpu.asarray(np.ones((5, 2))), gpu.asarray(np.arange(3.0))
    y = gpu.broadcast_to(rows.T[:, :, None], (2, 5, 4))
    assert np.interp(y.astype(float, order="C")[1], knots, knots).shape == (5, 4)
    with pytest.raises(NotImplementedError, match="contiguous"):
        np.interp(y.astype(float)[1], knots, knots)
    with gpu.cuda.Device(1), pytest.raises(ValueError, match="on device 0"):
        rows + 1


@pytest.mark.parametrize("model", [PROBLEM, models.INTERPOLATED], ids=["fused", "arrays"])
def test_every_thread_uses_the_callers_device(model):
    with cuda_shim.installed(devices=2) as gpu:
        options = {"levels": [1], "samples": 200, "seed": 1, "backend": "cupy", "workers": 2}
        first = mlmc.level_statistics(model, 0.0, **options)
        with gpu.cuda.Device(1):
            second = mlmc.level_statistics(model, 0.0, **options)
    assert first.mean_fine.equals(second.mean_fine)


@pytest.mark.parametrize("model", [PROBLEM, models.INTERPOLATED], ids=["fused", "arrays"])
def test_little_free_memory_changes_no_bit(model):
    with cuda_shim.installed() as large:
        expected = sums(model, 41, 3001, count=3)
    for scarce in "memory", "limit":  # That of the device, and that set on CuPy's pool.
        with cuda_shim.installed(**{scarce: large.peak // 2}) as small:
            assert np.array_equal(sums(model, 41, 3001, count=3), expected)
        assert len(small.launches) > len(large.launches)


@pytest.mark.parametrize("model", [PROBLEM, models.INTERPOLATED], ids=["fused", "arrays"])
def test_a_block_longer_than_a_launch(gpu, monkeypatch, model):
    expected, launches = sums(model, 2, 1003, count=2), len(gpu.launches)
    monkeypatch.setattr(cupy_backend, "SPAN", 7 if model is PROBLEM else 700)
    np.testing.assert_allclose(sums(model, 2, 1003, count=2), expected, rtol=1e-12)
    assert len(gpu.launches) > 2 * launches


@pytest.mark.parametrize(("scenarios", "size"), [(2**15, 64), (1, 2**21)])
def test_short_and_long_blocks_both_fill_the_device(gpu, scenarios, size):
    sums(PROBLEM, scenarios, size)
    assert [threads for name, threads in gpu.launches if name == "sums"] == [2**15]


@pytest.mark.parametrize("model", [PROBLEM, models.INTERPOLATED], ids=["fused", "arrays"])
def test_only_sums_reach_the_host(gpu, model):
    downloads = []
    for size in (1, 5000):
        gpu.downloaded = 0
        sums(model, 3, size)
        downloads.append(gpu.downloaded)
    assert downloads[0] == downloads[1] > 0


@pytest.mark.parametrize("outer_dim", [4, 32])
def test_the_chunks_in_flight_take_little_host_memory(gpu, outer_dim):
    backend = CupyBackend(mlmc.Model(lambda y, z, p: y[0] + z[0], 1, outer_dim=outer_dim))
    level = Level(mlmc.Adaptive(n0=1), make_key(1), 1, 0.0, HEAVISIDE, coupled=True)
    chunk = next(level.chunk(0, 10**9).split(backend))
    tracemalloc.start()
    try:
        chunk(backend)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak * backend.most_threads < 250e6


def test_a_new_parameter_value_compiles_nothing():
    programs = (
        kernels.sum_kernel(CupyBackend(mlmc.ModelProblem(tau)).inner, True)[0] for tau in (0.1, 0.2)
    )
    assert len({cuda_source.kernel_source("sums", program, 2) for program in programs}) == 1


def test_auto_takes_a_working_gpu_for_local_work(gpu):
    assert make_backend(PROBLEM, "auto").name == "cupy"
    assert make_backend(models.INTERPOLATED, "auto").name == "cupy"
    assert make_backend(PROBLEM, "auto", local=False).name == "numba"


def test_auto_passes_over_a_gpu_that_adds_wrongly(gpu, monkeypatch):
    source = cuda_device.kernel_source
    monkeypatch.setattr(
        cuda_device, "kernel_source", lambda *a: source(*a).replace("total += ", "total = ")
    )
    with pytest.warns(UserWarning, match="failed its self-check.*differ from NumPy"):
        assert make_backend(PROBLEM, "auto").name == "numba"


def test_a_model_that_the_gpu_cannot_run(gpu):
    def inner(y, z, p):
        x = z[0]
        while abs(x) > 0.1:
            x = x / 2
        return x

    model = mlmc.Model(inner, 1)
    with pytest.raises(
        mlmc.ModelError, match=r"^inner cannot run on the GPU.*ways through"
    ) as info:
        mlmc.loss_probability(model, 0.0, 0.1, backend="cupy")
    assert "\n" not in str(info.value)
    assert make_backend(model, "auto").name == "numba"


def test_a_branch_may_guard_an_index():
    def guarded(y, z, p):
        i = math.floor(z[0])
        return p.table[i] if 0 <= i < 2 else -1.0

    def unguarded(y, z, p):
        i = math.floor(z[0])
        return p.table[i] if i >= 0 else -1.0

    y, z = np.zeros((1, 1, 1)), np.array([[[-9.0, 0.5, 1.5, 9.0]]])
    for inner, last in ((guarded, -1), (unguarded, np.nan)):
        with np.errstate(all="ignore"):
            model = mlmc.Model(inner, 1, params={"table": [5.0, 6.0, 7.0]})
            traced = CupyBackend(model).inner.traced
        np.testing.assert_array_equal(traced(y, z).ravel(), [-1, 5, 6, last])


@pytest.mark.parametrize(
    ("machine", "message"),
    [
        ({"error": "cudaErrorInsufficientDriver", "driver": 0}, "an NVIDIA driver, and none"),
        ({"error": "cudaErrorInsufficientDriver"}, "a newer NVIDIA driver"),
        ({"error": "cudaErrorNoDevice"}, "an NVIDIA GPU"),
        ({"devices": 0}, "an NVIDIA GPU"),
        ({"error": "cudaErrorUnknown"}, "a working NVIDIA driver.*cudaErrorUnknown"),
    ],
)
def test_the_error_says_what_is_missing(machine, message):
    with cuda_shim.installed(**machine):
        with pytest.raises(RuntimeError, match=f"^backend='cupy' needs {message}"):
            mlmc.loss_probability(PROBLEM, 0.08, 0.01, backend="cupy")
        assert make_backend(PROBLEM, "auto").name == "numba"


def test_the_client_of_a_cluster_needs_no_gpu(gpu):
    client = threading.current_thread()
    gpu.cuda.runtime.getDeviceCount = lambda: int(threading.current_thread() is not client)
    with pytest.raises(RuntimeError, match="none is visible"):
        Study("fig4_complexity", backend="cupy").estimate(
            mlmc.loss_probability, PROBLEM, 0.08, 0.02
        )
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, processes=False, **local) as cluster:
        study = Study("fig4_complexity", backend="cupy", scheduler=cluster.scheduler_address)
        study.estimate(mlmc.loss_probability, PROBLEM, 0.08, 0.02)
        study._options["client"].close()
    assert any(name == "sums" for name, _ in gpu.launches)


def test_without_cupy(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(ImportError, match=r"needs CuPy: pip install 'mlmc_core\[cuda12\]'"):
        mlmc.loss_probability(PROBLEM, 0.08, 0.01, backend="cupy")


def test_importing_the_package_imports_no_extra():
    code = "import sys, mlmc_core; print(*{'cupy', 'dask', 'distributed'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
