"""Panels by level, from the tables of `level_statistics`: Figures 3 and 6."""

from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .style import by_level, each_series, measured, slope

EXACT: dict[str, Any] = {"color": "0.82", "linewidth": 3.5, "zorder": 1}


def level_work(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw the work of one scenario."""
    nested = "inner_samples" in table
    ax = by_level(ax, "inner samples, pilots included" if nested else "cost of one sample")
    for rows, style in each_series(table):
        measured(ax, rows.level, rows.work, rows.get("work_se", 0), **style)
    return ax


def level_variance(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw V_l, the fine payoff's variance, and any column `exact_var_diff`."""
    return _difference_and_fine(table, ax, "var", "V")


def level_error(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw |E_l|, the fine payoff's mean, and any column `exact_mean_diff`."""
    return _difference_and_fine(table, ax, "mean", "E")


def level_ratio(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw R_l, which says where to start, and any column `exact_R`."""
    ax = by_level(ax, r"$R_\ell$", log=False)
    for rows, style in each_series(table):
        ax.errorbar(rows.level, rows.R, 2 * rows.R_se, elinewidth=0.8, **style)
        if "exact_R" in rows:
            ax.plot(rows.level, rows.exact_R, **EXACT)
    ax.axhline(1, color="0.45", linewidth=1, linestyle=":")
    return ax


def level_kurtosis(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw the kurtosis of the corrections: about the samples that it takes to see a large one."""
    ax = by_level(ax, "kurtosis", log=table["kurtosis"].notna().any())
    for rows, style in each_series(table):
        ax.plot(rows.level, rows["kurtosis"], **style)
    return ax


def level_rate(table: pd.DataFrame, column: str, rate: float, ax: Axes, above: bool = True) -> Axes:
    """Draw the slope 2**(rate l) beside a column of one series, if it has resolved levels."""
    rows = table[(table.level >= 2) & (table[column].abs() > 2 * table[f"{column}_se"])].tail(5)
    if len(rows) > 1:
        constant = (rows[column].abs() / 2.0 ** (rate * rows.level)).median()
        low, high = ax.get_ylim()
        shift = max((high / low) ** 0.06, 1.3) ** (1 if above else -1)
        levels = np.linspace(rows.level.min(), rows.level.max(), 21)
        top, bottom = Fraction(abs(rate)).limit_denominator(100).as_integer_ratio()
        power = "-" * (rate < 0) + f"{top}" * (top != 1) + r"\ell" + f"/{bottom}" * (bottom > 1)
        slope(ax, levels, shift * constant * 2.0 ** (rate * levels), f"$2^{{{power}}}$", above)
    return ax


def _difference_and_fine(table: pd.DataFrame, ax: Axes | None, name: str, symbol: str) -> Axes:
    label = rf"${symbol}_\ell$ and ${symbol}^\mathrm{{f}}_\ell$ (small marks)"
    ax = by_level(ax, label, log=table[f"{name}_fine"].any() or table[f"{name}_diff"].any())
    for i, (rows, style) in enumerate(each_series(table)):
        small = {**style, "label": None, "markersize": 2.5, "linewidth": 0.6, "capsize": 1}
        for column, look in ((f"{name}_diff", style), (f"{name}_fine", small)):
            measured(ax, rows.level, rows[column], rows.get(f"{column}_se", 0), **look)
        if (exact := rows.get(f"exact_{name}_diff")) is not None:
            ax.plot(rows.level, exact.abs(), **EXACT, label=None if i else "quadrature")
    return ax
