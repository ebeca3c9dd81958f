"""Section 3, the antithetic estimator: G_l = payoff with N_l samples - payoff with N_{l-1}.

Both payoffs come from the same scenario and the same inner samples, so they nearly always agree.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .payoffs import Floats
from .scheme import Counts, Sampler, Scheme

Function = Callable[[Floats], Floats]


class Samples(NamedTuple):
    """One entry per scenario."""

    fine: Floats  #: the payoff with N_l inner samples
    diff: Floats  #: G_l: fine minus coarse
    loss: Floats  #: the estimate of L - threshold
    inner_samples: Floats  #: N_l
    coarse_loss: Floats | None = None  #: only for `beyond`, which has one coarse estimate


def sample_level(
    sampler: Sampler, scheme: Scheme, level: int, payoff: Function, coupled: bool = True
) -> Samples:
    """Draw G_l in each scenario. The first term of the sum is not `coupled`: it is just `fine`."""
    n_fine = scheme.sizes(level, len(sampler), partial(sampler.pilot, coarse=False))
    if level == 0 or not coupled:
        fine, _, loss = antithetic_payoffs(sampler, payoff, n_fine, n_fine)
        return Samples(fine, fine, loss, n_fine.astype(float))

    # The coarse size is chosen just as level l - 1 chooses its fine one, so the sum telescopes.
    n_coarse = scheme.sizes(level - 1, len(sampler), partial(sampler.pilot, coarse=True))
    if scheme.antithetic:
        fine, coarse, loss = antithetic_payoffs(sampler, payoff, n_fine, n_coarse)
    else:
        fine, _, loss = antithetic_payoffs(sampler, payoff, n_fine, n_fine)
        coarse, _, _ = antithetic_payoffs(sampler, payoff, n_coarse, n_coarse, apart=True)
    return Samples(fine, fine - coarse, loss, n_fine.astype(float))


def antithetic_payoffs(
    sampler: Sampler, payoff: Function, n_fine: Counts, n_coarse: Counts, apart: bool = False
) -> tuple[Floats, Floats, Floats]:
    """Return the fine payoff, the coarse payoff and the inner mean, all from the same samples.

    The larger size uses all of the samples at once. The smaller one splits them into blocks and
    averages the payoff over the blocks. With Algorithm 1, either size may be the larger.
    `apart` asks for samples that are independent of the usual ones.
    """
    small, large = np.minimum(n_fine, n_coarse), np.maximum(n_fine, n_coarse)
    mean, split = np.empty((2, len(sampler)))
    left = np.arange(len(sampler))
    while len(left):  # Scenarios with the same two sizes are sampled together.
        size, total = int(small[left[0]]), int(large[left[0]])
        if total % size:
            raise ValueError(f"a scenario's sizes {size} and {total} do not divide each other")
        same = (small[left] == size) & (large[left] == total)
        which, left = left[same], left[~same]
        blocks = sampler.means(which, size, total // size, coarse=apart)
        mean[which], split[which] = blocks.mean(axis=1), payoff(blocks).mean(axis=1)
    whole, fine_is_larger = payoff(mean), n_fine >= n_coarse
    return np.where(fine_is_larger, whole, split), np.where(fine_is_larger, split, whole), mean
