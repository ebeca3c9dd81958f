"""Draw one position at random, by importance, at a cost that does not depend on their number.

Each position holds a whole number of tickets, and a sample takes one ticket. Unlike an alias
table this keeps the positions in order, so evenly spread points spread evenly over the book.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .normal import normal_cdf

Floats = NDArray[np.float64]

#: A float32 normal resolves probabilities of about 1e-7: enough for this many tickets.
COARSE = 2**11


def issue_tickets(importance: Floats) -> tuple[NDArray[np.int64], Floats]:
    """Return the holder of each ticket, and each position's chance of being drawn."""
    share = importance / importance.sum()
    held = np.maximum(np.ceil(share * max(2 * len(share), COARSE // 2)), 1).astype(np.int64)
    return np.repeat(np.arange(len(held)), held), held / held.sum()


def spin(z: Any, finer: Any = None) -> Any:
    """Return a uniform from a normal. A second normal fills the gaps between float32 values."""
    u = normal_cdf(z)
    if finer is None:
        return u
    u = u + normal_cdf(finer) / 2**10
    return u - np.floor(u)


def draw(tickets: Any, table: Any, u: Any) -> list[Any]:
    """Return the row of `table` for the position whose ticket the uniform `u` falls on."""
    position = tickets[np.minimum(u * len(tickets), len(tickets) - 1).astype(np.int64)]
    return [table[position, column] for column in range(table.shape[1])]
