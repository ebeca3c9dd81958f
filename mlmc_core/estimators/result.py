"""What an estimator returns."""

import html
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd
from scipy.special import ndtri

from .. import _checks as checks
from .._driver.job import Job
from .._errors import AccuracyWarning, warn
from .time_steps import TimeSteps

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """An estimate, its error, and what it cost.

    Attributes
    ----------
    quantity : str
        What was estimated, in words.
    value : float
        The estimate.
    rmse : float
        Its estimated root-mean-square error, bias included.
    converged : bool
        Whether the tolerance was met. If not, `rmse` says what was reached.
    work : int
        Every inner sample drawn, those of trial runs and discarded levels included.
    seconds : float
        Wall time, without compilation.
    seed : int
        The seed that repeats this run.
    backend : str
        The back end that ran.
    levels : pandas.DataFrame
        The levels of the last multilevel sum, which its `mean_diff` adds up to. On the first
        of them `mean_diff` and `var_diff` are those of the fine payoff.
    trace : pandas.DataFrame or None
        For VaR and CVaR, one row for each step of the search for the quantile.
    eta : float or None
        For VaR and CVaR, the probability of the tail.
    guidance : str or None
        With the default scheme, a sentence on how the scenarios were drawn.
    unit : str
        What `work` counts.
    scenarios : int or None
        Every scenario drawn for the estimate, those of trial runs included.
    time_steps : TimeSteps or None
        For a `PathModel`, the steps that were used and the bias that they leave.
    tail : pandas.DataFrame or None
        On a table of `scenarios`, the rows in the tail, worst first and under their own labels:
        `loss`, `loss_se`, `inner_samples`, and the `share` of the row that counts.
    """

    quantity: str
    value: float
    rmse: float
    converged: bool
    work: int
    seconds: float
    seed: int
    backend: str
    levels: pd.DataFrame
    trace: pd.DataFrame | None = None
    eta: float | None = None
    guidance: str | None = None
    unit: str = "inner samples"
    scenarios: int | None = None
    time_steps: TimeSteps | None = None
    tail: pd.DataFrame | None = None

    def __float__(self) -> float:
        return self.value

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """Return a confidence interval, taking the error as normal with deviation `rmse`."""
        half = float(ndtri((1 + checks.number("confidence", confidence, 0, 1)) / 2)) * self.rmse
        return self.value - half, self.value + half

    def plot(self) -> "Figure":
        """Draw the samples, terms and variances by level, and any search for a quantile."""
        from ..plots.results import plot_result

        return plot_result(self.levels, self.trace, headline(self))

    def __repr__(self) -> str:
        return f"{headline(self)}\n{self._details()}"

    def _repr_html_(self) -> str:
        table = self.levels.to_html(index=False, float_format="{:.3g}".format)
        return (
            f'<p style="white-space: pre-line"><b>{html.escape(headline(self))}</b><br>'
            f"{html.escape(self._details())}</p>"
            f"<details><summary>Levels</summary>{table}</details>"
        )

    def _details(self) -> str:
        first, last = self.levels.level.iloc[[0, -1]]
        levels = f"levels {first} to {last}" if last > first else "one level"
        guidance = f"\n{self.guidance}" if self.guidance else ""
        steps = f"\nEach path took {self.time_steps}." if self.time_steps else ""
        return (
            f"It took {self.work:.3g} {self.unit} and {self.seconds:.2f} s "
            f"({levels}, {self.backend} back end, seed {self.seed}).{guidance}{steps}"
        )


class Report(ABC):
    """Shows a table, some remarks and any warnings, as text or in a notebook."""

    @abstractmethod
    def _contents(self) -> tuple[pd.DataFrame, list[str], list[str]]: ...

    def __repr__(self) -> str:
        table = self._contents()[0].to_string(float_format="{:.3g}".format)
        return "\n".join([table, "", *self._notes()])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self._notes())
        return f"{self._contents()[0].to_html(float_format='{:.3g}'.format)}{notes}"

    def _notes(self) -> list[str]:
        _, remarks, warnings = self._contents()
        return remarks + ([f"Warning: {text}" for text in warnings] or ["Nothing looks wrong."])


def headline(result: Result) -> str:
    """Show the estimate with its error, and a tail's probability in both of the usual forms."""
    text = f"{result.quantity} = {with_error(result.value, result.rmse)}"
    if result.eta is not None:
        text += f" (worst {100 * result.eta:.10g}%, level {100 - 100 * result.eta:.10g}%)"
    return text if result.converged else f"{text} (tolerance NOT met)"


def with_error(value: float, error: float) -> str:
    """Show an error to two digits, and the value to the same place."""
    if not 0 < error < math.inf:
        return f"{value:.10g} +/- {error:g}"
    digits = math.floor(math.log10(max(abs(value), error))) - math.floor(math.log10(error)) + 2
    return f"{value:#.{min(digits, 17)}g}".rstrip(".") + f" +/- {error:.2g}"


def finish(
    job: Job,
    quantity: str,
    value: float,
    rmse: float,
    converged: bool,
    levels: pd.DataFrame,
    **extra: Any,
) -> Result:
    """Add a job's accounts to an estimate."""
    return Result(
        quantity=quantity,
        value=float(value),
        rmse=float(rmse),
        converged=bool(converged),
        work=job.work,
        scenarios=job.scenarios,
        seconds=job.seconds,
        seed=job.seed,
        backend=job.backend.name,
        levels=levels,
        guidance=job.guidance,
        time_steps=job.time_steps(),
        **extra,
    )


def announced(result: Result, doubts: list[str]) -> Result:
    """Warn if a result has not converged, or is in doubt."""
    if doubts or not result.converged:
        warn(" ".join([f"{headline(result)}.", *dict.fromkeys(doubts)]), AccuracyWarning)
    return result
