"""Figures 3 and 6: work, variance and error by level."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .costs import WORK, cost_curves, predicted, tolerance_axis
from .series import each_series, shared_legend
from .style import Picture, by_level, measured, panels, slope

EXACT: dict[str, Any] = {"color": "0.82", "linewidth": 3.5, "zorder": 1}


def probability(data: pd.DataFrame) -> Picture:
    """Draw the four panels of Figure 3."""
    rows = data[data.part == "levels"]
    with panels(2, 2) as (figure, axes):
        level_panels(axes, rows)
        start_panel(axes[3], rows)
        _rates(axes, rows, variance=(r"2^{-\ell/2}", r"2^{-\ell}"), order=0.5)
        shared_legend(figure, axes[1])
    return figure


def excess(data: pd.DataFrame) -> Picture:
    """Draw the four panels of Figure 6."""
    rows = data[data.part == "levels"]
    runs = data[(data.part == "cost") & (data.series != "CVaR")]
    with panels(2, 2) as (figure, axes):
        level_panels(axes, rows)
        _rates(axes, rows, variance=(r"2^{-3\ell/2}", r"2^{-3\ell}"), order=1.5)
        tolerance_axis(axes[3], "(d) Total work", WORK, r"$\varepsilon\,/\,$exact value")
        cost_curves(axes[3], runs, "work")
        predicted(axes[3], runs, "work", 2)
        shared_legend(figure, axes[2])
    return figure


def level_panels(axes: list[Axes], data: pd.DataFrame) -> None:
    """Draw work, variance and error on three panels. The fine payoff's are the small marks."""
    for rows, style in each_series(data):
        measured(axes[0], rows.level, rows.work, rows.work_se, **style)
        small = {**style, "label": None, "markersize": 2.5, "linewidth": 0.6, "capsize": 1}
        for panel, name in ((axes[1], "var"), (axes[2], "mean")):
            measured(panel, rows.level, rows[f"{name}_diff"], rows[f"{name}_diff_se"], **style)
            measured(panel, rows.level, rows[f"{name}_fine"], rows[f"{name}_fine_se"], **small)
            if (exact := rows.get(f"exact_{name}_diff")) is not None:
                label = "quadrature" if style["marker"] == "o" else None
                panel.plot(rows.level, exact.abs(), **EXACT, label=label)
    by_level(axes[0], "(a) Work per scenario", "inner samples, pilots included")
    for panel, title, symbol, name in (
        (axes[1], "(b) Variance", "V", "var"),
        (axes[2], "(c) Error", "E", "mean"),
    ):
        fine = rf"${symbol}^\mathrm{{f}}_\ell$"
        seen = data[f"{name}_fine"].any() or data[f"{name}_diff"].any()
        by_level(panel, title, rf"${symbol}_\ell$ and {fine} (small marks)", log=seen)


def start_panel(axes: Axes, data: pd.DataFrame) -> None:
    """Draw R_l, which says where to start."""
    for rows, style in each_series(data):
        axes.errorbar(rows.level, rows.R, 2 * rows.R_se, elinewidth=0.8, **style)
        if "exact_R" in rows:
            axes.plot(rows.level, rows.exact_R, **EXACT)
    axes.axhline(1, color="0.45", linewidth=1, linestyle=":")
    by_level(axes, r"(d) Start where $R_\ell < 1$", r"$R_\ell$", log=False)


def _rates(axes: list[Axes], data: pd.DataFrame, variance: tuple[str, str], order: float) -> None:
    """Draw the predicted slopes beside the two fixed schemes, which bracket the adaptive ones."""
    for panel, column, series, rate, label, above in (
        (axes[0], "work", "N0 2^l", 1, r"2^{\ell}", False),
        (axes[0], "work", "N0 4^l", 2, r"4^{\ell}", True),
        (axes[1], "var_diff", "N0 2^l", -order, variance[0], True),
        (axes[1], "var_diff", "N0 4^l", -2 * order, variance[1], False),
        (axes[2], "mean_diff", "N0 2^l", -1, r"2^{-\ell}", True),
        (axes[2], "mean_diff", "N0 4^l", -2, r"2^{-2\ell}", False),
    ):
        rows = data[(data.series == series) & (data.level >= 2)]
        rows = rows[rows[column].abs() > 2 * rows[f"{column}_se"]].tail(5)
        if len(rows) > 1:
            constant = (rows[column].abs() / 2.0 ** (rate * rows.level)).median()
            gap = data[column].abs().max() / rows[column].abs().min() if rate < 0 else 1e4
            levels = np.linspace(rows.level.min(), rows.level.max(), 21)
            shift = max(gap**0.085, 1.3) ** (1 if above else -1)
            slope(panel, levels, shift * constant * 2.0 ** (rate * levels), f"${label}$", above)
