"""The largest payoffs, taken as a generalised Pareto tail, to allow for larger ones yet.

Its shape says how they grow: the value passed once in m times goes as m**shape. It is 0 for an
exponential tail, and from 1/2 on the variance is infinite. The fit is that of Hosking and Wallis,
Technometrics 29(3), 1987.
"""

import math
from typing import NamedTuple

import numpy as np

from ..method.payoffs import Floats

#: The values to keep for a fit: they give the shape to about 0.15.
LARGEST = 64


class ParetoTail(NamedTuple):
    """A fit to `size` values above the least of them."""

    shape: float
    mean: float
    size: int

    @classmethod
    def of(cls, values: Floats) -> "ParetoTail":
        """Fit the positive values."""
        x = np.sort(values[values > 0])
        if len(x) < 8 or x[0] == x[-1]:
            return cls(-math.inf, 0.0, 1)
        x = x[1:] - x[0]
        half_difference = np.linspace(-1, 1, len(x)) @ x / len(x)
        return cls(2 - x.mean() / max(half_difference, 1e-9 * x.mean()), x.mean(), len(x))

    @property
    def feared(self) -> float:
        """The shape plus its error: a sample that lacks the largest values also looks light."""
        return min(max(self.shape + self.size**-0.5, 0), 1)

    def next_record(self) -> float:
        """Return by how much one more value could be expected to pass all of these."""
        return float(self.mean * self.size**self.feared)

    def doubts(self) -> list[str]:
        """Say so if the variance looks infinite."""
        if self.shape - self.size**-0.5 <= 0.5:
            return []
        return [
            "Rare, very large losses carry much of this answer: the tail of the loss is so heavy "
            f"that its variance looks infinite (its fitted Pareto shape is {self.shape:.2f}, and "
            "the limit is 0.5). The error shown allows for that, but the answer may still be too "
            "low. If your losses have an upper limit, put it in the model."
        ]
