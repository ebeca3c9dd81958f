"""Do the error bars hold on models that nobody picked? Run the estimators on random ones.

    python benchmarks/survey.py [ordinary] [awkward] [--cases 960] [--first 0] [--scheme Guided]
    python benchmarks/survey.py --cases 160 --tighter 10 --max-work 1e11
    python benchmarks/survey.py --without floor [audit]

"width" is the reported error over the true one: 1 over the RMS of their ratio.

It exits with 1 unless, in each set: at most 0.2% of the converged runs are over 4 errors out and
none is over 6, each family's 95% intervals cover 90%, and at most 3% of the runs give up.
"""

import argparse
import functools
import sys
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
from families import FAMILIES, between

import mlmc_core as mlmc
from mlmc_core.beyond import driver, plan, scout

T = np.linspace(12, -12, 240_001)
CHANCE = np.exp(-(T**2) / 2) / np.exp(-(T**2) / 2).sum()


def case(seed: int, families: Sequence[Any]) -> tuple[str, Callable[..., Any], Any, float]:
    """Return a family's name, an estimator, its first three arguments and the exact answer.

    The market factor is spread over 1 to 20 outer normals.
    """
    rng, family = np.random.default_rng(seed), families[seed % len(families)]
    inner, inner_dim, params, loss = family(rng)
    w = rng.standard_normal(rng.choice([1, 1, 3, 20]))
    params = {**params, "w": np.abs(w) / np.linalg.norm(w)}

    def outer(u: Any, p: Any) -> Any:
        return (np.tensordot(p.w, u, 1),)

    model = mlmc.Model(lambda y, z, p: inner(y[0], z, p), inner_dim, outer, len(w), params)
    eta, share = float(rng.choice([0.05, 0.025, 0.01, 0.005, 0.001])), between(rng, 0.01, 0.05)
    order = np.argsort(-(losses := loss(T)), kind="stable")
    var = float(np.interp(eta, np.cumsum(CHANCE[order]) - CHANCE[order] / 2, losses[order]))
    excess = float(CHANCE @ np.maximum(losses - var, 0))
    estimator, at, exact, scale = [
        (mlmc.loss_probability, var, eta, eta),
        (mlmc.expected_excess, var, excess, 2 * excess),
        (mlmc.value_at_risk, eta, var, 2 * excess / eta),
        (mlmc.expected_shortfall, eta, var + excess / eta, 2 * excess / eta),
    ][seed // len(families) % 4]
    return family.__name__, estimator, (model, at, share * scale), exact


def one_case(seed: int, kind: str, tighter: float = 1, **options: Any) -> dict[str, Any]:
    """Return the error in reported errors, as `z`, and the work. NaN marks a run that gave up."""
    family, estimator, (model, at, tol), exact = case(seed, FAMILIES[kind])
    row = {"seed": seed, "family": family, "estimator": estimator.__name__}
    options = {"max_work": 1e9, "workers": 1, "progress": False, **options}
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            result = estimator(model, at, tol / tighter, seed=seed, **options)
    except mlmc.WorkLimitError:
        result = None
    if not (result and result.converged):
        return row | {"z": np.nan, "work": np.nan}
    return row | {"z": (result.value - exact) / max(result.rmse, 1e-300), "work": result.work}


def switch_off(parts: Sequence[str]) -> None:
    """Take safeguards out of the default scheme, to see what each of them does."""
    if "floor" in parts:
        driver.jump_that_matters = scout.largest_surprise = plan.hidden_jump = lambda *_: 0.0
    if "audit" in parts:
        driver.proven_bias = lambda *_: 0.0


def summary(rows: pd.DataFrame) -> pd.DataFrame:
    """Describe each family, and all of them."""

    def describe(group: pd.DataFrame) -> dict[str, Any]:
        z = group.z.dropna().abs()
        return {
            "cases": len(group),
            "gave up": len(group) - len(z),
            "covered": (z < 1.96).mean(),
            "width": (z**2).mean() ** -0.5,
            "over 4": (z > 4).sum(),
            "worst": z.max(),
            "its seed": group.seed[z.idxmax()] if len(z) else -1,
            "work": np.exp(np.log(group.work).mean()),
        }

    groups = [*rows.groupby("family", sort=False), ("all", rows)]
    return pd.DataFrame.from_dict({name: describe(group) for name, group in groups}, "index")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(FAMILIES))
    parser.add_argument("--cases", type=int, default=960)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--scheme", default="Guided")
    parser.add_argument("--tighter", type=float, default=1)
    parser.add_argument("--max-work", type=float, default=1e9)
    parser.add_argument("--without", nargs="+", choices=("floor", "audit"), default=())
    parser.add_argument("--processes", type=int)
    parser.add_argument("--out", help="a CSV file for the rows of the last set")
    args, passed = parser.parse_args(), True
    options = {"sampling": getattr(mlmc, args.scheme)(), "max_work": args.max_work}
    for kind in args.kinds:
        run = functools.partial(one_case, kind=kind, tighter=args.tighter, **options)
        with ProcessPoolExecutor(args.processes, None, switch_off, [args.without]) as pool:
            rows = pd.DataFrame(pool.map(run, range(args.first, args.first + args.cases)))
        if args.out:
            rows.to_csv(args.out, index=False)
        table = summary(rows)
        shown = {"covered": "{:.1%}".format, "worst": "{:.1f}".format, "work": "{:.2e}".format}
        print(table.to_string(formatters=shown | {"width": "{:.2f}".format}), flush=True)
        cases, gave_up, over, worst = table.loc["all", ["cases", "gave up", "over 4", "worst"]]
        passed &= over <= 0.002 * (cases - gave_up) and worst <= 6 and gave_up <= 0.03 * cases
        passed &= table.covered.min() >= 0.9
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
