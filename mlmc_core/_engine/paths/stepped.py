"""A `PathModel` checked and with its dates found, and then with its steps chosen."""

import functools
import threading
from typing import Any

import numpy as np

from ..._errors import ModelError
from ...models.model import Model
from ...models.paths import PathModel
from ..backends.base import Floats
from ..compiler.kernels import Kernel
from ..compiler.nodes import uncollected
from ..compiler.program import Program
from .dates import with_events
from .functions import PathFunction, PathMeaning
from .grid import grid
from .machines import Recorder
from .routes import INNER, OUTER, Route, leading_rows

#: The paths on which the functions are first tried, and their steps on each side of the horizon.
TRIAL_PATHS, TRIAL_STEPS = 16, 16


class Equation:
    """A model's checked functions, and the `dates` of the OUTER and the INNER part of a path."""

    def __init__(self, model: PathModel, dates: list[Floats] | None = None):
        self.model = model
        given = np.union1d(model.dates, [0, model.horizon, model.maturity])
        self.dates = dates or [given[given <= model.horizon], given[given >= model.horizon]]
        *self.steps, self.loss = self.functions = _tried(model)
        for part, step in enumerate([] if dates else self.steps):
            try:
                self.dates[part] = with_events(step, self.dates[part], model.maturity)
            except ModelError as error:
                if not step.traced or step.general:
                    raise
                # At some times it may do what cannot be traced. Then it runs as it is written.
                step.traced, step.obstacles["traced"] = None, str(error.__cause__)
                self.dates[part] = with_events(step, self.dates[part], model.maturity)
        self.bodies: dict[Program, int] = {}
        self._recording = threading.Lock()
        self._kernels = functools.lru_cache(maxsize=8)(self._record)

    def __reduce__(self) -> tuple[Any, ...]:
        return Equation, (self.model, self.dates)

    def count(self, part: int, steps: int, rungs: int = 1) -> int:
        """Return how many steps some rungs really take, which dates make more than `steps`."""
        each = len(grid(self.dates[part], 2)) - 1
        return sum(each * (steps >> rung) // 2 for rung in range(rungs))

    def kernel(self, route: Route) -> tuple[Kernel, int]:
        """Return the kernel for a route, and how many rows it writes."""
        with self._recording:
            return self._kernels(route)

    @uncollected()
    def _record(self, route: Route) -> tuple[Kernel, int]:
        recorder = Recorder(route.given + len(self.model.start))
        if not self.bodies:  # Have all that other routes will need, so as to compile once.
            Route(INNER, 8, 1, route.given).run(recorder, self, recorder.inputs)
            Route(OUTER, 8, 1, route.given).run(recorder, self, recorder.inputs)
            recorder.kernel([0], self.bodies)
            return self._record(route)
        results = route.run(recorder, self, recorder.inputs)
        return recorder.kernel(results, self.bodies), len(results)


class Stepped(Model):
    """Takes `outer_steps` to the horizon and `inner_steps` from there, or more between dates.

    With a `weight`, a sample is fine + weight * (fine - coarse), where the coarse path takes half
    as many steps along the same Brownian motion. The outer normals are the bridge's leading ones.
    """

    def __init__(self, equation: Equation, outer_steps: int, inner_steps: int, weight: float = 0.0):
        motions = equation.model.noise_dim
        self.equation, self.weight = equation, weight
        self.outer_steps, self.inner_steps = outer_steps, inner_steps
        self.outer_dim = min(leading_rows(motions), equation.count(OUTER, outer_steps)) * motions
        self.inner_dim = equation.count(INNER, inner_steps) * motions


def _tried(model: PathModel) -> list[PathFunction]:
    """Walk some paths by plain calls, and check each function on the arguments that it got."""
    rng, functions = np.random.default_rng(0), []
    # The first seven are ordinary. The rest are wide, to reach rare branches.
    widths = np.where(np.arange(TRIAL_PATHS) < 7, 1, 2)
    start = np.tile(np.array(model.start)[:, None], TRIAL_PATHS)
    ends = [start]
    first = "step" if model.outer_step is model.step else "outer_step"
    for name, t, end in ((first, 0, model.horizon), ("step", model.horizon, model.maturity)):
        meaning, dt, x, calls = PathMeaning(model, name), (end - t) / TRIAL_STEPS, ends[-1], []
        for i in range(TRIAL_STEPS):
            y = np.vstack([x, np.full((2, TRIAL_PATHS), [[t + i * dt], [dt]])])
            z = widths * rng.standard_normal((model.noise_dim, TRIAL_PATHS))
            calls.append(np.vstack([y, z]))
            with meaning.explained():
                x = meaning.one_by_one(y, z * dt**0.5)
            x = np.where(np.isfinite(x).all(axis=0), x, start)  # The surveys judge lost paths.
        ends.append(x)
        y, z = np.split(np.hstack(calls[::-5]), [len(y)])
        functions.append(PathFunction(meaning, y, z))
    return [*functions, PathFunction(PathMeaning(model, "loss"), *ends[1:])]
