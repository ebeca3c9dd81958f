"""The chart that runs through the lessons: the work that each idea needs for the same error."""

from collections.abc import Callable
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import mlmc_core as mlmc

from .classroom import BLUE, GREEN, GREY, ORANGE, panels
from .planning import Plan, adaptive_levels, best_plan, fixed_levels, plain_work

TOL = 5e-5
IDEAS = {"one level": GREY, "telescoping": ORANGE, "antithetic": GREEN, "adaptive": BLUE}
BATCH = 2**15


class Run(NamedTuple):
    """An estimate, its standard error, and the inner samples that it took."""

    value: float
    error: float
    work: float


def plan(idea: str, model: mlmc.ModelProblem, eta: float) -> Plan:
    """Return the best levels and numbers of scenarios for an idea, at the tolerance of the race."""
    table = levels(idea, model.tau, eta)
    plans = [best_plan(table[first:], TOL) for first in range(len(table))]
    # A later start that costs hardly more has far fewer scenarios, so our shortcut runs it sooner.
    first = max(i for i, one in enumerate(plans) if one.work < 1.03 * plans[0].work)
    return plans[first]._replace(first=first + plans[first].first)


def run(level: Callable[..., Any], scenarios: list[int], rng: np.random.Generator) -> Run:
    """Add up the terms of a level function, with a given number of scenarios for each."""
    value = variance = work = 0.0
    for number, m in enumerate(scenarios):
        total = squares = 0.0
        for start in range(0, m, BATCH):
            fine, coarse, cost = level(number, min(BATCH, m - start), rng)
            term = np.asarray(fine, float) - (coarse if number else 0)
            total, squares = total + term.sum(), squares + np.square(term).sum()
            work += cost * len(term)
        value, variance = value + total / m, variance + (squares / m - (total / m) ** 2) / m
    return Run(value, np.sqrt(variance), work)


def gain(idea: str, model: mlmc.ModelProblem, eta: float, tols: Any) -> Any:
    """Return how many times less work than one level an idea plans for, at each tolerance."""
    table = levels(idea, model.tau, eta)
    return plain_work(model.tau, eta, tols) / [best_plan(table, tol).work for tol in tols]


def chart(idea: str, work: float, model: mlmc.ModelProblem, eta: float) -> None:
    """Draw the `work` of a run of one idea, after the planned work of the ideas before it."""
    names = list(IDEAS)[: list(IDEAS).index(idea) + 1]
    tols = np.geomspace(2e-3, 1e-6, 120)
    left, right = panels(2)
    bars = [plain_work(model.tau, eta, TOL)]
    right.loglog(tols, np.ones_like(tols), color=GREY, label=names[0])
    for name in names[1:]:
        bars.append(plan(name, model, eta).work)
        right.loglog(tols, gain(name, model, eta, tols), color=IDEAS[name], label=name)
    right.plot(TOL, bars[0] / work, "o", color="black", label="this run")
    bars[-1] = work

    drawn = left.barh(range(len(bars)), bars, 0.6, color=[IDEAS[name] for name in names])
    gains = ["", *(f"\n÷ {bars[0] / bar:.1f}" for bar in bars[1:])]
    left.bar_label(drawn, [f"{w:.2e}{g}" for w, g in zip(bars, gains, strict=True)], padding=4)
    left.set_yticks(range(4), [f"{name}\n(lesson {i})" for i, name in enumerate(IDEAS, 2)])
    left.set(title=f"(a) Work for an error of {TOL:.5f}", xlabel="inner samples")
    left.set(xlim=(0, 1.3 * max(bars)), ylim=(3.5, -0.5))
    right.set(title="(b) Gain over one level, as planned", xlabel=r"tolerance $\varepsilon$")
    right.set(xlim=tols[[0, -1]], ylim=(0.3, 500), ylabel="times less work")
    right.legend(loc="upper left")
    plt.show()


def levels(idea: str, tau: float, eta: float) -> pd.DataFrame:
    """Return the exact variance, work and bias of an idea on each level."""
    if idea == "adaptive":
        return adaptive_levels(tau, eta, mlmc.Adaptive())
    table = fixed_levels(tau, eta, 32, 4)
    unshared = table.assign(var_diff=table.var_diff_independent, work=1.25 * table.work)
    return {"telescoping": unshared, "antithetic": table}[idea]
