"""A small survey of random models; `benchmarks/survey.py` is the large one."""

import numpy as np
import pytest
from families import FAMILIES
from scipy import stats
from survey import one_case


@pytest.mark.parametrize("kind", FAMILIES)
def test_the_error_bars_hold_on_random_models(kind):
    """Each family meets each estimator once. The low limit on work only keeps the test short."""
    seeds = range(4 * len(FAMILIES[kind]))
    z = np.array([one_case(seed, kind, max_work=1e8)["z"] for seed in seeds])
    z = z[~np.isnan(z)]
    assert len(z) > 0.7 * len(seeds)
    assert np.abs(z).max() < 4.5 and np.sum(z**2) < stats.chi2.isf(1e-4, len(z))
