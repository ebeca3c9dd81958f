"""What the figures must find out about a model that has no closed forms, and how long to take."""

import contextlib
import math
import time
from collections.abc import Callable
from dataclasses import astuple, replace
from functools import partial
from typing import Any

import numpy as np

from .._driver.accuracy import Accuracy
from .._driver.job import Job
from .._driver.tail import Tail, survey_tail
from .._errors import WorkLimitError
from ..estimators.door import roughly
from ..estimators.expectations import expected_excess, loss_probability
from ..estimators.result import Result
from ..estimators.risk_measures import value_at_risk
from ..estimators.schemes import Sampling, plan_for
from ..estimators.statistics import level_statistics
from ..estimators.strata import Strata, divide
from ..method import Fixed
from ..method.payoffs import HEAVISIDE
from ..models.kind import Kind
from ._archive import Archive
from ._reference import Answer, Estimated

#: The profiles were planned for the model problem, at this many samples in a processor second.
PACE = 4e8
#: The seconds of each profile for each of the pilot's estimates, and for a figure's real runs.
PILOT_SECONDS = {"smoke": 0.1, "standard": 1.5, "full": 30.0}
RUN_SECONDS = {"smoke": 1.5, "standard": 50.0, "full": 3000.0}
#: However small the profile, a run is not stopped before this many seconds.
LEAST_SECONDS = 10.0
#: The samples in each scenario of the run that is timed. With fewer, each may cost more.
TIMED = 256
#: A level is drawn if it can have this many scenarios, and expect this many nonzero corrections.
FEWEST_SCENARIOS, FEWEST_EVENTS = 500, 25


class Pilot:
    """One model's pilot runs. They are saved and shared like any others."""

    def __init__(
        self, archive: Archive, model: Kind, name: str, fingerprint: str, profile: str, seed: int
    ):
        self.archive, self.model, self.name, self.fingerprint = archive, model, name, fingerprint
        self.profile, self.seed = profile, seed
        #: The time of a unit of work, over that of the model problem.
        self.slowdown = 1.0

    def measure_slowdown(self) -> float:
        """Time the model. A power of two, so that most repeats plan the same runs."""
        return float(self._kept(_slowdown)["slowdown"])

    def work_in(self, seconds: float) -> float:
        """Return the work that takes about this much processor time."""
        return seconds * PACE / self.slowdown

    def reference(self, eta: float) -> Estimated:
        """Find the threshold, and the answers at it, with the default scheme."""
        work = self.work_in(PILOT_SECONDS[self.profile])
        try:
            found = self._kept(_answers, eta, work, max(20 * work, self.work_in(3 * LEAST_SECONDS)))
        except WorkLimitError:
            raise self.too_slow("the pilot that finds its threshold") from None
        var, probability, excess = (Answer(*answer) for answer in found["answers"])
        tail = Tail(*found["tail"])
        return Estimated(var, found["threshold"], probability, excess, tail, found["scale"])

    def level_plan(
        self, threshold: float, sampling: Sampling, last: int, work: float
    ) -> dict[str, Any]:
        """Give each level the same time, and end where too few corrections would be seen."""
        survey = self._kept(_survey, threshold, self.work_in(PILOT_SECONDS[self.profile] / 2))
        caps = [sampling.most_samples(level) for level in range(last + 1)]
        while True:
            # The time of the levels that are left out goes to the others.
            each = work / self.slowdown * (last + 1) / len(caps)
            count = each / caps[-1]
            # The scenarios that N samples may misjudge lie within 1 / sqrt(N) of the threshold.
            events = count * survey["nonzero"] * math.sqrt(survey["inner_samples"] / caps[-1])
            if len(caps) <= 3 or (count >= FEWEST_SCENARIOS and events >= FEWEST_EVENTS):
                break
            caps.pop()
        most = work / min(self.slowdown, 1) / 1000  # As for the model problem.
        samples = [max(int(min(each / max(cap, TIMED), most)), FEWEST_SCENARIOS) for cap in caps]
        strata = Strata(survey["edges"], survey["shares"])
        return {"levels": range(len(samples)), "samples": samples, "strata": strata}

    def too_slow(self, what: str) -> WorkLimitError:
        """Return the error for a model that does not fit the profile."""
        return WorkLimitError(
            f"{self.name} is too costly for the {self.profile} profile: {what} would take too "
            f"long. Choose a deeper profile, or allow more time with a slowdown below "
            f"{self.slowdown:g}"
        )

    def _kept(self, task: Callable[..., dict[str, Any]], *args: Any) -> dict[str, Any]:
        description = repr((task.__name__, self.seed, args))
        compute = partial(task, self.model, *args)
        return self.archive.run(
            compute, level_statistics, self.model, {}, description, self.fingerprint
        )


