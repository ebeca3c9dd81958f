"""Scrambled Sobol points: each one is uniform, but together they fill space more evenly.

The direction numbers are Joe and Kuo's, as SciPy ships them. The scramble is Owen's, by way of a
hash in which each bit depends only on lower ones (Laine and Karras, 2011; constants from Burley,
"Practical hash-based Owen scrambling", JCGT 9(4), 2020). The hash is why coordinates are held
with their bits reversed until the end.

But for `points` and `normal`, these functions work on unsigned 32-bit NumPy arrays and can
also be traced into the kernels.
"""

import functools
from typing import Any

import numpy as np
from scipy.special import ndtri

#: Normals past these are plain random ones: the gain fades with the dimension, the cost does not.
INNER_DIMS, OUTER_DIMS = 8, 32


@functools.cache
def directions() -> list[list[int]]:
    """Return the direction numbers [dimension][bit], with their bits reversed."""
    from scipy.stats import qmc

    # SciPy has no public way to reach the later ones; a test compares ours with its points.
    numbers = qmc.Sobol(OUTER_DIMS, scramble=False, bits=32)._sv
    return list(reverse_bits(numbers.astype(np.uint32)).tolist())


def reverse_bits(x: Any) -> Any:
    """Mirror a 32-bit word."""
    for shift, mask in ((1, 0x55555555), (2, 0x33333333), (4, 0x0F0F0F0F), (8, 0x00FF00FF)):
        x = (x >> shift) & mask | (x & mask) << shift
    return x >> 16 | x << 16


def coordinate(index: Any, dimension: int) -> Any:
    """Return one coordinate of the points with these numbers, unscrambled and reversed."""
    if dimension == 0:
        return index
    x = index & 0
    for bit, direction in enumerate(directions()[dimension]):
        x = x ^ (-((index >> bit) & 1) & direction)
    return x


def points(index: Any, dims: int) -> Any:
    """Return `coordinate` for several dimensions at once, as [dimension, point]. Arrays only."""
    bits = int(index.max()).bit_length()
    chosen = index >> np.arange(bits, dtype=np.uint32)[:, None] & 1
    numbers = np.array(directions(), np.uint32)[:dims, :bits, None]
    return np.bitwise_xor.reduce(numbers * chosen, axis=1)


def scramble(x: Any, seed: Any) -> Any:
    """Finish a coordinate. With a uniform seed the result is uniform, whatever `x` is."""
    x = x + seed
    for constant in (0x6C50B47C, 0xB82F1E52, 0xC7AFE638, 0x8D22F6E6):
        x = x ^ x * constant
    return reverse_bits(x)


def normal(word: Any) -> Any:
    """Turn a word into a float32 normal by inversion, which keeps the points' evenness."""
    return ndtri((word + 0.5) * 2.0**-32).astype(np.float32)
