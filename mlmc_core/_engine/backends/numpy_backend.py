"""The readable reference: draw a tile of normals, apply the model, add up."""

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

    def sums(self, scenarios: Scenarios, blocks: Blocks, centre: float, squares: bool) -> Floats:
        """Add up tiles that each hold a few scenarios, or a stretch of one scenario's samples."""
        out = np.zeros((1 + squares, len(scenarios), blocks.count))
        total = blocks.size * blocks.count
        room = max(TILE // self.model.inner_dim, 2**22 // max(self.model.inner_dim, 2**11))
        rows = max(room // total, 1)
        for row in range(0, len(scenarios), rows):
            tile = scenarios[row : row + rows]
            for start in range(0, total, room):
                self.stop_if_cancelled()
                count = min(room, total - start)
                z = self.normals(blocks.stream, tile.numbers, blocks.first + start, count)
                x = self.evaluate(tile.values.T[:, :, None], z) - centre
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
        return inner_normals(stream, scenarios, self.model.inner_dim, first, count)

    def evaluate(self, y: Floats, z: NDArray[np.float32]) -> Floats:
        """Return X as [scenario, sample]."""
        samples: Floats = self.inner(y, z)[0]
        return samples
