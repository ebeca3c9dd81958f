"""Dask runs the same chunks as the local threads, on worker processes over loopback."""

import os
import socket
import sys
import threading
import time
import types

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import mlmc_core as mlmc
from mlmc_core._engine.backends.numpy_backend import NumpyBackend
from mlmc_core._engine.parallel import cluster

MODEL = mlmc.ModelProblem()
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as workers,
        cluster.connect(workers.scheduler_address) as client,
    ):
        yield client


def cell(source, **names):
    """Run source as a notebook does: in a __main__ that the workers cannot import."""
    scope = {"__name__": "__main__", **names}
    exec(source, scope)
    return types.SimpleNamespace(**scope)


def chunk(function):
    """Dress a function of the back end as a chunk."""
    function.replicates = 0
    return function


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def tasks_so_far(client):
    return client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)


def assert_same_bits(a, b):
    assert (a.value, a.rmse, a.work, a.backend) == (b.value, b.rmse, b.work, b.backend)
    pd.testing.assert_frame_equal(a.levels, b.levels, check_exact=True)


@pytest.mark.parametrize(
    ("estimator", "arguments"),
    [
        (mlmc.loss_probability, {"threshold": 0.08, "tol": 3e-3}),
        (mlmc.loss_probability, {"threshold": 0.08, "tol": 3e-3, "sampling": mlmc.Adaptive()}),
        (mlmc.expected_excess, {"threshold": 0.08, "tol": 2e-4}),
        (mlmc.value_at_risk, {"eta": 0.025, "tol": 5e-3}),
        (mlmc.expected_shortfall, {"eta": 0.025, "tol": 1e-2}),
        (mlmc.uniform_nested, {"threshold": 0.08, "tol": 5e-3}),
        (mlmc.adaptive_nested, {"threshold": 0.08, "tol": 5e-3}),
    ],
)
def test_every_estimator_gives_the_bits_of_a_local_run(client, estimator, arguments):
    tasks = tasks_so_far(client)
    remote = estimator(MODEL, **arguments, seed=1, backend="numba", client=client)
    assert tasks_so_far(client) > tasks
    assert_same_bits(remote, estimator(MODEL, **arguments, seed=1, backend="numba"))


def test_a_model_from_a_notebook_cell(client):
    source = """
def payoff(x):
    return np.maximum(x, floor)
def inner(y, z, p):
    return payoff(y[0] + p.weights @ z)
"""
    inner = cell(source, np=np, floor=-0.5).inner
    model = mlmc.Model(inner, 3, outer=lambda u, p: (2 * u[0],), params={"weights": [1, 2, 0.5]})
    run = {"threshold": 1.0, "tol": 2e-2, "seed": 2, "backend": "numba"}
    remote = mlmc.loss_probability(model, **run, client=client)
    assert_same_bits(remote, mlmc.loss_probability(model, **run))


def test_a_worker_builds_its_back_end_once(client):
    probe = cell(
        "probe = lambda backend: (os.getpid(), vars(backend).setdefault('tag', os.urandom(8)))",
        os=os,
    ).probe
    runner = cluster.Cluster(NumpyBackend(MODEL), client)
    seen = {result for _ in range(3) for result in runner.map([chunk(probe)] * 40)}
    assert len(seen) == len({pid for pid, _ in seen})
    assert os.getpid() not in {pid for pid, _ in seen}


def test_results_come_in_order_with_few_tasks_in_flight(client, monkeypatch):
    submit, submitted = client.submit, []
    monkeypatch.setattr(client, "submit", lambda *a, **k: submitted.append(1) or submit(*a, **k))
    numbered = cell("numbered = lambda i: lambda backend: i").numbered
    results = cluster.Cluster(NumpyBackend(MODEL), client).map(
        chunk(numbered(i)) for i in range(5000)
    )
    assert next(results) == 0
    assert len(submitted) <= 2 * cluster.TASKS_PER_THREAD * cluster.BACKLOG
    assert list(results) == list(range(1, 5000))
    assert len(submitted) < 5000 / 20


def test_closing_stops_the_tasks_that_are_running(client, tmp_path):
    source = """
def endless(backend):
    flag.touch()
    while True:
        backend.stop_if_cancelled()
        time.sleep(0.01)
"""
    flag = tmp_path / "started"
    chunks = [lambda backend: 0, *[cell(source, time=time, flag=flag).endless] * 2]
    runner = cluster.Cluster(NumpyBackend(MODEL), client)
    results = runner.map(map(chunk, chunks))
    assert next(results) == 0
    wait_until(flag.exists)
    runner.close()
    wait_until(
        lambda: not any(client.run(lambda dask_worker: len(dask_worker.active_threads)).values())
    )
    wait_until(lambda: not client.who_has())


def test_a_model_error_on_a_worker_reaches_the_caller(client):
    model = mlmc.Model(lambda y, z, p: np.log(3 + z[0]), 1)
    with pytest.raises(mlmc.ModelError, match="NaN or infinity"):
        mlmc.loss_probability(model, 1.0, 1e-2, seed=3, backend="numpy", client=client)


