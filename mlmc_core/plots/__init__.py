"""The panels of the figures. Each takes a table and ``ax=``, draws, and returns the Axes.

A column `series`, if there is one, splits a table into curves of any name. Without ``ax=`` a panel
opens a pyplot figure. `panels` opens one in the house style.

Examples
--------
>>> import mlmc_core as mlmc
>>> table = mlmc.level_statistics(mlmc.ModelProblem(), 0.08, levels=range(3), samples=1000, seed=1)
>>> with panels(1, 2) as (figure, (left, right)):
...     _ = level_work(table, ax=left), level_variance(table, ax=right).set(title="V")
"""

from .costs import cost, cost_order, cost_range, estimates
from .levels import level_error, level_kurtosis, level_rate, level_ratio, level_variance, level_work
from .results import level_samples, quantile_search
from .setting import delta_density, inner_samples, loss_distribution
from .style import panels, shared_legend

__all__ = [
    "cost",
    "cost_order",
    "cost_range",
    "delta_density",
    "estimates",
    "inner_samples",
    "level_error",
    "level_kurtosis",
    "level_rate",
    "level_ratio",
    "level_samples",
    "level_variance",
    "level_work",
    "loss_distribution",
    "panels",
    "quantile_search",
    "shared_legend",
]
