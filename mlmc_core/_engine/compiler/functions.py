"""Run a model's one-sample functions on whole arrays, and say what is wrong with a bad one.

What a function means is what it returns for a single sample. Each faster way to run it is used
only if it gives the same numbers, far out in every direction too; see `meaning`.
"""

import contextlib
import functools
import textwrap
import types
import warnings
from collections import namedtuple
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._errors import ModelError, SlowModelWarning, warn
from ...models.model import Model
from .branches import every_path
from .copies import copy_with_helpers
from .meaning import Array, ArrayFunction, Meaning, far_out
from .nodes import TraceError, common_kind, in_order, uncollected
from .program import Program, flatten, interpret
from .stand_ins import for_symbols
from .symbols import Symbol, Table, flag_bad_indices, lift, vector, with_room_for_symbols
from .ties import keep_ties

MIXES_SAMPLES = "its results change when samples are taken together"
QUANTILE_FUNCTIONS = {"ppf", "isf", "icdf", "stdtrit", "gammaincinv", "betaincinv"}
RANDOM_FUNCTIONS = set("random rand rvs uniform poisson binomial exponential choice".split())
#: Parameters with more entries than this are never turned into arrays of objects.
LARGE_TABLE = 2**12


@functools.cache
def _params_class(names: tuple[str, ...]) -> Any:
    return namedtuple("Params", names)


