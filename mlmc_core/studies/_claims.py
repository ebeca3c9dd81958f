"""Every number that the paper states, each beside our measurement of it."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from ..estimators.schemes import PAPER_SCHEMES as SCHEMES
from ..method.shortfall import quantile_tolerance
from ..models.problem import ModelProblem
from . import _verdicts as fits
from ._figures import figure_name
from ._prediction import ideal_work, walk_work
from ._verdicts import UNKNOWN, Claim, Measured

RATE_MARGIN = 0.15  # A share of the paper's rate.
EXPONENT_MARGIN = 0.25  # Half the distance between the rival orders 2, 2.5 and 3.
ADAPTIVE = [name for name in SCHEMES if name.startswith("r")]
#: The experiment that the claims are about. Figure 1 has other constants, and no claims.
PAPER = {"tau": 0.02, "eta": 0.025, "n0": 32, "confidence": 3}
MODEL, ETA = ModelProblem(PAPER["tau"]), PAPER["eta"]
VAR = MODEL.value_at_risk(ETA)


def scorecard(data: Mapping[str | int, pd.DataFrame]) -> pd.DataFrame:
    """Judge the paper's claims from the figures' tables, given by figure number or name.

    Returns the columns `claim`, `paper`, `measured`, `uncertainty` (one standard error) and
    `verdict`. A claim whose data are missing is inconclusive.
    """
    return judged(data).drop(columns="figure")


def judged(data: Mapping[str | int, pd.DataFrame]) -> pd.DataFrame:
    """Return the scorecard, with the `figure` that each claim belongs to."""
    # Another model says nothing of the paper's numbers.
    tables = {int(figure_name(f)[3]): t for f, t in data.items() if "model" not in t}
    rows = []
    for c in (*_setting(), *_probability(), *_risk_measures()):
        chosen = [_rows(tables, c.figure, *place) for place in c.where]
        measured = UNKNOWN if any(part.empty for part in chosen) else c.how(*chosen)
        rows.append((c.figure, c.text, c.paper, *measured[:2], c.verdict(measured)))
    return pd.DataFrame(rows, columns="figure claim paper measured uncertainty verdict".split())


def _rows(tables: dict[int, pd.DataFrame], figure: int, part: str, series: str) -> pd.DataFrame:
    if (table := tables.get(figure)) is None:
        return pd.DataFrame()
    rows = table[(table.part == part) & (table.series == series)]
    # Figures 4 and 5 hold a copy of Figure 3's levels, except in older folders.
    borrowed = rows.empty and part == "probability levels"
    return _rows(tables, 3, "levels", series) if borrowed else rows


def _setting() -> Iterator[Claim]:
    def threshold(rows: pd.DataFrame) -> Measured:
        return Measured(rows.sampled.iloc[0], rows.sampled_se.iloc[0])

    def peak(rows: pd.DataFrame) -> Measured:
        # Past delta = 1 the density falls, except where it climbs to the singularity.
        rise = rows.sampled[rows.x > 1].diff().dropna()
        return Measured(rows.x[rise.idxmax()], rows.x.diff().max() / 2) if len(rise) else UNKNOWN

    def over_formula(rows: pd.DataFrame) -> Measured:
        share, error = rows.sampled / rows.exact, rows.sampled_se / rows.exact
        worst = (share - 1).abs().idxmax()
        return Measured(share[worst], error[worst])

    yield Claim(
        2, "threshold L_eta for eta = 0.025", 0.0805, 0.002, threshold, [("quantile", "L_eta")]
    )
    yield Claim(2, "singularity of the density of delta", 3.5, 0.1, peak, [("density", "sampled")])
    for series in ("exact mean", "independent Z", "shared Z and antithetic Y"):
        text = f"inner variance over the paper's formula: {series}"
        yield Claim(2, text, 1, 0.03, over_formula, [("inner variance", series)])
    for r, q in ((1.25, 4.45), (1.5, 12), (1.75, 56)):
        # Solve the theorem's bound on r for q; the paper quotes a rearranged form.
        least = brentq(lambda q, r=r: 2 - (math.sqrt(4 * q + 1) - 1) / q - r, 2, 1e3)
        yield Claim(1, f"moments q needed for r = {r}", q, 0.01, partial(Measured, least, 0), [])


def _rates(figure: int, payoff: str, variance_order: float) -> Iterator[Claim]:
    for series in SCHEMES:
        alpha = 1 if series == "N0 2^l" else 2
        for text, column, rate in (
            ("work grows", "work", 2 if series == "N0 4^l" else 1),
            ("variance falls", "var_diff", -alpha * variance_order),
            ("error falls", "mean_diff", -alpha),
        ):
            margin = RATE_MARGIN * abs(rate)
            how = partial(fits.level_rate, column=column, paper=rate, margin=margin)
            yield Claim(
                figure,
                f"{payoff}, {series}: {text} as 2^(rate l)",
                rate,
                margin,
                how,
                [("levels", series)],
            )


def _cost(
    figure: int,
    text: str,
    p: float,
    exact: float,
    where: list[tuple[str, str]],
    log: bool = False,
    work: Callable[..., Any] = lambda tols, levels: ideal_work(levels, tols),
) -> Claim:
    text = f"{text}: cost tol^-p{' log^2(tol)' if log else ''}"
    return Claim(
        figure, text, p, EXPONENT_MARGIN, lambda *t: fits.ideal_exponent(t, work, exact, log), where
    )


def _probability() -> Iterator[Claim]:
    def start(rows: pd.DataFrame) -> Measured:
        # The two fixed schemes have R_l = 0.997 where it matters: only quadrature can tell.
        if rows.exact_R.notna().any():
            return fits.first_level(rows.level, rows.exact_R, 0)
        return fits.first_level(rows.level, rows.R, rows.R_se)

    def extra_work(rows: pd.DataFrame) -> Measured:
        last = rows.iloc[-1]
        least = 32 * 2**last.level
        return fits.deep_if(last.level >= 7, Measured(last.work / least, last.work_se / least))

    yield from _rates(3, "probability", 0.5)
    for series, level in zip(SCHEMES, (7, 2, 4, 4, 4), strict=True):
        yield Claim(3, f"starting level, {series}", level, 0, start, [("levels", series)])
    both = [("independent", "N0 2^l"), ("levels", "N0 2^l")]
    yield Claim(
        3, "antithetic sampling divides the variance by", 3.5, 0.35, fits.variance_ratio, both
    )
    for series in ADAPTIVE:
        text = f"inner samples over N0 2^l on the deepest level, {series}"
        yield Claim(3, text, 10, 2.5, extra_work, [("levels", series)])
    for series in ADAPTIVE:
        both = [("levels", series), ("levels", "N0 4^l")]
        yield Claim(
            3, f"variance over that of N0 4^l, {series}", 1, 0.15, fits.variance_ratio, both
        )
    for series in SCHEMES:
        log, where = series in ADAPTIVE, [("probability levels", series)]
        yield _cost(4, f"probability, {series}", 2 if log else 2.5, ETA, where, log=log)
    # These two orders take the bias's constant as known, so the pilot that finds it is left out.
    for series, order in (("uniform nested", 3), ("adaptive nested", 2.5)):
        yield Claim(
            7,
            f"probability, {series}: cost tol^-p",
            order,
            EXPONENT_MARGIN,
            fits.run_exponent,
            [("cost", series)],
        )


def _risk_measures() -> Iterator[Claim]:
    def order(rows: pd.DataFrame) -> Measured:
        return fits.power_law(rows.offset, rows.value) if (rows.value > 0).all() else UNKNOWN

    def walk(tols: Any, levels: pd.DataFrame) -> Any:
        return np.median(walk_work(MODEL, ETA, tols, partial(ideal_work, levels)), axis=1)

    def cvar(tols: Any, excess: pd.DataFrame, levels: pd.DataFrame) -> Any:
        density = (MODEL.cdf(VAR + 1e-6) - MODEL.cdf(VAR)) / 1e-6
        rough = [quantile_tolerance(tol, ETA, density) for tol in tols]
        return walk(rough, levels) + ideal_work(excess, ETA * tols)

    probability = ("probability levels", "r = 1.5")
    yield _cost(5, "VaR by Algorithm 2", 2, VAR, [probability], log=True, work=walk)
    yield from _rates(6, "excess", 1.5)
    for series in SCHEMES:
        excess = float(MODEL.expected_excess(VAR))
        yield _cost(6, f"excess, {series}", 2, excess, [("levels", series)])
    both = [("levels", "r = 1.5"), probability]
    # A tenth, so that its excess is asked for at least the accuracy of those above.
    yield _cost(6, "CVaR", 2, MODEL.expected_shortfall(ETA) / 10, both, work=cvar)
    text = "order of the effect of a VaR error on CVaR"
    yield Claim(6, text, 2, 2 * RATE_MARGIN, order, [("VaR error", "CVaR")])
