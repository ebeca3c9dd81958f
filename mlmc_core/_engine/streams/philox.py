"""Random numbers that are addressed, not consumed.

Every number is a pure function of where it is used, so work can be split in any way and
still give the same result. The function is Philox4x32-10 (Salmon, Moraes, Dror and Shaw,
"Parallel random numbers: as easy as 1, 2, 3", SC11), which turns a key and a counter of four
32-bit words into four random words:

    key         64 bits made from the seed
    word 0      the lane: a run of 1, 2 or 4 samples (see `samples_per_lane`)
    word 1      the group: a run of 4 dimensions
    words 2, 3  the address: scenario (48 bits), level (6 bits) and purpose

`philox` and `words` use only operators, so they run on NumPy arrays and can also be traced
into the compiled kernels: all back ends draw their integers from these lines.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import sobol

LOW = 0xFFFFFFFF
#: Groups from this one on hold the seeds of Sobol scrambles.
SEED_GROUP = 2**31
MAX_INNER_SAMPLES = 2**32
MAX_SCENARIOS = 2**48

Key = tuple[int, int]


class Purpose(IntEnum):
    """What a stream is for. Streams with different purposes are independent."""

    SCENARIO = 0
    ESTIMATE = 1
    COARSE_ESTIMATE = 2
    PILOT = 3
    COARSE_PILOT = 4


@dataclass(frozen=True)
class Stream:
    """The random numbers of one purpose on one level."""

    key: Key
    level: int
    purpose: Purpose
    #: Whether the leading inner normals are Sobol points, scrambled afresh for each scenario.
    quasi: bool = False

    def addresses(self, scenarios: NDArray[np.uint64]) -> NDArray[np.uint64]:
        """Return the upper half of the counter for each scenario number."""
        return scenarios | np.uint64(self.level << 48 | self.purpose << 54)


def make_key(seed: int, *path: int) -> Key:
    """Derive a key from a seed. Each `path` gives an independent run under that seed."""
    low, high = np.random.SeedSequence(seed, spawn_key=path).generate_state(2)
    return int(low), int(high)


def philox(counter: tuple[Any, ...], key: tuple[Any, ...]) -> tuple[Any, ...]:
    """Apply Philox4x32-10 to 32-bit words held in unsigned 64-bit integers."""
    a, b, c, d = counter
    key0, key1 = key
    for _ in range(10):
        # Stray upper bits are dropped only where they would matter, which saves vector shuffles.
        p, q = (a & LOW) * 0xD2511F53, (c & LOW) * 0xCD9E8D57
        a, b, c, d = (q >> 32) ^ b ^ key0, q, (p >> 32) ^ d ^ key1, p
        key0, key1 = key0 + 0x9E3779B9, key1 + 0xBB67AE85
    return a & LOW, b & LOW, c & LOW, d & LOW


def words(lane: Any, group: Any, address: Any, key: tuple[Any, ...]) -> tuple[Any, ...]:
    """Return the four random words at one place."""
    return philox((lane, group, address, address >> 32), key)


def samples_per_lane(dim: int, quasi: bool = False) -> int:
    """Return how many samples share a counter, so that small models waste none of its words."""
    return 1 if quasi else max(4 // dim, 1)


def uniform(high: Any, low: Any) -> Any:
    """Join two words into a float64 strictly between 0 and 1."""
    return ((high << 20 | low >> 12).astype(np.float64) + 0.5) * 2.0**-52


def normal_pair(a: NDArray[np.uint64], b: NDArray[np.uint64]) -> tuple[Any, Any]:
    """Turn two words into two float32 normals by the Box-Muller method; they reach 6.66.

    The angle covers half a circle, where short polynomials are enough for the compiled
    kernels, and the top bit of `b` mirrors it onto the other half.
    """
    radius = np.sqrt(-2 * np.log(((a >> 1).astype(np.float32) + 0.5) * 2.0**-31))
    angle = (b << 1).astype(np.int32).astype(np.float32) * (np.pi * 2.0**-32)
    return radius * np.sin(angle), np.where(b >> 31, -radius, radius) * np.cos(angle)


def scramble_seeds(stream: Stream, scenarios: NDArray[np.uint64], dim: int) -> NDArray[np.uint32]:
    """Return a seed for each [dimension, scenario]."""
    groups = np.arange(SEED_GROUP, SEED_GROUP - (-dim // 4), dtype=np.uint64)[:, None]
    four = words(np.zeros(1, np.uint64), groups, stream.addresses(scenarios), stream.key)
    return np.stack(four, axis=1).reshape(-1, len(scenarios))[:dim].astype(np.uint32)


def inner_normals(
    stream: Stream, scenarios: NDArray[np.uint64], dim: int, first: int, count: int
) -> NDArray[np.float32]:
    """Return normals [dimension, scenario, sample] for `count` samples from number `first`."""
    if not stream.quasi:
        return _random_normals(stream, scenarios, dim, first, count)
    seeds = scramble_seeds(stream, scenarios, min(dim, sobol.INNER_DIMS))
    points = sobol.points(np.arange(first, first + count, dtype=np.uint32), len(seeds))
    leading: NDArray[np.float32] = sobol.normal(sobol.scramble(points[:, None], seeds[:, :, None]))
    if dim <= sobol.INNER_DIMS:
        return leading
    rest = _random_normals(stream, scenarios, dim, first, count)[sobol.INNER_DIMS :]
    return np.concatenate([leading, rest])


def _random_normals(
    stream: Stream, scenarios: NDArray[np.uint64], dim: int, first: int, count: int
) -> NDArray[np.float32]:
    share = samples_per_lane(dim)
    lanes = np.arange(first // share, -(-(first + count) // share), dtype=np.uint64)
    groups = np.arange(-(-dim // 4), dtype=np.uint64)[:, None, None]
    a, b, c, d = words(lanes, groups, stream.addresses(scenarios)[:, None], stream.key)
    four = np.stack([*normal_pair(a, b), *normal_pair(c, d)], axis=1)
    by_lane = four.reshape(share, -1, len(scenarios), len(lanes))[:, :dim]
    by_sample = np.moveaxis(by_lane, 0, -1).reshape(dim, len(scenarios), -1)
    return by_sample[:, :, first % share : first % share + count]
