"""Check the error bars of models in continuous time, and measure what their time steps cost.

    python benchmarks/paths.py calibration [--seeds 50] [--problem P] [--estimator E]
    python benchmarks/paths.py speed | growth | methods

`calibration` passes if the true RMS error is at most 1.15 tol, and 95% intervals cover the truth
in 90% of runs. `speed` asks for 10 times fewer steps and 5 times less time than a plain `Model`
whose Euler steps leave a bias of tol / 2. `growth` asks for steps that grow no faster than
tol**-2.4, in under 500 MB. `methods` compares ways to estimate an inner mean. A miss exits with 1.
"""

import argparse
import resource
import sys
import time
from typing import Any

import numpy as np
from path_problems import PROBLEMS
from scipy.special import ndtri
from scipy.stats import qmc

import mlmc_core as mlmc
from mlmc_core._engine import INNER, Equation
from mlmc_core._engine.paths.machines import Arrays
from mlmc_core._engine.paths.routes import Route

ETA = 0.01
QUIET = {"workers": 1, "progress": False}
#: For VaR and CVaR; runs take a second or two.
TOLERANCES = {
    "sold_put": 0.15,
    "bond": 0.1,
    "one_touch": 1.0,
    "heston": 0.3,
    "digital": 0.6,
    "stiff_peak": 0.12,
}


def calibration(options: argparse.Namespace) -> bool:
    print("| problem | estimator | tol | RMS error / tol | mean error / tol | rmse / tol ", end="")
    print("| covered | steps before | steps after | extrapolated |\n" + "| --- " * 10 + "|")
    passed = True
    for name in options.problem or PROBLEMS:
        model, exact = PROBLEMS[name]()
        var, cvar = exact(ETA)
        # A probability gets the tolerance that moves the quantile as far, in an exponential tail.
        where, truth, unit = {
            "value_at_risk": (ETA, var, 1),
            "expected_shortfall": (ETA, cvar, 1),
            "loss_probability": (var, ETA, ETA / (cvar - var)),
            "expected_excess": (var, ETA * (cvar - var), ETA),
        }[options.estimator]
        tol, run = TOLERANCES[name] * unit, getattr(mlmc, options.estimator)
        seeds = range(options.first_seed, options.first_seed + options.seeds)
        results = [run(model, where, tol, seed=seed, **QUIET) for seed in seeds]
        errors, claimed = np.array([(r.value - truth, r.rmse) for r in results]).T / tol
        rms, covered = np.mean(errors**2) ** 0.5, np.mean(np.abs(errors) <= 1.96 * claimed)
        steps = [r.time_steps for r in results]
        outer, inner = np.median([(s.outer, s.inner) for s in steps], axis=0)
        print(
            f"| {name} | {options.estimator} | {tol:.2g} | {rms:.2f} | {errors.mean():.2f} | "
            f"{claimed.mean():.2f} | {covered:.0%} | {outer:.0f} | {inner:.0f} | "
            f"{np.mean([bool(s.extrapolation) for s in steps]):.0%} |",
            flush=True,
        )
        passed &= rms <= 1.15 and covered >= 0.9 and all(r.converged for r in results)
    return passed


def fixed_steps(paths: mlmc.PathModel, inner_steps: int) -> mlmc.Model:
    """Return the plain `Model` that a user would write, with one size of step throughout."""
    dt = (paths.maturity - paths.horizon) / inner_steps
    outer_steps = max(round(paths.horizon / dt), 1)

    def walk(step: Any, x: Any, t: float, dt: float, normals: Any) -> Any:
        for i, z in enumerate(normals):
            x = step(x, t + i * dt, dt, [z * dt**0.5], None)
        return x

    def outer(u: Any, p: Any) -> Any:
        return walk(paths.outer_step, paths.start, 0.0, paths.horizon / outer_steps, u)

    def inner(y: Any, z: Any, p: Any) -> Any:
        return paths.loss(y, walk(paths.step, y, paths.horizon, dt, z), p)

    return mlmc.Model(inner, inner_steps, outer, outer_steps)


def timed(
    model: mlmc.Model | mlmc.PathModel, tol: float, seed: int = 1
) -> tuple[mlmc.Result, int, float]:
    """Return a VaR, all of its time steps, and its processor time, compilation included."""
    started = time.process_time()
    result = mlmc.value_at_risk(model, ETA, tol, seed=seed, **QUIET)
    if result.time_steps:
        return result, result.time_steps.total, time.process_time() - started
    steps = result.work * model.inner_dim + result.scenarios * model.outer_dim
    return result, steps, time.process_time() - started


def bias_of_fixed_steps(paths: mlmc.PathModel, steps: mlmc.TimeSteps) -> float:
    """Return c in the bias c / n of n inner steps, from the last clear corrections of a result."""
    clear = steps.corrections.query("abs(plain) > 3 * plain_se").groupby("part").last()
    outer, inner = (clear.plain * clear.steps)[["outer", "inner"]]
    return abs(inner + outer * (paths.maturity - paths.horizon) / paths.horizon)


