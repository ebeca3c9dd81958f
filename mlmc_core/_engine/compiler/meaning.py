"""Call a model's function as it is written, and judge other ways of running it by that."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._errors import ModelError

Array = NDArray[Any]
#: Maps a scenario [k, ...] and normals [dim, ...] to results [output, ...].
ArrayFunction = Callable[[Array, Array], Array]

#: A difference passes for rounding up to this share of a value's distance from the usual ones.
ROUNDING = {"float64": 1e-4, "float32": 1e-3}
#: Or up to this share of the scenario's size: a hedged loss has the rounding of its parts.
CANCELLATION = {"float64": 1e-10, "float32": 1e-5}
#: Shifts of the inputs, from one rounding of a float32 to more than two generators differ by.
NUDGES = (1e-7, 1e-6, 1e-6, 1e-5, 1e-5, 1e-5)
#: A larger difference passes if some such shift moves the function by this share of it.
SENSITIVE = 0.1
#: The arguments of each function but a step.
CALLS = {"inner": "y, z, p", "outer": "u, p", "loss": "y, x, p"}


class Meaning:
    """A model's `inner` or `outer`, on plain numbers. The scenario of `outer` is empty."""

    #: For messages: where its randomness must come from, the lengths of its arguments, and the
    #: names of the columns of any table that they come from.
    randomness = "the normals that it is given"
    sizes = ""
    columns: Sequence[Any] = ()

    def __init__(self, model: Any, name: str, kind: np.dtype[Any], params_class: Any):
        self.model, self.name, self.kind = model, name, kind
        self.function, self.params = getattr(model, name), params_class(**model.params)
        self._needs_arrays = False
        #: `all_at_once`, unless it is wrong even at ordinary points.
        self.vectorised: ArrayFunction | None = None

    @contextlib.contextmanager
    def explained(self) -> Iterator[None]:
        """Turn whatever the function raises into a `ModelError` that says what to change."""
        try:
            with np.errstate(all="ignore"):
                yield
        except ModelError:
            raise
        except Exception as error:
            problem = f"raised {type(error).__name__}: {error}"
            by_name = "valid indices" in str(error) or "has no attribute" in str(error)
            if self.columns and by_name and "'Params'" not in str(error):
                places = ", ".join(f"y[{i}] is {x!r}" for i, x in enumerate(self.columns[:6]))
                problem += f". A Model reads a table's columns by position, not by name: {places}"
            elif isinstance(error, IndexError) and not by_name:
                problem = f"reads past the end of an array ({error}); {self.sizes}"
            elif isinstance(error, TypeError | AttributeError):
                names = ", ".join(f"p.{name}" for name in self.model.params) or "nothing"
                call = CALLS.get(self.name, "x, t, dt, dw, p")
                problem += f". It is called as {self.name}({call}), with {names} in p"
            raise ModelError(f"{self.name} {problem}") from error

    def learn(self, y: Array, z: Array, scenarios: Array, repeats: int) -> Array:
        """Return the values at ordinary points, and note their size; or raise, if it has none."""
        with np.errstate(all="ignore"):
            evaluate = self.one_by_one
            try:
                values = evaluate(y, z)
            except ModelError:
                raise
            except Exception as error:
                try:  # Code such as x[x < 0] = 0 works on arrays only.
                    evaluate, self._needs_arrays = self.all_at_once, True
                    values = evaluate(y, z)
                except Exception:
                    raise error from None
            if not len(values):
                raise ModelError("outer returned an empty scenario")
            if not all(np.array_equal(values, evaluate(y, z), True) for _ in range(repeats)):
                raise ModelError(
                    f"{self.name} gave two results for the same input. Take all randomness from "
                    f"{self.randomness}. Code that draws its own random numbers can be a "
                    "mlmc_core.Simulator"
                )
        # Quartiles, so that one wild value does not hide errors in all the others.
        finite = np.where(np.isfinite(values), values, 0).reshape(len(values), -1)
        low, self._middle, high = np.sort(finite)[:, finite.shape[1] * np.arange(1, 4) // 4].T
        self._spread = high - low
        self._floor = CANCELLATION[self.kind.name] * (1 + np.abs(y).max(initial=0))
        #: The entries of a scenario that vary continuously. In the others a tie is no accident.
        self._continuous = np.array([2 * len(set(row)) > len(row) for row in scenarios], bool)
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            together = self.all_at_once(y, z).reshape(finite.shape)
            if not self._excess(together.T, values.reshape(finite.shape).T, 0).any():
                self.vectorised = self.all_at_once
        return values

    def results(self, y: Any, z: Any, function: Any, params: Any) -> list[Any]:
        """Call the function, or a copy of it, and list its outputs."""
        if self.name == "inner":
            return [function(y, z, params)]
        return list(_leaves(function(z, params), z.ndim - 1))

    def stack(self, results: list[Any], z: Array) -> Array:
        """Check the outputs for normals `z`, and return them as [output, ...]."""
        for x in map(np.asarray, results):
            if x.dtype.kind not in "biuf":
                found = "None" if x.shape == () and x.item() is None else f"type {x.dtype}"
                raise ModelError(f"{self.name} must return real numbers, but returned {found}")
            if x.ndim not in (0, z.ndim - 1):
                raise ModelError(
                    f"{self.name} returned the wrong shape: {x.shape} in place of one number. "
                    "Its arguments are vectors, so pick their entries, as in z[0]"
                )
        return np.array([np.broadcast_to(x, z.shape[1:]) for x in results], dtype=np.float64)

    def all_at_once(self, y: Array, z: Array) -> Array:
        """Call it on whole arrays, which is wrong if it mixes the samples, as np.sum(z) does."""
        # Copies, so that a function which updates its inputs in place does no harm.
        y = np.broadcast_to(y, (len(y), *z.shape[1:])).astype(self.kind) if len(y) else y
        return self.stack(self.results(y, z.astype(self.kind), self.function, self.params), z)

    def one_by_one(self, y: Array, z: Array) -> Array:
        """Call it for each sample."""
        rows = [self._call(*point) for point in zip(*self._rows(y, z), strict=True)]
        return np.array(rows, float).T.reshape(-1, *z.shape[1:])

    def fault(
        self, values: Array, y: Array, z: Array, calls: int, rival: Any = None, centre: float = 0.0
    ) -> str | None:
        """Describe a point where `values` [output, ...] are not the function's, if one is found.

        Only about `calls` points are tried: those with extreme values, those at which a `rival`
        way differs, and some from each scenario. The values were rounded about `centre`.
        """
        if values.shape != (len(self._middle), *z.shape[1:]):
            return "it returns another number of values for many samples than for one"
        values = values.reshape(len(values), -1).T
        with np.errstate(all="ignore"):
            far = np.nan_to_num((values - self._middle) / (self._spread + self._floor), nan=np.inf)
            chosen = [far.max(axis=1).argmax(), far.min(axis=1).argmin()]
            with contextlib.suppress(Exception):  # It may be None, or fail here.
                other = rival(y, z).reshape(values.shape[::-1]).T
                differ = np.flatnonzero(self._excess(values, other, centre).any(axis=1))
                chosen += list(differ[:: max(4 * len(differ) // calls, 1)])
            order = np.arange(len(values)).reshape(z.shape[1], -1).T.ravel()
            chosen = list(dict.fromkeys([*chosen, *order[:calls].tolist()]))[:calls]
            where: Any = np.s_[:, *np.unravel_index(chosen, z.shape[1:])]
            y = np.broadcast_to(y, (len(y), *z.shape[1:]))[where].T
            z, values = z[where].T, values[chosen]
            plain = self._plain(y, z, values)
            excess = self._excess(values, plain, centre)
            for i in np.argsort(-excess.max(axis=1))[: min(excess.any(axis=1).sum(), 8)]:
                if len(k := np.flatnonzero(excess[i] > self._wobble(y[i], z[i], plain[i]))):
                    inputs = (f"{n} = {shown(x)}" for n, x in self.inputs(y[i], z[i]).items())
                    both = f"it gives {values[i, k[0]]:.9g}, and a plain call {plain[i, k[0]]:.9g}"
                    return f"for {' and '.join(inputs)} {both}"
        return None

    def inputs(self, y: Array, z: Array) -> dict[str, Any]:
        """Name the arguments of one call."""
        return {"y": y, "z": z} if self.name == "inner" else {"u": z}

    def _rows(self, y: Array, z: Array) -> Iterator[Array]:
        for x in (np.broadcast_to(y, (len(y), *z.shape[1:])), z):
            yield x.reshape(len(x), z[0].size).T.astype(self.kind, order="C")

    def _call(self, y: Array, z: Array) -> Any:
        results = self.results(y, z, self.function, self.params)
        return results if all([isinstance(x, float) for x in results]) else self.stack(results, z)

    def _plain(self, y: Array, z: Array, otherwise: Array) -> Array:
        """Return the values [point, output]. Where the function raises, it contradicts nothing."""
        values = np.array(otherwise, float)
        for i, (a, b) in enumerate(zip(*self._rows(y.T, z.T), strict=True)):
            with contextlib.suppress(Exception):
                alone = self._needs_arrays
                values[i] = (
                    self.all_at_once(a[:, None], b[:, None])[:, 0] if alone else self._call(a, b)
                )
        return values

    def _excess(self, values: Array, plain: Array, centre: float) -> Array:
        """Return the differences that are too large for rounding, and zero for the others."""
        allowed = ROUNDING[self.kind.name] * (self._spread + np.abs(plain - self._middle))
        allowed += 100 * np.finfo(self.kind).eps * (np.abs(plain) + abs(centre)) + self._floor
        difference = np.fmin(np.abs(values - plain), np.finfo(float).max)
        either = np.isfinite(values) | np.isfinite(plain)  # NaN and infinity both end a run.
        return np.where(either & (difference > np.nan_to_num(allowed, posinf=0)), difference, 0)

    def _wobble(self, y: Array, z: Array, plain: Array) -> Array:
        """Return the error that rounding can explain: much, next to a jump that it may cross.

        A tie between numbers that take few values stays under these shifts, and is not excused.
        """
        random, size = np.random.default_rng(0), np.outer([1, -1], NUDGES).reshape(-1, 1)
        a, b = (np.tile(random.choice([-1, 1], (len(NUDGES), len(x))), (2, 1)) for x in (y, z))
        y = y * (1 + a * size * (self._continuous | (self.kind == np.float32)))
        near = self._plain(y, z + b * size * (1 + np.abs(z)), np.tile(plain, (len(size), 1)))
        edge = np.isfinite(near) != np.isfinite(plain)
        moved = np.where(edge, np.inf, np.nan_to_num(np.abs(near - plain)))
        return np.asarray(moved.max(axis=0) / SENSITIVE)


def far_out(dim: int, count: int) -> Array:
    """Return normals [dim, count]: in turn out along an axis, the diagonal, anywhere, or not."""
    random, k = np.random.default_rng(2), np.arange(count)
    z = random.standard_normal((dim, count))
    reach = random.uniform(2.5, 5, count) * (-1) ** (k // 4)
    reach[:8] = 5 * np.sign(reach[:8])
    z[k[::4] // 8 % dim, k[::4]] = reach[::4]
    z[:, 1::4] += reach[1::4] / dim**0.5
    z[:, 2::4] *= 2.5
    return np.clip(z, -5 + 0.1 * random.random(z.shape), 5 - 0.1 * random.random(z.shape))


def shown(x: Array) -> str:
    """Return a short vector with the digits to repeat a call, and a long one cut down."""
    return np.array2string(x.astype(float), 10**6, 9, separator=", ", threshold=12)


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
