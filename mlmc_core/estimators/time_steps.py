"""What a result says of the time steps of a `PathModel`."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._driver.steps.choice import Choice
from .._driver.steps.remainder import total_bias

PARTS = "outer", "inner"


@dataclass(frozen=True, eq=False, repr=False)
class TimeSteps:
    """The time steps that were chosen for a `PathModel`, and the evidence for them.

    Attributes
    ----------
    outer, inner : int
        The steps of a path up to the horizon, and from there to maturity. They are equal, unless
        there are dates.
    extrapolation : float or None
        The weak order whose bias was removed from the inner samples, by a second path with half
        the steps.
    bias : float
        A cautious estimate of the size of the bias that is left. A result's `rmse` includes it.
    total : int
        Every call of a step for one path, those that chose the steps included.
    rates : pandas.DataFrame
        For the outer and the inner part: the `weak` and the `strong` order as measured, NaN where
        the step has no clear effect, and the part's `bias`.
    corrections : pandas.DataFrame
        For each `part`, how the answer moves on going to `steps` from half as many: `plain`, and
        `used`, which is after any extrapolation, with their standard errors. `mean_square` is that
        of the change in one inner sample, on the last four halvings.
    """

    outer: int
    inner: int
    extrapolation: float | None
    bias: float
    total: int
    rates: pd.DataFrame
    corrections: pd.DataFrame

    def __repr__(self) -> str:
        order = f" (order {self.extrapolation:g} extrapolated)" if self.extrapolation else ""
        steps = f"{self.outer} steps to the horizon and {self.inner} after it{order}"
        return f"{steps}, leaving a bias of at most about {self.bias:.2g}"


def describe_steps(choice: Choice, earlier: int) -> TimeSteps:
    """Tabulate the outer and the inner ladder. An `earlier` choice took so many steps."""
    ladders, total = choice.ladders, earlier + choice.all_steps()
    rows, rates = [], {}
    count = choice.equation.count
    for number, (part, ladder) in enumerate(zip(PARTS, ladders, strict=True)):
        squares = {max(ladder.plain) >> i: x for i, x in enumerate(ladder.mean_squares[::-1])}
        for steps in sorted(ladder.plain):
            row: dict[str, object] = {"part": part, "steps": count(number, steps)}
            for name, terms in (("plain", ladder.plain), ("used", ladder.used)):
                if steps in terms:
                    row |= {name: terms[steps].mean, f"{name}_se": terms[steps].error}
            rows.append(row | {"mean_square": squares.get(steps, math.nan)})
        old, _, new = ladder.mean_squares[-3:]
        # Changes this far below the bias allowed are those of rounding.
        real = min(old, new) > (1e-6 * ladder.left.noise) ** 2
        strong = np.log2(old / new) / 4 if real else math.nan
        rates[part] = ladder.plain_left.order, strong, total_bias(ladder.left)
    outer, inner = ladders
    bias = total_bias(outer.left, inner.left)
    tables = pd.DataFrame(rates, index=["weak", "strong", "bias"]).T, pd.DataFrame(rows)
    return TimeSteps(
        count(0, outer.steps), count(1, inner.steps), inner.order, bias, total, *tables
    )
