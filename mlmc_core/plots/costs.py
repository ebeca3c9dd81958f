"""Figures 4, 5 and 7: total cost against accuracy."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from .series import each_series, shared_legend
from .style import Picture, panels, slope

WORK = "inner samples"


def probability(data: pd.DataFrame) -> Picture:
    """Draw the work and the time of a probability, for each scheme."""
    with panels(1, 2) as (figure, both):
        for axes, column in _work_and_time(both, data, r"$\varepsilon\,/\,\eta$"):
            cost_curves(axes, data, column)
            predicted(axes, data[data.series.str.startswith("N")], column, 2.5, above=True)
            predicted(axes, data[data.series.str.startswith("r")], column, 2, log=True)
        shared_legend(figure, both[0])
    return figure


def value_at_risk(data: pd.DataFrame) -> Picture:
    """Draw the work and the time of Algorithm 2: every run, and their median."""
    with panels(1, 2) as (figure, both):
        for axes, column in _work_and_time(both, data, r"$\varepsilon\,/\,L_\eta$"):
            cost_curves(axes, data.assign(series="Algorithm 2: median and range"), column)
            axes.plot(data.rel_tol, data[column], "_", color="0.4", label="single runs")
            predicted(axes, data, column, 2, log=True)
        shared_legend(figure, both[0])
    return figure


def methods(data: pd.DataFrame) -> Picture:
    """Draw mean work against the error that repeated runs really had."""
    with panels(1, 1, height=4) as (figure, (axes,)):
        for rows, style in each_series(data):
            squares = ((rows.value / rows.exact - 1) ** 2).groupby(rows.rel_tol)
            error = np.sqrt(squares.mean())
            bars = error * np.sqrt(0.5 / squares.count())
            axes.errorbar(
                error, rows.groupby("rel_tol").work.mean(), xerr=bars, elinewidth=0.6, **style
            )
        tolerance_axis(axes, "Not in the paper: four ways to a probability", WORK)
        axes.set_xlabel(r"measured RMS error$\,/\,\eta$, with one standard error")
        axes.legend()
    return figure


def cost_curves(axes: Axes, runs: pd.DataFrame, column: str) -> None:
    """Draw the median cost of each series, with bars over the range of its runs."""
    for rows, style in each_series(runs):
        cost = rows.groupby("rel_tol")[column]
        middle = cost.median()
        bars = middle - cost.min(), cost.max() - middle
        axes.errorbar(middle.index, middle, bars, elinewidth=0.8, **style)


def predicted(
    axes: Axes,
    runs: pd.DataFrame,
    column: str,
    power: float,
    log: bool = False,
    above: bool = False,
) -> None:
    """Draw a predicted complexity, clear of the runs that it is for."""

    def shape(tol: Any) -> Any:
        return tol**-power * (np.log(tol) ** 2 if log else 1)

    runs = runs[runs.tol <= 10.01 * runs.tol.min()]
    # Placed by the tightest tolerances, where the prediction should hold.
    constants = (runs[column] / shape(runs.tol))[runs.tol <= 2.6 * runs.tol.min()]
    constant = 1.8 * constants.max() if above else constants.min() / 1.8
    relative, tol = (np.geomspace(runs[c].min(), runs[c].max(), 21) for c in ("rel_tol", "tol"))
    exponent = "5/2" if power == 2.5 else f"{power:g}"
    label = rf"$\varepsilon^{{-{exponent}}}" + (r"|\log\varepsilon|^2$" if log else "$")
    slope(axes, relative, constant * shape(tol), label, above)


def tolerance_axis(axes: Axes, title: str, ylabel: str, xlabel: str = "") -> None:
    """Label a log-log panel whose horizontal axis is an error."""
    axes.set(title=title, xlabel=xlabel, ylabel=ylabel, xscale="log", yscale="log")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    axes.xaxis.set_minor_formatter(NullFormatter())


def _work_and_time(both: list[Axes], data: pd.DataFrame, xlabel: str) -> list[tuple[Axes, str]]:
    # Processor time is the same on a busy machine; a GPU's or a cluster's is out of sight.
    local = data.cpu_seconds.notna().all()
    tolerance_axis(both[0], "(a) Total work", WORK, xlabel)
    clock = "processor seconds, all cores" if local else "seconds"
    tolerance_axis(both[1], "(b) Total time", clock, xlabel)
    return [(both[0], "work"), (both[1], "cpu_seconds" if local else "seconds")]
