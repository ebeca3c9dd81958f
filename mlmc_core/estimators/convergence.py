"""The rates of a level function, and the usual mistakes in one."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from .. import _checks as checks
from .._driver.rates import FEW_EVENTS, level_rates
from .any_level import SLOWEST, LevelFunction, Levels
from .result import Report
from .statistics import add_start_ratios, describe_moments, level_numbers

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class ConvergenceTest(Report):
    """How a level function behaves.

    Attributes
    ----------
    alpha, beta, gamma : float
        E_l falls as 2**(-alpha l), V_l as 2**(-beta l), and the cost grows as 2**(gamma l). Each
        is fitted to the last four levels that resolve it, and is NaN with fewer than three.
    alpha_se, beta_se, gamma_se : float
        Their standard errors.
    levels : pandas.DataFrame
        As from `level_statistics`, with the cost as `work`, and `mean_coarse`.
    warnings : list of str
        What looks wrong, in plain words. Empty if nothing does.
    seed : int
        The seed that repeats this run.
    """

    alpha: float
    alpha_se: float
    beta: float
    beta_se: float
    gamma: float
    gamma_se: float
    levels: pd.DataFrame
    warnings: list[str]
    seed: int

    def plot(self) -> "Figure":
        """Draw work, variance, mean and kurtosis by level."""
        from ..plots.results import plot_levels

        return plot_levels(self.levels, kurtosis=True)

    def _contents(self) -> tuple[pd.DataFrame, list[str], list[str]]:
        columns = ["mean_fine", "mean_diff", "mean_diff_se", "var_fine", "var_diff", "kurtosis"]
        rates = ", ".join(
            f"{name} = {getattr(self, name):.2f} +/- {getattr(self, f'{name}_se'):.2f}"
            for name in ("alpha", "beta", "gamma")
        )
        return self.levels.set_index("level")[[*columns, "work"]], [rates], self.warnings


def convergence_test(
    level: LevelFunction,
    levels: Iterable[int] = range(7),
    samples: int = 20_000,
    *,
    seed: checks.Seed = None,
) -> ConvergenceTest:
    """Draw `samples` on each of the `levels` of a level function, as `multilevel` takes one.

    The checks follow M. B. Giles, "Multilevel Monte Carlo methods", Acta Numerica 24, 2015.

    Examples
    --------
    >>> def level(l, n, rng):
    ...     x = 1 + rng.standard_normal(n)
    ...     return x * (1 - 2.0**-l), x * (1 - 2.0 ** (1 - l)), 2**l
    >>> test = convergence_test(level, seed=1)
    >>> round(test.alpha, 1), round(test.beta, 1), round(test.gamma, 1), test.warnings
    (1.0, 2.0, 1.0, [])
    """
    sampled, rows = Levels(level, seed, order=8), []
    for number in sorted(level_numbers(levels)):
        sampled.extend(number, checks.integer("samples", samples, 2))
        row = describe_moments([sampled[number]], [1.0], ["work"])
        rows.append({"level": number, **row, "mean_coarse": sampled[number].coarse.mean})
    add_start_ratios(rows, "work")
    table, notes = pd.DataFrame(rows), sampled.consistency()
    rates = level_rates(table, first=1)
    for name, what in (("alpha", "means"), ("beta", "variances")):
        if 2 ** rates[name] < SLOWEST:
            notes.append(
                f"The {what} of the corrections hardly fall: {name} = {rates[name]:.2f}. Do fine "
                "and coarse share their random numbers, and does each level refine the last?"
            )
    if rare := [n for n, s in sampled.items() if 0 < s.diff.events < min(FEW_EVENTS, samples / 50)]:
        notes.append(
            f"The kurtosis on level {rare[0]} is {sampled[rare[0]].diff.kurtosis:.0f}: a few "
            "samples carry all of its variance, which is then poorly known. Raise samples."
        )
    return ConvergenceTest(**rates, levels=table, warnings=notes, seed=sampled.seed)
