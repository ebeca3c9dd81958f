"""The engine's `mlmc_core.method.Sampler`: it picks the random streams, and counts the work."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..backends.base import Backend, Blocks, Floats, Scenarios
from ..streams import sobol
from ..streams.philox import MAX_INNER_SAMPLES, Purpose, Stream


class InnerSampler:
    """Samples of X - threshold in one chunk's scenarios. `which` is indices or a slice."""

    def __init__(
        self,
        backend: Backend,
        scenarios: Scenarios,
        normals: Floats,
        weights: Floats | None,
        stream: Stream,
        threshold: float,
        quasi: bool,
    ):
        #: The scenarios, their outer normals [dimension, scenario], and any weights.
        self.scenarios, self.normals, self.weights = scenarios, normals, weights
        #: The inner samples that each scenario has drawn.
        self.work = np.zeros(len(scenarios))
        #: Whether the model has more inner normals than can be quasi-random, or none at all.
        model = backend.model
        self.has_plain_normals = not model.has_normals or model.inner_dim > sobol.INNER_DIMS
        self._backend, self._threshold = backend, threshold
        self._stream = replace(stream, quasi=quasi)
        self._used = {Purpose.PILOT: 0, Purpose.COARSE_PILOT: 0}

    def __len__(self) -> int:
        return len(self.scenarios)

    def means(self, which: Any, size: int, blocks: int = 1, coarse: bool = False) -> Floats:
        """Return the means of blocks, as [scenario, block]. Ask once for each scenario."""
        purpose = Purpose.COARSE_ESTIMATE if coarse else Purpose.ESTIMATE
        return self._backend.means(*self._request(which, purpose, size, blocks, 0))

    def pilot(self, which: Any, n: int, coarse: bool = False) -> tuple[Floats, Floats]:
        """Return the means and variances of `n` samples that no other call has seen."""
        purpose = Purpose.COARSE_PILOT if coarse else Purpose.PILOT
        # While n doubles these are samples n to 2n - 1, whatever else is in the chunk.
        first = max(self._used[purpose], n)
        self._used[purpose] = first + n
        request = self._request(which, purpose, n, 1, first)
        mean, variance = self._backend.means_and_variances(*request)
        return mean[:, 0], variance[:, 0]

    def stretch(
        self, which: Any, first: int, size: int, blocks: int, variances: bool = False
    ) -> tuple[Floats, Floats]:
        """Return the means, and perhaps variances, of blocks from a given place in a sequence."""
        request = self._request(which, Purpose.PILOT, size, blocks, first)
        if variances:
            return self._backend.means_and_variances(*request)
        return self._backend.means(*request), np.empty(0)

    def _request(
        self, which: Any, purpose: Purpose, size: int, count: int, first: int
    ) -> tuple[Scenarios, Blocks, float]:
        if first + size * count > MAX_INNER_SAMPLES:
            raise ValueError("sampling asks for more than 2**32 samples in one scenario")
        self.work[which] += size * count
        stream = replace(self._stream, purpose=purpose)
        return self.scenarios[which], Blocks(stream, size, count, first), self._threshold
