"""The paper's Figure 3 for any model, and whether the model meets the paper's assumptions."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import _checks as checks
from .._driver.accuracy import Accuracy
from .._driver.goal import Goal
from .._driver.job import Job, Options
from .._driver.level import Level, Values
from .._driver.rates import level_rates
from .._engine import InnerSampler
from ..method import Fixed
from ..method.payoffs import HEAVISIDE, Floats
from ..models.kind import Kind
from .door import run
from .result import Report
from .schemes import PAPER_SCHEMES, Sampling, chosen
from .statistics import level_numbers, sample_levels
from .strata import Strata
from .time_steps import TimeSteps

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: A normal has kurtosis 3, and the model problem at most 15.
HIGH_KURTOSIS = 50
#: With N0 4^l the variance should fall at rate 1; an inverse-root singularity gives 1/2.
SLOW_BETA = 0.75
PILOT = Fixed(256)


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis(Report):
    """How the paper's five schemes behave on a model.

    Attributes
    ----------
    levels : pandas.DataFrame
        The tables of `level_statistics`, one under another; `series` names the scheme.
    rates : pandas.DataFrame
        For each scheme, with standard errors: E_l falls as 2**(-alpha l), V_l as 2**(-beta l),
        and the work grows as 2**(gamma l). NaN where fewer than three levels were resolved.
        `start` is the first level with R_l < 1.
    warnings : list of str
        What looks wrong, in plain words. Empty if nothing does.
    seed : int
        The seed that repeats this run.
    time_steps : TimeSteps or None
        For a `PathModel`, the steps that were used, and their weak and strong rates.
    """

    levels: pd.DataFrame
    rates: pd.DataFrame
    warnings: list[str]
    seed: int
    time_steps: TimeSteps | None = None

    def plot(self) -> "Figure":
        """Draw work, variance, error and R_l by level."""
        from ..plots.results import plot_levels

        return plot_levels(self.levels)

    def _contents(self) -> tuple[pd.DataFrame, list[str], list[str]]:
        steps = f" Each path took {self.time_steps}." if self.time_steps else ""
        key = (
            "Each row is one of the paper's schemes. From level to level, the correction falls by "
            "2**alpha, its variance falls by 2**beta, and the work grows by 2**gamma. A run would "
            f"begin on level start. NaN means that the samples were too few to tell.{steps}"
        )
        return self.rates.round(2), [key], self.warnings


def diagnose(
    model: Kind,
    threshold: float,
    levels: Iterable[int] = range(6),
    samples: int = 20_000,
    *,
    sampling: Sampling | None = None,
    seed: checks.Seed = None,
    backend: str = "auto",
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Diagnosis:
    """Sample the levels of P[L >= threshold] with the paper's schemes, and look for trouble.

    The arguments are those of `level_statistics`; a `sampling` joins the five as one more series.
    The defaults draw about 2e9 inner samples. A rare event needs more `samples`: enough for a few
    hundred scenarios to pass the threshold.
    """
    threshold = checks.number("threshold", threshold)
    own = chosen(sampling, PAPER_SCHEMES["N0 2^l"])
    numbers = sorted(level_numbers(level_numbers(levels, PAPER_SCHEMES["N0 4^l"]), own))
    plan = [(n, checks.integer("samples", samples, 2, 2**36), Strata((), (1,))) for n in numbers]

    def sample(job: Job, _: Accuracy) -> Diagnosis:
        tables = {
            name: sample_levels(job, scheme, threshold, HEAVISIDE, plan)
            for name, scheme in PAPER_SCHEMES.items()
        }
        level = Level(PILOT, job.new_key(), 0, threshold, HEAVISIDE)
        kurtosis = job.run([level.chunk(0, 4096, _inner_kurtosis)])[0].values
        if sampling is not None:
            tables[type(sampling).__name__] = sample_levels(job, own, threshold, HEAVISIDE, plan)
        rates = pd.DataFrame.from_dict({k: _rates(t) for k, t in tables.items()}, orient="index")
        stacked = pd.concat(tables, names=["series"]).reset_index(0).reset_index(drop=True)
        warnings = list(_warnings(tables["N0 4^l"], rates, kurtosis))
        return Diagnosis(stacked, rates, warnings, job.seed, job.time_steps())

    goal = Goal(sample, Accuracy.of_scenarios(samples), HEAVISIDE, threshold)
    return run(goal, model, Options(seed, backend, workers, client, progress))


def _rates(table: pd.DataFrame) -> dict[str, float]:
    return {**level_rates(table), "start": table.level[table.R < 1].min()}


def _warnings(table: pd.DataFrame, rates: pd.DataFrame, kurtosis: Floats) -> Iterator[str]:
    last, (beta, error, start) = table.iloc[-1], rates.loc["N0 4^l", ["beta", "beta_se", "start"]]
    rarer = round(min(last.mean_fine, 1 - last.mean_fine) * last.samples)
    if rarer < 30:
        side = "above" if last.mean_fine < 0.5 else "below"
        yield (
            f"Only {rarer} of {last.samples:.0f} scenarios lie {side} the threshold, too few to "
            "measure rates. Check the threshold, or raise samples."
        )
    elif beta + 2 * error < SLOW_BETA:
        trend = "rises" if beta + 2 * error < 0 else f"falls at rate {beta:.2f}, not 1"
        yield (
            f"The variance of the corrections {trend}. The loss may have an atom or a peak at "
            "the threshold: more scenarios lie there than the paper assumes. Or the model has a "
            "rare, large inner event that only deep levels draw: a run can miss it and still "
            "report a small error, so replace it by its mean in each scenario. Or the inner noise "
            "is so large that deeper levels are needed."
        )
    elif np.isnan(start) and last.var_diff > 0:
        yield "The inner noise is so large that a run will start beyond all of these levels."
    if len(kurtosis) and (high := np.quantile(kurtosis, 0.75)) > HIGH_KURTOSIS:
        yield (
            f"A quarter of the scenarios near the threshold have inner kurtosis over {high:.0f}. "
            "That is against the paper's assumption of bounded inner moments: heavy tails or a "
            "rare payoff can make a scenario look settled too soon. Give the scheme a larger n0 or "
            "a smaller r, or use sampling=Fixed()."
        )


def _inner_kurtosis(sampler: InnerSampler) -> Values:
    """Measure it in the scenarios nearest the threshold, where it matters."""
    loss = sampler.means(slice(None), PILOT.n0)[:, 0]
    nearest = np.argsort(np.abs(loss))[: -(-len(sampler) // 64)]
    x, _ = sampler.stretch(nearest, first=0, size=1, blocks=2**14)
    x = x[np.ptp(x, axis=1) > 0]
    x = (x - x.mean(axis=1, keepdims=True)) / x.std(axis=1, keepdims=True)
    return Values((x**4).mean(axis=1), int(sampler.work.sum()))
