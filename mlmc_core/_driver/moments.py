"""Sample moments that can be merged without losing precision."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import comb

import numpy as np

from ..method.payoffs import Floats


@dataclass(frozen=True)
class Moments:
    """The count, mean and central moments of a sample; `central[k]` is E[(x - mean)**k].

    Central moments, not sums of powers, so that the variance of 1e6 + noise survives.
    """

    count: int
    mean: float
    central: tuple[float, ...]

    @classmethod
    def of(cls, values: Floats, order: int = 4) -> "Moments":
        """Summarise a sample that is not empty."""
        mean = values[0] + (values - values[0]).mean()  # Exact if they are all equal.
        power = deviation = values - mean
        central = [1.0, float(deviation.mean())]
        for _ in range(order - 1):
            power = power * deviation
            central.append(float(power.mean()))
        return cls(len(values), float(mean), tuple(central))

    @classmethod
    def of_signs(cls, count: int, ups: Floats, downs: Floats) -> "Moments":
        """Summarise a sample of ones, minus ones and zeros, from how many it has of the first two.

        If they are weighted, `ups` and `downs` hold the sums of four powers of the weights.
        """
        if len(ups) > 1:
            raw = (ups + downs * [-1, 1, -1, 1]) / count
            about_zero = cls(count, 0.0, (1.0, *raw.tolist()))
            return cls(count, float(raw[0]), tuple(map(float, about_zero.about(raw[0]))))
        [ones], [minus_ones] = ups, downs
        mean = (ones - minus_ones) / count
        shares = np.array([ones, minus_ones, count - ones - minus_ones]) / count
        deviations = np.array([1, -1, 0]) - mean
        return cls(count, float(mean), tuple(float(shares @ deviations**k) for k in range(5)))

    @classmethod
    def merge(cls, parts: Sequence["Moments"], weights: Sequence[float] | None = None) -> "Moments":
        """Pool samples or, given weights, mix their distributions."""
        share = np.array(weights if weights is not None else [part.count for part in parts], float)
        share /= share.sum()
        # Relative to the first mean, so that equal means give exactly that mean.
        mean = parts[0].mean + float((share * [p.mean - parts[0].mean for p in parts]).sum())
        central = (share[:, None] * [part.about(mean) for part in parts]).sum(axis=0)
        return cls(sum(part.count for part in parts), mean, tuple(central.tolist()))

    def about(self, point: float) -> list[float]:
        """Return E[(x - point)**k] for each k."""
        shift = self.mean - point
        return [
            sum(comb(k, j) * self.central[j] * shift ** (k - j) for j in range(k + 1))
            for k in range(len(self.central))
        ]

    @property
    def variance(self) -> float:
        """The variance, with the count as divisor."""
        return max(self.central[2], 0.0)

    @property
    def kurtosis(self) -> float:
        """The fourth central moment over the squared variance; NaN for a constant sample."""
        return self.central[4] / self.variance**2 if self.variance**2 > 0 else np.nan

    @property
    def events(self) -> float:
        """How many values carry the variance: for a rare event, how often it was seen."""
        return self.count / self.kurtosis if self.kurtosis > 0 else 0.0

    @property
    def magnitude(self) -> float:
        """E|x| if all values but zero have one size, and otherwise somewhat less."""
        _, _, second, _, fourth, *_ = self.about(0.0)
        return float(second**1.5 / fourth**0.5) if fourth > 0 and second > 0 else 0.0
