"""The error that a caller asks for."""

from collections.abc import Callable
from dataclasses import dataclass

from .. import _checks as checks


@dataclass(frozen=True)
class Accuracy:
    """The user's `tol` or `rel_tol`, by name."""

    name: str
    value: float
    #: 2 for a step whose own tolerance is the square root of the user's.
    power: int = 1

    @classmethod
    def requested(cls, tol: float | None, rel_tol: float | None) -> "Accuracy":
        """Check that exactly one of the two is given."""
        if (tol is None) == (rel_tol is None):
            raise TypeError(
                "give either tol (the error allowed) or rel_tol (that error as a share of the "
                "answer)" + ("" if tol is None else ", not both")
            )
        if tol is None:
            return cls("rel_tol", checks.number("rel_tol", rel_tol, 0, 1))
        return cls("tol", checks.number("tol", tol, 0))

    @classmethod
    def of_scenarios(cls, count: int) -> "Accuracy":
        """Stand for the standard error of so many scenarios, where there is no tolerance."""
        return cls("samples", count, power=-2)

    @property
    def relative(self) -> bool:
        """Whether the tolerance depends on the answer."""
        return self.name == "rel_tol"

    def loosened(self, factor: float) -> str:
        """Spell out the argument that makes this step's tolerance `factor` times larger."""
        value = self.value * factor**self.power
        return f"{self.name}={min(value, 0.99) if self.relative else value:.2g}"

    def tolerance(self, estimate: float) -> float:
        """Return the absolute tolerance, given an estimate of the answer."""
        # Capped, so that it can be squared.
        return min(self.value * abs(estimate) if self.relative else self.value, 1e150)


#: Maps the current estimate to the absolute tolerance.
Tolerance = Callable[[float], float]


def absolute(tol: float) -> Tolerance:
    """Return a tolerance that ignores the estimate."""
    return lambda _: tol
