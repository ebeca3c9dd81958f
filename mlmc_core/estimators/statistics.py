"""Per-level statistics with standard errors: the numbers behind the paper's Figures 3 and 6."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import hankel

from .. import _checks as checks
from .._driver.accuracy import Accuracy
from .._driver.goal import Goal
from .._driver.job import Job, Options
from .._driver.level import reaches
from .._driver.moments import Moments
from ..method import Adaptive, start_ratio
from ..method.payoffs import HEAVISIDE, MAX, Payoff
from ..models.kind import Kind
from .any_function import payoff_of
from .door import run
from .schemes import Sampling, chosen, plan_for
from .strata import Strata, divide

ESTIMATED = "inner_samples work mean_fine mean_diff var_fine var_diff kurtosis R".split()
PAYOFFS = {"heaviside": HEAVISIDE, "max": MAX}


def level_statistics(
    model: Kind,
    threshold: float,
    sampling: Sampling | None = None,
    levels: Iterable[int] = range(7),
    samples: int | Sequence[int] = 100_000,
    payoff: str | Callable[[Any], Any] = "heaviside",
    *,
    strata: Strata | Sequence[Strata] | None = None,
    seed: checks.Seed = None,
    backend: str = "auto",
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Sample each level on its own, and describe it.

    Parameters
    ----------
    model, threshold, seed, backend, workers, client, progress
        As for `loss_probability`.
    sampling : Scheme or Sequential
        By default the paper's ``Adaptive()``. The standard errors take scenarios as independent,
        which overstates them for `Sequential`.
    levels : iterable of int
        The levels to sample.
    samples : int, or one for each level
        The number of scenarios.
    payoff : {"heaviside", "max"} or callable
        The function of L - threshold: the step, for a probability, the positive part, for an
        expected excess, or one of your own, as in `nested_expectation`.
    strata : Strata, or one for each level, optional
        Where to put the scenarios. They are weighted, so only the standard errors change.

    Returns
    -------
    pandas.DataFrame
        One row per level: `level`, `samples`, `inner_samples` (E[N_l]), `work` (all inner
        samples per scenario), `mean_fine`, `mean_diff` (E[G_l]), `var_fine`, `var_diff` (V_l),
        `kurtosis` (of G_l) and `R` (R_l with W_l = E[N_l]; NaN without level l + 1), and
        `<column>_se`, the standard error of each estimate. On level 0, G_l is the fine payoff.
        ``attrs`` holds the `seed`, the `backend`, the total `work` and the `seconds`.
    """
    threshold = checks.number("threshold", threshold)
    scheme = chosen(sampling, Adaptive())
    if callable(payoff):
        function = payoff_of("payoff", payoff, scheme)
    else:
        function = PAYOFFS[checks.choice("payoff", payoff, PAYOFFS)]
    numbers = level_numbers(levels, scheme)
    counts = [
        checks.integer("samples", n, 2, 2**36) for n in _per_level("samples", samples, numbers)
    ]
    layouts = [
        checks.instance("strata", layout, Strata, "an mlmc_core.Strata")
        for layout in _per_level("strata", Strata((), (1,)) if strata is None else strata, numbers)
    ]

    def sample(job: Job, _: Accuracy) -> pd.DataFrame:
        if not job.model.has_normals and any(layout.edges for layout in layouts):
            raise ValueError(
                "strata divide the first outer normal, and a Simulator has none; leave strata out"
            )
        plan = list(zip(numbers, counts, layouts, strict=True))
        table = sample_levels(job, scheme, threshold, function, plan)
        table.attrs.update(
            seed=job.seed, backend=job.backend.name, work=job.work, seconds=job.seconds
        )
        if steps := job.time_steps():
            table.attrs["time_steps"] = steps
        return table

    goal = Goal(sample, Accuracy.of_scenarios(max(counts)), function, threshold)
    return run(goal, model, Options(seed, backend, workers, client, progress))


