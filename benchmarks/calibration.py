"""Do the error bars hold? Run every estimator many times on problems with known answers.

    python benchmarks/calibration.py [--seeds 200] [--scheme S] [--problem P] [--estimator E]
    python benchmarks/calibration.py --hard
    python benchmarks/calibration.py --pooled --seeds 25

A case passes if its true RMS error is at most 1.15 tol and its 95% interval covers the truth in
at least 92% of runs. Prints a Markdown table, and exits with 1 if a case fails. A pooled case
holds the runs of all estimators on a problem.
"""

import argparse
import functools
import itertools
import sys
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from hard_problems import HARD, TRAPS
from problems import PROBLEMS as EASY

import mlmc_core as mlmc

PROBLEMS = EASY | HARD | TRAPS
ESTIMATORS = ("loss_probability", "expected_excess", "value_at_risk", "expected_shortfall")
#: Tolerances, as shares of the answer or, for VaR and CVaR, of CVaR - VaR. The paper's methods
#: cost far more, so they get looser ones.
SHARES = {"default": (0.025, 0.05, 0.05, 0.05), "paper": (0.07, 0.1, 0.5, 0.4)}
#: Looser again where samples are dear, or few of them are useful.
COSTLY = {
    ("default", "many dimensions"): (0.05, 0.1, 0.1, 0.1),
    ("default", "rare event"): (0.05, 0.1, 0.1, 0.1),
    **{("default", name): (0.04, 0.08, 0.08, 0.08) for name in HARD | TRAPS},
    ("paper", "rare event"): (0.3, 0.5, 1.0, 1.0),
}
STUDIED = [name for name in EASY if name != "put"]


def one_run(
    scheme: str, name: str, estimator: str, seed: int, loosen: float = 1, exact: Any = None
) -> tuple[float, ...]:
    """Return the error and the reported rmse in units of tol, coverage, convergence and work."""
    problem = PROBLEMS[name]
    exact = exact or problem.exact
    truth = exact[estimator]
    options: dict[str, Any] = {"seed": seed, "workers": 1, "progress": False}
    if estimator in ESTIMATORS[:2]:
        unit, where = truth, exact["value_at_risk"]
    else:
        unit, where = exact["expected_excess"] / problem.eta, problem.eta
        options |= {"method": "paper"} if scheme == "paper" else {}
    options |= {"sampling": mlmc.Adaptive()} if scheme == "paper" else {}
    tol = loosen * unit * share(scheme, name, estimator)
    result = getattr(mlmc, estimator)(problem.model, where, tol, **options)
    low, high = result.interval(0.95)
    error = (result.value - truth) / tol
    return error, result.rmse / tol, low <= truth <= high, result.converged, result.work


def share(scheme: str, name: str, estimator: str) -> float:
    return COSTLY.get((scheme, name), SHARES[scheme])[ESTIMATORS.index(estimator)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--scheme", nargs="+", choices=SHARES, default=list(SHARES))
    parser.add_argument("--problem", nargs="+", choices=PROBLEMS, default=STUDIED)
    parser.add_argument("--hard", action="store_true", help="the hard problems and traps instead")
    parser.add_argument("--estimator", nargs="+", choices=ESTIMATORS, default=ESTIMATORS)
    parser.add_argument("--pooled", action="store_true", help="one row for each problem")
    parser.add_argument("--processes", type=int)
    args = parser.parse_args()
    if args.hard:
        args.scheme, args.problem = ["default"], [*TRAPS, *HARD]

    print("| scheme | problem | estimator | tol | bias | RMS error | reported | covered | work | |")
    print("| --- " * 10 + "|")
    failed = False
    groups = [args.estimator] if args.pooled else [[name] for name in args.estimator]
    with ProcessPoolExecutor(args.processes) as pool:
        for scheme, name, group in itertools.product(args.scheme, args.problem, groups):
            run = functools.partial(one_run, scheme, name, exact=PROBLEMS[name].exact)
            runs = pool.map(run, *zip(*itertools.product(group, range(args.seeds)), strict=True))
            error, reported, covered, converged, work = np.array(list(runs)).T
            shares = ", ".join(f"{share(scheme, name, estimator):.1%}" for estimator in group)
            case = scheme, name, "all" if args.pooled else group[0], shares
            rms = np.sqrt(np.mean(error**2))
            passed = rms <= 1.15 and covered.mean() >= 0.92
            failed |= not passed
            note = "" if converged.all() else f", {np.sum(converged == 0)} not converged"
            print(
                f"| {' | '.join(case)} | {error.mean():+.2f} | {rms:.2f} "
                f"| {np.sqrt(np.mean(reported**2)):.2f} | {covered.mean():.1%} "
                f"| {np.median(work):.1e} | {'pass' if passed else 'FAIL'}{note} |",
                flush=True,
            )
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
