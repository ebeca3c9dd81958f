"""The ordinary cases of survey.py, each rewritten as a `Simulator`.

python benchmarks/simulator_survey.py [CASES [LOOSER [MAX_WORK]]]

Without quasi-random points or a guide, many of them need over 1e9 samples. LOOSER multiplies the
tolerances. It exits with 1 if more than one case in 160 is over 4 errors out.
"""

import math
import sys
import warnings
from types import SimpleNamespace
from typing import Any

import pandas as pd
from families import FAMILIES
from survey import case, summary

import mlmc_core as mlmc


def as_simulator(model: Any) -> mlmc.Simulator:
    p = SimpleNamespace(**model.params)
    return mlmc.Simulator(
        lambda y, rng: model.inner((y,), rng.standard_normal((model.inner_dim, len(y))), p),
        lambda rng, n: model.outer(rng.standard_normal((model.outer_dim, n)), p)[0],
    )


def one_case(seed: int, looser: float, max_work: float, **options: Any) -> dict[str, Any]:
    """Return the error in reported errors, as `z`, and the work. NaN marks a run that gave up."""
    family, estimator, (model, at, tol), exact = case(seed, FAMILIES["ordinary"])
    row = {"seed": seed, "family": family, "z": math.nan, "work": math.nan}
    options |= {"seed": seed, "max_work": max_work, "progress": False}
    try:
        with warnings.catch_warnings(action="ignore", category=mlmc.AccuracyWarning):
            run = estimator(as_simulator(model), at, looser * tol, **options)
    except mlmc.WorkLimitError:
        return row
    return row | {"z": (run.value - exact) / run.rmse, "work": run.work} if run.converged else row


if __name__ == "__main__":
    cases, looser, max_work = map(float, [*sys.argv[1:], *[160, 3, 3e8][len(sys.argv) - 1 :]])
    table = summary(pd.DataFrame(one_case(seed, looser, max_work) for seed in range(int(cases))))
    print(table.to_string(float_format="{:.3g}".format))
    sys.exit(int(table.loc["all", "over 4"] > cases / 160))
