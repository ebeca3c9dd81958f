"""VaR and CVaR of a book in one call."""

import html
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Any

import pandas as pd

from .. import _checks as checks
from .._driver.job import Job, Options
from .._driver.tail import rough_losses
from .._errors import warn
from ..estimators.result import Result, headline, with_error
from ..estimators.risk_measures import expected_shortfall, value_at_risk
from .book import OptionBook
from .pricing.lottery import Floats
from .reading.sheets import Source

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
    run_warnings : tuple of str
        What the two estimators warned of, such as a tolerance that was not met.
    """

    book: OptionBook
    eta: float
    value_at_risk: Result
    expected_shortfall: Result
    run_warnings: tuple[str, ...] = ()

    @property
    def warnings(self) -> tuple[str, ...]:
        """Why these may not be the figures wanted: the book's warnings, and then the run's."""
        return (*self.book.warnings, *self.run_warnings)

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
            *book.notes,
        ]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        top, *lines = html.escape(repr(self)).splitlines()
        return f"<p>{top}<br><b>{'<br>'.join(lines[:3])}</b><br>{'<br>'.join(lines[3:])}</p>"

    def _rough_losses(self) -> Floats:
        result = self.value_at_risk
        with Job(Options(result.seed, result.backend, progress=False)).use(self.book) as job:
            return rough_losses(job, PLOT_SCENARIOS, PLOT_INNER_SAMPLES)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _warning_once(said: list[str], estimate: Callable[[], Result]) -> Result:
    """Run an estimator, pass on only the warnings that are not among those `said`, and add them."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            return estimate()
    finally:
        for each in caught:
            if (message := str(each.message)) not in said:
                said.append(message)
                warn(message, each.category)


def book_risk(
    positions: Source,
    *,
    eta: float,
    horizon: float | str,
    rate: float | str,
    correlation: Any = None,
    market: Source | None = None,
    today: date | str | None = None,
    date_order: str | None = None,
    tol: float | None = None,
    rel_tol: float | None = None,
    seed: checks.Seed = None,
    **options: Any,
) -> BookRisk:
    """Estimate the VaR and CVaR of an option book, by default each to 1%.

    `positions`, `horizon`, `rate`, `correlation`, `market`, `today` and `date_order` are those of
    `OptionBook`. The rest, and the options `sampling`, `max_work`, `backend`, `workers`, `client`
    and `progress`, are those of `value_at_risk` and `expected_shortfall`.
    """
    eta = checks.number("eta, which is 0.05 for the 95% level,", eta, 0, 1)
    book = OptionBook(
        positions,
        horizon=horizon,
        rate=rate,
        correlation=correlation,
        market=market,
        today=today,
        date_order=date_order,
    )
    options["rel_tol"] = 0.01 if tol is None and rel_tol is None else rel_tol
    said: list[str] = []
    var = _warning_once(said, lambda: value_at_risk(book, eta, tol, seed=seed, **options))
    cvar = _warning_once(said, lambda: expected_shortfall(book, eta, tol, seed=var.seed, **options))
    return BookRisk(
        book=book, eta=eta, value_at_risk=var, expected_shortfall=cvar, run_warnings=tuple(said)
    )