class ModelFunction:
    """A model's `inner` or `outer`, checked, with the ways there are to run it.

    Both are treated as functions of a scenario and normals; the scenario of `outer` is empty.
    """

    #: A trace computes every way through the branches for every sample.
    most_paths = 8

    def __init__(self, model: Model, name: str, scenarios: Array):
        """Check the function on `scenarios` [k, m]: seven ordinary ones, and then any far out."""
        kind = np.dtype(model.dtype if name == "inner" else "float64")
        meaning = Meaning(model, name, kind, _params_class(tuple(model.params)))
        meaning.sizes = f"{name}_dim is {(dim := getattr(model, f'{name}_dim'))}"
        if name == "inner":
            meaning.sizes += f" and the scenario has length {len(scenarios)}"
            meaning.columns = list(getattr(model.table and model.table.rows, "columns", ()))
        self._examine(meaning, dim, scenarios)

    def _examine(self, meaning: Meaning, dim: int, scenarios: Array) -> None:
        self.meaning, self.name, self.function = meaning, meaning.name, meaning.function
        self.dim, self.kind, self.params = dim, meaning.kind, meaning.params
        self.scenarios, self.width = scenarios, len(scenarios)
        self._for_symbols = functools.cache(self._copy_for_symbols)
        #: Its trace, once `traced` has found one.
        self.program, self.constants = Program((), ()), np.empty(0)
        #: Why a way of running it cannot be used, by the way's name.
        self.obstacles: dict[str, str] = {}
        #: The ways among them that ran, but gave other numbers than the function.
        self.wrong: set[str] = set()

        samples = 1 if self.dim > 256 else 3  # Each point of a long loop takes a while.
        self.probe = self._points(np.random.default_rng(0).normal(size=(self.dim, 7, samples)))
        # Randomness of its own may show only once in a while, as a jump does.
        repeats = max(8000 // max(dim, 8), 1) if self._names & RANDOM_FUNCTIONS else 1
        with meaning.explained():
            self.expected = meaning.learn(*self.probe, scenarios, repeats)

    @property
    def affordable(self) -> int:
        """How many plain calls take about 10 ms. Not timed, as it can decide how the model runs."""
        return int(np.clip(2**15 // max(len(self.program.steps) or 512, 8 * self.dim), 10, 256))

    def __call__(self, y: Array, z: Array, way: ArrayFunction | None = None) -> Array:
        """Evaluate on arrays, in the given way or else the first that works."""
        with self.meaning.explained():
            return (way or self.on_arrays)(y, z)

    @functools.cached_property
    def on_arrays(self) -> ArrayFunction:
        """The first way to run it on NumPy's arrays that is right."""
        return self.direct or self.traced or self.compiled or self.meaning.one_by_one

    @functools.cached_property
    def direct(self) -> ArrayFunction | None:
        """The function itself, if it happens to work on whole arrays."""
        y, z = self._points(np.random.default_rng(0).normal(size=(self.dim, 5, 4)))
        spoiled = z.copy()
        spoiled.reshape(self.dim, -1)[:, 0] = np.nan
        # A NaN in one sample shows up in the others if the function mixes them.
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            before, after = self.meaning.all_at_once(y, z), self.meaning.all_at_once(y, spoiled)
            if (np.isnan(after) & ~np.isnan(before)).reshape(len(after), -1)[:, 1:].any():
                self.obstacles["direct"] = MIXES_SAMPLES
                return None
        return self.if_it_agrees("direct", lambda: self.meaning.all_at_once)

    @functools.cached_property
    def traced(self) -> ArrayFunction | None:
        """Its trace run by NumPy, if it can be traced. Such a function can also be fused."""
        return self.if_it_agrees("traced", self._trace)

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
        advice = " To draw from a distribution, use mlmc_core.from_normal in place of its ppf."
        return advice if self._names & QUANTILE_FUNCTIONS else ""

    def unlike_itself(self, backend: str, fault: str, on_arrays: bool = False) -> ModelError:
        """Return the error for a `fault` that is found during a run."""
        cure = "Write that case in another way, or try another back end"
        if on_arrays:
            cure = "It may mix samples, as np.any or np.max without an axis does; use np.where"
        what = f"{self.name} on the {backend} back end is not the function as written"
        return ModelError(f"{what}: {fault}. {cure}")

    def warn_if_slow(self) -> None:
        """Say that the function cannot be compiled, and why."""
        pace = "" if self.direct else ", one sample at a time"
        also = f", and {why}" if (why := self.obstacles.get("compiled")) else ""
        warn(
            f"The model runs on the slower NumPy back end{pace}. Its {self.name} cannot be "
            f"compiled: {self.obstacles['traced']}{also}.{self.advice()}",
            SlowModelWarning,
        )

    def not_for_the_gpu(self) -> ModelError:
        """Return the error for a function that cannot be traced."""
        arrays = f" On CuPy's arrays: {why}" if (why := self.obstacles.get("device")) else ""
        return ModelError(
            f"{self.name} cannot run on the GPU: {self.obstacles['traced']}. "
            f"Use backend='numba'.{self.advice()}{arrays}"
        )

    def warn_if_wrong(self) -> None:
        """Say so if a compiled form was dropped for giving other numbers than the function."""
        if ways := sorted(self.wrong & {"traced", "compiled"}):
            why = self.obstacles[ways[-1]]
            warn(
                f"{self.name} runs in a slower way, as its fast form is wrong: {why}",
                SlowModelWarning,
            )

    def if_it_agrees(self, way: str, build: Callable[[], ArrayFunction]) -> ArrayFunction | None:
        """Build one way to run the function; if it fails the check, note why and return None."""
        # Where the function on arrays and its trace differ, one of them is wrong.
        rival = self.traced if way == "direct" else self.meaning.vectorised
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                function = build()
                fault = self._fault(function, rival, way == "traced")
        except Exception as error:
            self.obstacles[way] = _in_short(error, way)
            return None
        if fault:
            self.obstacles[way] = fault
            self.wrong.add(way)
        return None if fault else function

    @functools.cached_property
    def _names(self) -> set[str]:
        """The names that the function and its helpers use."""
        names: set[str] = set()

        def note(value: Any) -> Any:
            if isinstance(value, types.FunctionType):
                names.update(value.__code__.co_names)
            if isinstance(value, types.MethodType | np.ufunc):
                names.add(value.__name__)
            return value

        with contextlib.suppress(Exception):
            copy_with_helpers(self.function, replace=note)
        return names

    def _fault(self, function: ArrayFunction, rival: Any, traced: bool) -> str | None:
        scenarios = min(self.scenarios.shape[1], max(2**12 // self.dim, 10))
        samples = max(2**13 // self.dim // scenarios, 2)
        z = far_out(self.dim, scenarios * samples)
        z = np.random.default_rng(0).permutation(z, axis=1).reshape(self.dim, scenarios, samples)
        at, calls = self._points(z), self.affordable
        # Another shape first, so that no parameter can broadcast against the batch by chance.
        if not traced and (fault := self.meaning.fault(function(*self.probe), *self.probe, 21)):
            return fault
        try:
            values = function(*at)
        except Exception:  # A model may refuse to go that far out.
            at, values = self.probe, function(*self.probe)
        return self.meaning.fault(values, *at, calls, rival)

    def _trace(self) -> ArrayFunction:
        self._outputs, self.program, self.constants = self._record(
            [Symbol("scenario", self.kind, value=i) for i in range(self.width)],
            [Symbol("argument", self.kind, value=i) for i in range(self.dim)],
        )
        program, constants = self.program, self.constants
        return lambda y, z: self.meaning.stack(interpret(program, constants, y, list(z)), z)

    @uncollected()
    def _record(self, y: list[Any], z: list[Any]) -> tuple[tuple[Symbol, ...], Program, Array]:
        """Call it on symbols. Return its outputs, and their program with its constants."""

        def run(roomy: bool) -> list[Any]:
            results = self.meaning.results(vector(y), vector(z), *self._for_symbols(roomy))
            results = [x.item() if isinstance(x, np.ndarray) else x for x in results]
            common_kind(tuple(results))
            return results

        try:
            results = every_path(lambda: run(roomy=False), self.most_paths)
        except Exception as error:
            try:  # Code such as x = np.zeros(3); x += z needs arrays that can take symbols.
                results = every_path(lambda: run(roomy=True), self.most_paths)
            except Exception:
                raise error from None
        outputs = tuple(flag_bad_indices(lift(x, self.kind)) for x in results)
        return outputs, *flatten(outputs, mark=keep_ties)

    def _copy_for_symbols(self, roomy: bool) -> tuple[Any, Any]:
        function = self.function
        with contextlib.suppress(ValueError):  # A closure with an empty cell cannot be copied.
            function = copy_with_helpers(function, replace=lambda x: self._stand_in(x, roomy))
        params = {name: _for_tracing(x, roomy) for name, x in self.meaning.model.params.items()}
        return function, type(self.params)(**params)

    def _stand_in(self, value: Any, roomy: bool) -> Any:
        return for_symbols(value, roomy)

    def _points(self, z: Array) -> tuple[Array, Array]:
        """Return scenarios for normals [dim, scenario, sample], and these as a run has them."""
        if self.name == "outer":
            return np.empty((0, z[0].size)), z.reshape(self.dim, -1)
        return self.scenarios[:, : z.shape[1], None], z.astype(np.float32).astype(float)


def _in_short(error: BaseException, way: str) -> str:
    """Say why a way of running a function failed, in a clause."""
    error = error.__cause__ or error if isinstance(error, ModelError) else error
    if isinstance(error, TraceError):
        return str(error).strip().partition("\n")[0]
    if way == "compiled":  # Numba's errors run to pages, about its internals.
        return "it uses what Numba lacks"
    return f"it does what only plain numbers allow ({textwrap.shorten(str(error), 100)})"


def _for_tracing(parameter: Any, roomy: bool) -> Any:
    if not isinstance(parameter, np.ndarray):
        return parameter
    table = parameter.view(Table)
    table.flags.writeable = False  # A pickle may have lost the flag.
    return with_room_for_symbols(table) if roomy and table.size <= LARGE_TABLE else table
