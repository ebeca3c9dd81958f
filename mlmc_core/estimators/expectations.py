"""The probability of a large loss, and the expected loss in excess of a threshold."""

from typing import Any

from .. import _checks as checks
from ..beyond.sequential import Sequential
from ..method.payoffs import HEAVISIDE, MAX, Payoff
from ..models.model import Model
from .accuracy import Accuracy
from .driver import Multilevel
from .job import MAX_WORK, Job
from .level import Sampling
from .result import Result, finish


def loss_probability(
    model: Model,
    threshold: float,
    tol: float | None = None,
    *,
    rel_tol: float | None = None,
    sampling: Sampling | None = None,
    max_work: float = MAX_WORK,
    seed: int | None = None,
    backend: str = "auto",
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Result:
    """Estimate P[L >= threshold], the paper's eta, by multilevel Monte Carlo.

    Parameters
    ----------
    model : Model
        Defines the loss L = E[X | Y].
    threshold : float
        The paper's L_eta.
    tol, rel_tol : float
        The root-mean-square error to reach, bias included: absolute, or as a share of the
        answer. Give one of the two.
    sampling : Sequential, Adaptive or Fixed, optional
        How inner samples are spent. The default is ``Sequential()``; the other two are the paper's.
    max_work : float
        The most inner samples to draw.
    seed : int, optional
        By default a fresh one, which the result records.
    backend : {"auto", "numba", "numpy", "cupy"}
        What draws the inner samples.
    workers : int, optional
        Threads; by default one for each core. The result does not depend on it.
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
    scheme = chosen(sampling)
    with Job(model, seed, backend, workers, client, progress, max_work) as job:
        return _estimate(job, f"P[L >= {threshold:g}]", scheme, threshold, HEAVISIDE, accuracy)


def expected_excess(
    model: Model,
    threshold: float,
    tol: float | None = None,
    *,
    rel_tol: float | None = None,
    sampling: Sampling | None = None,
    max_work: float = MAX_WORK,
    seed: int | None = None,
    backend: str = "auto",
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Result:
    """Estimate E[max(L - threshold, 0)] by multilevel Monte Carlo, at a cost of O(tol**-2).

    The arguments are those of `loss_probability`; `tol` is in the units of the loss.
    """
    threshold, accuracy = checks.number("threshold", threshold), Accuracy.requested(tol, rel_tol)
    scheme = chosen(sampling)
    with Job(model, seed, backend, workers, client, progress, max_work) as job:
        return _estimate(job, f"E[max(L - {threshold:g}, 0)]", scheme, threshold, MAX, accuracy)


def chosen(sampling: Sampling | None) -> Sampling:
    """Check the `sampling` argument, and fill in its default."""
    if sampling is None:
        return Sequential()
    return checks.instance("sampling", sampling, Sampling, "a scheme such as Adaptive()")  # type: ignore[type-abstract]


def _estimate(
    job: Job,
    quantity: str,
    sampling: Sampling,
    threshold: float,
    payoff: Payoff,
    accuracy: Accuracy,
) -> Result:
    run = Multilevel(job, sampling, threshold, payoff, accuracy).run()
    return finish(job, quantity, run.value(), run.rmse(), run.converged(), run.table())
