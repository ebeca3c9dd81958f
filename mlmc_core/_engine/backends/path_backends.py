"""The back ends of a `Stepped` model. Scenarios, samples and surveys all go through `walk`."""

import contextlib
import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._errors import ModelError
from ..compiler.kernels import Kernel, Word
from ..compiler.llvm import LANES, compile_loop, room_for_words
from ..compiler.meaning import shown
from ..paths.functions import PathFunction
from ..paths.machines import Arrays, Recorder
from ..paths.routes import INNER, OUTER, Route
from ..paths.stepped import Stepped
from ..streams.philox import Key, Stream
from ..streams.sobol import INNER_DIMS
from .base import Floats, Scenarios, Shape
from .cupy_backend import CupyBackend
from .numba_backend import NumbaBackend
from .numpy_backend import NumpyBackend

Numbers = NDArray[np.uint64]


class NumpyPaths(NumpyBackend):
    """Walks paths on arrays. Its subclasses `play` them as tapes, where they can be traced."""

    model: Stepped
    #: Paths that are walked together: enough to pay for Python's overhead, few enough for a cache.
    tile = 2**13
    play: Any = None

    def draw(self, stream: Stream, numbers: Numbers, normals: Floats) -> Scenarios:
        """Walk a range of scenarios to the horizon, given their leading `normals`."""
        route = Route(OUTER, self.model.outer_steps, 1, len(normals))
        if not np.isfinite(states := self.to_horizon(route, stream, numbers, normals)).all():
            raise ModelError("a path reached NaN or infinity before the horizon")
        return Scenarios(numbers, np.ascontiguousarray(states.T))

    def samples(self, scenarios: Scenarios, stream: Stream, first: int, count: int) -> Floats:
        """Return X as [scenario, sample]."""
        steps, weight = self.model.inner_steps, self.model.weight
        route = Route(INNER, steps, 2 if weight else 1, INNER_DIMS, weight)
        where = stream, scenarios.numbers, scenarios.values.T, first, count
        return np.asarray(self.to_maturity(route, *where)[0])

    def to_horizon(self, route: Route, stream: Stream, numbers: Numbers, normals: Floats) -> Floats:
        """Return a route's results [result, scenario]."""
        start, addresses = self.model.equation.model.start, stream.addresses(numbers)
        tiles = (slice(at, at + self.tile) for at in range(0, len(numbers), self.tile))
        rows = ([0.0, addresses[i].view(float), *normals[:, i], *start] for i in tiles)
        return np.hstack([self.walk(route, stream.key, these) for these in rows])

    def to_maturity(
        self, route: Route, stream: Stream, numbers: Numbers, y: Floats, first: int, count: int
    ) -> Floats:
        """Return a route's results [result, ..., scenario, sample], from y [k, ..., scenario]."""
        lanes = np.arange(first, first + count, dtype=np.uint64).view(float)
        addresses = stream.addresses(numbers)[:, None].view(float)
        normals = self.normals(stream, numbers, first, count)
        return self.walk(route, stream.key, [lanes, addresses, *normals, *y[..., None]])

    def walk(self, route: Route, key: Key, inputs: list[Any]) -> Floats:
        """Run a route on rows that broadcast against each other; see `paths.machines`."""
        self.stop_if_cancelled()
        started, equation = time.thread_time(), self.model.equation
        shape = np.broadcast(*inputs[:3], inputs[-1]).shape
        rows = np.empty((len(inputs), *shape))
        for row, values in zip(rows, inputs, strict=True):
            row[...] = values
        rows = rows.reshape(len(rows), -1)
        if self._plays:
            results: Floats = self.play(*equation.kernel(route), key, rows)
        else:
            results = Arrays(rows, key, self._evaluate).run(route, equation)
        seconds = time.thread_time() - started
        # The paths that end furthest out have taken the rarest branches, and decide a tail.
        with self.spot_check.due(route.part, results[0].max(), route, seconds) as due:
            if due:
                self._replay(route, key, rows, results)
        return results.reshape(-1, *shape)

    @property
    def _plays(self) -> bool:
        return bool(self.play) and all(f.traced for f in self.model.equation.functions)

    def _evaluate(self, function: PathFunction, y: Floats, z: Floats) -> Floats:
        self.stop_if_cancelled()
        return function(y, z)

    def _replay(self, route: Route, key: Key, rows: Floats, results: Floats) -> None:
        """Walk two paths again by plain calls, and look into any difference."""
        ends = np.unique([f(results[:4], axis=1) for f in (np.argmax, np.argmin)])
        chosen, equation = np.random.default_rng(key).permutation(ends)[:2], self.model.equation
        two, rounding = rows.take(chosen, axis=1), 1e-5 * np.abs(results).max(axis=1, keepdims=True)
        with contextlib.suppress(ModelError):  # A plain call may raise where the kernel gives NaN.
            plain = Arrays(two, key, lambda f, y, z: f(y, z, f.meaning.one_by_one))
            if (np.abs(plain.run(route, equation) - results[:, chosen]) <= rounding).all():
                return

        # Rounding can grow along a path, or take it across a barrier. So judge each call by itself.
        def judged(function: PathFunction, y: Floats, z: Floats) -> Floats:
            values = self._one_call(function, y, z) if plays else self._evaluate(function, y, z)
            if fault := function.meaning.fault(values[:, some], y[:, some], z[:, some], 2):
                raise function.unlike_itself(self.name, fault, not function.traced)
            return values

        # A function that is not traced may mix paths, which shows only among the same ones.
        plays, alone = self._plays, all(f.traced for f in equation.functions)
        some = slice(None) if alone else chosen
        Arrays(two if alone else rows, key, judged).run(route, equation)

    def _one_call(self, function: PathFunction, y: Floats, z: Floats) -> Floats:
        width, recorder = self.inner.width, Recorder(self.inner.width + len(z))
        x, other = recorder.inputs[:width], recorder.inputs[width:]
        results = recorder.call(function, x, other, *y[width:, 0].tolist())
        kernel = recorder.kernel(results, dict(self.model.equation.bodies))
        return np.asarray(
            self.play(kernel, len(results), (0, 0), np.vstack([z[:1], z[:1], y[:width], z]))
        )

    def _functions(self) -> tuple[Any, Any]:
        return None, Shape(len(self.model.equation.model.start), INNER_DIMS)

    def _check(self, *batch: Any) -> None:
        """Do nothing, as `walk` has looked at the paths themselves."""

    def _explain(self, scenario: Scenarios) -> None:
        raise ModelError(
            f"a path from the state {shown(scenario.values[0])} at the horizon, or its loss, "
            "reached NaN or infinity (or a computed index was out of range)"
        )


