"""Run an estimator on a `PathModel`: choose the steps, estimate with them, and add their bias."""

import contextlib
import inspect
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import pandas as pd

from .. import _checks as checks
from .._driver.accuracy import Accuracy
from .._driver.job import Job
from .._driver.steps.choice import Choice, Ladder
from .._driver.steps.effect import Effect, Goal
from .._driver.steps.remainder import richardson_weight, total_bias
from .._engine import BACKENDS, Stepped, Walker
from .._errors import ModelError, WorkLimitError
from ..models.model import Model
from .result import Result, announced
from .time_steps import TimeSteps, describe_steps

Arguments = dict[str, Any]
T = TypeVar("T")


def to_tolerance(estimator: Callable[..., Result], goal: Goal, given: Arguments) -> Result:
    """Call an `estimator` again with the arguments `given`, on a model with its steps chosen."""
    accuracy = Accuracy.requested(given["tol"], given["rel_tol"])
    arguments, known = _arguments(estimator, given), math.inf
    spent = _Spent()

    def tolerance(effect: Effect) -> float:
        # The rough answer may be too large, or not yet clear of zero.
        size = max(abs(effect.value), effect.error, 1e-150)
        return accuracy.tolerance(min(0.8 * size, known))

    while True:
        model, ladders, tol = _choose(arguments, goal, accuracy, tolerance, spent)
        bias = total_bias(*(ladder.left for ladder in ladders))
        share = _share_for_sampling(bias / tol)
        changes = {accuracy.name: accuracy.value * share, "model": model}
        changes["max_work"] = max(arguments["max_work"] - spent.work, 1)
        with _explained(model, f"{accuracy.name}={accuracy.value:g} leaves {share:.0%} of itself"):
            result = estimator(**arguments | changes)
        spent.add(model, result.work, result.scenarios or 0, result.seconds)
        rmse = math.sqrt(result.rmse**2 + result.rmse * bias + bias**2)
        met = result.converged and rmse <= accuracy.tolerance(result.value) * (1 + 1e-12)
        # Only a relative tolerance, set from too large a guess, is worth another try.
        if met or not result.converged or known < math.inf:
            steps = describe_steps(ladders, spent.time_steps)
            whole = replace(result, rmse=rmse, converged=met, time_steps=steps)
            whole = replace(whole, work=spent.work, seconds=spent.seconds)
            # A run that did not converge has said so itself.
            return announced(whole, []) if result.converged else whole
        known = 0.8 * abs(result.value)


def to_standard_error(
    sample: Callable[..., T], goal: Goal, scenarios: int, given: Arguments
) -> tuple[T, TimeSteps]:
    """Call `sample` again, with steps whose bias is below the error of so many `scenarios`."""
    arguments, spent = _arguments(sample, given), _Spent()

    def tolerance(effect: Effect) -> float:
        return max(effect.deviation / math.sqrt(scenarios), effect.unit / scenarios)

    accuracy = Accuracy("samples", scenarios, power=-2)
    model, ladders, _ = _choose(arguments, goal, accuracy, tolerance, spent)
    with _explained(model, ""):
        found = sample(**arguments | {"model": model})
    table: Any = found if isinstance(found, pd.DataFrame) else vars(found)["levels"]
    spent.add(model, round(table.samples @ table.work), int(table.samples.sum()), 0.0)
    return found, describe_steps(ladders, spent.time_steps)


@dataclass
class _Spent:
    work: int = 0
    seconds: float = 0.0
    time_steps: int = 0

    def add(self, model: Stepped, work: int, scenarios: int, seconds: float) -> None:
        inner = model.inner_steps + (model.inner_steps // 2 if model.weight else 0)
        self.work, self.seconds = self.work + work, self.seconds + seconds
        self.time_steps += work * inner + scenarios * model.outer_steps


def _arguments(function: Callable[..., Any], given: Arguments) -> Arguments:
    arguments = {name: given[name] for name in inspect.signature(function).parameters}
    return arguments | {"seed": checks.seed(given["seed"])}


def _choose(
    arguments: Arguments,
    goal: Goal,
    accuracy: Accuracy,
    tolerance: Callable[[Effect], float],
    spent: _Spent,
) -> tuple[Stepped, list[Ladder], float]:
    """Return the model to run, the ladders that justify it, and the tolerance that they fit."""
    compiled = checks.choice("backend", arguments["backend"], BACKENDS) != "numpy"
    walker = Walker(arguments["model"])
    how = {k: v for k, v in arguments.items() if k in ("workers", "client", "progress", "max_work")}
    # The surveys bring their own sampler, so the job's model is never run.
    with Job(Model(_unused, 1), arguments["seed"], "numpy", **how) as job:
        choice = Choice(job, walker, compiled, goal, accuracy, tolerance)
        outer, inner = choice.settle()
        spent.work, spent.seconds = spent.work + job.work, spent.seconds + job.seconds
        spent.time_steps += choice.time_steps
    model = Stepped(walker, outer.steps, inner.steps, richardson_weight(inner.order))
    return model, [outer, inner], choice.tol


def _unused(y: Any, z: Any, p: Any) -> Any:
    return z[0]


def _share_for_sampling(bias: float) -> float:
    """Solve r**2 + r bias + bias**2 = 1. Half of r may be the nested bias, and of the same sign."""
    return math.sqrt(1 - 0.75 * bias**2) - bias / 2


@contextlib.contextmanager
def _explained(model: Stepped, share: str) -> Iterator[None]:
    """Put errors that speak of the stepped model into the terms of the user's."""
    steps = f"with {model.outer_steps} steps before the horizon and {model.inner_steps} after it"
    try:
        yield
    except ModelError as error:
        raise ModelError(
            f"the model failed {steps}, where inner is step and loss: {error}"
        ) from error
    except WorkLimitError as error:
        raise WorkLimitError(f"{share} for sampling {steps}, and {error}") from None
