"""What a `Simulator` costs over its own `inner`, in samples a second on one thread, and in memory.

python benchmarks/simulator.py

70% was an aim, which the cheapest simulators miss: choosing each scenario's samples costs as much
as drawing them. The exit status only guards against getting worse, with a limit of 40%.
"""

import sys
import time
import tracemalloc
from typing import Any

import numpy as np
import pandas as pd

import mlmc_core as mlmc

LARGE = 2**20


def rates(rng: Any, n: int) -> Any:
    return rng.gamma(4.0, 2.0, n)


def normal(y: Any, rng: Any) -> Any:
    return y + 10 * rng.standard_normal(len(y))


def poisson(y: Any, rng: Any) -> Any:
    return rng.poisson(y)


def claims(y: Any, rng: Any) -> Any:
    return rng.gamma(rng.poisson(y), 1.0)


def framed(y: Any, rng: Any) -> Any:
    return rng.gamma(rng.poisson(y["rate"]), y["size"])


FRAME = pd.DataFrame({"rate": rates(np.random.default_rng(0), 10_000), "size": 1.0})
#: Each with a tolerance for P[L >= 15] that takes a few tens of millions of samples.
CASES = {
    "one normal": (mlmc.Simulator(normal, rates), 8e-4),
    "Poisson": (mlmc.Simulator(poisson, rates), 5e-4),
    "compound Poisson": (mlmc.Simulator(claims, rates), 7e-4),
    "the same on a DataFrame": (mlmc.Simulator(framed, scenarios=FRAME), 4e-4),
}


def share_of_inner_alone(model: Any, tol: float, sampling: Any, seed: int) -> float:
    """Time a whole run, its checks included, beside `inner` on scenarios that are ready."""
    rng = np.random.default_rng(seed)
    y = model.outer(rng, LARGE) if model.outer else FRAME.sample(LARGE, replace=True)
    start = time.process_time()
    for _ in range(4):
        model.inner(y, rng)
    middle = time.process_time()
    run = mlmc.loss_probability(model, 15.0, tol, sampling=sampling, seed=seed, workers=1)
    return run.work / (time.process_time() - middle) / (4 * LARGE / (middle - start))


def peak_megabytes(inner_samples: int, scenarios: int) -> float:
    model, _ = CASES["one normal"]
    tracemalloc.start()
    mlmc.level_statistics(model, 15.0, mlmc.Fixed(inner_samples), [0], scenarios, workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


if __name__ == "__main__":
    shares = []
    for name, (model, tol) in CASES.items():
        for sampling, looser in ((mlmc.Guided(), 1), (mlmc.Adaptive(), 1.5)):
            each = [share_of_inner_alone(model, looser * tol, sampling, seed) for seed in range(3)]
            shares.append(np.median(each))
            print(f"{name}, {type(sampling).__name__}: {shares[-1]:.0%} of inner alone (aim 70%)")
    small, *large = (peak_megabytes(*x) for x in ((32, 2**17), (32, 2**21), (2**25, 2)))
    print(f"peak memory {small:.1f} MB; with 16 times the work, {max(large):.1f} MB")
    sys.exit(int(min(shares) < 0.4 or max(large) > 1.5 * small))
