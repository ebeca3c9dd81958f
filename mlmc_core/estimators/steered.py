"""The driver's choice of levels when a guide steers the scenarios."""

from ..method import Term
from .driver import Driver

#: A level is deep enough to stand alone if its expected bias is this share of the tolerance.
EXPECTED_BIAS = 0.45


class SteeredDriver(Driver):
    """A `Driver` that keeps a single, deep level where more of them would not pay.

    Stratified along the loss, the first term of a probability varies hardly more than a correction,
    so each correction costs as much again. A level's own coarse estimates come free and show its
    bias; if that is too large after all, corrections are added as usual.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.guide:  # Most scenarios are now near the threshold, so small pilots see enough.
            self.first_batch, self.pilot_events = 256, 25

    def bias_factors(self, corrections: list[Term]) -> tuple[float, float]:
        """On a level this deep the bias is that of the cap, which falls as 1 / N."""
        return (4, 4) if self.single else super().bias_factors(corrections)

    def bias_share(self) -> float:
        """Allow more bias where one more level would cost several times as much."""
        return 0.65 if self.single else super().bias_share()

    def settles(self, free: bool) -> bool:
        """Go on to a level that can stand alone, if there is one within two levels."""
        if not self.guide or self.payoff.has_units or not free:
            return super().settles(free)
        last = self.coupled[self.last_pilot]
        # If the tail falls off exponentially, a share f of flips means a bias of f**2 / (4 eta).
        weight = last.fine.about(0)[2] / last.fine.mean if last.fine.mean else self.weight
        flips = last.diff.about(0)[2] / weight + weight / last.count
        expected = flips**2 / (4 * max(last.fine.mean, flips)) / self.tolerance()
        if expected <= EXPECTED_BIAS:
            self.single, self.start = True, self.last_pilot
            self.sample({})  # A window must renew its estimates.
            return True
        return self._nothing_left() or (expected > EXPECTED_BIAS * 16 and self._worth_keeping())
