"""`Sequential()` against the paper's Adaptive(r=1.5), in one run, with all pilots counted.

python benchmarks/sequential.py

It exits with 1 if a row is clearly worse than it has been measured to be.
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from book import random_book
from problems import PROBLEMS

import mlmc_core as mlmc

SEQUENTIAL = mlmc.Sequential()


def cost(run: Callable[..., mlmc.Result], seeds: int, **options: Any) -> Any:
    """Return the mean work and time."""
    results = [run(seed=seed, progress=False, **options) for seed in range(seeds)]
    # Algorithm 2 as printed now and then stops short, which only flatters its cost.
    assert options["sampling"] != SEQUENTIAL or all(result.converged for result in results)
    return np.mean([(result.work, result.seconds) for result in results], axis=0)


def compare(
    name: str, run: Callable[..., mlmc.Result], bars: tuple[float, float], seeds: int = 1
) -> bool:
    """Print a row. `bars` are the least savings in work and in time."""
    paper, ours = (
        cost(run, seeds, sampling=mlmc.Adaptive(r=1.5)),
        cost(run, 5, sampling=SEQUENTIAL),
    )
    saving = paper / ours
    passed = bool((saving >= bars).all())
    print(
        f"| {name} | {paper[0]:.1e} | {ours[0]:.1e} | {saving[0]:.1f} | {paper[1]:.2f} s "
        f"| {ours[1]:.2f} s | {saving[1]:.1f} | {'pass' if passed else 'FAIL'} |",
        flush=True,
    )
    return passed


def at_var(estimator: Callable[..., mlmc.Result], name: str, **accuracy: float) -> Any:
    problem = PROBLEMS[name]
    return partial(estimator, problem.model, problem.exact["value_at_risk"], **accuracy)


def main() -> bool:
    print(
        "| problem | paper's work | Sequential's | ratio | paper's time | Sequential's | ratio | |"
    )
    print("| --- " * 8 + "|")
    probability, model = partial(at_var, mlmc.loss_probability), mlmc.ModelProblem()
    var = partial(mlmc.value_at_risk, model, 0.025, 1e-3)
    passed = [
        compare(
            "model problem, probability, tol 1e-4",
            probability("model problem", tol=1e-4),
            (100, 30),
        ),
        compare("put, 1% probability to 1%", probability("put", rel_tol=0.01), (20, 0)),
        compare("model problem, VaR, tol 1e-3", var, (100, 0), 3),
    ]
    no_slower = 0, 1 / 1.3
    # With 50 inner normals of equal weight, Sobol points save little and cost more. For that excess
    # `no_slower` was only an aim: the ratio of times is 0.7 to 1, by processor. So guard the work,
    # which does not vary, and leave the time some room.
    for name, excess_bars in (("many dimensions", (1.2, 0.6)), ("discontinuous", no_slower)):
        passed.append(
            compare(f"{name}, probability to 1%", probability(name, rel_tol=0.01), no_slower, 3)
        )
        excess = at_var(mlmc.expected_excess, name, rel_tol=0.01)
        passed.append(compare(f"{name}, excess to 1%", excess, excess_bars, 3))
    book = mlmc.OptionBook(random_book(100), horizon=1 / 52, rate=0.03, correlation=0.3)
    threshold = mlmc.value_at_risk(book, 0.025, rel_tol=0.02, seed=0).value
    for name, estimator in (
        ("probability", mlmc.loss_probability),
        ("excess", mlmc.expected_excess),
    ):
        run = partial(estimator, book, threshold, rel_tol=0.04)
        passed.append(compare(f"option book, {name} to 4%", run, no_slower, 3))

    # An error of tol in the VaR is one of tol times the density in the probability.
    x, step = model.value_at_risk(0.025), 1e-6
    matching = 1e-3 * (model.cdf(x + step) - model.cdf(x)) / step
    runs = var, probability("model problem", tol=matching)
    multiple = np.divide(*(cost(run, 10, sampling=SEQUENTIAL)[0] for run in runs))
    print(f"\nIts VaR costs {multiple:.1f} probabilities of matching accuracy (bar 5).")
    return all(passed) and multiple <= 5


if __name__ == "__main__":
    sys.exit(not main())
