"""The expectation of a function of the loss: a step, the positive part, or any other."""

from collections.abc import Callable
from typing import Any

from .. import _checks as checks
from .._driver.accuracy import Accuracy
from .._driver.driver import Driver
from .._driver.job import MAX_WORK, Job
from .._driver.level import Level
from .._driver.steps.effect import Goal
from ..beyond.guided import Guided
from ..beyond.table import TableRun
from ..method import Fixed
from ..method.payoffs import HEAVISIDE, MAX
from ..models.model import Model
from ..models.paths import PathModel
from .any_function import AnyFunction, payoff_of
from .continuous import to_tolerance
from .on_table import by_rows, check_resolution, goes_by_rows
from .result import Result, finish
from .schemes import Sampling, chosen, plan_for


def loss_probability(
    model: Model | PathModel,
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
    model : Model or PathModel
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
    threshold, accuracy = checks.number("threshold", threshold), Accuracy.requested(tol, rel_tol)
    scheme = chosen(sampling, Guided())
    if isinstance(model, PathModel):
        return to_tolerance(loss_probability, Goal(HEAVISIDE, threshold), locals())
    with Job(model, seed, backend, workers, client, progress, max_work) as job:
        quantity = f"P[L >= {threshold:g}]"
        if goes_by_rows(model, scheme, first_level is not None):
            return by_rows(job, quantity, TableRun.probability, threshold, accuracy)
        plan = plan_for(job, scheme)
        plan.aim_at_threshold(threshold, HEAVISIDE, accuracy)
        run = plan.estimate(threshold, HEAVISIDE, accuracy, first_level=_checked(first_level))
        check_resolution(job, run.rmse())
        return _result(quantity, run)


def expected_excess(
    model: Model | PathModel,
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
    threshold, accuracy = checks.number("threshold", threshold), Accuracy.requested(tol, rel_tol)
    scheme = chosen(sampling, Guided())
    if isinstance(model, PathModel):
        return to_tolerance(expected_excess, Goal(MAX, threshold), locals())
    with Job(model, seed, backend, workers, client, progress, max_work) as job:
        quantity = f"E[max(L - {threshold:g}, 0)]"
        if goes_by_rows(model, scheme, first_level is not None):
            return by_rows(job, quantity, TableRun.excess, threshold, accuracy)
        plan = plan_for(job, scheme)
        plan.aim_at_threshold(threshold, MAX, accuracy)
        run = plan.estimate(threshold, MAX, accuracy, first_level=_checked(first_level))
        return _result(quantity, run)


def nested_expectation(
    model: Model | PathModel,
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
    >>> model = Model(lambda y, z, p: y[0] + z[0], inner_dim=1)
    >>> round(nested_expectation(model, lambda loss: loss**2, tol=0.01, seed=1).value, 1)
    1.0
    """
    accuracy, scheme = Accuracy.requested(tol, rel_tol), chosen(sampling, Fixed())
    payoff = payoff_of("function", function, scheme)
    if isinstance(model, PathModel):
        return to_tolerance(nested_expectation, Goal(payoff), locals())
    with Job(model, seed, backend, workers, client, progress, max_work) as job:
        driver = AnyFunction(job, Level(scheme, job.new_key(), 0, 0.0, payoff), accuracy)
        return _result("E[f(L)]", driver.solve(_checked(first_level)))


def _checked(first_level: int | None) -> int | None:
    return None if first_level is None else checks.integer("first_level", first_level, 0, 63)


def _result(quantity: str, run: Driver) -> Result:
    run.job.doubts += run.doubts()
    return finish(run.job, quantity, run.value(), run.rmse(), run.converged(), run.table())
