"""The four risk measures on a table of scenarios, as results that name the rows in the tail."""

import functools
import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from .._driver.accuracy import Accuracy
from .._driver.job import Job
from ..beyond.guided import Guided
from ..beyond.table import Answer, TableRun
from .result import Result, finish
from .schemes import Sampling

Measure = Callable[[TableRun, float], Answer]


def by_rows(
    sampling: Sampling,
    levels_asked: bool,
    quantity: str,
    measure: Measure,
    at: float,
    is_eta: bool = False,
) -> Callable[[Job, Accuracy], Result] | None:
    """Return the way to sample every row, or None if rows are to be drawn like any scenario."""
    if isinstance(sampling, Guided) and not levels_asked:
        return functools.partial(_every_row, quantity, measure, at, is_eta)
    return None


def crossing(job: Job, eta: float) -> float:
    """Return the probability that a search should cross: on a table, midway up VaR's step."""
    table = job.model.table
    return (math.ceil(table.rows_in_tail(eta)) - 0.5) / len(table) if table else eta


def check_resolution(job: Job, rmse: float) -> None:
    """Doubt a probability from rows drawn at random, if it claims to be good to part of a row."""
    if (table := job.model.table) and rmse < 0.25 / len(table):
        job.doubts.append(
            f"Its error is far below 1/{len(table)}, the weight of one row, but levels count a row "
            "very near the threshold as half. The default sampling resolves single rows."
        )


def _every_row(
    quantity: str, measure: Measure, at: float, is_eta: bool, job: Job, accuracy: Accuracy
) -> Result:
    """Estimate a measure at a threshold, or at the probability of a tail."""
    table = job.model.table
    assert table
    argument = table.rows_in_tail(at) if is_eta else at
    run = TableRun(job, len(table), accuracy)
    value, rmse, _, shares = measure(run, argument)
    job.guidance = f"All {len(table)} rows were valued, with more samples where they matter."

    rows, tail = run.rows, np.flatnonzero(shares)
    tail = tail[np.lexsort((-rows.mean[tail], -shares[tail]))]
    columns = {
        "loss": rows.mean,
        "loss_se": rows.error(),
        "share": shares,
        "inner_samples": rows.count,
    }
    named = pd.DataFrame({name: x[tail] for name, x in columns.items()}, table.labels[tail])
    # No scenario is drawn, so the one level has no variance but that of its inner samples.
    each, mean = job.work / len(table), float(shares.mean()) if is_eta else value
    level = {"level": 0, "samples": len(table), "inner_samples": each, "work": each}
    level |= {"mean_fine": mean, "mean_diff": mean, "mean_diff_se": 0.0 if is_eta else rmse}
    level |= {"var_fine": 0.0, "var_diff": 0.0, "kurtosis": math.nan}
    extra = {"eta": at, "trace": pd.DataFrame(run.trace)} if is_eta else {}
    if not (converged := rmse <= accuracy.tolerance(value)):
        job.doubts.append(
            "More samples did not settle the rows at the edge of the tail. A row's loss may equal "
            "the threshold, or the answer may be too near zero for rel_tol."
        )
    return finish(job, quantity, value, rmse, converged, pd.DataFrame([level]), tail=named, **extra)
