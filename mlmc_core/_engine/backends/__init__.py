"""Back ends: for a batch of scenarios, the sums of blocks of inner samples. See `base`."""

import contextlib
import functools

from ... import _checks as checks
from ..._errors import ModelError, warn
from ...models.model import Model
from ..paths.stepped import Stepped
from .base import Backend
from .cuda_device import import_cupy
from .cupy_backend import CupyBackend
from .numpy_backend import NumpyBackend
from .self_check import self_check
from .simulator_backend import SimulatorBackend

NAMES = ("auto", "numpy", "numba", "cupy")


def make_backend(model: Model, name: str, local: bool = True) -> Backend:
    """Return the named back end for a model, or NumPy's, with a warning, if it cannot compile.

    "auto" takes a working GPU only for `local` work, as it cannot see a cluster's devices.
    """
    if not model.has_normals:
        return SimulatorBackend(model, name)
    name = checks.choice("backend", name, NAMES)
    if isinstance(model, Stepped):
        return _for_paths(model, name, local)
    backend = _choose(model, name, local)
    for function in filter(None, [backend.outer, backend.inner if name == "numpy" else None]):
        if function.on_arrays != function.direct:
            function.warn_if_wrong()
    return backend


def _for_paths(model: Stepped, name: str, local: bool) -> Backend:
    from .path_backends import PATH_BACKENDS

    for function in model.equation.functions:
        if not function.traced and name != "numpy":
            if name == "cupy":
                raise function.not_for_the_gpu()
            function.warn_if_slow()
            name = "numpy"
    if name == "auto":
        name = "cupy" if local and _gpu_works() else "numba"
    return PATH_BACKENDS[name](model)


def _choose(model: Model, name: str, local: bool) -> Backend:
    if name == "numpy":
        return NumpyBackend(model)
    if name == "cupy":
        return CupyBackend(model)
    if name == "auto" and local and _gpu_works():
        gpu = CupyBackend(model)
        with contextlib.suppress(ModelError):
            gpu.check_model()
            gpu.inner.warn_if_wrong()
            return gpu
    from .numba_backend import NumbaBackend

    backend = NumbaBackend(model)
    if backend.can_compile():
        backend.inner.warn_if_wrong()
        return backend
    backend.inner.warn_if_slow()
    slower = NumpyBackend(model)
    slower.inner = backend.inner  # What has been tried need not be tried again.
    return slower


@functools.cache
def _gpu_works() -> bool:
    try:
        import_cupy()
    except (ImportError, RuntimeError):
        return False
    try:
        self_check(CupyBackend)
    except Exception as error:
        reason = str(error).strip().partition("\n")[0]
        warn(f"The GPU failed its self-check, so the CPU is used: {reason}")
        return False
    return True
