"""The description of a nested problem in continuous time."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .. import _checks as checks
from .kind import Kind, Ready
from .model import checked_params, name_of

#: With more Brownian motions, the fewest steps would pass the limit on a path's normals.
MOST_NOISE = 256


class PathModel(Kind):
    """A loss on the paths of a stochastic differential equation.

    A scenario is the state at the `horizon`, and an inner sample is a path from there to
    `maturity`. The library chooses the time steps, and a result's `rmse` covers their bias.
    Write the functions for a single path, as for `Model`.

    Parameters
    ----------
    step : callable
        ``step(x, t, dt, dw, p)`` returns the state at ``t + dt``, a tuple as long as ``x``, by any
        scheme. ``dw[i]`` are independent Brownian increments, each of variance ``dt``.
    loss : callable
        ``loss(y, x, p)`` returns one sample of the loss, from the states at the horizon and at
        maturity. Carry whatever else it needs of the path, such as an integral, in the state.
    start : sequence of float
        The state at time 0.
    horizon, maturity : float
        The two times, both counted from 0.
    noise_dim : int
        How many Brownian motions there are. Put the most important first.
    outer_step : callable, optional
        The step up to the horizon, if it is not `step`.
    params : mapping, optional
        Numbers or arrays, which the functions see as attributes of ``p``. They are copied.
    dates : sequence of float, optional
        Times, counted from 0, at which something happens: a payment, a fixing, or a change of a
        coefficient. Every path has a step that ends at exactly that time, and the next one begins
        there, so ``t == date`` and ``t + dt >= date`` can be trusted. No step begins at the
        maturity, so test ``t + dt`` for what happens there.

    Examples
    --------
    >>> def step(x, t, dt, dw, p):
    ...     return (x[0] * (1 + p.vol * dw[0]),)
    >>> def put(y, x, p):
    ...     return np.maximum(90 - x[0], 0.0)
    >>> PathModel(step, put, start=(100.0,), horizon=0.25, maturity=2, params={"vol": 0.4})
    PathModel(step=step, loss=put, horizon=0.25, maturity=2)
    """

    def __init__(
        self,
        step: Callable[..., Any],
        loss: Callable[..., Any],
        start: Any,
        horizon: float,
        maturity: float,
        noise_dim: int = 1,
        outer_step: Callable[..., Any] | None = None,
        params: Mapping[str, Any] | None = None,
        *,
        dates: Any = (),
    ):
        self.step, self.loss = step, loss
        self.outer_step = step if outer_step is None else outer_step
        for name in ("step", "outer_step", "loss"):
            if not callable(function := getattr(self, name)):
                takes = "(y, x, p)" if name == "loss" else "(x, t, dt, dw, p)"
                shown = checks.describe(function)
                raise TypeError(f"{name} must be a function {takes}, not {shown}")
        numbers = np.atleast_1d(np.array(start, object))
        self.start = tuple(checks.number("each number of start", x) for x in numbers)
        if not self.start:
            raise ValueError("start must hold at least one number")
        self.horizon = checks.number("horizon", horizon, 0)
        self.maturity = checks.number("maturity, which counts from 0,", maturity, self.horizon)
        self.noise_dim = checks.integer("noise_dim", noise_dim, 1, MOST_NOISE)
        self._params = checked_params(params)
        times = () if dates is None else dates
        times = times if np.iterable(times) else [times]
        self.dates = tuple(sorted({self._date(time) for time in times}))

    def _date(self, time: Any) -> float:
        time = checks.number("each of dates", time)
        # A sum such as 36 * (1 / 12) may pass the maturity by its rounding.
        if not 0 <= time <= self.maturity * (1 + 1e-12):
            raise ValueError(
                f"dates must lie from 0 to the maturity, {self.maturity:g}, but one is {time:.15g}"
            )
        return min(time, self.maturity)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"dates": ()} | state)
        if "_plain" in state:  # An earlier release kept the parameters in a Model.
            self._params = dict(vars(self).pop("_plain").params)

    def made_ready(self, preparation: Any) -> Ready:
        """Choose time steps whose bias fits the tolerance."""
        ready: Ready = preparation.choose_steps(self)
        return ready

    def __repr__(self) -> str:
        times = f"horizon={self.horizon:g}, maturity={self.maturity:g}"
        return f"PathModel(step={name_of(self.step)}, loss={name_of(self.loss)}, {times})"
