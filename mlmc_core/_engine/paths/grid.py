"""Time steps between dates."""

import numpy as np

from ..backends.base import Floats

#: The step counts that are compared with each other, and the fewest steps on the finest of them.
RUNGS = 5
FEWEST_STEPS = 2**RUNGS


def grid(dates: Floats, steps: int) -> Floats:
    """Return the times of a path from the first date to the last. Each date is among them exactly.

    `steps` is a power of 2 from 2 up. It is their number if no date lies between the ends, and
    otherwise they are no longer than that. Doubling it halves every one of them.
    """
    starts, lengths = dates[:-1], np.diff(dates)
    counts = np.ceil(2 * lengths / (dates[-1] - dates[0])).astype(int)
    # For t + dt to equal a date in floating point, the last t must be 0 or at least half of it.
    counts[(starts > 0) & (starts < lengths)] = 2
    parts = zip(starts, lengths, counts * steps // 2, strict=True)
    times = np.concatenate([*(a + length * (np.arange(n) / n) for a, length, n in parts), dates])
    return np.unique(times)
