"""Scrambled Sobol points: each one is uniform, but together they fill space more evenly.

The direction numbers are Joe and Kuo's (SIAM J. Sci. Comput. 30(5), 2008). The scramble is Owen's,
by way of a hash in which each bit depends only on lower ones (Laine and Karras, 2011; constants
from Burley, "Practical hash-based Owen scrambling", JCGT 9(4), 2020). The hash is why coordinates
are held with their bits reversed until the end.

But for `points` and `normal`, these functions work on unsigned 32-bit NumPy arrays and can
also be traced into the kernels.
"""

import functools
from typing import Any

import numpy as np
from scipy.special import ndtri

#: Normals past these are plain random ones: the gain fades with the dimension, the cost does not.
INNER_DIMS, OUTER_DIMS = 8, 32

# For each dimension but the first, a primitive polynomial and the first direction numbers. SciPy
# has them too, and a test compares the points; importing scipy.stats would slow every start.
_JOE_KUO = """
3 1, 7 1 3, 11 1 3 1, 13 1 1 1, 19 1 1 3 3, 25 1 3 5 13, 37 1 1 5 5 17, 41 1 1 5 5 5,
47 1 1 7 11 19, 55 1 1 5 1 1, 59 1 1 1 3 11, 61 1 3 5 5 31, 67 1 3 3 9 7 49, 91 1 1 1 15 21 21,
97 1 3 1 13 27 49, 103 1 1 1 15 7 5, 109 1 3 1 15 13 25, 115 1 1 5 5 19 61,
131 1 3 7 11 23 15 103, 137 1 3 7 13 13 15 69, 143 1 1 3 13 7 35 63, 145 1 3 5 9 1 25 53,
157 1 3 1 13 9 35 107, 167 1 3 1 5 27 61 31, 171 1 1 5 11 19 41 61, 185 1 3 5 3 3 13 69,
191 1 1 7 13 1 19 1, 193 1 3 7 5 13 19 59, 203 1 1 3 9 25 29 41, 211 1 3 5 13 23 1 55,
213 1 3 7 3 13 59 17
"""


@functools.cache
def directions() -> list[list[int]]:
    """Return the direction numbers [dimension][bit], with their bits reversed."""
    rows = [[1 << 31 - bit for bit in range(32)]]
    for entry in _JOE_KUO.split(","):
        polynomial, *first = map(int, entry.split())
        degree, row = len(first), [m << 31 - bit for bit, m in enumerate(first)]
        while len(row) < 32:
            number = row[-degree] >> degree
            for back in range(1, degree + 1):
                number ^= row[-back] * (polynomial >> degree - back & 1)
            row.append(number)
        rows.append(row)
    return list(reverse_bits(np.array(rows, np.uint32)).tolist())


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
