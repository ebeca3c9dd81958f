"""The `sampling` argument."""

from types import MappingProxyType

from .. import _checks as checks
from .._driver.checked import Checked
from .._driver.job import Job
from .._driver.plan import Plan
from ..beyond.plan import SequentialPlan
from ..beyond.sequential import Sequential
from ..method import Adaptive, Fixed, Scheme

Sampling = Scheme | Sequential

#: The five that the paper compares, by the names that the data files use.
PAPER_SCHEMES: MappingProxyType[str, Fixed | Adaptive] = MappingProxyType(
    {
        "N0 2^l": Fixed(n0=32, growth=2),
        "N0 4^l": Fixed(n0=32, growth=4),
        **{f"r = {r}": Adaptive(n0=32, r=r, confidence=3.0) for r in (1.25, 1.5, 1.75)},
    }
)


def chosen(sampling: Sampling | None, default: Sampling) -> Sampling:
    """Check the `sampling` argument, and fill in its default."""
    sampling = default if sampling is None else sampling
    if isinstance(sampling, Sequential) or type(sampling) in (Fixed, Adaptive):
        return sampling
    if not isinstance(sampling, Scheme):
        shown = checks.describe(sampling)
        raise TypeError(f"sampling must be a scheme such as Adaptive(), not {shown}")
    return Checked(sampling)


def plan_for(job: Job, sampling: Sampling) -> Plan:
    """Put a scheme to work in a job. Here the paper's path and the default's part."""
    if isinstance(sampling, Sequential) and not job.model.has_normals:
        job.guidance = (
            "Scenarios were drawn as usual: a Simulator has no normals by which to favour large "
            "losses."
        )
        sampling = Sequential(sampling.n0, sampling.confidence)
    return Plan(job, sampling) if isinstance(sampling, Scheme) else SequentialPlan(job, sampling)
