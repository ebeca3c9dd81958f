"""Tables of scenarios against their exact answers: the honesty of the errors, and the work saved.

python benchmarks/tables.py survey [CASES [FIRST_SEED]]
python benchmarks/tables.py gain
"""

import math
import sys
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from families import between
from scipy.special import ndtr, ndtri

import mlmc_core as mlmc

ESTIMATORS = "loss_probability", "expected_excess", "value_at_risk", "expected_shortfall"


def inner(y: Any, z: Any, p: Any) -> Any:
    """A level, normal noise, a jump, and lognormal noise; a row says how much of each."""
    skewed = np.exp(y[5] * z[0] - y[5] ** 2 / 2)
    return y[0] + y[1] * z[0] + y[2] * (z[1] < y[3]) + y[4] * skewed


def rows_of(family: str, t: Any, rng: Any) -> tuple[Any, Any]:
    """Return the table for some values of a market factor, and the rows' true losses."""
    level = noise = jump = chance = scale = skew = 0.0
    if family == "loan":
        rho = rng.uniform(0.04, 0.3)
        jump, chance = 1, ndtr((ndtri(between(rng, 0.001, 0.1)) + rho**0.5 * t) / (1 - rho) ** 0.5)
    elif family == "digital":
        jump, chance = 100, ndtr(between(rng, 0.15, 0.8) * t - rng.uniform(-0.5, 2.5))
    elif family == "rare event":
        level, noise, chance = t, 0.5, between(rng, 5e-4, 0.03)
        jump = rng.uniform(0.1, 1) / chance
    elif family == "rare gain":
        level, noise, chance = t, 0.5, between(rng, 5e-4, 0.03) * ndtr(t)
        jump = -rng.uniform(0.1, 1) / chance.max()
    elif family == "a few risky rows":  # They look harmless until their event is drawn.
        level, noise, chance = t, 0.5, between(rng, 0.002, 0.05)
        jump = (rng.random(len(t)) < 0.02) * rng.uniform(1, 4) / chance
    elif family == "skewed noise":
        scale, skew = np.exp(rng.uniform(0.2, 0.6) * t), rng.uniform(0.3, 1.8)
    elif family == "heavy tail":
        level = noise = np.exp(rng.uniform(0.8, 2.2) * t)
    else:
        level, noise = t, between(rng, 0.3, 8)
    columns = np.broadcast_arrays(
        level, noise, jump, ndtri(np.maximum(chance, 1e-300)), scale, skew
    )
    return np.column_stack(columns), level + jump * chance + scale + 0 * t


FAMILIES = "loan,digital,rare event,rare gain,a few risky rows,skewed noise,heavy tail,normal noise"


def exact_answers(losses: Any, threshold: float, eta: float) -> dict[str, float]:
    """Sort the true losses."""
    worst, rows = np.sort(losses)[::-1], round(eta * len(losses), 9)
    var = worst[math.ceil(rows) - 1]
    cvar = var + np.maximum(losses - var, 0).sum() / rows
    answers = np.mean(losses >= threshold), np.maximum(losses - threshold, 0).mean(), var, cvar
    return dict(zip(ESTIMATORS, map(float, answers), strict=True))


