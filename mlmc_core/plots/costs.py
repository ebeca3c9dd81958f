"""Panels of total cost against accuracy: Figures 4 to 8."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from .style import axes_or_new, each_series, slope

UNITS = {
    "work": "inner samples",
    "time_steps": "time steps of all paths",
    "cpu_seconds": "processor seconds, all cores",
}


def cost(table: pd.DataFrame, ax: Axes | None = None, y: str = "work", x: str = "rel_tol") -> Axes:
    """Draw the cost `y` of runs against `x`: a marker at their median, and a bar over their range.

    Rows whose `part` is "predicted" are drawn as a line. Without them, the markers are joined.
    """
    ax = axes_or_new(ax)
    table = table[table[y].notna()]
    is_line = table.get("part", pd.Series("", table.index)) == "predicted"
    for rows, style in each_series(table.assign(is_line=is_line)):
        line, runs = rows[rows.is_line].sort_values(x), rows[~rows.is_line].groupby(x)[y]
        if len(line):
            bare: dict[str, Any] = style | {"marker": "", "label": None}
            ax.plot(line[x], line[y], **bare)
            ax.plot([], [], **style)
            style |= {"linestyle": "none", "label": None}
        middle = runs.median()
        bars = np.array([middle - runs.min(), runs.max() - middle])
        ax.errorbar(middle.index, middle, bars, elinewidth=0.8, **style)
    if is_line.any():
        lines = ax.plot([], [], "-", [], [], "o", color="0.4", markerfacecolor="none")
        ax.legend(lines, ["predicted", "real runs"], loc="upper right")
    ax.set(ylabel=UNITS.get(y, y), yscale="log")
    return _by_tolerance(ax, table[x])


def estimates(table: pd.DataFrame, ax: Axes | None = None, x: str = "rel_tol") -> Axes:
    """Draw the `value` of runs against `x`, with bars of twice their `rmse`, and any `exact`."""
    ax = axes_or_new(ax)
    for i, (rows, style) in enumerate(each_series(table)):
        style["linestyle"] = "none"
        # Each series a little further right, so that no bar hides another.
        ax.errorbar(rows[x] * 1.07**i, rows.value, 2 * rows.rmse, elinewidth=0.8, **style)
    for exact in set(table.get("exact", [])):
        ax.axhline(exact, color="0.45", linewidth=1, linestyle=":")
    ax.set(ylabel="estimate")
    return _by_tolerance(ax, table[x])


def cost_range(table: pd.DataFrame, ax: Axes, x: str = "rel_tol") -> Axes:
    """Shade from `work_low` to `work_high` around each predicted line, in its series' colour."""
    for rows, style in each_series(table):
        band, colour = rows[rows.part == "predicted"].sort_values(x), style["color"]
        if len(band):
            low, high = band.work_low, band.work_high
            ax.fill_between(band[x], low, high, fc=(colour, 0.12), ec=(colour, 0.4), lw=0.6)
    return ax


def cost_order(
    table: pd.DataFrame,
    power: float,
    ax: Axes,
    y: str = "work",
    log: bool = False,
    above: bool = False,
) -> Axes:
    """Draw tol**-power, perhaps times log(tol)**2, clear of the last decade of some rows."""

    def shape(tol: Any) -> Any:
        return tol**-power * (np.log(tol) ** 2 if log else 1)

    rows = table[table[y].notna()]
    if len(rows := rows[rows.tol <= 10.01 * rows.tol.min()]):
        # Placed by the tightest tolerances, where the order should hold.
        constants = (rows[y] / shape(rows.tol))[rows.tol <= 2.6 * rows.tol.min()]
        constant = 1.8 * constants.max() if above else constants.min() / 1.8
        x, tol = (np.geomspace(rows[c].min(), rows[c].max(), 21) for c in ("rel_tol", "tol"))
        label = rf"$\varepsilon^{{-{power:g}}}" + (r"|\log\varepsilon|^2$" if log else "$")
        slope(ax, x, constant * shape(tol), label, above)
    return ax


def _by_tolerance(ax: Axes, x: pd.Series) -> Axes:
    ax.set(xlabel=x.name, xscale="log")
    ax.xaxis.set_major_locator(LogLocator(subs=(1,) if x.max() > 150 * x.min() else (1, 2, 5)))
    ax.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    return ax
