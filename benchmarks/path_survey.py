"""See if models in continuous time are right, and quick, when nobody picked them.

    python benchmarks/path_survey.py [ordinary] [contracts] [--cases 96] [--first 0]

Each case runs on one thread, and its time includes compiling its model. To time another version,
put it first on PYTHONPATH. It exits with 1 if a case is over 4 errors out or gives up, or if the
process needs 500 MB. The aim for the ordinary set is a median of 1 s and none over 10 s; as
machines differ, the times are only printed.
"""

import argparse
import os
import resource
import sys
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
from path_families import FAMILIES, case

import mlmc_core as mlmc
from mlmc_core._engine.compiler.llvm import compile_loop

TRIVIAL = mlmc.PathModel(lambda x, t, dt, dw, p: x + dw, lambda y, x, p: x[0], 0, 1, 2)


def one_case(seed: int, kind: str) -> dict[str, Any]:
    """Return the error in reported errors, as `z`, and the time. NaN marks a run that gave up."""
    family, estimator, arguments, exact = case(seed, FAMILIES[kind])
    # Forget the code of earlier cases, and compile again what all models share.
    compile_loop.cache_clear()
    mlmc.level_statistics(TRIVIAL, 0.0, mlmc.Guided(), [0], 64, seed=0, progress=False)
    started, z, steps = time.process_time(), np.nan, np.nan
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            result = estimator(*arguments, seed=seed, workers=1, progress=False)
        if result.converged:
            z, steps = abs(result.value - exact) / result.rmse, result.time_steps.inner
    except (mlmc.WorkLimitError, mlmc.ModelError) as error:
        print(f"{family}, seed {seed}: {error}")
    seconds = time.process_time() - started
    return {"seed": seed, "family": family, "z": z, "steps": steps, "seconds": seconds}


def describe(rows: pd.DataFrame) -> dict[str, Any]:
    return {
        "cases": len(rows),
        "gave up": rows.z.isna().sum(),
        "covered": (rows.z.dropna() < 1.96).mean(),
        "worst": rows.z.max(),
        "inner steps": rows.steps.median(),
        "median s": rows.seconds.median(),
        "longest s": rows.seconds.max(),
        "its seed": rows.seed[rows.seconds.idxmax()],
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(FAMILIES))
    parser.add_argument("--cases", type=int, default=96)
    parser.add_argument("--first", type=int, default=0)
    args, passed = parser.parse_args(), True
    os.environ["MLMC_CACHE_DIR"] = "off"  # No compiled code from an earlier run.
    for kind in args.kinds:
        seeds = range(args.first, args.first + args.cases)
        rows = pd.DataFrame([one_case(seed, kind) for seed in seeds])
        groups = [*rows.groupby("family", sort=False), ("all", rows)]
        table = pd.DataFrame.from_dict({name: describe(x) for name, x in groups}, "index")
        print(table.round(2).to_string(), flush=True)
        passed &= (rows.z < 4).all()
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10
    print(f"At most {megabytes:.0f} MB")
    return int(not (passed and megabytes < 500))


if __name__ == "__main__":
    sys.exit(main())
