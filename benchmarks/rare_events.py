"""How rare an inner event must be to escape the default scheme.

    python benchmarks/rare_events.py [SEEDS]

The event adds 0.5 to every scenario's loss, which a run that misses it gets badly wrong. Its
chance is set so that a run which ignores it would draw it so many times.
"""

import sys
import warnings
from typing import Any

import numpy as np
from scipy.special import ndtri

import mlmc_core as mlmc

MEAN = 0.5
#: The tail and the relative tolerance: a short run, and one that is mostly its scout.
RUNS = (0.01, 0.02), (0.001, 0.01)


def inner(y: Any, z: Any, p: Any) -> Any:
    return y[0] + z[0] + p.size * (z[1] > p.edge)


def run(eta: float, share: float, chance: float, mean: float, **options: Any) -> mlmc.Result:
    model = mlmc.Model(inner, 2, params={"size": mean / chance, "edge": -ndtri(chance)})
    where = mean - ndtri(eta), share * eta
    return mlmc.loss_probability(model, *where, workers=1, progress=False, **options)


def escapes(eta: float, share: float, chance: float, **options: Any) -> bool:
    """Tell whether a run is wrong without a word. One that sees the event needs far more work."""
    try:
        with warnings.catch_warnings(action="error", category=mlmc.AccuracyWarning):
            result = run(eta, share, chance, MEAN, **options)
    except (mlmc.WorkLimitError, mlmc.AccuracyWarning):
        return False
    return abs(result.value - eta) > 4 * result.rmse


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if sys.argv[1:] else 40)
    print("| eta | work without the event | draws | chance | escapes |")
    for eta, share in RUNS:
        work = np.mean([run(eta, share, 0.5, 0, seed=seed).work for seed in seeds])
        for draws in (1, 3, 10, 30, 100):
            chance = draws / work
            missed = [escapes(eta, share, chance, seed=s, max_work=30 * work) for s in seeds]
            row = f"{eta} | {work:.1e} | {draws} | {chance:.0e} | {np.mean(missed):.0%}"
            print(f"| {row} |", flush=True)