def case(seed: int) -> tuple[dict[str, Any], tuple[mlmc.Model, float, float], float]:
    """Return a description, an estimator's first three arguments, and the exact answer."""
    rng, family = np.random.default_rng(seed), FAMILIES.split(",")[seed % 8]
    name, t = ESTIMATORS[seed // 8 % 4], rng.standard_normal(rng.choice([250, 250, 2000, 10_000]))
    ties = str(rng.choice(["none", "none", "rows", "threshold", "both"]))
    if ties in ("rows", "both"):
        step = between(rng, 0.1, 1)
        t = step * np.round(t / step)
    table, losses = rows_of(family, t, rng)
    eta = max(float(rng.choice([0.05, 0.025, 0.02, 0.01, 0.005])), 1 / len(t))
    _, _, var, _ = exact_answers(losses, 0.0, eta).values()
    # The usual distance of a loss beyond the quantile, even if the worst rows are tied.
    scale = float(np.ptp(np.quantile(losses, [0.8, 1 - eta / 2]))) / 4
    threshold = var if ties in ("threshold", "both") else var - rng.uniform(0, 0.5) * scale
    unit = [eta, 2 * eta * scale, 2 * scale, 2 * scale][ESTIMATORS.index(name)]
    arguments = threshold if name in ESTIMATORS[:2] else eta, between(rng, 0.02, 0.2) * unit
    about = {"seed": seed, "family": family, "estimator": name, "ties": ties, "rows": len(t)}
    model = mlmc.Model(inner, inner_dim=2, scenarios=table)
    return about, (model, *arguments), exact_answers(losses, threshold, eta)[name]


def survey(seeds: Iterable[int], max_work: float = 1e9, **options: Any) -> pd.DataFrame:
    """Run the cases. `z` is the error over the reported one, even if a run did not converge."""
    found = []
    for about, arguments, exact in map(case, seeds):
        estimator = getattr(mlmc, about["estimator"])
        try:
            with warnings.catch_warnings(action="ignore"):
                run = estimator(*arguments, seed=about["seed"], max_work=max_work, **options)
            z = (run.value - exact) / max(run.rmse, 1e-300)
            found.append(about | {"converged": run.converged, "z": z, "work": run.work})
        except mlmc.WorkLimitError:
            found.append(about | {"converged": False, "z": math.nan, "work": max_work})
    return pd.DataFrame(found)


def report(runs: pd.DataFrame) -> bool:
    """Print the survey in three ways. At most one case in 160 may be over 4 errors out."""
    for column in ("family", "estimator", "ties"):
        summary = runs.groupby(column).agg(
            cases=("z", "size"),
            gave_up=("converged", lambda x: (~x).sum()),
            covered=("z", lambda z: (z.dropna().abs() < 1.96).mean()),
            rms_z=("z", lambda z: (z**2).mean() ** 0.5),
            worst=("z", lambda z: z.abs().max()),
            median_work=("work", "median"),
        )
        print(summary.to_string(float_format="{:.3g}".format), end="\n\n")
    out = runs[runs.z.abs() > 4]
    print(f"{len(out)} of {len(runs)} over 4 errors out: seeds {out.seed.tolist()}")
    return len(out) <= len(runs) / 160


def gain(name: str, losses: Any, noise: Any, tol: float, runs: int = 40) -> float:
    """Compare the 1% CVaR with equal samples in every row, at the same true error.

    The noise is normal, so the mean of N samples can be drawn at once.
    """
    model = mlmc.Model(lambda y, z, p: y[0] + y[1] * z[0], 1, scenarios=np.c_[losses, noise])
    exact, k = exact_answers(losses, 0.0, 0.01)["expected_shortfall"], len(losses) // 100
    ours = [mlmc.expected_shortfall(model, 0.01, tol, seed=seed) for seed in range(runs)]
    error = math.sqrt(np.mean([(run.value - exact) ** 2 for run in ours]))
    work = np.mean([run.work for run in ours]) / len(losses)

    normals = np.random.default_rng(0).standard_normal((runs, len(losses)))

    def equal_error(n: float) -> float:
        worst = np.partition(losses + noise * normals / n**0.5, -k, axis=1)[:, -k:]
        return math.sqrt(np.mean((worst.mean(axis=1) - exact) ** 2))

    equal = next(n for n in 1.05 ** np.arange(50, 400) if equal_error(n) <= error)
    print(
        f"{name}, tol {tol:g}: true error {error:.2g} from {work:.0f} samples a row; "
        f"equal samples need {equal:.0f}, {equal / work:.1f} times as many"
    )
    return float(equal / work)


def gains() -> bool:
    """The bar is 5, at a tolerance of about 0.4% of the answer. Looser ones are for comparison."""
    t = np.random.default_rng(1).standard_normal(10_000)
    tables = {
        "noise 1": (t, np.full_like(t, 1), 0.01),
        "noise 3": (t, np.full_like(t, 3), 0.01),
        "noise 10": (t, np.full_like(t, 10), 0.01),
        "the model problem": (0.02 * (t * t - 1), np.sqrt(0.0008 + 0.0784 * t * t), 0.0006),
    }
    ratios = [
        [gain(name, losses, noise, factor * tol) for factor in (1, 3)]
        for name, (losses, noise, tol) in tables.items()
    ]
    return min(tight for tight, _ in ratios) >= 5


if __name__ == "__main__":
    what, cases, first = [*sys.argv[1:], *["survey", "320", "0"][len(sys.argv) - 1 :]]
    seeds = range(int(first), int(first) + int(cases))
    sys.exit(not (gains() if what == "gain" else report(survey(seeds, progress=False))))
