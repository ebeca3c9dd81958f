"""What is known of the loss in each row of a table: its inner samples so far, and their error.

A row's own scatter is not trusted, as it reads zero until a default or a rare event is drawn. So
the size of such jumps is learnt from all rows, and any row may be hiding some.
"""

import functools

import numpy as np

from .._driver.job import Job
from .._driver.level import Columns
from .._engine import InnerSampler, RowChunk
from ..method.payoffs import Floats
from ..method.scheme import Indices
from .jumps import JUMP_BLOCKS, MeanJump, jump_in_squares


def _stretch(first: int, size: int, sampler: InnerSampler) -> Columns:
    """For each row: the mean of new samples, their sum of squares about it, and their jump."""
    means, variances = sampler.stretch(slice(None), first, size, JUMP_BLOCKS, size > 1)
    mean = means.mean(axis=1)
    squares = size * ((means - mean[:, None]) ** 2 + (variances if size > 1 else 0))
    squares[np.ptp(means, axis=1) == 0] = 0  # Without noise, all that is left is rounding.
    jump = jump_in_squares(squares)
    return Columns(np.array([mean, squares.sum(axis=1), jump]), int(sampler.work.sum()))


class RowSamples:
    """One independent sequence of plain inner samples for each row."""

    def __init__(self, job: Job, rows: int, jumps: MeanJump):
        self.job, self._key = job, job.new_key()
        self.count = np.zeros(rows, np.int64)
        self.mean, self.squares = np.zeros((2, rows))
        #: Sequences for the same rows may share what they learn of the jumps.
        self.jumps = jumps

    @property
    def jump(self) -> float:
        """The size of a jump that any row may be hiding."""
        return self.jumps.size

    @property
    def variance(self) -> Floats:
        """The variance of each row's own samples."""
        return self.squares / np.maximum(self.count - 1, 1)

    def error(self, distance: Floats | float = 0.0) -> Floats:
        """Return each mean's standard error, were the true loss a `distance` away from it.

        Unseen jumps that make up that distance would add it, times their size, to the variance.
        For a coin this is the test behind Wilson's interval, which holds even at no heads.
        """
        return np.sqrt(
            (self.variance + self.jump * (distance + self.jump / self.count)) / self.count
        )

    def reach(self, errors: float) -> Floats:
        """Return the distance d from each mean at which d = `errors` * error(d)."""
        half = errors**2 * self.jump / self.count / 2
        return half + np.hypot(half, errors * self.error())

    def extend(self, rows: Indices, totals: Indices | int, centre: float) -> None:
        """Bring rows up to `totals` samples, multiples of JUMP_BLOCKS, summed about a `centre`."""
        steps = np.column_stack([self.count[rows], totals - self.count[rows]])
        rows, steps = rows[steps[:, 1] > 0], steps[steps[:, 1] > 0]
        chunks = []
        while len(rows):  # Rows that take the same step are sampled together.
            (first, more), same = steps[0].tolist(), (steps == steps[0]).all(axis=1)
            task = functools.partial(_stretch, first, more // JUMP_BLOCKS)
            chunk = RowChunk(task, self._key, 0, centre, 0, int(same.sum()), more, rows=rows[same])
            chunks.append(chunk)
            rows, steps = rows[~same], steps[~same]
        for chunk, found in zip(chunks, self.job.run(chunks), strict=True):
            mean, squares, jump = found.table
            self.add(chunk.rows, chunk.work, mean + centre, squares)
            self.jumps.add(jump)

    def add(self, rows: Indices, count: Indices | int, mean: Floats, squares: Floats) -> None:
        """Pool further samples with those of some rows."""
        shift, share = mean - self.mean[rows], count / (self.count[rows] + count)
        self.squares[rows] += squares + shift**2 * self.count[rows] * share
        self.mean[rows] += shift * share
        self.count[rows] += count
