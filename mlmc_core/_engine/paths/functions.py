"""A `PathModel`'s functions, in the form that the checks and the tracer of any model take.

They see a function of y and z. For a step, y is the state followed by t and dt, and z is dw. For
the loss, y is the state at the horizon, and z the state at maturity.
"""

import contextlib
import functools
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..._errors import ModelError
from ...models.paths import PathModel
from ..compiler.functions import ModelFunction
from ..compiler.meaning import Array, ArrayFunction, Meaning
from ..compiler.nodes import DOUBLE
from ..compiler.program import interpret
from ..compiler.symbols import Form, Symbol, Table, formed
from .timed import Timed


class PathMeaning(Meaning):
    """What a step or a loss returns for a single path, with t and dt as Python's floats."""

    randomness = "dw. Jumps are not supported yet"

    def __init__(self, model: PathModel, name: str):
        super().__init__(model, name, DOUBLE, SimpleNamespace)
        self.width, self.is_step = len(model.start), name != "loss"
        self.sizes = f"start has length {self.width}, and noise_dim is {model.noise_dim}"

    def results(self, y: Any, z: Any, function: Any, params: Any) -> list[Any]:
        """Call the function, or a copy of it, and list its outputs."""
        times = [
            formed(t, Form.PYTHON, [t]) if isinstance(t, Symbol) else t.item(0)
            for t in y[self.width :]
        ]
        result = function(y[: self.width], *times, z, params)
        several = isinstance(result, tuple | list) or getattr(result, "ndim", 0) >= z.ndim
        results = list(result) if several else [result]
        if len(results) != (self.width if times else 1):
            what = f"as many numbers as start has, {self.width}" if times else "one number"
            raise ModelError(f"{self.name} must return {what}, but returned {result!r:.80}")
        return results

    def all_at_once(self, y: Array, z: Array) -> Array:
        """Call it on the arrays of each time."""
        return self.by_time(super().all_at_once, y, z)

    def by_time(self, evaluate: ArrayFunction, y: Array, z: Array) -> Array:
        """Evaluate together the paths, along axis 1, that have the same t and dt."""
        times = y[self.width :].reshape(-1, y.shape[1]).T
        if (times == times[0]).all():
            return evaluate(y, z)
        out = np.empty((self.width, *z.shape[1:]))
        for time in np.unique(times, axis=0):
            these = (times == time).all(axis=1)
            out[:, these] = evaluate(y[:, these], z[:, these])
        return out

    def inputs(self, y: Array, z: Array) -> dict[str, Any]:
        """Name the arguments of one call."""
        if not self.is_step:
            return {"y": y, "x": z}
        return {"x": y[:-2], "t": y[-2], "dt": y[-1], "dw": z}


class PathFunction(ModelFunction):
    """A step or a loss, checked at the arguments `y` and `z` [k, call] of some trial paths."""

    meaning: PathMeaning
    #: The ways through the branches of one call, all of which are computed.
    most_paths = 32
    #: The trace that holds at every time, unless the function needs t or dt as a plain number.
    general: Timed | None = None

    def __init__(self, meaning: PathMeaning, y: Array, z: Array):
        self._trial_z, self._shapes = z, dict[Any, int]()
        self._trace_at = functools.lru_cache(maxsize=2**13)(self._traced_with)
        self._examine(meaning, len(z), y)

    @functools.cached_property
    def on_arrays(self) -> ArrayFunction:
        """Its trace if it has one, since a trace cannot mix paths."""
        return self.traced or self.direct or self.meaning.one_by_one

    def trace_at(self, *times: float) -> Timed:
        """Return a trace that holds at this t and dt. It raises if there is none."""
        try:
            return self.general or self._trace_at(*times)
        except Exception as error:
            when = f" at t = {times[0]:.9g}" if times else ""
            raise ModelError(f"{self.name} cannot be compiled{when}: {error}") from error

    def numbers_at(self, t: float, dt: float) -> Array:
        """Return numbers that change when the step does: its trace's, or else some results."""
        if self.traced:
            trace = self.trace_at(t, dt)
            return np.append(
                self._shapes.setdefault(trace.program, len(self._shapes)), trace.constants
            )
        return self.results_at(t, dt)

    def results_at(self, t: float, dt: float) -> Array:
        """Return what a step makes of the trial states at this time."""
        y = self.scenarios.copy()
        y[-2:] = [[t], [dt]]
        # Where each path is a call of its own, a few must do.
        some = slice(None, None, 16 if self.on_arrays == self.meaning.one_by_one else 1)
        return self(y[:, some], self._trial_z[:, some] * dt**0.5).ravel()

    def _trace(self) -> ArrayFunction:
        with contextlib.suppress(Exception):
            times = [Symbol("scenario", DOUBLE, value=i) for i in range(2 * self.meaning.is_step)]
            self.general = self._traced_with(*times)

        def at_one_time(y: Array, z: Array) -> Array:
            width = self.meaning.width
            trace = self.trace_at(*(times := [t.item(0) for t in y[width:]]))
            results = interpret(trace.program, trace.constants, times, [*y[:width], *z])
            return self.meaning.stack(results, z)

        return functools.partial(self.meaning.by_time, at_one_time)

    def _traced_with(self, *times: Any) -> Timed:
        width = self.meaning.width
        given = [Symbol("argument", DOUBLE, value=i) for i in range(width + self.dim)]
        _, program, constants = self._record([*given[:width], *times], given[width:])
        return Timed(program, constants, len(given))

    def _stand_in(self, value: Any, roomy: bool) -> Any:
        # So that a curve which is not among the parameters can still be looked up by t.
        is_curve = type(value) is np.ndarray and value.ndim and value.dtype.kind in "biuf"
        return value.view(Table) if is_curve else super()._stand_in(value, roomy)

    def _points(self, z: Array) -> tuple[Array, Array]:
        y = self.scenarios[:, : z.shape[1], None]
        if self.meaning.is_step:
            return y, z * np.sqrt(y[-1])
        return y, self._trial_z[:, : z.shape[1], None] + 0 * z
