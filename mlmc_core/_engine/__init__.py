"""What makes sampling fast: random streams, the compiler, back ends, threads and Dask.

The rest of the package uses only the names below. It hands a `Chunk` of scenarios to `Threads` or
a `Cluster`, and the chunk's task gets an `InnerSampler`. The engine knows nothing of schemes.
"""

from .backends import NAMES as BACKENDS
from .backends import make_backend
from .backends.base import Backend
from .backends.cuda_device import import_cupy
from .backends.self_check import self_check
from .parallel.chunks import Chunk
from .parallel.cluster import Cluster, connect
from .parallel.rows import RowChunk
from .parallel.sampler import InnerSampler
from .parallel.threads import Threads, available_cores
from .paths.grid import FEWEST_STEPS, RUNGS
from .paths.ladder import LadderChunk, LadderSampler
from .paths.routes import INNER, OUTER
from .paths.stepped import Equation, Stepped
from .streams.philox import MAX_INNER_SAMPLES, MAX_SCENARIOS, Key, make_key

__all__ = [
    "BACKENDS",
    "FEWEST_STEPS",
    "INNER",
    "MAX_INNER_SAMPLES",
    "MAX_SCENARIOS",
    "OUTER",
    "RUNGS",
    "Backend",
    "Chunk",
    "Cluster",
    "Equation",
    "InnerSampler",
    "Key",
    "LadderChunk",
    "LadderSampler",
    "RowChunk",
    "Stepped",
    "Threads",
    "available_cores",
    "connect",
    "import_cupy",
    "make_backend",
    "make_key",
    "self_check",
]
