"""How far one inner sample can move a mean, learnt from all scenarios together.

If X has a jump, as a loan has, the blocks of one scenario can all hold the same number of events,
or none. Their scatter then reads zero, while the mean of n samples may be a whole jump over n
out. No scenario can tell this from having no noise, but many together can:

- Among quasi-random scenarios, some go on to draw more, and move by far more than their error
  allowed. The largest of those surprises that matters sets a floor under every error.
- A table's rows have plain samples, whose variances are known. There a jump stands out among
  the sums of squares of a row's blocks, and the mean jump widens every row's interval.
"""

from collections import Counter

import numpy as np

from ..method.payoffs import Floats

#: A move of this many errors is a surprise. Normal noise makes a few in a million doublings.
SURPRISE = 10
#: Jumps are sorted into bins, so many to a factor 2.
BINS = 4
#: A search for jumps compares this many blocks of one scenario's samples.
JUMP_BLOCKS = 16

#: For each bin of jump sizes, how many scenarios those jumps could carry across the threshold.
Stakes = Counter[int]


def least_error(jump: float, n: int) -> float:
    """Return the largest RMS error that a jump gives to the mean of `n` evenly spread points."""
    return jump / (2 * n)


def surprises(mean: Floats, error: Floats, n: int, blocks: Floats) -> Floats:
    """Return the jump that each scenario met on doubling its `n` samples, or 0.

    `blocks` are the means of equal parts of all 2n samples, as [block, scenario]. A jump moves
    the mean and sets a block apart; an error that was low by chance seldom does both.
    """
    moved = 2 * np.abs(blocks.mean(axis=0) - mean)
    apart = 2 * np.ptp(blocks, axis=0) / len(blocks)
    rounding = np.finfo(np.float32).eps * np.abs(mean)
    return np.where(np.minimum(moved, apart) > SURPRISE * (error + rounding), n * moved, 0.0)


def largest_surprise(blocks: Floats, n: int) -> float:
    """Return the largest jump that the second half of `n` samples holds for the first."""
    first = blocks[: len(blocks) // 2]
    error = first.std(axis=0, ddof=1) / len(first) ** 0.5
    return float(surprises(first.mean(axis=0), error, n // 2, blocks).max())


def jump_in_squares(squares: Floats) -> Floats:
    """Return the jump that each row met, from its sums of squares as [row, block].

    A jump adds its square to one block. Smooth noise leaves only small gaps between blocks.
    """
    gap: Floats = np.diff(np.sort(squares)).max(axis=1)
    return np.sqrt(gap)


class MeanJump:
    """The mean `size` of the jumps seen, each weighted by the variance that it causes."""

    size = _squares = _cubes = 0.0

    def add(self, jumps: Floats) -> None:
        """Count more jumps."""
        self._squares += np.sum(jumps**2)
        self._cubes += np.sum(jumps**3)
        self.size = self._squares and float(self._cubes / self._squares)


def nearest_atom(means: Floats, weights: Floats, spacing: Floats) -> float:
    """Return the weight of the means that tie with the one nearest zero, if it is that near.

    A count of jumps puts the means on a lattice. Those at one point all go to one side.
    """
    if not len(near := np.flatnonzero(np.abs(means) < spacing)):
        return 0.0
    tied = np.abs(means - means[near[np.abs(means[near]).argmin()]]) < spacing / 2**12
    return float(weights[tied].sum()) if tied.sum() > 1 else 0.0


def sorted_by_size(jumps: Floats, stakes: Floats) -> Stakes:
    """Add up the stakes of jumps of about the same size."""
    bins, which = np.unique(np.ceil(BINS * np.log2(jumps)).astype(int), return_inverse=True)
    return Counter(dict(zip(bins.tolist(), np.bincount(which, stakes).tolist(), strict=True)))


def jump_that_matters(stakes: Stakes, negligible: float) -> float:
    """Return the largest jump, but for those whose stakes together are `negligible`.

    Unbounded noise has no largest jump, so the tolerance says where to stop.
    """
    total = 0.0
    for size in sorted(stakes, reverse=True):
        if (total := total + stakes[size]) > negligible:
            return float(2 ** (size / BINS))
    return 0.0
