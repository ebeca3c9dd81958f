"""A check of the stopping rule by samples that it did not choose.

Some scenarios that stopped early get many more samples, fresh ones. If the rule is sound they
stay on their side of the threshold, or cross it both ways. Nothing here looks at a scatter or a
floor, so the audit does not share the rule's mistakes.
"""

import math

import numpy as np

from .._engine import InnerSampler
from ..method import heaviside
from ..method.payoffs import Floats
from .window import count_above

#: An audited scenario gets this many times its samples: enough to be three times as accurate,
#: and few enough that a short run can still audit some dozens.
MORE = 8
#: The audit's work, as a share of the rest.
SHARE = 0.08
#: Crossings count if one way outnumbers the other by this many standard errors: 7 to 0 does.
ERRORS_TO_PROVE = 2.5


def audit(
    sampler: InnerSampler,
    means: Floats,
    sizes: Floats,
    cap: int,
    window: float,
    excess: bool,
    rng: np.random.Generator,
) -> Floats:
    """Count the audited scenarios above each x: [power of weight, fresh or stopped or both, x]."""
    early = np.flatnonzero(sizes < cap)
    distance = np.maximum(np.abs(means[early]) - window, window / 2)
    # The nearest for their samples come first, and each doubling of the rank gets equal work.
    early = early[np.argsort(distance * np.sqrt(sizes[early]), kind="stable")]
    cost = MORE * sizes[early]
    chance = _chances(cost, SHARE * sampler.work.sum())
    picked = np.diff(np.floor(np.cumsum([rng.random(), *chance]))) > 0
    which, weights = early[picked], 1 / chance[picked]
    if sampler.weights is not None:
        weights *= sampler.weights[which]

    stopped, fresh = means[which], np.empty(len(which))
    for size in np.unique(sizes[which]):
        same = sizes[which] == size
        fresh[same] = sampler.means(which[same], MORE * int(size), 1, coarse=True)[:, 0]
    # Without a window only the side counts, so -0.5 and 0.5 stand for below and above.
    if excess:  # Either wrong side takes from the excess, by the size of the loss: count it as up.
        weights *= np.abs(fresh)
        stopped, fresh = -np.ones(len(which)), np.abs(heaviside(fresh) - heaviside(stopped)) - 0.5
    elif not window:
        stopped, fresh = heaviside(stopped) - 0.5, heaviside(fresh) - 0.5
    counts = [count_above(fresh, stopped, window or 1, 0, 1, weights**k) for k in range(3)]
    return np.array(counts)[:, :, 0]


def proven_bias(counts: Floats, point: int, slack: int = 0) -> float:
    """Return the weight of scenarios that surely end on the wrong side of a point of the grid.

    For a quantile, only those count that are wrong by `slack` points or more.
    """
    # The three powers of the weights give a number of scenarios, their weight, and its variance.
    fresh, stopped, both = counts.swapaxes(0, 1)
    crossed = np.sqrt(np.abs(fresh + stopped - 2 * both)[:, point])
    up = fresh[:, min(point + slack, fresh.shape[1] - 1)] - stopped[:, point]
    down = stopped[:, point] - fresh[:, max(point - slack, 0)]
    proven = [net[1] - crossed[2] for net in (up, down) if net[0] > ERRORS_TO_PROVE * crossed[0]]
    return float(max([0, *proven]))


def _chances(cost: Floats, budget: float) -> Floats:
    """Return chances that fall as 1 / (the cost of all before), and spend about the `budget`."""
    before, scale = np.cumsum(cost), budget
    for _ in range(3):  # The sum of cost * chance is at most scale * (1 + log(total / scale)).
        scale = budget / (1 + math.log1p(cost.sum() / scale))
    return np.minimum(scale / before, 1)
