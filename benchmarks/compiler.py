"""What distribution functions, tables and long time loops cost, as ratios within one run.

python benchmarks/compiler.py [functions] [loops] [cache] [check]

An "aim" is what we set out to reach, and some are missed. The exit status rests on the "limits",
which lie a little beyond what has been measured, and so guard against getting worse.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from scipy import special, stats

import mlmc_core as mlmc
from mlmc_core._engine.backends import make_backend
from mlmc_core._engine.backends.base import Blocks
from mlmc_core._engine.backends.spot_check import SpotCheck
from mlmc_core._engine.compiler.functions import ModelFunction
from mlmc_core._engine.streams.philox import Purpose, Stream, make_key

BOOK = Path(__file__).parents[1] / "notebooks" / "examples" / "book.csv"
KNOTS = np.linspace(-3, 3, 20)
FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "np.tanh": np.tanh,
    "a power of 0.7": lambda x: np.fabs(x) ** 0.7,
    "np.log1p": lambda x: np.log1p(x * x),
    "np.expm1": np.expm1,
    "special.ndtr": special.ndtr,
    "special.ndtri": lambda x: special.ndtri(0.5 + 0.06 * x),
    "special.erf": special.erf,
    "special.erfc": special.erfc,
    "special.expit": special.expit,
    "norm.cdf": lambda x: stats.norm.cdf(x),
    "norm.pdf": lambda x: stats.norm.pdf(x),
    "norm.ppf": lambda x: stats.norm.ppf(0.5 + 0.06 * x),
    "np.interp on 20 points": lambda x: np.interp(x, KNOTS, np.exp(KNOTS)),
}
DISTRIBUTIONS = [
    *(stats.t(5), stats.gamma(2), stats.beta(2, 5), stats.triang(0.3)),
    *(stats.poisson(3), stats.poisson(10**6)),
]


def put(y: Any, z: Any, p: Any) -> Any:
    return np.maximum(1 - np.exp(0.1 * y[0] + 0.2 * z[0]), 0.0)


def heston(steps: int) -> mlmc.Model:
    """Return a put under Heston's model, with Euler steps in a plain loop."""

    def inner(y: Any, z: Any, p: Any) -> Any:
        log_price, variance, dt = 0.1 * y[0], 0.04, 1 / steps
        for i in range(steps):
            positive = np.maximum(variance, 0.0)
            root = np.sqrt(positive * dt)
            log_price += (0.03 - positive / 2) * dt + root * (0.8 * z[2 * i] - 0.6 * z[2 * i + 1])
            variance += 2 * (0.04 - positive) * dt + 0.3 * root * z[2 * i + 1]
        return np.maximum(1 - np.exp(log_price), 0.0)

    return mlmc.Model(inner, 2 * steps)


def sampler(model: mlmc.Model, scenarios: int) -> Callable[[], float]:
    """Return a function that measures the inner samples a second of the kernel, on one thread."""
    backend, stream = make_backend(model, "numba"), Stream(make_key(1), 0, Purpose.ESTIMATE)
    backend.prepare()
    numbers = np.arange(scenarios, dtype=np.uint64)
    batch = backend.scenarios(numbers, backend.uniforms(stream, 0, scenarios))

    def rate() -> float:
        start = time.perf_counter()
        backend.means(batch, Blocks(stream, 512), 0.0)
        return scenarios * 512 / (time.perf_counter() - start)

    return rate


def functions() -> bool:
    """Time each function of one normal, in turn with the put."""
    draws = [mlmc.from_normal(distribution) for distribution in DISTRIBUTIONS]
    passed, baseline = True, sampler(mlmc.Model(put, 1), 2**12)
    for name, f in (FUNCTIONS | {repr(draw): draw for draw in draws}).items():
        model = mlmc.Model(lambda y, z, p: f(0.1 * y[0] + z[0]), 1)  # noqa: B023
        rate = sampler(model, 2**12)
        rates = np.array([[rate(), baseline()] for _ in range(9)])
        ratio, (ours, puts) = np.median(rates[:, 0] / rates[:, 1]), np.median(rates, axis=0) / 1e6
        print(f"{name:<32}{ours:4.0f}, put {puts:4.0f} M/s: {ratio:4.0%} (aim 40, limit 25)")
        # The slowest, a power, reaches 37% with AVX-512 and 30% without.
        passed &= ratio >= 0.25
    return passed


