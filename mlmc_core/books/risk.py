"""VaR and CVaR of a book in one call."""

import html
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..estimators.job import Job
from ..estimators.result import Result, headline, with_error
from ..estimators.risk_measures import expected_shortfall, value_at_risk
from ..estimators.tail import rough_losses
from .book import OptionBook
from .lottery import Floats
from .sheets import Source

if TYPE_CHECKING:
    from ..plots.style import Picture

#: The plain nested simulation behind the histogram.
PLOT_SCENARIOS, PLOT_INNER_SAMPLES = 16384, 256


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BookRisk:
    """What `book_risk` returns.

    Attributes
    ----------
    book : OptionBook
        The model, with today's `value`.
    eta : float
        The probability of the tail.
    value_at_risk, expected_shortfall : Result
        VaR and CVaR, each with its `value` and `rmse`.
    """

    book: OptionBook
    eta: float
    value_at_risk: Result
    expected_shortfall: Result

    def plot(self) -> "Picture":
        """Draw the distribution of the loss with VaR and CVaR, and the largest deltas."""
        from ..plots.books import plot_book

        names = self.book.underlyings
        deltas = self.book.params["delta"].reshape(-1, len(names)).sum(axis=0)
        marks = {r.quantity: r.value for r in (self.value_at_risk, self.expected_shortfall)}
        return plot_book(self._rough_losses(), marks, pd.Series(deltas, names))

    def __repr__(self) -> str:
        first, second = self.value_at_risk, self.expected_shortfall
        book, horizon = self.book, self.book.params["horizon"]
        value = with_error(book.value, book.value_rmse) if book.value_rmse else f"{book.value:.10g}"
        work, seconds = first.work + second.work, first.seconds + second.seconds
        size = f"{_count(book.size, 'position')} on {_count(len(book.underlyings), 'underlying')}"
        lines = [
            f"{size}, horizon {horizon:.4g} years",
            f"Value today = {value}",
            headline(first),
            headline(second),
            f"{work:.3g} inner samples in {seconds:.2f} s on {first.backend}, seed {first.seed}",
        ]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        top, *figures, bottom = html.escape(repr(self)).splitlines()
        return f"<p>{top}<br><b>{'<br>'.join(figures)}</b><br>{bottom}</p>"

    def _rough_losses(self) -> Floats:
        result = self.value_at_risk
        with Job(self.book, result.seed, result.backend, None, None, False) as job:
            return rough_losses(job, PLOT_SCENARIOS, PLOT_INNER_SAMPLES)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def book_risk(
    positions: Source,
    *,
    eta: float,
    horizon: float,
    rate: float,
    correlation: Any = 0.0,
    tol: float | None = None,
    rel_tol: float | None = None,
    seed: int | None = None,
    **options: Any,
) -> BookRisk:
    """Estimate the VaR and CVaR of an option book, by default each to 1%.

    `positions`, `horizon`, `rate` and `correlation` are those of `OptionBook`. The rest, and the
    options `sampling`, `max_work`, `backend`, `workers`, `client` and `progress`, are those of
    `value_at_risk` and `expected_shortfall`.
    """
    book = OptionBook(positions, horizon=horizon, rate=rate, correlation=correlation)
    options["rel_tol"] = 0.01 if tol is None and rel_tol is None else rel_tol
    var = value_at_risk(book, eta, tol, seed=seed, **options)
    cvar = expected_shortfall(book, eta, tol, seed=var.seed, **options)
    return BookRisk(book=book, eta=float(eta), value_at_risk=var, expected_shortfall=cvar)
