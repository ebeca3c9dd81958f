"""An option book as a `Model`.

The loss is split in two. A quadratic in each price, the delta and gamma control variate, is added
up exactly over the whole book, once for each scenario. The rest is small, and an inner sample
estimates it from one position of each family, drawn at random, as Giles and Haji-Ali go on to do
in "Sub-sampling and other considerations for efficient risk estimation in large portfolios".
"""

import functools
import math
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial import hermite_e

from .._errors import warn
from ..models.model import Model
from .pricing import lottery, market
from .pricing.asians import FIXINGS, Asians, Outlook, fixing_dates
from .pricing.europeans import Europeans
from .pricing.lottery import Floats
from .reading.correlation import read_correlation
from .reading.dates import read_horizon
from .reading.independence import doubt_independence
from .reading.positions import TERMS, read_positions
from .reading.rate import read_rate
from .reading.remarks import Remarks
from .reading.sheets import Source

#: Paths for the part of today's value that has no closed form.
VALUE_PATHS = 2**17
#: The column of the dividend yield in a family's table.
YIELD = 4


def inner(y: Any, z: Any, p: Any) -> Any:
    """Return one sample of the loss: z[0] picks the positions, and the next normals make paths."""
    u = lottery.spin(z[0], z[-1] if p.many_tickets else None)
    loss = y[0]
    for tickets, table, unpack in (
        (p.european_tickets, p.europeans, Europeans._make),
        (p.asian_tickets, p.asians, _asians),
    ):
        if len(tickets):
            weight, level, delta, curvature, *terms = _draw(tickets, table, u, p.dividends)
            option: Any = unpack(terms)
            move = market.look_up(y, p, market.Block.PRICE, option.place) - 1
            control = level + (delta + curvature * move) * move
            loss = loss + weight * (control - option.sample(y, z[1 : FIXINGS + 1], p))
    return loss


def _draw(tickets: Any, table: Any, u: Any, dividends: bool) -> list[Any]:
    """Return a position's weight, control and terms. A book without dividends stores no yields."""
    row = lottery.draw(tickets, table, u)
    return row if dividends else [*row[:YIELD], 0.0, *row[YIELD:]]


def _asians(terms: list[Any]) -> Asians:
    return Asians._make([*terms[:6], terms[6:]])


def _fit_control(
    options: Europeans | Asians, volatility: Floats, horizon: float, rate: float
) -> tuple[Any, Floats]:
    """Fit a quadratic in the price's move to each option, and guess the size of what is left.

    A fit over the moves that the underlying's `volatility` makes likely, unlike a derivative,
    stays sane next to a barrier or to maturity. A poor fit or a poor guess costs time, never
    accuracy.
    """
    nodes, weights = hermite_e.hermegauss(5)
    spread = np.maximum(volatility, 1e-4) * np.sqrt(np.minimum(options.maturity, horizon))
    scale = np.minimum(spread, 0.3)  # Keeps the prices above zero.
    values = np.array([options.closed_form(1 + x * scale, horizon, rate) for x in nodes])
    powers = np.vander(nodes, 3, increasing=True)
    fit = np.linalg.solve(powers.T * weights @ powers, powers.T * weights) @ values
    misfit = np.sqrt(np.mean((values - powers @ fit) ** 2, axis=0))
    # The floor stands for rarer moves, and for the noise of a path.
    floor = 0.003 * options.volatility * np.sqrt(options.maturity)
    return (fit[0], fit[1] / scale, fit[2] / scale**2), misfit + floor


