"""Report versions, and check and time each back end."""

import argparse
import platform
import time
from importlib import metadata
from typing import TYPE_CHECKING

from .. import __version__

if TYPE_CHECKING:
    from .._engine import Backend

PACKAGES = "numpy scipy pandas numba llvmlite matplotlib papermill distributed cupy".split()
#: Each back end is timed on a batch that takes at least this long.
SECONDS = 0.2


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add nothing: the command has no options."""


def run(args: argparse.Namespace) -> int:
    """Print the report. The status is 1 if a back end is present and fails its check."""
    from .._engine import available_cores, make_backend
    from ..models.problem import ModelProblem

    print(f"mlmc_core {__version__}, Python {platform.python_version()}")
    print(f"{platform.platform()}, {available_cores()} cores\n")
    providers = metadata.packages_distributions()
    for package in PACKAGES:
        found = sorted(set(providers.get(package, [])))
        versions = [metadata.version(name) + f" ({name})" * (name != package) for name in found]
        print(f"{package:<12}{', '.join(versions) or 'not installed'}")

    print("\nBack ends, on the paper's example with one thread:")
    passed = [_report(name) for name in ("numpy", "numba", "cupy")]
    print(f"\nbackend='auto' picks {make_backend(ModelProblem(), 'auto').name}")
    return 0 if all(passed) else 1


def _report(name: str) -> bool:
    from .._engine import import_cupy, make_backend, self_check
    from ..models.problem import ModelProblem

    print(f"{name:<12}", end="", flush=True)
    if name == "cupy":
        try:
            import_cupy()
        except (ImportError, RuntimeError) as error:
            print(f"not available: {error}")
            return True
    try:
        backend = make_backend(ModelProblem(), name)
        check = "the others are checked against it"
        if name != "numpy":
            check = f"self-check passed (differs by {self_check(type(backend)):.0e})"
        print(f"{check}, {_speed(backend):.1e} inner samples/s")
    except Exception as error:
        print("FAILED:", str(error).strip().partition("\n")[0])
        return False
    return True


def _speed(backend: "Backend") -> float:
    from .._engine import Chunk, make_key

    count = 64
    sampler = Chunk(len, make_key(0), 0, 0.0, 0, count, 1).sampler(backend)
    sampler.means(slice(None), 1)  # Compiles the kernel.
    size, seconds = 2**8, 0.0
    while seconds < SECONDS:
        size, started = 2 * size, time.perf_counter()
        sampler.means(slice(None), size)
        seconds = time.perf_counter() - started
    return count * size / seconds
