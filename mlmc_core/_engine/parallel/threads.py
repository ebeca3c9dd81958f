"""Run chunks on this machine's cores."""

import contextlib
import os
import time
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from ..backends.base import Backend
from .chunks import Chunk


def available_cores() -> int:
    """Count the cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Threads:
    """A pool of threads; the kernels and NumPy release the GIL."""

    def __init__(self, backend: Backend, workers: int):
        self._prepared: set[bool] = set()
        self._backend, self._workers = backend, workers
        self._pool = ThreadPoolExecutor(workers, thread_name_prefix="mlmc")

    def map(self, chunks: Iterable[Chunk]) -> Iterator[Any]:
        """Yield each chunk's result in order, with only a few in flight."""
        pending: deque[Future[Any]] = deque()
        for chunk in chunks:
            self._prepare(quasi=chunk.replicates > 0)
            pending.append(self._pool.submit(chunk, self._backend))
            if len(pending) > 4 * self._workers:
                yield result_of(pending.popleft())
        while pending:
            yield result_of(pending.popleft())

    def _prepare(self, quasi: bool) -> None:
        if quasi not in self._prepared:
            started = time.perf_counter()
            self._backend.prepare(quasi)
            self._backend.compile_seconds += time.perf_counter() - started
            self._prepared.add(quasi)

    def close(self) -> None:
        """Stop at once, whatever is still running."""
        self._backend.cancelled[0] = True
        self._pool.shutdown(cancel_futures=True)


def result_of(future: Any) -> Any:
    """Wait for Python's or Dask's future, in short waits that Ctrl-C can break on Windows too."""
    while not future.done():
        with contextlib.suppress(TimeoutError):
            future.exception(timeout=0.2)
    return future.result()
