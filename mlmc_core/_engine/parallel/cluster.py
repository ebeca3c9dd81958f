"""Run chunks on a Dask cluster. Dask schedules them, and repeats any that a lost worker held."""

import asyncio
import contextlib
import functools
import itertools
import pickle
import threading
import time
import uuid
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any

import cloudpickle

from ... import _checks as checks
from ..._errors import ModelError
from ..backends.base import Backend
from .chunks import Chunk
from .threads import result_of

#: A short run is cut into at least this many tasks for each thread of the cluster.
TASKS_PER_THREAD = 3
#: This many times more may wait: an adaptive cluster grows only on over 5 s of work per thread.
BACKLOG = 8
#: Chunks in a task, at most: a second or two of work, against milliseconds to schedule it.
CHUNKS_PER_TASK = 64
CONNECT_SECONDS = 5


def connect(address: str) -> Any:
    """Return a client of the scheduler at `address`, for the caller to close."""
    try:
        from distributed import Client, Security, rpc
    except ImportError:
        raise ImportError("a scheduler needs Dask: pip install 'mlmc_core[cluster]'") from None

    wrong = ValueError(f"scheduler must be an address such as tcp://host:8786, not {address!r}")
    if not address:
        raise wrong

    async def identify() -> Any:
        security = Security().get_connection_args("client")
        async with rpc(address, connection_args=security) as server:
            return (await asyncio.wait_for(server.identity(), CONNECT_SECONDS))["type"]

    # Client's own timeout does not cover a port that accepts the connection and stays silent.
    try:
        with ThreadPoolExecutor(1) as thread:  # This thread may have an event loop already.
            found = thread.submit(asyncio.run, identify()).result()
    except ValueError:
        raise wrong from None
    except Exception as error:
        raise ConnectionError(
            f"no Dask scheduler answered at {address} within {CONNECT_SECONDS} s"
        ) from error
    if found != "Scheduler":
        raise ValueError(f"scheduler: {address} is a Dask {found}, not a scheduler")
    return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)


class Cluster:
    """The threads of a Dask cluster, used like `Threads`."""

    def __init__(self, backend: Backend, client: Any):
        self._client = _checked(client)
        try:
            model = cloudpickle.dumps(backend.model)
        except Exception as error:
            raise TypeError(f"model cannot be pickled for the workers: {error}") from error
        self._job = uuid.uuid4().hex
        self._work = functools.partial(_work, self._job, type(backend), model)
        self._pending: deque[Any] = deque()
        self._window, self._recount_at = 0, 0.0

    def map(self, chunks: Iterable[Chunk]) -> Iterator[Any]:
        """Yield each chunk's result in order, with a bounded number of tasks in flight."""
        from distributed import KilledWorker

        try:
            for task in self._group(chunks):
                # A partial, so that Dask does not search every chunk for futures.
                work = functools.partial(self._work, task)
                self._pending.append(self._client.submit(work, key=f"mlmc-{uuid.uuid4().hex}"))
                while len(self._pending) >= BACKLOG * self._window:
                    yield from self._oldest()
            while self._pending:
                yield from self._oldest()
        except KilledWorker as error:
            raise RuntimeError("one task killed several Dask workers; see their logs") from error
        except CancelledError as error:
            raise ConnectionError("the Dask scheduler was lost, or cancelled the run") from error

    def close(self) -> None:
        """Stop whatever is still running. The client stays open."""
        if self._pending and self._client.status == "running":
            while self._pending:
                self._pending.pop().release()
            with contextlib.suppress(OSError):
                self._client.run(_stop, self._job, on_error="ignore", callback_timeout=2)

    def _group(self, chunks: Iterable[Chunk]) -> Iterator[list[Chunk]]:
        """Gather chunks into tasks, which shrink near the end so that workers finish together."""
        source = iter(chunks)
        ahead: deque[Chunk] = deque()
        while True:
            if time.monotonic() >= self._recount_at:  # Workers come and go.
                threads = sum(_checked(self._client, ConnectionError).nthreads().values())
                self._window = TASKS_PER_THREAD * max(threads, 1)
                self._recount_at = time.monotonic() + 1
            room = self._window * CHUNKS_PER_TASK - len(ahead)
            ahead.extend(itertools.islice(source, max(room, 0)))
            if not ahead:
                return
            size = min(-(-len(ahead) // self._window), CHUNKS_PER_TASK)
            yield [ahead.popleft() for _ in range(size)]

    def _oldest(self) -> list[Any]:
        results: list[Any] = result_of(self._pending[0])
        self._pending.popleft().release()  # A timeout's traceback may still refer to it.
        return results


def _checked(client: Any, if_closed: type[Exception] = ValueError) -> Any:
    wrong = TypeError(f"client must be a dask.distributed.Client, not {checks.describe(client)}")
    try:
        from distributed import Client
    except ImportError:
        raise wrong from None
    if not isinstance(client, Client):
        raise wrong
    if client.asynchronous:
        raise ValueError("client must not be asynchronous")
    if client.status != "running":
        raise if_closed("client is not connected to a Dask scheduler")
    return client


#: On a worker: the back ends of the latest jobs, the oldest first.
_backends: dict[str, Backend] = {}
_building = threading.Lock()


def _work(job: str, kind: type[Backend], model: bytes, chunks: list[Chunk]) -> list[Any]:
    with _building:
        if (backend := _backends.get(job)) is None:
            backend = _backends[job] = kind(_load(model))
            for old in list(_backends)[:-8]:
                del _backends[old]
        backend.prepare(quasi=chunks[0].replicates > 0)
    return [chunk(backend) for chunk in chunks]


@functools.lru_cache(maxsize=8)
def _load(model: bytes) -> Any:
    """Unpickle a model once, as some compiled code is cached by the function's identity."""
    try:
        return pickle.loads(model)
    except Exception as error:
        raise ModelError(f"a Dask worker cannot load the model: {error}") from error


def _stop(job: str) -> None:
    if backend := _backends.get(job):
        backend.cancelled[0] = True
