"""The paper's Figure 3 for any model, and whether the model meets the paper's assumptions."""

import html
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import _checks as checks
from .._engine.backends.base import Backend, Blocks, Floats
from .._engine.parallel.chunks import Chunk
from .._engine.streams.philox import Purpose
from ..method.payoffs import HEAVISIDE
from ..method.scheme import PAPER_SCHEMES, Fixed
from ..models.model import Model
from .job import Job
from .level import Level
from .rates import fitted_rate
from .statistics import level_numbers, sample_levels
from .strata import Strata

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: A normal has kurtosis 3, and the model problem at most 15.
HIGH_KURTOSIS = 50
#: With N0 4^l the variance should fall at rate 1; an inverse-root singularity gives 1/2.
SLOW_BETA = 0.75


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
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
    """

    levels: pd.DataFrame
    rates: pd.DataFrame
    warnings: list[str]
    seed: int

    def plot(self) -> "Figure":
        """Draw work, variance, error and R_l by level."""
        from ..plots.levels import probability

        return probability(self.levels.assign(part="levels"))

    def __repr__(self) -> str:
        return "\n".join([self.rates.to_string(float_format="{:.2f}".format), "", *self._notes()])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self._notes())
        return f"{self.rates.to_html(float_format='{:.2f}'.format)}{notes}"

    def _notes(self) -> list[str]:
        return [f"Warning: {text}" for text in self.warnings] or ["Nothing looks wrong."]


def diagnose(
    model: Model,
    threshold: float,
    levels: Iterable[int] = range(6),
    samples: int = 20_000,
    *,
    seed: int | None = None,
    backend: str = "auto",
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Diagnosis:
    """Sample the levels of P[L >= threshold] with the paper's schemes, and look for trouble.

    The arguments are those of `level_statistics`. The defaults draw about 2e9 inner samples. A
    rare event needs more `samples`: enough for a few hundred scenarios to pass the threshold.
    """
    threshold = checks.number("threshold", threshold)
    numbers = sorted(level_numbers(levels, PAPER_SCHEMES["N0 4^l"]))
    plan = [(n, checks.integer("samples", samples, 2, 2**36), Strata((), (1,))) for n in numbers]
    with Job(model, seed, backend, workers, client, progress) as job:
        tables = {
            name: sample_levels(job, scheme, threshold, HEAVISIDE, plan)
            for name, scheme in PAPER_SCHEMES.items()
        }
        level = Level(job.new_key(), 0, threshold, HEAVISIDE, coupled=False)
        kurtosis = job.run([_KurtosisChunk(Fixed(256), level, 0, 4096)])[0].values
    rates = pd.DataFrame.from_dict({name: _rates(t) for name, t in tables.items()}, orient="index")
    stacked = pd.concat(tables, names=["series"]).reset_index(0).reset_index(drop=True)
    warnings = list(_warnings(tables["N0 4^l"], rates, kurtosis))
    return Diagnosis(stacked, rates, warnings, job.seed)


def _rates(table: pd.DataFrame) -> dict[str, float]:
    row = {}
    for name, column, sign in (
        ("alpha", "mean_diff", -1),
        ("beta", "var_diff", -1),
        ("gamma", "work", 1),
    ):
        rate, row[f"{name}_se"] = fitted_rate(table, column, first=1 if name == "alpha" else 2)
        row[name] = sign * rate
    return {**dict(sorted(row.items())), "start": table.level[table.R < 1].min()}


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
        yield (
            f"The variance of the corrections falls at rate {beta:.2f}, not 1. The assumption that "
            "delta has a bounded density near zero looks violated: the loss may have an atom or a "
            "peak at the threshold. Or the inner noise is so large that deeper levels are needed."
        )
    elif np.isnan(start) and last.var_diff > 0:
        yield "No level has R_l < 1: the inner noise is large, so a run will start deeper."
    if len(kurtosis) and (high := np.quantile(kurtosis, 0.75)) > HIGH_KURTOSIS:
        yield (
            f"A quarter of the scenarios near the threshold have inner kurtosis over {high:.0f}. "
            "The assumption of bounded inner moments looks violated: heavy tails or a rare payoff "
            "can make a scenario look settled too soon. Use a larger n0, a smaller r, or Fixed."
        )


@dataclass(frozen=True)
class _Values:
    values: Floats
    total_work: int

    def merge(self, others: Sequence["_Values"]) -> "_Values":
        parts = [self, *others]
        return _Values(np.concatenate([p.values for p in parts]), sum(p.total_work for p in parts))


@dataclass(frozen=True)
class _KurtosisChunk(Chunk):
    """The inner kurtosis of the scenarios nearest the threshold, where it matters."""

    def __call__(self, backend: Backend) -> _Values:
        pilot = self.samples(backend)
        nearest = np.argsort(np.abs(pilot.loss))[: -(-self.count // 64)]
        singles = Blocks(self.level.stream(Purpose.PILOT), size=1, count=2**14)
        x = backend.means(self.scenarios(backend)[nearest], singles, self.level.threshold)
        x = x[np.ptp(x, axis=1) > 0]
        x = (x - x.mean(axis=1, keepdims=True)) / x.std(axis=1, keepdims=True)
        return _Values((x**4).mean(axis=1), int(pilot.work.sum()) + len(nearest) * singles.count)
