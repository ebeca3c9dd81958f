"""The `sampling` argument: its default, and the checks around a scheme that a user wrote."""

import functools
from types import MappingProxyType
from typing import Any

import numpy as np

from .. import _checks as checks
from .._engine import MAX_INNER_SAMPLES
from ..beyond.guide import Guide
from ..beyond.guided import Steered
from ..beyond.sequential import Sequential
from ..method import Adaptive, Fixed, Scheme
from ..method.payoffs import Floats
from ..method.scheme import Counts, Pilot

Sampling = Scheme | Sequential

#: The five that the paper compares, by the names that the data files use.
PAPER_SCHEMES: MappingProxyType[str, Fixed | Adaptive] = MappingProxyType(
    {
        "N0 2^l": Fixed(n0=32, growth=2),
        "N0 4^l": Fixed(n0=32, growth=4),
        **{f"r = {r}": Adaptive(n0=32, r=r, confidence=3.0) for r in (1.25, 1.5, 1.75)},
    }
)


def chosen(sampling: Sampling | None, default: Sampling) -> Sampling:
    """Check the `sampling` argument, and fill in its default."""
    sampling = default if sampling is None else sampling
    if isinstance(sampling, Sequential) or type(sampling) in (Fixed, Adaptive):
        return sampling
    if not isinstance(sampling, Scheme):
        shown = checks.describe(sampling)
        raise TypeError(f"sampling must be a scheme such as Adaptive(), not {shown}")
    return _Checked(sampling)


def replicates(sampling: Sampling) -> int:
    """Return how many independent scrambles the scenarios are dealt to; 0 for plain scenarios."""
    return 32 if isinstance(sampling, Sequential) else 0


def guide_of(sampling: Sampling) -> Guide | None:
    """Return what steers the scenarios, if anything does."""
    return sampling.guide if isinstance(sampling, Steered) else None


def reaches(sampling: Sampling, level: int) -> bool:
    """Tell whether the random streams are long enough for a level."""
    return sampling.most_samples(level) <= MAX_INNER_SAMPLES


class _Checked(Scheme):
    """A user's scheme, with a clear error for each thing that it can get wrong."""

    def __init__(self, scheme: Scheme):
        self.scheme, self.name = scheme, type(scheme).__name__
        self.antithetic = checks.flag(f"{self.name}.antithetic", scheme.antithetic)

    def __repr__(self) -> str:
        return repr(self.scheme)

    @functools.cached_property
    def refinement(self) -> float:
        # Sizes that stop growing make the corrections zero, but not the bias.
        rng = np.random.default_rng(0)

        def on_threshold(which: Any, n: int) -> tuple[Floats, Floats]:
            return 1e-9 * rng.random(len(which)), np.ones(len(which))

        before, after = (self.sizes(level, 1, on_threshold) for level in (2, 3))
        if before >= after:
            raise ValueError(f"{self.name}.sizes must grow with the level near the threshold")
        return checks.number(f"{self.name}.refinement", self.scheme.refinement, 1)

    @property
    def slowest(self) -> float:
        return checks.number(f"{self.name}.slowest", self.scheme.slowest, 1)

    def most_samples(self, level: int) -> int:
        cap = self.scheme.most_samples(level)
        return checks.integer(f"{self.name}.most_samples({level})", cap, 1)

    def typical_work(self, level: int) -> int:
        guess = self.scheme.typical_work(level)
        return round(checks.at_least(f"{self.name}.typical_work({level})", guess, 1))

    def sizes(self, level: int, scenarios: int, pilot: Pilot) -> Counts:
        def checked_pilot(which: Any, n: Any) -> tuple[Floats, Floats]:
            n = checks.integer(f"{self.name}.sizes: the n of pilot(which, n)", n, 1)
            # So that `which` may be a mask too, and may name a scenario twice.
            distinct, back = np.unique(np.arange(scenarios)[which], return_inverse=True)
            mean, variance = pilot(distinct, n) if len(distinct) else np.empty((2, 0))
            return mean[back], variance[back]

        sizes = np.asarray(self.scheme.sizes(level, scenarios, checked_pilot))
        what, cap = f"{self.name}.sizes on level {level}", self.most_samples(level)
        if sizes.shape != (scenarios,) or sizes.dtype.kind not in "iuf":
            shown = checks.describe(sizes.tolist())
            raise ValueError(
                f"{what} must be one number for each of {scenarios} scenarios: {shown}"
            )
        if len(bad := sizes[(sizes != np.floor(sizes)) | (sizes < 1)]):
            raise ValueError(f"{what} must be whole numbers from 1 up, not {bad[0]}")
        if sizes.max() > cap:
            raise ValueError(f"{what} reach {sizes.max()}, past the cap most_samples = {cap}")
        return sizes.astype(np.int64)
