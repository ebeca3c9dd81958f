"""A quick comparison of a back end with the NumPy reference."""

import numpy as np

from ...models.problem import ModelProblem
from ..streams.philox import Purpose, Stream, make_key
from .base import Backend, Blocks
from .numpy_backend import NumpyBackend

#: For means and variances of the model problem: some hundred roundings in float32.
TOLERANCE = 1e-5


def self_check(kind: type[Backend]) -> float:
    """Return the largest difference from NumPy on the model problem; raise if it is too large."""
    backend, reference = kind(ModelProblem()), NumpyBackend(ModelProblem())
    key, first, count = make_key(0), 2**40, 37
    stream = Stream(key, 3, Purpose.SCENARIO)
    uniforms = reference.uniforms(stream, first, count)
    if not np.array_equal(backend.uniforms(stream, first, count), uniforms):
        raise RuntimeError(f"the {kind.name} back end draws other scenarios than NumPy")
    scenarios = reference.scenarios(np.arange(first, first + count, dtype=np.uint64), uniforms)
    differences = []
    for quasi in (False, True):
        blocks = Blocks(Stream(key, 3, Purpose.PILOT, quasi), size=301, count=3, first=5)
        found, expected = (
            b.means_and_variances(scenarios, blocks, 0.08) for b in (backend, reference)
        )
        differences.append(np.abs(np.subtract(found, expected)))
    if not (worst := float(np.max(differences))) <= TOLERANCE:
        raise RuntimeError(f"the {kind.name} back end's sums differ from NumPy's by {worst:.1e}")
    return worst
