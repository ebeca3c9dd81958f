"""The checks around a scheme that a user wrote."""

import functools
from typing import Any

import numpy as np

from .. import _checks as checks
from ..method import Scheme
from ..method.payoffs import Floats
from ..method.scheme import Counts, Pilot


class Checked(Scheme):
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
