"""Run a `PathModel`'s functions along paths: on one path's numbers, on arrays, or on symbols."""

import contextlib
import functools
from collections.abc import Callable, Iterable, Sequence
from numbers import Real
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..._errors import ModelError
from ...models.paths import PathModel
from ..compiler.branches import every_path
from ..compiler.copies import copy_with_helpers
from ..compiler.nodes import DOUBLE, in_order
from ..compiler.program import flatten, interpret
from ..compiler.stand_ins import for_symbols
from ..compiler.symbols import Symbol, Table, flag_bad_indices, lift, vector
from .brownian import increments

#: The ways through the branches of one step, all of which are computed.
MOST_BRANCHES = 32
State = Sequence[Any]


class Walker:
    """Takes time steps. What the functions mean is what they return for a single path."""

    def __init__(self, model: PathModel):
        self.model = model
        #: Whether the functions can take arrays as they are. If not, each call is traced.
        self.direct = True
        # Wide normals, to reach rare branches.
        normals = 2 * np.random.default_rng(0).standard_normal((32, model.noise_dim, 12))
        expected = np.array([self._trial(z) for z in np.moveaxis(normals, 2, 0)]).T
        finite = np.where(np.isfinite(expected), np.abs(expected), 0)
        why = "its results differ from those for single paths"
        for self.direct in (True, False):
            try:
                rounding = 1e-6 * finite.max(axis=1, keepdims=True)
                if np.isclose(self._trial(normals), expected, 0, rounding, equal_nan=True).all():
                    return
            except ValueError as error:
                why = str(error)
        raise ModelError(
            f"the model cannot run on many paths at once: {why}. Write it for one path with "
            "NumPy's functions, np.where for choices, and all randomness from dw"
        )

    def to_horizon(self, normals: Iterable[Any], steps: int, rungs: int = 1) -> list[State]:
        """Return the state at the horizon after `steps` steps, half as many, and so on."""
        name = "step" if self.model.outer_step is self.model.step else "outer_step"
        dws = increments(iter(normals), self.model.horizon, steps)
        return self._walk(name, self.model.start, 0.0, self.model.horizon, dws, steps, rungs)

    def to_maturity(self, y: State, dws: Iterable[Any], steps: int, rungs: int = 1) -> list[State]:
        """Return the states at maturity likewise, from the state `y` and the finest increments."""
        return self._walk("step", y, self.model.horizon, self.span, dws, steps, rungs)

    def loss(self, y: State, x: State) -> Any:
        """Return the loss of a path."""
        if any(isinstance(v, Symbol) for v in (*y, *x)):
            return self._call("loss", y, (), vector(x))[0]
        return self._call("loss", y, (), _packed(x, max(map(np.shape, (*y, *x)), key=len)))[0]

    @property
    def span(self) -> float:
        """The time from the horizon to maturity."""
        return self.model.maturity - self.model.horizon

    def _walk(
        self, name: str, x: State, t: float, span: float, dws: Iterable[Any], steps: int, rungs: int
    ) -> list[State]:
        states, waiting = [x] * rungs, [None] * rungs
        for i, dw in enumerate(dws):
            for rung in range(rungs):
                number, dt = i >> rung, span / (steps >> rung)
                states[rung] = self._call(name, states[rung], (t + number * dt, dt), dw)
                if number % 2 == 0 or rung == rungs - 1:
                    waiting[rung] = dw
                    break
                dw = waiting[rung] + dw  # The next rung takes two increments as one.
        return states

    def _trial(self, normals: Any) -> Any:
        rows, steps = iter(normals), len(normals) // 2
        with np.errstate(all="ignore"):
            (y,) = self.to_horizon(rows, steps)
            (x,) = self.to_maturity(y, increments(rows, self.span, steps), steps)
            return _packed([*y, *x, self.loss(y, x)], normals.shape[2:])

    def _call(self, name: str, x: State, times: tuple[float, ...], other: Any) -> list[Any]:
        """Call step(x, t, dt, other, p) or loss(x, other, p), on copies that it may change."""
        symbolic, shape = other.dtype == object, other.shape[1:]
        try:
            if not symbolic and (self.direct or not shape):
                arguments = _packed(x, shape), *times, other.copy(), self._params
                return self._results(name, getattr(self.model, name)(*arguments), shape)
            if self.direct:
                with contextlib.suppress(TypeError):
                    return self._on_symbols(name, x, times, other)
            return self._traced(name, x, times, other, symbolic)
        except ModelError:
            raise
        except Exception as error:
            sizes = f"; start has length {len(x)}, and noise_dim is {self.model.noise_dim}"
            hint = sizes if isinstance(error, IndexError) else ""
            raise ModelError(f"{name} raised {type(error).__name__}: {error}{hint}") from error

    def _on_symbols(self, name: str, x: State, times: Any, other: State) -> list[Any]:
        def record(roomy: bool) -> list[Any]:
            first, second = (vector(lift(v, DOUBLE) for v in part) for part in (x, other))
            function = self._for_symbols[name, roomy]
            return self._results(name, function(first, *times, second, self._tables), ())

        try:
            return record(roomy=False)
        except Exception:  # Code such as x = np.zeros(2); x += dw needs room for symbols.
            return record(roomy=True)

    def _traced(self, name: str, x: State, times: Any, other: State, symbolic: bool) -> list[Any]:
        """Trace this one call with its branches, which would multiply along a whole path."""
        given = [*x, *other]
        blanks = [Symbol("argument", DOUBLE, value=i) for i in range(len(given))]
        arguments = name, blanks[: len(x)], times, blanks[len(x) :]
        results = every_path(lambda: self._on_symbols(*arguments), MOST_BRANCHES)
        outputs = tuple(flag_bad_indices(lift(v, DOUBLE)) for v in results)
        if not symbolic:
            return interpret(*flatten(outputs), None, given)
        copies = {id(blank): lift(v, DOUBLE) for blank, v in zip(blanks, given, strict=True)}
        for node in in_order(outputs):
            args = tuple(copies[id(arg)] for arg in node.args)
            copies.setdefault(id(node), Symbol(node.op, node.kind, args, node.value))
        return [copies[id(node)] for node in outputs]

    def _results(self, name: str, result: Any, shape: tuple[int, ...]) -> list[Any]:
        several = isinstance(result, tuple | list) or getattr(result, "ndim", 0) > len(shape)
        results = list(result) if several else [result]
        if not shape:
            results = [v.item() if isinstance(v, np.ndarray) and not v.ndim else v for v in results]
        wanted = 1 if name == "loss" else len(self.model.start)
        if len(results) != wanted or not (shape or all(map(_is_number, results))):
            what = "one number" if name == "loss" else f"as many numbers as start has, {wanted}"
            raise ModelError(f"{name} must return {what}, but returned {result!r:.80}")
        return results

    @functools.cached_property
    def _params(self) -> SimpleNamespace:
        return SimpleNamespace(**self.model.params)

    @functools.cached_property
    def _tables(self) -> SimpleNamespace:
        arrays = {k: v.view(Table) for k, v in self.model.params.items() if np.ndim(v)}
        return SimpleNamespace(**{**self.model.params, **arrays})

    @functools.cached_property
    def _for_symbols(self) -> dict[tuple[str, bool], Callable[..., Any]]:
        return {
            (name, roomy): copy_with_helpers(
                getattr(self.model, name), replace=functools.partial(for_symbols, roomy=roomy)
            )
            for name in ("step", "outer_step", "loss")
            for roomy in (False, True)
        }

    def __getstate__(self) -> dict[str, Any]:
        return {"model": self.model, "direct": self.direct}


def _packed(values: State, shape: tuple[int, ...]) -> Any:
    out = np.empty((len(values), *shape))
    for i, value in enumerate(values):
        out[i] = value
    return out


def _is_number(value: Any) -> bool:
    return isinstance(value, Real | np.bool_ | Symbol)