class OptionBook(Model):
    """The loss of a book of stocks and options: its value today minus its value at the horizon.

    The underlyings are correlated geometric Brownian motions, with their own drift up to the
    horizon and the risk-free rate, less their dividend yield, after it. docs/reference/books.md
    describes the files and the contracts.

    Parameters
    ----------
    positions : path or pandas.DataFrame
        A CSV or xlsx file, or a table, with a row for each position and the columns `underlying,
        type, strike, maturity, quantity`, or their usual aliases; a listed option's symbol can
        stand for the first four. It may also hold each option's `volatility` or `price`, a
        `barrier`, `side`, `multiplier` and `market_value`, and the market's columns.
    horizon : float or str
        The risk horizon, in years, or as "10d" (trading days, 252 to the year), "2w" or "1m".
    rate : float or str
        The risk-free rate per year, continuously compounded: 0.03, or "3%".
    correlation : float, path, pandas.DataFrame or array, optional
        One correlation for every pair of underlyings, or a matrix. A file or a DataFrame names
        them; an array follows the order of `underlyings`. By default they are independent, and a
        note says so.
    market : path or pandas.DataFrame, optional
        A row for each `underlying`, with any of `spot, volatility, drift, dividend_yield`.
    today : datetime.date or str, optional
        The day from which expiry dates count, actual/365. By default it is this computer's date.
    date_order : {"dmy", "mdy"}, optional
        How to read 04/03/2027, if the file's other dates do not show it.

    Attributes
    ----------
    underlyings : tuple of str
        Their names, in order of first appearance.
    size : int
        The number of positions read.
    notes : tuple of str
        How the files were read, and which defaults were used.
    warnings : tuple of str
        Why the answer may not be the one wanted. Each is also issued as a `UserWarning`.
    unused_columns : tuple of str
        The columns of `positions` that played no part.
    skipped_rows : tuple of dict
        The `row`, `reason` and `text` of each row that is no position, such as a total.
    sheet : str or None
        The sheet that was read, if `positions` is a workbook.
    today : datetime.date or None
        The day from which dates were counted, if there were any.
    correlation_change : float
        The most that a correlation was moved to make the matrix valid.
    """

    # For books that were pickled without them.
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    unused_columns: tuple[str, ...] = ()
    skipped_rows: tuple[dict[str, Any], ...] = ()
    sheet: str | None = None
    today: date | None = None
    correlation_change: float = 0.0

    def __init__(
        self,
        positions: Source,
        *,
        horizon: float | str,
        rate: float | str,
        correlation: Any = None,
        market: Source | None = None,
        today: date | str | None = None,
        date_order: str | None = None,
    ):
        remarks = Remarks()
        years, rate = read_horizon(horizon, remarks), read_rate(rate, remarks)
        assets, rows = read_positions(positions, market, rate, today, date_order, remarks)
        self.underlyings: tuple[str, ...] = tuple(assets.name)
        self.size = len(rows)
        doubt_independence(correlation, assets, rows, remarks)
        matrix = read_correlation(correlation, self.underlyings, remarks)
        # One year is a usual horizon too, but hardly for options that all end sooner.
        if not isinstance(horizon, str) and (years >= 2 or rows.maturity.max() <= years == 1):
            problem = f"the horizon {years:g} is read as years, but looks like days"
            remarks.warnings.append(
                f"{problem}; write {years:g}d for days, or {years:g}y for years"
            )
        self.notes, self.warnings = tuple(remarks.notes), tuple(remarks.warnings)
        self.unused_columns, self.sheet = tuple(remarks.unused_columns), remarks.sheet
        self.skipped_rows = tuple(remarks.skipped_rows)
        self.today, self.correlation_change = remarks.today, remarks.correlation_change
        for message in self.warnings:
            warn(message)
        self._build(assets, _netted(rows), matrix, years, rate)

    def _build(
        self, assets: pd.DataFrame, rows: pd.DataFrame, matrix: Floats, horizon: float, rate: float
    ) -> None:
        volatility, dividends = assets.volatility.to_numpy(), bool(assets.dividend_yield.any())
        stocks, plain, asian = (rows[rows.family == f] for f in ("stock", "european", "asian"))
        dates = np.append(plain.maturity, fixing_dates(asian))
        calendar = market.Calendar.covering(dates, horizon, len(assets))
        growth, params = math.exp(rate * horizon), dict[str, Any]()

        # The control's value at the horizon, as coefficients [power of the move, place].
        control = np.zeros((3, calendar.places))
        held = (stocks.quantity * stocks.spot).to_numpy()
        places = calendar.place(np.array(horizon), stocks.underlying.to_numpy())
        reinvested = np.exp(stocks.dividend_yield.to_numpy() * horizon)
        control[:2] = np.bincount(places, held * reinvested, calendar.places)
        self._closed_form = float(held.sum())
        for name, part, options in (
            ("european", plain, Europeans.of(plain, calendar)),
            ("asian", asian, Asians.of(asian, calendar)),
        ):
            amount = (part.quantity * part.spot * np.exp(-rate * part.maturity)).to_numpy()
            self._closed_form += float(amount @ options.closed_form(np.ones(len(part)), 0, rate))
            fit, noise = _fit_control(options, volatility[part.underlying], horizon, rate)
            amount = growth * amount
            control += [np.bincount(options.place, amount * c, calendar.places) for c in fit]
            tickets, chance = lottery.issue_tickets(np.abs(amount) * noise)
            params[f"{name}_tickets"] = tickets
            table = np.vstack([amount / chance, *fit, *options]).T
            params[f"{name}s"] = table if dividends else np.delete(table, YIELD, axis=1)

        direction = control[1].reshape(-1, len(assets)).sum(axis=0) * volatility
        barriers = bool(plain.barrier.notna().any())
        many = max(len(params["european_tickets"]), len(params["asian_tickets"])) > lottery.COARSE
        params |= {
            "horizon": horizon,
            "rate": rate,
            "growth": growth,
            "volatility": volatility,
            "drift": assets.drift.to_numpy(),
            "factors": market.factors(matrix, direction),
            "dates": calendar.dates,
            "bridge": market.bridge(calendar.dates),
            "decay": self._closed_form - control[0].sum(),
            "delta": control[1],
            "curvature": control[2],
            "barriers": barriers,
            "dividends": dividends,
            "many_tickets": many,
        }
        inner_dim = 1 + (FIXINGS if len(asian) else 0) + many
        super().__init__(inner, inner_dim, market.outer, calendar.places * (1 + barriers), params)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _params={"dividends": False} | state["_params"])

    def __repr__(self) -> str:
        summary = f"OptionBook(positions={self.size}, underlyings={len(self.underlyings)})"
        return "\n".join([summary, *self.notes])

    @property
    def value(self) -> float:
        """The value of the book today."""
        return self._closed_form + self._simulated[0]

    @property
    def value_rmse(self) -> float:
        """The standard error of `value`: zero unless the book holds Asian options."""
        return self._simulated[1]

    @functools.cached_property
    def _simulated(self) -> tuple[float, float]:
        tickets, table = self.params["asian_tickets"], self.params["asians"]
        if not len(tickets):
            return 0.0, 0.0
        # A fixed seed, so that a book has one value.
        random = np.random.default_rng(0)
        u = random.random(VALUE_PATHS)
        weight, _, _, _, *terms = _draw(tickets, table, u, self.params["dividends"])
        today = Outlook(_asians(terms), self.params["rate"])
        missed = today.missed(random.standard_normal((FIXINGS, VALUE_PATHS)))
        samples = weight * missed / self.params["growth"]
        return float(samples.mean()), float(samples.std() / math.sqrt(VALUE_PATHS))


def _netted(rows: pd.DataFrame) -> pd.DataFrame:
    """Add up equal contracts, and put side by side those whose samples are alike."""
    rows = rows.groupby(TERMS, dropna=False, as_index=False).quantity.sum()
    rows = rows.assign(long=rows.quantity > 0, plain=rows.barrier.isna())[rows.quantity != 0]
    return rows.sort_values(["long", "plain", "underlying", "strike"], kind="stable")
