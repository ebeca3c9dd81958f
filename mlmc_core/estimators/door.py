"""The one way in. An estimator states its goal, and `run` does the rest for any kind of model.

1. The model is made ready. A `PathModel` chooses its steps here, and gives back their bias.
2. The job checks its functions, and builds a back end.
3. The goal's scheme samples, to what the bias leaves of the tolerance.
4. The bias joins the result's error, and only then is the user warned of anything.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

from .. import _checks as checks
from .._driver.accuracy import Accuracy
from .._driver.goal import Found, Goal
from .._driver.job import Job, Options
from .._driver.steps.choice import Choice
from .._errors import ModelError, WorkLimitError
from ..method.payoffs import HEAVISIDE
from ..models.kind import Kind, Ready
from ..models.paths import PathModel
from .result import Result, announced
from .time_steps import describe_steps

#: A rough answer may be too large, so a relative tolerance is taken of this share of it.
CAUTION = 0.8


class Preparation:
    """What a kind of model may ask while it makes itself ready."""

    def __init__(self, job: Job, goal: Goal[Any]):
        self.job, self.goal = job, goal
        #: The size of the answer, once a run has shown that a rough one was too large.
        self.known = math.inf

    def tolerance(self, value: float, error: float, deviation: float, unit: float) -> float:
        """Return the error allowed, given a rough `value` of the answer and its `error`.

        A table of levels has no tolerance, and takes its own standard error for one. That comes
        from the `deviation` of one scenario's payoff, and the size, or `unit`, of a rare one.
        """
        accuracy = self.goal.accuracy
        if accuracy.name == "samples":
            return max(deviation / math.sqrt(accuracy.value), unit / accuracy.value)
        return accuracy.tolerance(CAUTION * min(max(abs(value), error, 1e-150), self.known))

    def choose_steps(self, model: PathModel) -> Ready:
        """Refine a model's time steps until their bias fits the tolerance."""
        earlier = self.job.time_steps()
        choice = Choice(self.job, model, self.goal, self.tolerance)
        ready = choice.settle()
        self.job.time_steps = lambda: describe_steps(choice, earlier.total if earlier else 0)
        return ready


def run(goal: Goal[Found], model: Kind, options: Options) -> Found:
    """Return what the goal samples, with the model's bias in its error."""
    checks.instance("model", model, Kind, "an mlmc_core.Model, PathModel or Simulator")
    with Job(options) as job:
        preparation = Preparation(job, goal)
        while True:
            ready = model.made_ready(preparation)
            found = _sample(goal, job, ready)
            if not isinstance(found, Result):  # A table of levels has no one error to add to.
                return found
            result = _with_bias(found, ready.bias, goal.accuracy.tolerance(found.value))
            # Only a relative tolerance, set from too large a guess, is worth another try.
            if result.converged == found.converged or preparation.known < math.inf:
                return cast(Found, announced(result, job.doubts))
            preparation.known = abs(found.value)


def roughly(action: Callable[[Job], Found], model: Kind, **options: Any) -> Found:
    """Do something with a job for any kind of model, where its bias is of little concern."""
    goal = Goal(lambda job, _: action(job), Accuracy.of_scenarios(256), HEAVISIDE, eta=0.5)
    return run(goal, model, Options(**options))


def _sample(goal: Goal[Found], job: Job, ready: Ready) -> Found:
    # The share r solves r**2 + r bias + bias**2 = 1, as in `_with_bias`.
    bias, asked = ready.bias / ready.tolerance, goal.accuracy
    share = math.sqrt(1 - 0.75 * bias**2) - bias / 2
    sample = goal.by_rows if goal.by_rows and ready.model.table else goal.sample
    try:
        return sample(job.use(ready.model), replace(asked, value=asked.value * share))
    except (ModelError, WorkLimitError) as error:
        if ready.how:
            error.args = (f"{ready.how}, which leave {share:.0%} of the tolerance: {error}",)
        raise


def _with_bias(result: Result, bias: float, tolerance: float) -> Result:
    """Add a bias. Half of the error so far may be the nested bias, and of the same sign."""
    if not bias:
        return result
    rmse = math.sqrt(result.rmse**2 + result.rmse * bias + bias**2)
    met = result.converged and rmse <= tolerance * (1 + 1e-12)
    return replace(result, rmse=rmse, converged=met)
