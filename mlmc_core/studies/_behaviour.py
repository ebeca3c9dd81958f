"""Tiny fixed runs that stand for the code behind a saved result.

If they give what they gave when the result was saved, the code is taken to be the same. So a new
comment keeps hours of results, while a changed algorithm, scheme or model does not.
"""

from collections.abc import Callable, Iterable
from inspect import signature
from typing import Any

import numpy as np

from ..estimators.expectations import loss_probability
from ..estimators.statistics import level_statistics
from ..method import Fixed, Scheme
from ..models.kind import Kind
from ..models.model import Model
from ..models.paths import PathModel

_EASY = Model(lambda y, z, p: y[0] + 2 * z[0], inner_dim=1)
_EASY_PATHS = PathModel(
    lambda x, t, dt, dw, p: (x[0] * (1 - dt) + dw[0],), lambda y, x, p: x[0], (1.0,), 1.0, 1.5
)
_FIXED: dict[str, Any] = {"seed": 0, "backend": "numpy", "workers": 1, "progress": False}


def behaviour(function: Callable[..., Any], model: Kind, named: dict[str, Any]) -> list[float]:
    """Return some numbers that change when what `function` does with these arguments changes."""
    how = {name: named[name] for name in ("sampling", "method", "payoff") if name in named}
    own = _levels(model, -1e3, [0], sampling=Fixed(4), payoff="max")
    numbers = list(own)
    if function is level_statistics:
        numbers += list(_levels(_EASY, 0.5, range(4), **how))
    else:
        if not function.__module__.startswith("mlmc_core."):
            # We cannot know what arguments another's function takes, so one of ours stands in.
            function, how = loss_probability, {"sampling": how.get("sampling")}
        tol = 0.005 if "threshold" in signature(function).parameters else 0.2
        easy = _EASY_PATHS if "time_steps" in own.attrs else _EASY
        result = function(easy, 0.3, tol, **how, **_FIXED)
        numbers += [result.value, result.rmse, result.work]
    if isinstance(scheme := how.get("sampling"), Scheme):
        numbers += [_mean_size(scheme, level) for level in (4, 6, 8, 10)]
    return [float(f"{x:.7g}") for x in numbers]


def _levels(model: Kind, threshold: float, levels: Iterable[int], **how: Any) -> Any:
    """Return the sums of some columns, with the table's `attrs`."""
    table = level_statistics(model, threshold, levels=levels, samples=48, **how, **_FIXED)
    return table[["work", "mean_fine", "var_fine", "var_diff"]].sum()


def _mean_size(scheme: Scheme, level: int) -> float:
    """Ask for the sizes of a deep level, on made-up pilots that cost nothing."""
    means = np.geomspace(1e-4, 1, 40)
    sizes = scheme.sizes(level, 40, lambda which, n: (means[which], np.ones(40)[which]))
    return float(np.log(sizes).mean())
