"""Every number that the paper states, each beside our measurement of it."""

import math
from collections.abc import Callable, Iterator, Mapping

import pandas as pd
from scipy.optimize import brentq

from ..estimators.rates import fitted_rate
from ..method.scheme import PAPER_SCHEMES as SCHEMES
from ._figures import figure_name
from ._verdicts import UNKNOWN, Claim, Measured, cost_exponent, first_level, power_law, ratio

RATE_MARGIN = 0.15  # A share of the paper's rate.
EXPONENT_MARGIN = 0.25  # Half the distance between the rival orders 2, 2.5 and 3.
ADAPTIVE = [name for name in SCHEMES if name.startswith("r")]


def scorecard(data: Mapping[str | int, pd.DataFrame]) -> pd.DataFrame:
    """Judge the paper's claims from the figures' tables, given by figure number or name.

    Returns the columns `claim`, `paper`, `measured`, `uncertainty` (one standard error) and
    `verdict`. A claim whose data are missing is inconclusive.
    """
    tables = _Tables({int(figure_name(figure)[3]): table for figure, table in data.items()})
    claims = [*_setting(tables), *_probability(tables), *_risk_measures(tables)]
    rows = [(claim.text, claim.paper, *claim.measured, claim.verdict) for claim in claims]
    return pd.DataFrame(rows, columns=["claim", "paper", "measured", "uncertainty", "verdict"])


class _Tables(dict[int, pd.DataFrame]):
    def measure(
        self, how: Callable[..., Measured], figure: int, *where: tuple[str, str]
    ) -> Measured:
        """Apply `how` to the rows of each (part, series), if the run made them."""
        if (table := self.get(figure)) is None:
            return UNKNOWN
        chosen = [table[(table.part == part) & (table.series == series)] for part, series in where]
        return UNKNOWN if any(rows.empty for rows in chosen) else how(*chosen)


def _setting(tables: _Tables) -> Iterator[Claim]:
    def threshold(rows: pd.DataFrame) -> Measured:
        return rows.sampled.iloc[0], rows.sampled_se.iloc[0]

    def peak(rows: pd.DataFrame) -> Measured:
        # Past delta = 1 the density falls, except where it climbs to the singularity.
        rise = rows.sampled[rows.x > 1].diff().dropna()
        return (rows.x[rise.idxmax()], rows.x.diff().max() / 2) if len(rise) else UNKNOWN

    def over_formula(rows: pd.DataFrame) -> Measured:
        share, error = rows.sampled / rows.exact, rows.sampled_se / rows.exact
        worst = (share - 1).abs().idxmax()
        return share[worst], error[worst]

    measured = tables.measure(threshold, 2, ("quantile", "L_eta"))
    yield Claim("threshold L_eta for eta = 0.025", 0.0805, measured, 0.002)
    measured = tables.measure(peak, 2, ("density", "sampled"))
    yield Claim("singularity of the density of delta", 3.5, measured, 0.1)
    for series in ("exact mean", "independent Z", "shared Z and antithetic Y"):
        measured = tables.measure(over_formula, 2, ("inner variance", series))
        yield Claim(f"inner variance over the paper's formula: {series}", 1, measured, 0.03)
    for r, q in ((1.25, 4.45), (1.5, 12), (1.75, 56)):
        # Solve the theorem's bound on r for q; the paper quotes a rearranged form.
        least = brentq(lambda q, r=r: 2 - (math.sqrt(4 * q + 1) - 1) / q - r, 2, 1e3)
        yield Claim(f"moments q needed for r = {r}", q, (least, 0), 0.01)