def _accounts(job: Job, *results: Result) -> dict[str, Any]:
    work = job.work + sum(result.work for result in results)
    return {"work": work, "seconds": job.seconds, "backend": job.backend.name}


def _slowdown(model: Kind, **options: Any) -> dict[str, Any]:

    def sample(job: Job) -> dict[str, Any]:
        level, count, seconds = plan_for(job, Fixed(TIMED)).levels(0.0, HEAVISIDE), 1, 0.0
        job.run([level.chunk(0, count)])
        while seconds < 0.1:
            count *= 4
            wall, processor = time.perf_counter(), time.process_time()
            [tally] = job.run([level.chunk(0, count)])
            # The wall clock sees what runs elsewhere: on a GPU, a cluster or in another program.
            seconds = max(time.perf_counter() - wall, time.process_time() - processor)
        slowdown = 2 ** max(round(math.log2(seconds * PACE / tally.total_work)), 0)
        return {"slowdown": slowdown, **_accounts(job)}

    return roughly(sample, model, **options)


def _answers(model: Kind, eta: float, work: float, limit: float, **options: Any) -> dict[str, Any]:
    results: list[Result] = []

    def refined(estimator: Callable[..., Result], at: float, unit: float, work: float) -> Result:
        """Ask for a fifth of `unit`, and then for as little as `work` allows."""
        tol, run = unit / 5, partial(estimator, model, at, **options)
        results.append(run(tol, max_work=limit))
        with contextlib.suppress(WorkLimitError):
            # No figure needs less than a thousandth, and work can grow like tol**-2.5.
            while (gain := min((work / results[-1].work) ** 0.4, 1000 * tol / unit)) > 1.5:
                tol /= gain
                if not (result := run(tol, max_work=4 * work)).converged:
                    break
                results.append(result)
        return results[-1]

    if model.table:
        model.table.rows_in_tail(eta)  # Refuses an eta of less than a row.

    def sample(job: Job) -> dict[str, Any]:
        tail = survey_tail(job, eta, Accuracy("tol", 1.0))
        no_tail = ValueError(
            f"the figures need a loss with a density at its VaR, but for eta={eta:g} this one has "
            f"an atom or a gap near {tail.quantile:.4g}; try another eta"
        )
        if not tail.scale or not (var := refined(value_at_risk, eta, tail.scale, work)).converged:
            raise no_tail
        threshold, scale = var.value, math.nan
        if table := model.table:
            next_row = (math.ceil(table.rows_in_tail(eta)) + 1) / len(table)
            threshold = (threshold + refined(value_at_risk, next_row, tail.scale, work).value) / 2
        probability = refined(loss_probability, threshold, eta, work)
        excess = refined(expected_excess, threshold, eta * tail.scale, work)
        if min(x.value - 2 * x.rmse for x in (probability, excess)) <= 0:
            raise no_tail
        if not table:
            step = excess.value / probability.value / 2
            further = refined(loss_probability, threshold + step, eta / 2, work / 4)
            # An exponential tail would give 0.6. Keep noise, or an atom, from giving 0 or 1.
            scale = -step / math.log(np.clip(further.value / probability.value, 0.1, 0.9))
        answers = [[x.value, x.rmse] for x in (var, probability, excess)]
        found = {"answers": answers, "threshold": threshold, "tail": list(astuple(tail))}
        return {**found, "scale": scale, **_accounts(job, *results)}

    return roughly(sample, model, max_work=limit, **options)


def _survey(model: Kind, threshold: float, work: float, **options: Any) -> dict[str, Any]:
    """See in which strata of the first outer normal the corrections are, and how many."""
    # A Simulator has no such normal, and a table's only picks a row.
    edges = np.linspace(-5, 5, 81).tolist() if model.has_normals and not model.table else []
    spans = [span for span, _ in divide(Strata(edges, [1] * (len(edges) + 1)), 0)]
    n = int(np.clip(work / 16_000, 32, 1024))
    count = int(np.clip(work / (2 * n), 2000, 50_000)) // len(spans)

    def sample(job: Job) -> dict[str, Any]:
        level = replace(
            plan_for(job, Fixed(n)).levels(threshold, HEAVISIDE), number=1, coupled=True
        )
        chunks = [replace(level.chunk(i << 36, count), stratum=s) for i, s in enumerate(spans)]
        nonzero = np.array([tally.diff.events for tally in job.run(chunks)]) / count
        probability = np.diff(spans).ravel()
        # Neyman's rule. The rest bounds the harm where this short run has missed something.
        neyman = probability * np.sqrt(nonzero + 1e-12)
        shares = 0.55 * neyman / neyman.sum() + 0.3 * probability + 0.15 / len(spans)
        found = {"edges": edges, "shares": shares.tolist(), "nonzero": float(shares @ nonzero)}
        return {**found, "inner_samples": 2 * n, **_accounts(job)}

    return roughly(sample, model, **options)
