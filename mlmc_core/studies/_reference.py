"""The answers that a figure's runs are held against: closed forms, or a pilot's estimates."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

from .._driver.tail import Tail
from ..models.problem import ModelProblem


class Answer(NamedTuple):
    """A value, and its RMS error if it was estimated."""

    value: float
    rmse: float | None = None

    def __str__(self) -> str:
        if self.rmse is None:
            return f"exact {self.value:.5g}"
        return f"pilot {self.value:.5g} ± {self.rmse:.2g}"


@dataclass(frozen=True)
class Reference:
    """What is known of a model before a figure's runs. `Study.reference` makes it.

    Attributes
    ----------
    value_at_risk : Answer
        L_eta.
    threshold : float
        Its value; but on a table of scenarios, midway to the next row, so that none lies on it.
    probability, excess : Answer
        P[L >= threshold] and E[max(L - threshold, 0)].
    """

    value_at_risk: Answer
    threshold: float
    probability: Answer
    excess: Answer

    @classmethod
    def of(cls, model: ModelProblem, eta: float) -> Self:
        """Take the closed forms."""
        threshold = model.value_at_risk(eta)
        excess = float(model.expected_excess(threshold))
        return cls(Answer(threshold), threshold, Answer(eta), Answer(excess))

    @property
    def exact(self) -> bool:
        """Whether these are the closed forms of the paper's model problem."""
        return self.value_at_risk.rmse is None


@dataclass(frozen=True)
class Estimated(Reference):
    """A pilot's answers, and enough of the tail's shape to simulate Algorithm 2."""

    #: The first look, from which Algorithm 2 takes its starting values.
    tail: Tail
    #: The distance past the threshold over which the probability falls by a factor e.
    #: NaN for a table, whose probability falls in steps.
    scale: float

    def loss_probability(self, x: float) -> float:
        """Return P[L >= x] near the threshold, where the tail is taken to be exponential."""
        fall = (x - self.threshold) / self.scale
        return math.exp(min(math.log(self.probability.value) - fall, 0))