def loops() -> bool:
    """Time a first answer in a new process with no cache, and then the cost of a step."""
    passed, starts = True, []
    for steps in (360, 2500):
        code = (
            f"import time, compiler, mlmc_core as m; model = compiler.heston({steps})\n"
            "run = m.level_statistics; start = time.perf_counter()\n"
            "run(model, 0.0, sampling=m.Sequential(), levels=[0], samples=64, backend='numba')\n"
            "print(time.perf_counter() - start)"
        )
        start = float(_python("-c", code, cache="off"))
        rates = {n: sampler(heston(n), 20_000 // n) for n in (50, steps)}
        short, long = np.median([[n * rate() for n, rate in rates.items()] for _ in range(9)], 0)
        print(
            f"{steps} steps: start {start:.2f} s (aim 2), {long / 1e6:.0f} M steps/s, "
            f"each {short / long:.2f} times the cost in a loop of 50 (limit 1.3)"
        )
        passed &= short / long <= 1.3
        starts.append(start)
    print(f"7 times the steps start {starts[1] / starts[0]:.1f} times as slowly (limit 5)")
    return passed and starts[1] <= 5 * starts[0]


def cache() -> bool:
    """Time ``mlmc risk`` on the sample book with an empty cache, and again."""
    options = "--eta 0.025 --horizon 1/52 --rate 0.03 --correlation 0.3 --seed 1".split()
    times = []
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(4):
            start = time.perf_counter()
            _python("-m", "mlmc_core", "risk", str(BOOK), *options, cache=folder)
            times.append(time.perf_counter() - start)
    first, again = times[0], float(np.median(times[1:]))
    print(f"mlmc risk: {first:.1f} s, then {again:.1f} s: {again / first:.0%} (aim 40, limit 85)")
    return again <= 0.85 * first  # Most of what is left is importing pandas and SciPy.


def check() -> bool:
    """Time the comparisons with plain calls, before and during runs on one thread."""
    spent = [0.0]

    def timed(owner: type, name: str) -> Any:
        def method(*args: Any, original: Any = getattr(owner, name)) -> Any:  # noqa: B008
            start = time.thread_time()
            result = original(*args)
            spent[0] += time.thread_time() - start
            return result

        return mock.patch.object(owner, name, method)

    book = mlmc.OptionBook(BOOK, horizon=1 / 52, rate=0.03, correlation=0.3)
    runs = {
        "model problem": (mlmc.ModelProblem(), 0.08, 3e-4, None),
        "model problem, adaptive": (mlmc.ModelProblem(), 0.08, 5e-4, mlmc.Adaptive()),
        "Heston, 360 steps": (heston(360), 0.1, 5e-3, None),
        "option book": (book, 11_000, 5e-4, None),
    }
    shares = []
    with timed(SpotCheck, "samples"), timed(SpotCheck, "scenarios"), timed(ModelFunction, "_fault"):
        for name, (*problem, sampling) in runs.items():
            for _ in range(2):  # The first compiles.
                spent[0], start = 0.0, time.process_time()
                mlmc.loss_probability(*problem, sampling=sampling, seed=1, workers=1)
            total = time.process_time() - start
            shares.append(spent[0] / total if total > 1 else 0)
            print(f"{name}: {1e3 * spent[0]:.0f} ms of {total:.2f} s (aim 50 ms, or 5%)")
    print(f"At most {max(shares):.0%} of a run of over a second (limit 10%)")
    return max(shares) <= 0.1


def _python(*arguments: str, cache: str) -> str:
    environment = os.environ | {"MLMC_CACHE_DIR": cache}
    command = [sys.executable, *arguments]
    return subprocess.check_output(command, cwd=Path(__file__).parent, env=environment, text=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (functions, loops, cache, check)}
    sys.exit(not all([parts[name]() for name in sys.argv[1:] or parts]))