class NumbaPaths(NumpyPaths, NumbaBackend):
    """Plays tapes in a vector loop."""

    def play(self, kernel: Kernel, results: int, key: Key, rows: Floats) -> Floats:
        """Run a kernel on some rows, and return its results."""
        (program, constants), count = kernel, rows.shape[1]
        if count % LANES:
            rows = np.pad(rows, [(0, 0), (0, -count % LANES)], "edge")
        out, words = np.empty((results, rows.shape[1])), np.empty(room_for_words(program), np.int64)
        words[[Word.KEY0, Word.KEY1]] = key
        compile_loop(program, add_up=False)(0, count, words, rows, constants, out)
        return out[:, :count]


class CupyPaths(NumpyPaths, CupyBackend):
    """Plays tapes on the GPU, one path to a thread."""

    name, tile, chunk_normals = "cupy", 2**17, 2**28
    normals = CupyBackend.normals

    def prepare(self, quasi: bool = False) -> None:
        """Say if this machine has no GPU."""
        self.device.pinned()

    def play(self, kernel: Kernel, results: int, key: Key, rows: Floats) -> Floats:
        """Run a kernel on some rows, and return its results."""
        (program, constants), device = kernel, self.device
        with device.pinned():
            code, constants = device.kernel("paths", program), device.upload(constants)
            each = 8 * (len(rows) + results) * 2 * self.most_threads
            room, parts = max(device.free_bytes() // each, 1), []
            for some in np.split(rows, range(room, rows.shape[1], room), axis=1):
                out = device.cupy.empty((results, some.shape[1]), np.float64)
                device.launch(code, some.shape[1], *key, device.upload(some), constants, out)
                parts.append(device.cupy.asnumpy(out))
        return np.hstack(parts)


PATH_BACKENDS = {kind.name: kind for kind in (NumpyPaths, NumbaPaths, CupyPaths)}
