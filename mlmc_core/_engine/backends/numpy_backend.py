"""The readable reference: draw a tile of normals, apply the model, add up."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...models.model import Model
from ..streams.philox import Stream, inner_normals
from .base import Backend, Blocks, Floats, Scenarios
from .spot_check import SpotCheck

#: Normals per tile: enough to pay for Python's overhead, few enough to stay in cache.
TILE = 2**16


class NumpyBackend(Backend):
    """Runs any model."""

    name = "numpy"
    chunk_normals = 2**22

    def __init__(self, model: Model):
        super().__init__(model)
        self.spot_check = SpotCheck()

    @property
    def tile(self) -> int:
        """The samples that are drawn together."""
        return max(TILE // self.inner.dim, 2**22 // max(self.inner.dim, 2**11))

    def sums(self, scenarios: Scenarios, blocks: Blocks, centre: float, squares: bool) -> Floats:
        """Add up tiles that each hold a few scenarios, or a stretch of one scenario's samples."""
        out = np.zeros((1 + squares, len(scenarios), blocks.count))
        total = blocks.size * blocks.count
        room = self.tile
        rows = max(room // total, 1)
        for row in range(0, len(scenarios), rows):
            tile = scenarios[row : row + rows]
            for start in range(0, total, room):
                self.stop_if_cancelled()
                count = min(room, total - start)
                x = self.samples(tile, blocks.stream, blocks.first + start, count) - centre
                touched = np.arange(start // blocks.size, -(-(start + count) // blocks.size))
                edges = np.maximum(touched * blocks.size - start, 0)
                with np.errstate(all="ignore"):  # The caller reports NaN and infinity.
                    for power, values in enumerate((x, x * x) if squares else (x,)):
                        out[power][row : row + rows, touched] += np.add.reduceat(values, edges, 1)
        return out

    def normals(
        self, stream: Stream, scenarios: NDArray[np.uint64], first: int, count: int
    ) -> NDArray[np.float32]:
        """Return normals [dimension, scenario, sample]."""
        return inner_normals(stream, scenarios, self.inner.dim, first, count)

    def samples(self, scenarios: Scenarios, stream: Stream, first: int, count: int) -> Floats:
        """Return X as [scenario, sample]."""
        z = self.normals(stream, scenarios.numbers, first, count)
        samples: Floats = self.inner(scenarios.values.T[:, :, None], z, self._way())[0]
        return samples

    def _way(self) -> Any:
        """Say how to run `inner` on arrays, if not in the first way that is right."""
