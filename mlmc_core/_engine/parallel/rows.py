"""A chunk of chosen rows of a model's table, where other chunks draw their scenarios at random."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..backends.base import Backend
from ..streams.philox import Purpose, Stream
from .chunks import Chunk
from .sampler import InnerSampler


@dataclass(frozen=True)
class RowChunk(Chunk):
    """`count` rows, given by their positions in the table, which also address their streams."""

    rows: NDArray[np.intp] = field(kw_only=True)

    def sampler(self, backend: Backend) -> InnerSampler:
        """Look up the rows."""
        assert backend.model.table
        normals = backend.model.table.picking(self.rows)[None]
        scenarios = backend.scenarios_at(self.rows.astype(np.uint64), normals)
        stream = Stream(self.key, self.level, Purpose.SCENARIO)
        return InnerSampler(backend, scenarios, normals, None, stream, self.threshold, False)

    def split(self, backend: Backend) -> Iterator[Self]:
        """Give each piece only its own rows."""
        for piece in super().split(backend):
            yield replace(piece, first=0, rows=self.rows[piece.first :][: piece.count])
