"""The panels of Figures 1 and 2: the adaptive rule, and the model problem."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from .style import axes_or_new, look


def inner_samples(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw `inner_samples` against `delta`, for each `level` and `r`."""
    ax, powers = axes_or_new(ax), sorted(table.r.unique(), reverse=True)
    for (level, r), rows in table.groupby(["level", "r"]):
        label = f"$r = {r:g}$" if level == table.level.max() else None
        style = {**look(powers.index(r)), "marker": "", "label": label}
        ax.plot(rows.delta, rows.inner_samples, **style)
        if r == powers[0]:
            end = rows.delta.iloc[-1], rows.inner_samples.iloc[-1]
            ax.annotate(rf"$\ell = {level}$", end, (4, -3), textcoords="offset points")
    ax.set(xlabel=r"$\delta = d/\sigma$", ylabel=r"$\mathcal{N}_\ell$", yscale="log")
    ax.set_xlim(0, table.delta.max())
    ax.legend()
    return ax


def loss_distribution(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw the CDF of L - threshold against `x`: the series and columns `exact` and `sampled`."""
    ax = _curve_and_points(table, axes_or_new(ax), "lower center")
    ax.axvline(0, color="0.45", linewidth=1, linestyle=":")
    ax.set(xlabel="$x$", ylabel=r"$\mathbb{P}[\,\mathbb{E}[X\,|\,Y] \leq x\,]$")
    return ax


def delta_density(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw the density of delta against `x`: the series and columns `exact` and `sampled`."""
    ax = _curve_and_points(table, axes_or_new(ax), "upper center")
    ax.set(xlabel=r"$\delta$", ylabel=r"$\rho(\delta)$", yscale="log")
    ax.set_ylim(table.sampled[table.sampled > 0].min() / 2, max(3, 1.5 * table.sampled.max()))
    return ax


def _curve_and_points(table: pd.DataFrame, ax: Axes, legend: Any) -> Axes:
    curve, points = table[table.series == "exact"], table[table.series == "sampled"]
    ax.plot(curve.x, curve.exact, color="black", label="closed form")
    style = {**look(1), "linestyle": "none", "markersize": 3.5, "markeredgewidth": 0.7}
    ax.plot(points.x, points.sampled, **style, label="sampled")
    ax.legend(loc=legend)
    return ax
