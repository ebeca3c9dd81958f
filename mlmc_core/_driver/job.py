"""What every public function shares: the seed, back end, workers, progress bar and work limit."""

import itertools
import math
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

from tqdm import tqdm

from .. import _checks as checks
from .._engine import Chunk, Cluster, Key, Threads, available_cores, make_backend, make_key
from .._errors import WorkLimitError
from ..models.model import Model
from .accuracy import Accuracy

MAX_WORK = 1e13


@dataclass(frozen=True)
class Options:
    """How to run, as opposed to what to estimate. `loss_probability` describes each of them."""

    seed: checks.Seed = None
    backend: str = "auto"
    workers: int | None = None
    client: Any = None
    progress: bool | None = None
    max_work: float = math.inf


class Job:
    """One call of a public function. Give it a model with `use`, in a ``with`` block."""

    def __init__(self, options: Options):
        self.options, self.seed = options, checks.seed(options.seed)
        limit, workers, progress = options.max_work, options.workers, options.progress
        self.max_work = limit if limit == math.inf else checks.number("max_work", limit, 0)
        self._cores = (
            available_cores() if workers in (None, -1) else checks.integer("workers", workers, 1)
        )
        show = _someone_is_watching() if progress is None else checks.flag("progress", progress)
        self.work = self.scenarios = 0
        #: The `TimeSteps` of the work so far, if the model has any.
        self.time_steps: Callable[[], Any] = lambda: None
        self._runner: Threads | Cluster | None = None
        self._bar = tqdm(disable=not show, delay=2, leave=False, unit=" samples", unit_scale=True)
        self._earlier_seconds = 0.0

    def use(self, model: Model) -> Self:
        """Check a model's functions, and sample that model from now on. The accounts run on."""
        if self._runner:
            self._runner.close()
            self._earlier_seconds = self.seconds
        client = self.options.client
        self.model = model
        self.backend = make_backend(model, self.options.backend, local=client is None)
        cores = min(self._cores, self.backend.most_threads)
        self._runner = (
            Threads(self.backend, cores) if client is None else Cluster(self.backend, client)
        )
        #: What steered the scenarios, in words, if the scheme looked for anything.
        self.guidance: str | None = None
        #: Sentences for the user: why the tolerance is not met, or the error is in doubt.
        self.doubts: list[str] = []
        self._runs, self._started = itertools.count(), time.perf_counter()
        return self

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._runner:
            self._runner.close()
        self._bar.close()

    @property
    def seconds(self) -> float:
        """The time since the job began, without the checks of its model and compilation."""
        own = time.perf_counter() - self._started - self.backend.compile_seconds
        return self._earlier_seconds + own

    def new_key(self) -> Key:
        """Return the key of one more independent run under this job's seed."""
        return make_key(self.seed, next(self._runs))

    def run(self, requests: Sequence[Chunk]) -> list[Any]:
        """Do the work of each request, spread over the workers, and return their summaries."""
        assert self._runner
        self.expect(sum(request.count * request.work for request in requests))
        self.scenarios += sum(request.count for request in requests)
        pieces = ((i, piece) for i, r in enumerate(requests) for piece in r.split(self.backend))
        owners, chunks = itertools.tee(pieces)
        results = self._runner.map(chunk for _, chunk in chunks)
        parts: list[list[Any]] = [[] for _ in requests]
        for result, (i, _) in zip(results, owners, strict=True):
            self.work += result.total_work
            self.expect(0)
            self._bar.update(result.total_work)
            parts[i].append(result)
            if len(parts[i]) == 64:
                parts[i] = [parts[i][0].merge(parts[i][1:])]
        return [first.merge(rest) for first, *rest in parts]

    def expect(self, work: float) -> None:
        """Tell the progress bar that at least this much is still to do."""
        self._bar.total = max(self._bar.total or 0, self.work + work)

    def check_limit(self, still_to_do: Callable[[float], float], asked: Accuracy) -> None:
        """Raise if the job would pass `max_work`.

        `still_to_do(f)` projects the remaining work if the tolerance were f times larger.
        """
        projected = self.work + still_to_do(1.0)
        if projected <= self.max_work:
            return
        # If a looser tolerance helps at all, it would have saved some of the work so far too.
        helps = still_to_do(2.0**100) < still_to_do(1.0)
        spent = min(self.work, self.max_work / 2) if helps else self.work
        advice = "no tolerance would fit, so raise max_work"
        for factor in (2 ** (k / 2) for k in range(1, 600)):
            # A margin, as another run will draw other samples and the projection is rough.
            if spent + 4 * still_to_do(factor) <= self.max_work:
                advice = f"{asked.loosened(factor)} would fit, or you can raise max_work"
                break
        problem = f"{asked.name}={asked.value:g} needs about {projected:.1e} inner samples"
        raise WorkLimitError(f"{problem}, more than max_work={self.max_work:g}; {advice}")


def _someone_is_watching() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
