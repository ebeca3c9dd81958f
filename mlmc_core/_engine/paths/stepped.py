"""A `PathModel` with its steps chosen: a `Model`, which any back end and any scheme can run."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._errors import ModelError
from ...models.model import Model
from ..backends.base import Backend, Floats, Scenarios
from ..streams.philox import Stream
from .brownian import Normals, increments, leading_rows
from .walker import Walker

#: Paths that are walked together: enough to pay for Python's overhead, few enough to stay in cache.
TILE = 2**13


class Stepped(Model):
    """Takes `outer_steps` to the horizon, and `inner_steps` from there.

    With a `weight`, a sample is fine + weight * (fine - coarse), where the coarse path takes half
    as many steps along the same Brownian motion. The outer normals are only the bridge's leading
    ones. So chunks get their scenarios from `draw`, and `outer` just shows a back end some to try.
    """

    def __init__(self, walker: Walker, outer_steps: int, inner_steps: int, weight: float = 0.0):
        motions = walker.model.noise_dim
        leading = min(leading_rows(motions), outer_steps) * motions
        super().__init__(self._sample, inner_steps * motions, self._example, leading)
        self.walker, self.weight = walker, weight
        self.outer_steps, self.inner_steps = outer_steps, inner_steps
        rng = np.random.default_rng(0)
        rows = (rng.standard_normal((motions, 8)) for _ in range(outer_steps))
        self._examples = states_at_horizon(walker, rows, 8, outer_steps, 1)[0]

    def draw(
        self, backend: Backend, stream: Stream, numbers: NDArray[np.uint64], leading: Floats
    ) -> Scenarios:
        """Walk a range of scenarios to the horizon, given their `leading` normals."""
        motions, states = self.walker.model.noise_dim, []
        normals = Normals(backend, backend.name != "numpy", motions, stream)
        for at in range(0, len(numbers), TILE):
            count = min(TILE, len(numbers) - at)
            given = leading[:, at : at + count].reshape(-1, motions, count)
            rows = itertools.chain(given, normals.plain((), int(numbers[at]), count))
            states.append(states_at_horizon(self.walker, rows, count, self.outer_steps, 1)[0].T)
        if not np.isfinite(values := np.concatenate(states)).all():
            raise ModelError("a path reached NaN or infinity before the horizon")
        return Scenarios(numbers, np.ascontiguousarray(values))

    def _sample(self, y: Any, z: Any, p: Any) -> Any:
        walker, steps = self.walker, self.inner_steps
        dws = increments(iter(z.reshape(steps, -1, *z.shape[1:])), walker.span, steps)
        ends = walker.to_maturity(y, dws, steps, rungs=2 if self.weight else 1)
        fine, *coarse = (1.0 * walker.loss(y, x) for x in ends)
        return fine + self.weight * (fine - coarse[0]) if coarse else fine

    def _example(self, u: Any, p: Any) -> Any:
        return self._examples[:, np.searchsorted(np.linspace(-1, 1, 7), u[0])]


def states_at_horizon(
    walker: Walker, rows: Iterator[Floats], count: int, steps: int, rungs: int
) -> Floats:
    """Return the states [rung, k, path] of `count` paths."""
    with np.errstate(all="ignore"):  # The callers look for NaN and infinity.
        states = walker.to_horizon(rows, steps, rungs)
    return np.array([[np.broadcast_to(v, count) for v in state] for state in states], float)
