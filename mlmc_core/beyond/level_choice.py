"""The default's choice of levels: with a guide, a probability may keep a single, deep level.

Stratified along the loss, the first term of a probability varies hardly more than a correction,
so each correction costs as much again. A level's own coarse estimates come free and show its
bias; if that is too large after all, corrections are added as usual.
"""

from ..method import Term
from .error_bars import ErrorBars

#: A level is deep enough to stand alone if its expected bias is this share of the tolerance.
#: That leaves room, below the 0.65 that is allowed, for the error of its measurement.
EXPECTED_BIAS = 0.45


class LevelChoice(ErrorBars):
    """Where the telescoping sum starts, and whether it needs more than that one term."""

    #: Whether the first level stands alone, and so goes on drawing its coarse estimates too.
    single = False
    #: Each restart costs another long search for rare corrections, which R_l does not see.
    least_growth = 2

    def settles(self, free: bool) -> bool:
        """Go on to a level that can stand alone, if there is one within two levels."""
        if self.too_coarse():
            return False
        if not self.guide or self.payoff.has_units or not free:
            return super().settles(free)
        expected = max(self._smooth_bias(), self.lattice_bias()) / self.tolerance()
        if expected <= EXPECTED_BIAS:
            self.single, self.start = True, self.last_pilot
            self.renew()
            return True
        # Each level divides the bias by 4, so two more would divide it by 16.
        return self._nothing_left() or (expected > EXPECTED_BIAS * 16 and self._worth_keeping())

    def too_coarse(self) -> bool:
        """Tell whether one jump still decides the side of more scenarios than are in the tail.

        Levels so shallow hardly ever draw the jump, so they agree, and their corrections mislead.
        """
        tail = self.share_over()
        if not self.payoff.has_units:
            tail = max(min(tail, 1 - tail), self.tolerance())
        return bool(self.deepest.unresolved > 2 * tail * self.deepest.count)

    def renew(self) -> None:
        """Bring up to date whatever depends on the samples or on the first level."""

    def is_alone(self, level: int) -> bool:
        """Keep the coarse estimates of a single level."""
        return super().is_alone(level) and not self.single

    def bias_is_in_doubt(self) -> bool:
        """Trust a single level's own correction."""
        return super().bias_is_in_doubt() and not self.single

    def bias_factors(self, corrections: list[Term]) -> tuple[float, float]:
        """On a level this deep the bias is that of the cap, which falls as 1 / N."""
        return (4, 4) if self.single else super().bias_factors(corrections)

    def bias_share(self) -> float:
        """Allow more bias where one more level would cost several times as much."""
        return 0.65 if self.single else super().bias_share()

    def _smooth_bias(self) -> float:
        """Predict the deepest level's bias from the probability f that it changed a side.

        If the tail falls off exponentially, that bias is f**2 / (4 eta).
        """
        last = self.deepest
        # A step times a weight has a mean square of its probability times that weight.
        weight = last.fine.about(0)[2] / last.fine.mean if last.fine.mean else self.weight
        flips = last.diff.about(0)[2] / weight + weight / last.count
        return float(flips**2 / (4 * max(last.fine.mean, flips)))
