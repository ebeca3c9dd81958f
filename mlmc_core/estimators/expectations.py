"""The expectation of a function of the loss: a step, the positive part, or any other."""

from collections.abc import Callable
from typing import Any

from .. import _checks as checks
from .._driver.accuracy import Accuracy
from .._driver.driver import Driver
from .._driver.goal import Goal
from .._driver.job import MAX_WORK, Job, Options
from .._driver.level import Level
from ..beyond.guided import Guided
from ..beyond.table import TableRun
from ..method import Fixed
from ..method.payoffs import HEAVISIDE, MAX, Payoff
from ..models.kind import Kind
from .any_function import AnyFunction, payoff_of
from .door import run
from .on_table import by_rows, check_resolution
from .result import Result, finish
from .schemes import Sampling, chosen, plan_for


def loss_probability(
    model: Kind,
    threshold: float,
    tol: float | None = None,
    *,
    rel_tol: float | None = None,
    sampling: Sampling | None = None,
    first_level: int | None = None,
    max_work: float = MAX_WORK,
    seed: checks.Seed = None,
    backend: str = "auto",
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Result:
    """Estimate P[L >= threshold], the paper's eta, by multilevel Monte Carlo.

    Parameters
    ----------
    model : Model, PathModel or Simulator
        Defines the loss L = E[X | Y].
    threshold : float
        The paper's L_eta.
    tol, rel_tol : float
        The root-mean-square error to reach, bias included: absolute, or as a share of the
        answer. Give one of the two.
    sampling : Guided, Sequential or Scheme, optional
        How samples are spent: by default ``Guided()``. The paper's schemes are ``Adaptive()`` and
        ``Fixed()``.
    first_level : int, optional
        The paper's l_0, where the telescoping sum starts. By default the first with R_l <= 1.
    max_work : float
        The most inner samples to draw.
    seed : int, numpy.random.Generator or numpy.random.SeedSequence, optional
        By default a fresh one. The result records a whole number that repeats the run.
    backend : {"auto", "numba", "numpy", "cupy"}
        What draws the inner samples.
    workers : int, optional
        Threads; by default, or with -1, one for each core. The result does not depend on it.
    client : dask.distributed.Client, optional
        A cluster to run on, in place of local threads. The result does not depend on it.
    progress : bool, optional
        Whether runs longer than two seconds show a bar; by default, in terminals and notebooks.

    Returns
    -------
    Result

    Raises
    ------
    WorkLimitError
        If the job is projected to pass `max_work`. It names a tolerance that would fit.
    ModelError
        If the model fails, or returns anything but finite numbers.
    """
    goal = _at_threshold(HEAVISIDE, threshold, tol, rel_tol, sampling, first_level)
    return run(goal, model, Options(seed, backend, workers, client, progress, max_work))


def expected_excess(
    model: Kind,
    threshold: float,
    tol: float | None = None,
    *,
    rel_tol: float | None = None,
    sampling: Sampling | None = None,
    first_level: int | None = None,
    max_work: float = MAX_WORK,
    seed: checks.Seed = None,
    backend: str = "auto",
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Result:
    """Estimate E[max(L - threshold, 0)] by multilevel Monte Carlo, at a cost of O(tol**-2).

    The arguments are those of `loss_probability`; `tol` is in the units of the loss.
    """
    goal = _at_threshold(MAX, threshold, tol, rel_tol, sampling, first_level)
    return run(goal, model, Options(seed, backend, workers, client, progress, max_work))


def nested_expectation(
    model: Kind,
    function: Callable[[Any], Any],
    tol: float | None = None,
    *,
    rel_tol: float | None = None,
    sampling: Sampling | None = None,
    first_level: int | None = None,
    max_work: float = MAX_WORK,
    seed: checks.Seed = None,
    backend: str = "auto",
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Result:
    """Estimate E[function(L)] by multilevel Monte Carlo.

    `function` maps an array of losses to an array, or more slowly one loss to a number. It need
    not be smooth, as the rates are measured. The other arguments are those of `loss_probability`,
    but `sampling` is a `Scheme`: by default ``Fixed()``. ``Adaptive()`` suits a jump at zero.

    Examples
    --------
    >>> from mlmc_core import Model
    >>> model = Model(lambda y, z, p: y[0] + z[0], inner_dim=1)
    >>> round(nested_expectation(model, lambda loss: loss**2, tol=0.01, seed=1).value, 1)
    1.0
    """
    accuracy, scheme = Accuracy.requested(tol, rel_tol), chosen(sampling, Fixed())
    payoff = payoff_of("function", function, scheme)

    def sample(job: Job, accuracy: Accuracy) -> Result:
        driver = AnyFunction(job, Level(scheme, job.new_key(), 0, 0.0, payoff), accuracy)
        return _result("E[f(L)]", driver.solve(_checked(first_level)))

    options = Options(seed, backend, workers, client, progress, max_work)
    return run(Goal(sample, accuracy, payoff), model, options)


def _at_threshold(
    payoff: Payoff,
    threshold: float,
    tol: float | None,
    rel_tol: float | None,
    sampling: Sampling | None,
    first_level: int | None,
) -> Goal[Result]:
    """State the goal of a probability, or of an excess."""
    threshold, accuracy = checks.number("threshold", threshold), Accuracy.requested(tol, rel_tol)
    scheme, first_level = chosen(sampling, Guided()), _checked(first_level)
    quantity, measure = f"P[L >= {threshold:g}]", TableRun.probability
    if payoff is MAX:
        shifted = f"L - {threshold:g}".replace("- -", "+ ")
        quantity, measure = f"E[max({shifted}, 0)]", TableRun.excess

    def sample(job: Job, accuracy: Accuracy) -> Result:
        plan = plan_for(job, scheme)
        plan.aim_at_threshold(threshold, payoff, accuracy)
        driver = plan.estimate(threshold, payoff, accuracy, first_level=first_level)
        if payoff is HEAVISIDE:
            check_resolution(job, driver.rmse())
        return _result(quantity, driver)

    rows = by_rows(scheme, first_level is not None, quantity, measure, threshold)
    return Goal(sample, accuracy, payoff, threshold, by_rows=rows)


def _checked(first_level: int | None) -> int | None:
    return None if first_level is None else checks.integer("first_level", first_level, 0, 63)


def _result(quantity: str, driver: Driver) -> Result:
    driver.job.doubts += driver.doubts()
    found = driver.value(), driver.rmse(), driver.converged(), driver.table()
    return finish(driver.job, quantity, *found)
