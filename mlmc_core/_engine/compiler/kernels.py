"""What one SIMD lane or GPU thread computes: generator, model and sum, as traced programs.

A kernel reads its lane number, the `Word`s of the call, and a row that holds the scenario
followed by the centre.
"""

import functools
import weakref
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..streams import sobol
from ..streams.philox import SEED_GROUP, samples_per_lane, uniform, words
from .functions import ModelFunction
from .nodes import INT, WORD, uncollected
from .program import Program, call, flatten, subroutine
from .symbols import Symbol, lift
from .tape import Rolled
from .vector_maths import normal, normal_pair

Kernel = tuple[Program, NDArray[np.float64]]

#: A trace with more normals or more steps than this is rolled up, if enough of it repeats.
MOST_NORMALS, MOST_STEPS = 32, 5000
_rolled: weakref.WeakKeyDictionary[ModelFunction, Rolled | None] = weakref.WeakKeyDictionary()


class Word(IntEnum):
    """The 64-bit integers that a kernel is given."""

    KEY0 = 0
    KEY1 = 1
    ADDRESS = 2
    FIRST = 3  # The samples to add up are FIRST <= n < FIRST + COUNT, with COUNT below 2**31.
    COUNT = 4


LANE = Symbol("lane", WORD)
KEY0, KEY1, ADDRESS, FIRST, COUNT = (Symbol("word", WORD, value=int(word)) for word in Word)


@uncollected()
def sum_kernel(inner: ModelFunction, squares: bool, quasi: bool = False) -> Kernel:
    """Trace the sum of X - centre, and perhaps of its square, over the samples of one lane."""
    assert inner.traced
    centre = Symbol("scenario", inner.kind, value=inner.width)
    if rolled := _roll(inner):
        start = lift(len(inner.constants), INT)
        results = []
        for z in _lane_normals(min(inner.dim, sobol.INNER_DIMS), quasi):
            inputs = [
                z[k].astype(kind) if op == "argument" else Symbol(op, kind, value=k)
                for op, kind, _, k in rolled.inputs
            ]
            results.append(Symbol("tape", inner.kind, (*inputs, start), rolled.tape))
    else:
        results = [inner.trace(z) for z in _lane_normals(inner.dim, quasi)]
    wanted = call(_wanted(len(results)), LANE, FIRST, COUNT)
    terms = [call(_keep, mask, x - centre)[0] for mask, x in zip(wanted, results, strict=True)]
    powers = [terms, [x * x for x in terms]][: 1 + squares]
    before = np.append(inner.constants, rolled.entries) if rolled else ()
    return flatten((sum(power[1:], start=power[0]) for power in powers), before=before)


def _roll(inner: ModelFunction) -> Rolled | None:
    steps = len(inner.program.steps)
    if inner not in _rolled and (steps > MOST_STEPS or min(inner.dim, steps // 8) > MOST_NORMALS):
        draw, words = (
            subroutine(four_normals, (WORD,) * 5),
            [ADDRESS.value, KEY0.value, KEY1.value],
        )
        rolled = Rolled(inner.program, inner.constants, draw, words)
        _rolled[inner] = rolled if 3 * len(rolled.tape.bodies) <= 2 * rolled.pieces else None
    return _rolled.get(inner)


def normals_kernel(dim: int, quasi: bool = False) -> Kernel:
    """Trace the normals of one lane, sample after sample."""
    return flatten(z for sample in _lane_normals(dim, quasi) for z in sample)


def group_kernel() -> Kernel:
    """Trace four plain normals of one lane; FIRST is the group."""
    return flatten(call(four_normals, LANE, FIRST, ADDRESS, KEY0, KEY1))


def uniforms_kernel() -> Kernel:
    """Trace two uniforms of the scenario whose address is the lane; FIRST is the group."""
    return flatten(call(_two_uniforms, LANE, FIRST, KEY0, KEY1))


def _lane_normals(dim: int, quasi: bool) -> list[list[Symbol]]:
    groups = range(-(-dim // 4))
    flat = [z for group in groups for z in call(four_normals, LANE, group, ADDRESS, KEY0, KEY1)]
    for group in groups[: sobol.INNER_DIMS // 4] if quasi else ():
        seeds = call(_four_seeds, ADDRESS, SEED_GROUP + group, KEY0, KEY1)[: dim - 4 * group]
        flat[4 * group : 4 * group + len(seeds)] = call(_sobol_normals(4 * group), LANE, *seeds)
    return [flat[i * dim : (i + 1) * dim] for i in range(samples_per_lane(dim, quasi))]


def _four_seeds(address: Any, group: Any, *key: Any) -> tuple[Any, ...]:
    return tuple(word.astype(np.uint32) for word in words(address & 0, group, address, key))


@functools.cache
def _sobol_normals(first: int) -> Any:
    def sobol_normals(lane: Any, *seeds: Any) -> tuple[Any, ...]:
        index = lane.astype(np.uint32)
        return tuple(
            normal(sobol.scramble(sobol.coordinate(index, k), seed))
            for k, seed in enumerate(seeds, first)
        )

    return sobol_normals


def four_normals(lane: Any, group: Any, address: Any, *key: Any) -> tuple[Any, ...]:
    """Draw one group of a lane's normals."""
    a, b, c, d = words(lane, group, address, key)
    return *normal_pair(a, b), *normal_pair(c, d)


def _two_uniforms(address: Any, group: Any, *key: Any) -> tuple[Any, ...]:
    a, b, c, d = words(address & 0, group, address, key)
    return uniform(a, b), uniform(c, d)


@functools.cache
def _wanted(share: int) -> Any:
    def wanted(lane: Any, first: Any, count: Any) -> tuple[Any, ...]:
        # Unsigned, so that a sample before the first wraps round and fails the same test.
        offset = lane.astype(np.uint32) * share - first.astype(np.uint32)
        return tuple(offset + i < count.astype(np.uint32) for i in range(share))

    return wanted


def _keep(mask: Any, x: Any) -> Any:
    return np.where(mask, x, 0)