def test_a_model_that_cannot_travel(client, monkeypatch):
    lock = threading.Lock()
    model = mlmc.Model(lambda y, z, p: z[0] + lock.locked(), 1)
    with pytest.raises(TypeError, match="model cannot be pickled"):
        mlmc.loss_probability(model, 1.0, 1e-2, backend="numpy", client=client)

    module = types.ModuleType("only_on_the_client")
    exec("def inner(y, z, p): return z[0]", module.__dict__)
    monkeypatch.setitem(sys.modules, module.__name__, module)
    with pytest.raises(mlmc.ModelError, match=r"worker cannot load the model.*only_on_the_client"):
        mlmc.loss_probability(mlmc.Model(module.inner, 1), 1, 0.1, backend="numpy", client=client)


def test_killing_a_worker_midway_changes_no_bit(client, tmp_path):
    source = """
def outer(u, p):
    if os.getpid() != home and np.size(u) > 100:
        with open(log, "a") as file:
            print(os.getpid(), file=file)
        if len(log.read_text().split()) >= 6:
            with contextlib.suppress(FileExistsError):
                killed.mkdir()
                os.kill(os.getpid(), 9)
    return (u[0],)
"""
    killed = tmp_path / "killed"
    names = {"home": os.getpid(), "log": tmp_path / "log", "killed": killed}
    outer = cell("import contextlib, os, numpy as np" + source, **names).outer
    model = mlmc.Model(lambda y, z, p: y[0] + z[0], 1, outer=outer)
    run = {"threshold": 1.0, "levels": range(3), "samples": 20_000, "seed": 4, "backend": "numpy"}
    remote = mlmc.level_statistics(model, **run, client=client)
    assert killed.exists()
    pd.testing.assert_frame_equal(remote, mlmc.level_statistics(model, **run), check_exact=True)


def test_losing_the_scheduler_is_an_error_and_not_a_hang():
    with (
        LocalCluster(n_workers=0, **LOOPBACK) as empty,
        Client(empty.scheduler_address, timeout=1, set_as_default=False) as client,
    ):
        closer = threading.Thread(
            target=lambda: (wait_until(lambda: empty.scheduler.tasks), empty.close())
        )
        closer.start()
        with pytest.raises(ConnectionError, match="Dask scheduler"):
            mlmc.loss_probability(MODEL, 0.08, 1e-2, backend="numpy", client=client)
        closer.join()
    with pytest.raises(ValueError, match="client is not connected"):
        mlmc.loss_probability(MODEL, 0.08, 1e-2, backend="numpy", client=client)


@pytest.mark.parametrize("listening", [False, True])
def test_an_unreachable_scheduler(monkeypatch, listening):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        if listening:
            silent.listen()
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(ConnectionError, match=f"^no Dask scheduler answered at {address} "):
            cluster.connect(address)


@pytest.mark.parametrize("address", ["", "tcp://127.0.0.1:port", "pigeon://127.0.0.1:0"])
def test_a_malformed_address(address):
    with pytest.raises(ValueError, match=r"^scheduler must be an address"):
        cluster.connect(address)


def test_the_address_of_a_worker(client):
    client.wait_for_workers(2)
    with pytest.raises(ValueError, match="is a Dask Worker, not a scheduler"):
        cluster.connect(next(iter(client.nthreads())))


def test_a_wrong_client():
    with pytest.raises(TypeError, match=r"^client must be a dask.distributed.Client, not 4$"):
        mlmc.loss_probability(MODEL, 0.08, 1e-2, backend="numpy", client=4)


def test_without_dask(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ImportError, match=r"mlmc_core\[cluster\]"):
        cluster.connect("tcp://127.0.0.1:0")
    with pytest.raises(TypeError, match=r"^client must be"):
        mlmc.loss_probability(MODEL, 0.08, 1e-2, backend="numpy", client=4)


def test_a_scheme_and_a_function_from_a_notebook(client):
    source = """
class Near(mlmc.Scheme):
    def most_samples(self, level):
        return 8 * 4**level

    def sizes(self, level, scenarios, pilot):
        mean, _ = pilot(np.arange(scenarios), 8)
        return np.where(abs(mean) < 0.1, 8 * 4**level, 8 * 2**level)

def square(loss):
    return loss**2
"""
    own = cell(source, mlmc=mlmc, np=np)
    here, there = (
        mlmc.nested_expectation(MODEL, own.square, 1e-4, sampling=own.Near(), seed=1, client=c)
        for c in (None, client)
    )
    assert_same_bits(here, there)


def test_enough_is_queued_for_an_adaptive_cluster_to_grow(client, monkeypatch):
    """Dask asks for more workers when it holds over 5 s of work for each thread."""
    monkeypatch.setattr(cluster, "CHUNKS_PER_TASK", 1)
    runner = cluster.Cluster(NumpyBackend(MODEL), client)
    results = runner.map([chunk(lambda backend: time.sleep(1))] * 200)
    next(results)
    wanted = client.sync(client.scheduler.adaptive_target)
    runner.close()
    assert wanted > len(client.nthreads())
