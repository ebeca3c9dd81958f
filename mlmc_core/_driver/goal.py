"""What an estimator wants to know, in terms that any kind of model can prepare for."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from ..method.payoffs import Payoff
from .accuracy import Accuracy
from .job import Job

Found = TypeVar("Found")


@dataclass(frozen=True)
class Goal(Generic[Found]):
    """E[payoff(L - threshold)]; or with `eta`, the VaR for the step and the CVaR for the max."""

    #: Does the sampling, to the share of the accuracy that the model's bias leaves for it.
    sample: Callable[[Job, Accuracy], Found]
    accuracy: Accuracy
    payoff: Payoff
    threshold: float = 0.0
    eta: float | None = None
    #: Takes the place of `sample` if the scenarios are a table, and the scheme goes row by row.
    by_rows: Callable[[Job, Accuracy], Found] | None = None
