"""The pictures of a result, a diagnosis and a convergence test."""

import pandas as pd
from matplotlib.axes import Axes

from .levels import level_error, level_kurtosis, level_ratio, level_variance, level_work
from .style import Picture, axes_or_new, by_level, look, measured, panels, shared_legend


def level_samples(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw the scenarios of a result's `levels`, and the work that each of them took."""
    ax = by_level(ax, "count")
    ax.plot(table.level, table.samples, **look(0), label=r"scenarios $M_\ell$")
    ax.plot(table.level, table.work, **look(1), label=r"work per scenario $W_\ell$")
    ax.legend()
    return ax


def quantile_search(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw the steps of a result's `trace`."""
    ax = axes_or_new(ax)
    ax.plot(range(len(table)), table.L, **look(0))
    ax.set(xlabel="step", ylabel="loss")
    ax.locator_params(axis="x", integer=True)
    return ax


def plot_result(levels: pd.DataFrame, trace: pd.DataFrame | None, title: str) -> Picture:
    """Draw where the scenarios went and what each level added, and any search for a quantile."""
    with panels(*((1, 3) if trace is None else (2, 2)), height=2.8) as (figure, axes):
        figure.suptitle(title, parse_math=False)
        level_samples(levels, axes[0]).set(title="(a) Samples")
        measured(axes[1], levels.level, levels.mean_diff, levels.mean_diff_se, **look(0))
        by_level(axes[1], "absolute value", levels.mean_diff.any()).set(
            title="(b) Terms of the sum"
        )
        axes[2].plot(levels.level, levels.var_diff, **look(0))
        by_level(axes[2], "variance", levels.var_diff.all()).set(title="(c) Their variances")
        if trace is not None:
            quantile_search(trace, axes[3]).set(title="(d) Search for the quantile")
    return figure


def plot_levels(table: pd.DataFrame, kurtosis: bool = False) -> Picture:
    """Draw work, variance, error, and either R_l or the kurtosis."""
    with panels(2, 2) as (figure, (a, b, c, d)):
        level_work(table, a).set(title="(a) Work")
        level_variance(table, b).set(title="(b) Variance")
        level_error(table, c).set(title="(c) Error")
        if kurtosis:
            level_kurtosis(table, d).set(title="(d) Kurtosis")
        else:
            level_ratio(table, d).set(title=r"(d) Start where $R_\ell < 1$")
            shared_legend(figure, b)
    return figure