def _rates(tables: _Tables, figure: int, payoff: str, variance_order: float) -> Iterator[Claim]:
    for series in SCHEMES:
        alpha = 1 if series == "N0 2^l" else 2
        for text, column, rate in (
            ("work grows", "work", 2 if series == "N0 4^l" else 1),
            ("variance falls", "var_diff", -alpha * variance_order),
            ("error falls", "mean_diff", -alpha),
        ):
            measured = tables.measure(
                lambda t, c=column: fitted_rate(t, c), figure, ("levels", series)
            )
            claim = f"{payoff}, {series}: {text} as 2^(rate l)"
            yield Claim(claim, rate, measured, RATE_MARGIN * abs(rate))


def _cost(
    tables: _Tables, figure: int, series: str, text: str, p: float, log: bool = False
) -> Claim:
    measured = tables.measure(lambda runs: cost_exponent(runs, log), figure, ("cost", series))
    return Claim(f"{text}: cost tol^-p{' log^2(tol)' if log else ''}", p, measured, EXPONENT_MARGIN)


def _probability(tables: _Tables) -> Iterator[Claim]:
    def variance_ratio(top: pd.DataFrame, bottom: pd.DataFrame) -> Measured:
        return ratio(top, bottom, "var_diff")

    def start(rows: pd.DataFrame) -> Measured:
        # The two fixed schemes have R_l = 0.997 where it matters: only quadrature can tell.
        if rows.exact_R.notna().any():
            return first_level(rows.level, rows.exact_R, 0)
        return first_level(rows.level, rows.R, rows.R_se)

    def extra_work(rows: pd.DataFrame) -> Measured:
        last = rows.iloc[-1]
        return last.work / (32 * 2**last.level), last.work_se / (32 * 2**last.level)

    yield from _rates(tables, 3, "probability", 0.5)
    for series, level in zip(SCHEMES, (7, 2, 4, 4, 4), strict=True):
        measured = tables.measure(start, 3, ("levels", series))
        yield Claim(f"starting level, {series}", level, measured, 0)
    measured = tables.measure(variance_ratio, 3, ("independent", "N0 2^l"), ("levels", "N0 2^l"))
    yield Claim("antithetic sampling divides the variance by", 3.5, measured, 0.35)
    for series in ADAPTIVE:
        measured = tables.measure(extra_work, 3, ("levels", series))
        yield Claim(f"inner samples over N0 2^l on the deepest level, {series}", 10, measured, 2.5)
    for series in ADAPTIVE:
        measured = tables.measure(variance_ratio, 3, ("levels", series), ("levels", "N0 4^l"))
        yield Claim(f"variance over that of N0 4^l, {series}", 1, measured, 0.15)
    for series in SCHEMES:
        adaptive = series in ADAPTIVE
        yield _cost(tables, 4, series, f"probability, {series}", 2 if adaptive else 2.5, adaptive)
    # These two orders take the bias's constant as known, so the pilot that finds it is left out.
    for series, order in (("uniform nested", 3), ("adaptive nested", 2.5)):
        measured = tables.measure(
            lambda runs: cost_exponent(runs.assign(work=runs.level_work)), 7, ("cost", series)
        )
        yield Claim(f"probability, {series}: cost tol^-p", order, measured, EXPONENT_MARGIN)


def _risk_measures(tables: _Tables) -> Iterator[Claim]:
    def order(rows: pd.DataFrame) -> Measured:
        return power_law(rows.offset, rows.value) if (rows.value > 0).all() else UNKNOWN

    yield _cost(tables, 5, "Algorithm 2", "VaR by Algorithm 2", 2, log=True)
    yield from _rates(tables, 6, "excess", 1.5)
    for series in SCHEMES:
        yield _cost(tables, 6, series, f"excess, {series}", 2)
    # The VaR's part of the cost is of lower order, and flattens the slope at these tolerances.
    cvar = _cost(tables, 6, "CVaR", "CVaR", 2)
    yield cvar._replace(text=f"{cvar.text} at most", at_most=True)
    measured = tables.measure(order, 6, ("VaR error", "CVaR"))
    yield Claim("order of the effect of a VaR error on CVaR", 2, measured, 2 * RATE_MARGIN)
