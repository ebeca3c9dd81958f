"""Apply a model that cannot be traced to CuPy arrays, to which NumPy's functions defer."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..compiler.functions import ModelFunction


def on_device_arrays(inner: ModelFunction, cupy: Any) -> Callable[[Any, Any], Any] | None:
    """Return `inner` as a function of device arrays, if it gives the right numbers on them.

    It maps a scenario [k, block, 1] and normals [dim, block, sample] to X. If there is no such
    function, ``inner.obstacles["device"]`` says why.
    """
    params = inner.params._make(
        cupy.asarray(x) if isinstance(x, np.ndarray) else x for x in inner.params
    )

    def evaluate(y: Any, z: Any) -> Any:
        # Copies, so that a function which updates its inputs in place does no harm.
        # In C order, or y[k] would be strided, which some of CuPy's functions refuse.
        y = cupy.broadcast_to(y, (len(y), *z.shape[1:])).astype(inner.kind, order="C")
        return inner.function(y, z.astype(inner.kind, order="C"), params)

    def from_the_host(y: Any, z: Any) -> Any:
        return cupy.asnumpy(evaluate(cupy.asarray(y), cupy.asarray(z)))[None]

    return evaluate if inner.if_it_agrees("device", lambda: from_the_host) else None