def speed(options: argparse.Namespace) -> bool:
    passed = True
    for name, share in (("sold_put", 1e-3), ("bond", 1e-4)):
        paths, exact = PROBLEMS[name]()
        tol = share * exact(ETA)[0]
        result, steps, seconds = timed(paths, tol)
        print(f"{name}, tol {tol:.2g}, exact {exact(ETA)[0]:.4f}: {result}")
        print(f"  PathModel: {steps:.2g} steps in {seconds:.1f} s", flush=True)
        needed = round(bias_of_fixed_steps(paths, result.time_steps) / (tol / 2))
        # The samples needed hardly depend on the steps, so fewer steps show the cost in proportion.
        used = needed if options.full else 32
        _, plain_steps, plain_seconds = timed(fixed_steps(paths, used), tol * 0.75**0.5)
        plain_steps, plain_seconds = (x * needed / used for x in (plain_steps, plain_seconds))
        how = "" if options.full else f", scaled up from {used}"
        print(f"  {needed} fixed steps{how}: {plain_steps:.2g} steps in {plain_seconds:.0f} s")
        print(f"  gain: {plain_steps / steps:.0f} in steps, {plain_seconds / seconds:.0f} in time")
        passed &= plain_steps >= 10 * steps and plain_seconds >= 5 * seconds
    return passed


def growth(options: argparse.Namespace) -> bool:
    paths, tolerances = PROBLEMS["sold_put"]()[0], [0.12, 0.06, 0.03, 0.015]
    steps = []
    for seed, tol in enumerate(tolerances):
        result, total, seconds = timed(paths, tol, seed)
        print(f"tol {tol}: {total:.2g} steps in {seconds:.1f} s; {result.time_steps}", flush=True)
        steps.append(total)
    rate = np.polyfit(np.log(tolerances), np.log(steps), 1)[0]
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10
    print(f"steps grow as tol**{rate:.2f}; at most {megabytes:.0f} MB")
    return rate >= -2.4 and megabytes < 500


def methods(options: argparse.Namespace, steps: int = 256, sets: int = 64, size: int = 256) -> bool:
    """Compare variance times steps for one inner mean, in a scenario near the VaR."""
    rng = np.random.default_rng(1)
    plain = rng.standard_normal((steps, 1, sets * size))
    quasi = plain.copy()
    points = [qmc.Sobol(8, seed=rng).random(size) for _ in range(sets)]
    quasi[:8, 0] = ndtri(np.concatenate(points)).T
    print("| problem | plain | multilevel | randomised | bridge | bridge and multilevel ", end="")
    print("| bridge, extrapolated from 1/8 of the steps |\n" + "| --- " * 7 + "|")
    cases = ("sold_put", (62.6,), 1), ("bond", (0.003, 0), 1), ("one_touch", (0.74, 0.74), 2.414)
    for name, y, weight in cases:
        equation, n = Equation(PROBLEMS[name]()[0]), steps >> np.arange(6)

        def rungs(normals: Any, equation: Any = equation, y: Any = y) -> Any:
            rows = np.array(np.broadcast_arrays(0, 0, *normals[:, 0], *y))
            machine = Arrays(rows, (0, 0), lambda function, y, z: function(y, z))
            return machine.run(Route(INNER, steps, 6, given=steps), equation)[:6]

        def variance(x: Any) -> Any:
            return x.reshape(*x.shape[:-1], sets, size).mean(axis=-1).var(axis=-1, ddof=1) * size

        def multilevel(x: Any, n: Any = n, variance: Any = variance) -> Any:
            corrections = np.sqrt(variance(np.diff(x, axis=0)) * 1.5 * n[:-1])
            return min(np.sqrt(variance(x[1:]) * n[1:]) + corrections.cumsum()) ** 2

        x, bridged = rungs(plain), rungs(quasi)
        # One term at random, with the best odds: its mean square counts in place of its variance.
        terms = np.vstack([np.diff(x, axis=0), x[-1] - x[-1].mean()])
        randomised = np.sqrt((terms**2).mean(axis=1) * np.append(1.5 * n[:-1], n[-1])).sum() ** 2
        extrapolated = bridged[3] + weight * (bridged[3] - bridged[4])
        costs = [variance(x[0]) * steps, multilevel(x), randomised, variance(bridged[0]) * steps]
        costs += [multilevel(bridged), variance(extrapolated) * 1.5 * n[3]]
        print(f"| {name} | " + " | ".join(f"{cost:.2g}" for cost in costs) + " |")
    return True


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    studies = {f.__name__: f for f in (calibration, speed, growth, methods)}
    parser.add_argument("study", choices=studies)
    parser.add_argument("--seeds", type=int, default=50)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--problem", choices=PROBLEMS, action="append")
    parser.add_argument("--estimator", default="value_at_risk")
    parser.add_argument("--full", action="store_true", help="run all of the fixed steps: hours")
    arguments = parser.parse_args()
    sys.exit(not studies[arguments.study](arguments))
