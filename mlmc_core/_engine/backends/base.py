"""The narrow waist: what every back end does, and all that the estimators ask of one."""

import time
from abc import ABC, abstractmethod
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from ..._errors import ModelError
from ...models.model import Model
from ..compiler.functions import ModelFunction
from ..compiler.meaning import far_out, shown
from ..streams.philox import Stream, inner_normals, uniform, words

Floats = NDArray[np.float64]

#: Scenarios far out, in which a model is checked before it runs.
FAR_OUT = 57


@dataclass(frozen=True)
class Scenarios:
    """A batch of scenarios: the numbers that address their streams, and values [scenario, k]."""

    numbers: NDArray[np.uint64]
    values: Floats

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, which: NDArray[np.intp] | slice) -> "Scenarios":
        return Scenarios(self.numbers[which], self.values[which])


@dataclass(frozen=True)
class Blocks:
    """`count` consecutive blocks of `size` inner samples, from sample `first` of a stream."""

    stream: Stream
    size: int
    count: int = 1
    first: int = 0


@dataclass
class Shape:
    """What stands for `inner` in a back end that has no such function to trace."""

    #: The numbers in a scenario, and the normals that the back end draws for a sample.
    width: int
    dim: int = 0
    kind, traced = np.dtype(float), None


class Backend(ABC):
    """Draws inner samples of one model, and returns only their sums. Threads may share it."""

    name: ClassVar[str]
    #: Normals per chunk of work: some tens of milliseconds' worth.
    chunk_normals: ClassVar[int]
    #: Scenarios per chunk, at most.
    chunk_scenarios: ClassVar[int] = 2**15
    #: Threads that can usefully share it.
    most_threads = 2**16
    #: Whether it draws scenarios without outer normals.
    draws_its_own = False
    #: The `SpotCheck` that decides when to compare what runs with the user's own calls.
    spot_check: Any = None

    def __init__(self, model: Model):
        self.model = model
        self.outer, self.inner = self._functions()
        #: Time spent compiling since the back end was made, which a job's clock leaves out.
        self.compile_seconds = 0.0
        #: Set its one element to make running kernels give up.
        self.cancelled = np.zeros(1, dtype=np.bool_)

    def scenarios(self, numbers: NDArray[np.uint64], uniforms: Floats) -> Scenarios:
        """Turn uniforms [outer_dim, scenario] into scenarios."""
        return self.scenarios_at(numbers, ndtri(uniforms))

    def draw(self, stream: Stream, numbers: NDArray[np.uint64], normals: Floats) -> Scenarios:
        """Return a range of scenarios. What their `normals` leave open comes from the `stream`."""
        return self.scenarios_at(numbers, normals)

    def scenarios_at(self, numbers: NDArray[np.uint64], normals: Floats) -> Scenarios:
        """Turn normals [outer_dim, scenario] into scenarios."""
        started, values = time.thread_time(), self._apply_outer(normals)
        if self.outer and values.size:
            self.spot_check.scenarios(self.outer, normals, values, time.thread_time() - started)
        return Scenarios(numbers, np.ascontiguousarray(values.T))

    def uniforms(self, stream: Stream, first: int, count: int) -> Floats:
        """Return uniforms [outer_dim, scenario] for a range of scenarios; exact on any back end."""
        addresses = stream.addresses(np.arange(first, first + count, dtype=np.uint64))
        groups = np.arange(-(-self.model.outer_dim // 2), dtype=np.uint64)[:, None]
        a, b, c, d = words(np.zeros(1, np.uint64), groups, addresses, stream.key)
        pairs = np.stack([uniform(a, b), uniform(c, d)], axis=1)
        return pairs.reshape(-1, count)[: self.model.outer_dim]

    def hasty_normals(self, stream: Stream, first: int, count: int) -> Floats:
        """Return normals [outer_dim, scenario] by the quick way of the inner ones, in float32."""
        dim = self.model.outer_dim
        normals = inner_normals(stream, np.zeros(1, np.uint64), max(dim, 4), first, count)
        return normals[:dim, 0].astype(float)

    def means(self, scenarios: Scenarios, blocks: Blocks, threshold: float) -> Floats:
        """Return the mean of X - threshold in each block, as [scenario, block]."""
        return self._moments(scenarios, blocks, threshold, squares=False)[0]

    def means_and_variances(
        self, scenarios: Scenarios, blocks: Blocks, threshold: float
    ) -> tuple[Floats, Floats]:
        """Return `means`, and the variance of X in each block with divisor `blocks.size`."""
        return self._moments(scenarios, blocks, threshold, squares=True)

    def prepare(self, quasi: bool = False) -> None:  # noqa: B027
        """Compile for plain or quasi-random streams now, so that it is not timed as sampling."""

    @abstractmethod
    def sums(self, scenarios: Scenarios, blocks: Blocks, centre: float, squares: bool) -> Floats:
        """Return [power, scenario, block]: sums of X - centre and, if asked, of its square."""

    def stop_if_cancelled(self) -> None:
        """Raise if the run has been interrupted."""
        if self.cancelled[0]:
            raise CancelledError

    def _functions(self) -> tuple[ModelFunction | None, ModelFunction]:
        """Check the model's functions, and return its `outer`, if any, and its `inner`."""
        model, self.outer = self.model, None
        if model.outer is not None:
            self.outer = ModelFunction(model, "outer", np.empty((0, FAR_OUT)))
        normals = np.random.default_rng(1).standard_normal((model.outer_dim, 7))
        ordinary, far = self._apply_outer(normals), far_out(model.outer_dim, FAR_OUT)
        try:
            far = far if self.outer is None else self.outer(np.empty((0, FAR_OUT)), far)
        except ModelError:  # A model may refuse to go that far out.
            far = ordinary
        scenarios = np.hstack([ordinary, far[:, np.isfinite(far).all(axis=0)]])
        return self.outer, ModelFunction(model, "inner", scenarios)

    def _check(self, *batch: Any) -> None:
        """Look now and then at whether the sums of a batch are those of the user's function."""
        self.spot_check.samples(self, *batch)

    def _moments(
        self, scenarios: Scenarios, blocks: Blocks, threshold: float, squares: bool
    ) -> tuple[Floats, Floats]:
        # Centring keeps the variance of a loss such as 1e6 + noise. The centre is a number that
        # the model's precision can hold and square.
        limit = float(np.finfo(self.inner.kind).max) ** 0.4
        centre = float(self.inner.kind.type(min(max(threshold, -limit), limit)))
        started = time.thread_time()
        moments = self.sums(scenarios, blocks, centre, squares) / blocks.size
        self.stop_if_cancelled()
        if not np.isfinite(moments).all():
            bad = np.argmin(np.isfinite(moments).all(axis=(0, 2)))
            self._explain(scenarios[bad : bad + 1])
        if moments.size:
            self._check(scenarios, blocks, centre, moments, time.thread_time() - started)
        variances = np.maximum(moments[1] - moments[0] ** 2, 0) if squares else np.empty(0)
        return moments[0] + (centre - threshold), variances

    def _explain(self, scenario: Scenarios) -> None:
        raise ModelError(
            f"inner returned NaN or infinity in the scenario y = {shown(scenario.values[0])} "
            "(or a computed index was out of range)"
        )

    def _apply_outer(self, normals: Floats) -> Floats:
        if self.outer is None:
            return normals
        values = self.outer(np.empty((0, normals.shape[1])), normals)
        if not np.isfinite(values).all():
            bad = normals[:, np.argmin(np.isfinite(values).all(axis=0))]
            raise ModelError(f"outer returned NaN or infinity for the normals u = {shown(bad)}")
        return values