def sample_levels(
    job: Job,
    sampling: Sampling,
    threshold: float,
    payoff: Payoff,
    plan: list[tuple[int, int, Strata]],
) -> pd.DataFrame:
    """Return the table of `level_statistics` for a plan of (level, scenarios, strata)."""
    first, rows = plan_for(job, sampling).levels(threshold, payoff), []
    job.expect(sum(count * sampling.typical_work(number) for number, count, _ in plan))
    for number, count, strata in plan:
        level = replace(first, number=number, coupled=number > 0, order=8)
        parts = divide(strata, count)
        requests = [replace(level.chunk(i << 36, n), stratum=s) for i, (s, n) in enumerate(parts)]
        weights = [high - low for (low, high), _ in parts]
        row = describe_moments(job.run(requests), weights, ["inner_samples", "work"])
        rows.append({"level": number, **row})
    add_start_ratios(rows, "inner_samples")
    columns = ["level", "samples", *ESTIMATED, *(f"{name}_se" for name in ESTIMATED)]
    return pd.DataFrame(rows, columns=columns)


@dataclass(frozen=True)
class _Stratified:
    """One quantity, sampled in strata of known probability."""

    parts: list[Moments]
    weights: list[float]

    @property
    def whole(self) -> Moments:
        return Moments.merge(self.parts, self.weights)

    def error(self, *influence: float) -> float:
        """Return the standard error of the mean of a polynomial in x - E[x] (the delta method)."""
        c, centre, variance = np.array(influence), self.whole.mean, 0.0
        for part, weight in zip(self.parts, self.weights, strict=True):
            m = np.array(part.about(centre))
            products = hankel(m[: len(c)], m[len(c) - 1 : 2 * len(c) - 1])
            variance += weight**2 * (c @ products @ c - (c @ m[: len(c)]) ** 2) / (part.count - 1)
        return math.sqrt(max(variance, 0))


def describe_moments(
    tallies: list[Any], weights: list[float], costs: list[str]
) -> dict[str, float]:
    """Return one level's row, from each stratum's moments of `fine`, `diff` and the `costs`."""

    def column(name: str) -> _Stratified:
        return _Stratified([getattr(tally, name) for tally in tallies], weights)

    row: dict[str, float] = {"samples": sum(tally.fine.count for tally in tallies)}
    for name in costs:
        row[name], row[f"{name}_se"] = column(name).whole.mean, column(name).error(0, 1)
    for name in ("fine", "diff"):
        x = column(name)
        row[f"mean_{name}"], row[f"mean_{name}_se"] = x.whole.mean, x.error(0, 1)
        row[f"var_{name}"], row[f"var_{name}_se"] = x.whole.variance, x.error(0, 0, 1)
    diff = column("diff")
    row["kurtosis"] = row["kurtosis_se"] = diff.whole.kurtosis
    if math.isfinite(row["kurtosis"]):
        _, _, m2, m3, m4, *_ = diff.whole.central
        row["kurtosis_se"] = diff.error(0, -4 * m3, -2 * m4 / m2, 0, 1) / m2**2
    return row


def add_start_ratios(rows: list[dict[str, Any]], work: str) -> None:
    """Add R_l, and its error as if the five estimates in it were independent."""
    by_level = {row["level"]: row for row in rows}
    for row in rows:
        if (after := by_level.get(row["level"] + 1)) is None:
            continue
        inputs = (
            (row, "var_fine"),
            (row, work),
            (after, "var_fine"),
            (after, "var_diff"),
            (after, work),
        )
        values = np.array([source[name] for source, name in inputs])
        nudges = np.diag([source[f"{name}_se"] for source, name in inputs])
        row["R"] = start_ratio(*values)
        row["R_se"] = math.hypot(*(start_ratio(*(values + nudge)) - row["R"] for nudge in nudges))


def level_numbers(levels: Iterable[int], sampling: Sampling | None = None) -> list[int]:
    """Check the `levels` argument."""
    if not isinstance(levels, Iterable):
        raise TypeError(f"levels must be a list or a range, not {checks.describe(levels)}")
    numbers = [checks.integer("levels", level, 0, 63) for level in levels]
    if not numbers or len(set(numbers)) < len(numbers):
        raise ValueError("levels must name at least one level, and each only once")
    if sampling and not reaches(sampling, max(numbers)):
        raise ValueError(
            f"levels: level {max(numbers)} could need over 2**32 samples in one scenario"
        )
    return numbers


def _per_level(name: str, value: Any, numbers: list[int]) -> list[Any]:
    if isinstance(value, str) or not isinstance(value, Iterable):
        return [value] * len(numbers)
    if len(values := list(value)) != len(numbers):
        raise ValueError(f"{name} has {len(values)} entries for {len(numbers)} levels")
    return values
