"""During a run, compare single samples of the code that really runs with plain calls.

Samples are addressed, so they can be drawn again one by one, and looking changes no result.
"""

import contextlib
import time
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._errors import ModelError
from ..compiler.functions import ModelFunction
from ..streams.philox import MAX_INNER_SAMPLES, inner_normals
from .base import Blocks, Floats, Scenarios

#: The share of the sampling time that goes to checks in any case.
SHARE = 0.015
#: Something new, such as the largest loss so far, is checked within twice that and these seconds.
ALLOWANCE = 0.015
#: Normals that one check draws again, to pick its plain calls from.
NORMALS = 2**10


class SpotCheck:
    """Decides when to look and where. Threads share it; a race only moves a check."""

    def __init__(self) -> None:
        self._sampling = self._checking = 0.0
        self._seen: set[Any] = set()
        self._largest = defaultdict[Any, float](lambda: -np.inf)

    def samples(
        self,
        backend: Any,
        scenarios: Scenarios,
        blocks: Blocks,
        centre: float,
        moments: Floats,
        seconds: float,
    ) -> None:
        """Check the scenarios with the largest and smallest loss, and the nearest to `centre`."""
        inner, squares = backend.inner, len(moments) > 1
        if (kernel := (squares, blocks.stream.quasi)) not in self._seen:
            self._seen.add(kernel)
            far = inner.scenarios.T[:: -max(64 // inner.affordable, 1)]
            far = Scenarios(np.arange(len(far), dtype=np.uint64), far)
            _compare(backend, far, blocks, centre, squares, inner.affordable // 4)
        # Schemes give more samples to the scenarios that decide the answer.
        stage = blocks.size.bit_length() // 2
        with self.due("inner", moments[0].max() + centre, stage, seconds) as due:
            if due:
                chosen, calls = deciding(moments), max(inner.affordable // 12, 3)
                _compare(backend, scenarios[chosen], blocks, centre, squares, calls)

    def scenarios(self, outer: ModelFunction, u: Floats, values: Floats, seconds: float) -> None:
        """Check the scenarios that are furthest out, by their normals and by their values."""
        with self.due("outer", max(u[0].max(), -u[0].min()), None, seconds) as due:
            if due:
                ends = [f(x[:4], axis=1) for x in (u, values) for f in (np.argmax, np.argmin)]
                chosen, calls = np.unique(np.concatenate(ends)), max(outer.affordable // 16, 3)
                none = np.empty((0, len(chosen)))
                if fault := outer.meaning.fault(values[:, chosen], none, u[:, chosen], calls):
                    raise ModelError(f"outer on arrays is not the function as written: {fault}")

    @contextlib.contextmanager
    def due(self, name: Any, size: float, stage: Any, seconds: float) -> Iterator[bool]:
        """Tell whether to check a batch that took so many `seconds`, and time the check.

        A batch is new if its `stage` is, or if its `size` is the largest yet under this `name`.
        """
        started = time.thread_time()
        yield (due := self._due(name, size, stage, seconds))
        self._checking += due * (time.thread_time() - started)

    def _due(self, name: Any, size: float, stage: Any, seconds: float) -> bool:
        self._sampling += seconds
        new = size > self._largest[name] or stage not in self._seen
        if self._checking >= SHARE * self._sampling * (1 + new) + ALLOWANCE * new:
            return False
        self._seen.add(stage)
        self._largest[name] = max(self._largest[name], size)
        return True


def deciding(moments: Floats) -> Any:
    """Return the scenarios with the largest and smallest loss, and the nearest to the centre."""
    means = moments[0]
    return np.array([means.argmax(), np.abs(means).argmin(), means.argmin()]) // means.shape[1]


def _compare(
    backend: Any, scenarios: Scenarios, blocks: Blocks, centre: float, squares: bool, calls: int
) -> None:
    inner, stream = backend.inner, blocks.stream
    count = max(NORMALS // (inner.dim * len(scenarios)), 1)
    first = min(blocks.first, MAX_INNER_SAMPLES - count)
    x = backend.sums(scenarios, Blocks(stream, 1, count, first), centre, squares)[:1] + centre
    y, meaning = scenarios.values.T[:, :, None], inner.meaning
    z = inner_normals(stream, scenarios.numbers, inner.dim, first, count)
    rival = meaning.vectorised if calls > 3 else None
    if meaning.fault(x, y, z, calls, rival, centre):
        # The back end's own normals may differ in their last bits, and may need compiling.
        z = backend.normals(stream, scenarios.numbers, first, count)
        if fault := meaning.fault(x, y, z, calls, rival, centre):
            raise inner.unlike_itself(backend.name, fault)
