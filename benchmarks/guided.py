"""The default scheme against `Sequential()` and a regression, in one run, with all pilots counted.

python benchmarks/guided.py [gains] [never_slower] [equal_error]

Times are processor seconds on one thread, after a first call has compiled the model.
It exits with 1 if a row is clearly worse than it has been measured to be.
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from book import random_book
from hard_problems import HARD, TRAPS
from problems import PROBLEMS, Problem

import mlmc_core as mlmc

GAINS = dict(zip(HARD, (15, 15, 6, 3, 100), strict=True))
#: That a third of the gain in work shows in time was only an aim. On diagonal(10) the scout is most
#: of the run and leaves most of each vector idle, so 0.16 to 0.33 is measured, by processor.
SHOWS_IN_TIME = 1 / 6
GUIDED, SEQUENTIAL = mlmc.Guided(), mlmc.Sequential()


def measure(run: Callable[..., Any], seeds: int) -> tuple[Any, float, float]:
    """Return the values, the mean work and the mean time."""
    start = time.process_time()
    values, work = np.array([run(seed) for seed in range(seeds)]).T
    return values, work.mean(), (time.process_time() - start) / seeds


def ours(estimator: Any, model: mlmc.Model, where: float, sampling: Any, **accuracy: float) -> Any:
    options = {"sampling": sampling, "workers": 1, "progress": False}
    mlmc.level_statistics(model, 0, levels=[0], samples=2, **options)

    def run(seed: int) -> tuple[float, int]:
        result = estimator(model, where, seed=seed, **accuracy, **options)
        return result.value, result.work

    return run


def probability(problem: Problem, share: float, sampling: Any) -> Any:
    where = problem.model, problem.exact["value_at_risk"]
    return ours(mlmc.loss_probability, *where, sampling, tol=share * problem.eta)


def regression(problem: Problem, work: float, share: float, seed: int) -> tuple[float, float]:
    """Fit a quadratic in the outer normals to inner means, and count where the fit is large.

    After Broadie, Du and Moallemi, Operations Research 63(5), 2015. It gives no error bar.
    """
    model, rng, scenarios = problem.model, np.random.default_rng(seed), 2**14
    dim, n = model.outer_dim, max(round(work / scenarios), 1)
    u = rng.standard_normal((dim, scenarios))
    y = u if model.outer is None else model.outer(u, None)
    draws = (rng.standard_normal((model.inner_dim, scenarios)) for _ in range(n))
    means = sum(model.inner(y, z, None) for z in draws) / n
    # In many dimensions the cross terms are too many to fit, and the trend's square stands in.
    i, j = np.triu_indices(dim) if dim <= 20 else np.diag_indices(dim)
    trend = u @ (means - means.mean()) / means.std() / scenarios
    design = np.vstack([np.ones(scenarios), u, u[i] * u[j], (trend @ u) ** 2])
    fit = np.linalg.lstsq(design @ design.T, design @ means)[0]
    curvature = fit[-1] * np.outer(trend, trend)
    curvature[i, j] += fit[dim + 1 : -1]
    batches, above = round(2 / share**2 / problem.eta / scenarios) + 1, 0
    for _ in range(batches):
        u = rng.standard_normal((dim, scenarios))
        losses = fit[0] + fit[1 : dim + 1] @ u + (u * (curvature @ u)).sum(axis=0)
        above += np.sum(losses >= problem.exact["value_at_risk"])
    return above / batches / scenarios, n * scenarios


def gains() -> bool:
    """The probability at the VaR, to 2%."""
    print("| problem | Sequential's work | default's | ratio | bar | times | ratio | |")
    passed = []
    for name, problem in HARD.items():
        _, old, slow = measure(probability(problem, 0.02, SEQUENTIAL), 2)
        _, new, quick = measure(probability(problem, 0.02, GUIDED), 10)
        passed.append(old / new >= GAINS[name] and slow / quick >= SHOWS_IN_TIME * old / new)
        print(
            f"| {name} | {old:.1e} | {new:.1e} | {old / new:.1f} | {GAINS[name]} | {slow:.1f} s, "
            f"{quick:.2f} s | {slow / quick:.1f} | {'pass' if passed[-1] else 'FAIL'} |",
            flush=True,
        )
    return all(passed)


def never_slower() -> bool:
    """Runs of about a second on which a guide has little to offer.

    The second tail comes nearest the limit. Drawing more of the largest losses protects an excess
    from heavy tails, and there it only costs.
    """
    book = mlmc.OptionBook(random_book(100), horizon=1 / 52, rate=0.03, correlation=0.3)
    cases = {
        "option book, VaR": (mlmc.value_at_risk, book, 0.025, 0.005),
        "option book, CVaR": (mlmc.expected_shortfall, book, 0.025, 0.004),
    }
    for name, estimator, rel_tol in (
        ("model problem", mlmc.loss_probability, 0.001),
        ("model problem", mlmc.expected_excess, 0.001),
        ("many dimensions", mlmc.loss_probability, 0.01),
        ("discontinuous", mlmc.expected_excess, 0.0007),
        ("separate pieces", mlmc.loss_probability, 0.0003),
        ("separate pieces", mlmc.expected_excess, 0.0005),
        ("second tail of 30%", mlmc.expected_excess, 0.007),
        ("jump", mlmc.loss_probability, 0.005),
    ):
        problem = (PROBLEMS | TRAPS)[name]
        where = problem.model, problem.exact["value_at_risk"]
        cases[f"{name}, {estimator.__name__}"] = estimator, *where, rel_tol
    print("| case | rel_tol | Sequential's time | default's | ratio | |")
    passed = []
    for name, (*what, rel_tol) in cases.items():
        slow, quick = (measure(ours(*what, s, rel_tol=rel_tol), 3)[2] for s in (SEQUENTIAL, GUIDED))
        passed.append(quick / slow <= 1.3)
        row = f"{name} | {rel_tol} | {slow:.1f} s | {quick:.1f} s | {quick / slow:.2f}"
        print(f"| {row} | {'pass' if passed[-1] else 'FAIL'} |", flush=True)
    return all(passed)


def equal_error(share: float = 0.05, seeds: int = 12) -> bool:
    """Work and time, scaled by the square of the true error to what an error of 5% would take."""
    print("| problem | method | true error | work | seconds |")
    for name, problem in HARD.items():
        runs = {
            str(s).partition("(")[0]: probability(problem, share, s) for s in (GUIDED, SEQUENTIAL)
        }
        budget = runs["Guided"](0)[1]
        for method, run in (
            runs | {"regression": partial(regression, problem, budget, share)}
        ).items():
            values, work, seconds = measure(run, seeds)
            error = np.sqrt(np.mean((values / problem.eta - 1) ** 2))
            scale = (error / share) ** 2
            row = f"{error:.1%} | {work * scale:.1e} | {seconds * scale:.2f}"
            print(f"| {name} | {method} | {row} |", flush=True)
    return True


if __name__ == "__main__":
    parts = {part.__name__: part for part in (gains, never_slower, equal_error)}
    sys.exit(not all([parts[name]() for name in sys.argv[1:] or parts]))
