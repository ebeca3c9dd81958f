"""Run a model's one-sample functions on whole arrays, and say what is wrong with a bad one.

What a function means is what it returns for a single sample. Each faster way to run it is
tried on a few points and used only if it gives the same numbers, since code such as
``np.sum(z)`` would otherwise quietly mix samples.
"""

import contextlib
import functools
import types
import warnings
from collections import namedtuple
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._errors import ModelError
from ...models.model import Model
from .branches import every_path
from .copies import copy_with_helpers
from .nodes import TraceError, common_kind, in_order, uncollected
from .program import Program, flatten, interpret
from .stand_ins import for_symbols
from .symbols import Symbol, Table, flag_bad_indices, lift, vector

Array = NDArray[Any]
#: Maps a scenario [k, ...] and normals [dim, ...] to results [output, ...].
ArrayFunction = Callable[[Array, Array], Array]

MIXES_SAMPLES = "its results change when samples are taken together"
QUANTILE_FUNCTIONS = {"ppf", "isf", "icdf", "stdtrit", "gammaincinv", "betaincinv"}


@functools.cache
def _params_class(names: tuple[str, ...]) -> Any:
    return namedtuple("Params", names)


class ModelFunction:
    """A model's `inner` or `outer`, checked, with the ways there are to run it.

    Both are treated as functions of a scenario and normals; the scenario of `outer` is empty.
    """

    def __init__(self, model: Model, name: str, scenarios: Array):
        """Check the function on `scenarios`, an array [k, 7]."""
        self.name = name
        self.function = getattr(model, name)
        self.dim = getattr(model, f"{name}_dim")
        self.kind = np.dtype(model.dtype if name == "inner" else "float64")
        self.params = _params_class(tuple(model.params))(**model.params)
        self.tables = self.params._make(
            x.view(Table) if isinstance(x, np.ndarray) else x for x in self.params
        )
        self.width = len(scenarios)
        #: A trace computes every way through the branches for every sample.
        self.most_paths = 8
        #: Its trace, once `traced` has found one.
        self.program, self.constants = Program((), ()), np.empty(0)
        #: Why a way of running it cannot be used, by the way's name.
        self.obstacles: dict[str, str] = {}

        self._scenarios = scenarios
        few = self.dim > 256  # Each point of a long loop takes a while.
        self.probe = self._points(7, 1 if few else 3, width=1)
        with np.errstate(all="ignore"):
            meaning, self.expected = self._meaning()
            self._checks = [(self.probe, self.expected)]
            # Another shape, and far enough out to reach rare payoffs; a model may refuse that.
            with contextlib.suppress(Exception):
                far = self._points(*(5, 2) if few else (5, 4), width=2.5)
                self._checks = [*self._checks[few:], (far, meaning(*far))]

    def __call__(self, y: Array, z: Array, way: ArrayFunction | None = None) -> Array:
        """Evaluate on arrays, in the given way or else the first that works."""
        with np.errstate(all="ignore"):
            try:
                return (way or self._on_arrays)(y, z)
            except ModelError:
                raise
            except Exception as error:
                raise self._failure(error) from error

    @functools.cached_property
    def _on_arrays(self) -> ArrayFunction:
        if self.direct and self.traced:
            # A trace cannot mix samples, and with both fast, far more points can be compared.
            many = self._points(7, max(2**14 // self.dim // 7, 2), width=2.5)
            with contextlib.suppress(Exception):
                if self._close(self.direct(*many), self.traced(*many)):
                    return self.direct
        return self.traced or self.direct or self.compiled or self._one_by_one

    @functools.cached_property
    def direct(self) -> ArrayFunction | None:
        """The function itself, if it happens to work on whole arrays."""
        y, z = self._points(5, 4, width=1)
        spoiled = z.copy()
        spoiled.reshape(self.dim, -1)[:, 0] = np.nan
        # A NaN in one sample shows up in the others if the function mixes them.
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            before, after = self._all_at_once(y, z), self._all_at_once(y, spoiled)
            if (np.isnan(after) & ~np.isnan(before)).reshape(len(after), -1)[:, 1:].any():
                self.obstacles["direct"] = MIXES_SAMPLES
                return None
        return self.if_it_agrees("direct", lambda: self._all_at_once)

    @functools.cached_property
    def traced(self) -> ArrayFunction | None:
        """Its trace run by NumPy, if it can be traced. Such a function can also be fused."""

        @uncollected()
        def build(most_paths: int) -> ArrayFunction:
            function = self.function
            if most_paths > 1:
                function = copy_with_helpers(function, replace=for_symbols)
            y = vector(Symbol("scenario", self.kind, value=i) for i in range(self.width))
            z = vector(Symbol("argument", self.kind, value=i) for i in range(self.dim))
            results = every_path(lambda: self._trace(function, y.copy(), z.copy()), most_paths)
            self._outputs = tuple(flag_bad_indices(lift(x, self.kind)) for x in results)
            program, constants = flatten(self._outputs)
            self.program, self.constants = program, constants
            return lambda y, z: self._stack(interpret(program, constants, y, list(z)), z)

        as_written = self.if_it_agrees("traced", lambda: build(1))
        return as_written or self.if_it_agrees("traced", lambda: build(self.most_paths))

    @functools.cached_property
    def compiled(self) -> ArrayFunction | None:
        """A Numba loop around the function as written, for code that branches."""
        from .scalar_loop import compile_as_written  # Importing Numba takes a while.

        outputs = len(self.expected) if self.name == "outer" else None
        return self.if_it_agrees(
            "compiled", lambda: compile_as_written(self.function, self.params, outputs)
        )

    def trace(self, normals: list[Symbol]) -> Symbol:
        """Return a copy of the trace of `inner` that reads the given normals."""
        copies: dict[int, Symbol] = {}
        for node in in_order(self._outputs):
            args = tuple([copies[id(arg)] for arg in node.args])
            copies[id(node)] = (
                normals[node.value].astype(self.kind)
                if node.op == "argument"
                else Symbol(node.op, node.kind, args, node.value)
            )
        return copies[id(self._outputs[0])]

    def advice(self) -> str:
        """Return a sentence on how to make the function traceable, if there is one to give."""
        names: set[str] = set()

        def note(value: Any) -> Any:
            if isinstance(value, types.FunctionType):
                names.update(value.__code__.co_names)
            if isinstance(value, types.MethodType | np.ufunc):
                names.add(value.__name__)
            return value

        with contextlib.suppress(Exception):
            copy_with_helpers(self.function, replace=note)
        advice = " To draw from a distribution, use mlmc_core.from_normal in place of its ppf."
        return advice if names & QUANTILE_FUNCTIONS else ""

    def _trace(self, function: Callable[..., Any], y: Any, z: Any) -> list[Any]:
        results = self._results(function, y, z, self.tables)
        results = [x.item() if isinstance(x, np.ndarray) else x for x in results]
        common_kind(tuple(results))
        return results

    def _results(self, function: Callable[..., Any], y: Any, z: Any, params: Any) -> list[Any]:
        if self.name == "inner":
            return [function(y, z, params)]
        return list(_leaves(function(z, params), z.ndim - 1))

    def _stack(self, results: list[Any], z: Array) -> Array:
        for x in map(np.asarray, results):
            if x.dtype.kind not in "biuf":
                found = "None" if x.shape == () and x.item() is None else f"type {x.dtype}"
                raise ModelError(f"{self.name} must return real numbers, but returned {found}")
            if x.ndim not in (0, z.ndim - 1):
                raise ModelError(
                    f"{self.name} returned the wrong shape: {x.shape} in place of one number"
                )
        return np.array([np.broadcast_to(x, z.shape[1:]) for x in results], dtype=np.float64)

    def _all_at_once(self, y: Array, z: Array) -> Array:
        # Copies, so that a function which updates its inputs in place does no harm.
        y = np.broadcast_to(y, (len(y), *z.shape[1:])).astype(self.kind) if len(y) else y
        return self._stack(self._results(self.function, y, z.astype(self.kind), self.params), z)

    def _one_by_one(self, y: Array, z: Array) -> Array:
        shape = z.shape[1:]
        y = np.broadcast_to(y, (len(y), *shape)) if len(y) else np.empty((0, *shape))
        results = [self._all_at_once(y[:, *i], z[:, *i]) for i in np.ndindex(shape)]
        return np.array(results).T.reshape(-1, *shape)

    def _points(self, scenarios: int, samples: int, width: float) -> tuple[Array, Array]:
        z = np.random.default_rng(0).standard_normal((self.dim, scenarios, samples))
        z = np.clip(width * z, -5, 5)
        if self.name == "outer":
            return np.empty((0, scenarios * samples)), z.reshape(self.dim, -1)
        return self._scenarios[:, :scenarios, None], z

    def _meaning(self) -> tuple[ArrayFunction, Array]:
        try:
            evaluate = self._one_by_one
            values = evaluate(*self.probe)
        except ModelError:
            raise
        except Exception as error:
            try:  # Code such as x[x < 0] = 0 works on arrays only.
                evaluate = self._all_at_once
                values = evaluate(*self.probe)
            except Exception:
                raise self._failure(error) from error
        if not len(values):
            raise ModelError("outer returned an empty scenario")
        if not np.array_equal(values, evaluate(*self.probe), equal_nan=True):
            raise ModelError(
                f"{self.name} gave two results for the same input; "
                "take all randomness from the normals that it is given"
            )
        return evaluate, values

    def if_it_agrees(self, way: str, build: Callable[[], ArrayFunction]) -> ArrayFunction | None:
        """Build one way to run the function; if it fails the check, note why and return None."""
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                function = build()
                if all(self._close(function(*at), expected) for at, expected in self._checks):
                    return function
        except Exception as error:
            lines = [line for line in str(error).splitlines() if line.strip()] or [repr(error)]
            plain = isinstance(error, TraceError)
            self.obstacles[way] = lines[0] if plain else " ".join(lines[:2])[:200]
            return None
        self.obstacles[way] = MIXES_SAMPLES
        return None

    def _close(self, values: Array, expected: Array) -> bool:
        """Compare each output on its own scale."""
        for ours, theirs in zip(values, expected, strict=True):
            finite = theirs[np.isfinite(theirs)]
            spread = np.ptp(finite) if finite.size else 0
            rounding = 100 * np.finfo(self.kind).eps
            if not np.allclose(ours, theirs, rounding, 1e-4 * spread, equal_nan=True):
                return False
        return values.shape == expected.shape

    def _failure(self, error: Exception) -> ModelError:
        if not isinstance(error, IndexError):
            return ModelError(f"{self.name} raised {type(error).__name__}: {error}")
        sizes = f"{self.name}_dim is {self.dim}"
        if self.name == "inner":
            sizes += f" and the scenario has length {self.width}"
        return ModelError(f"{self.name} reads past the end of an array ({error}); {sizes}")


def _leaves(result: Any, batch_axes: int) -> Iterator[Any]:
    """Yield the numbers of a scenario, which may be one number, a tuple or an array."""
    if isinstance(result, tuple | list) or getattr(result, "ndim", 0) > batch_axes:
        for item in result:
            if getattr(item, "ndim", 0) > batch_axes or isinstance(item, tuple | list):
                raise ModelError(
                    "outer returned the wrong shape: a scenario is a flat tuple of numbers"
                )
            yield item
    else:
        yield result
