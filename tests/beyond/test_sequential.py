"""Identities of the default scheme that hold for every input, not just on average."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from known import gaussian

import mlmc_core as mlmc
from mlmc_core._driver.moments import Moments
from mlmc_core._engine import make_backend, make_key
from mlmc_core.beyond.bracketing import at_point
from mlmc_core.beyond.level import QuasiLevel
from mlmc_core.beyond.sequential import Rule
from mlmc_core.beyond.window import GRID
from mlmc_core.method.payoffs import HEAVISIDE, MAX

BACKEND = make_backend(gaussian(noise=3), "numba")
SEEDED = settings(derandomize=True, deadline=None, max_examples=40, database=None)

keys = st.integers(0, 2**70).map(make_key)
thresholds = st.floats(-2, 2)
jumps = st.sampled_from([0, 30, 1000])
payoffs = st.sampled_from([HEAVISIDE, MAX])


@SEEDED
@given(keys, st.sampled_from([16, 32, 256]), st.integers(1, 3), thresholds, payoffs, jumps)
def test_sequential_coarse_rule_is_the_fine_rule_of_the_level_before(
    key, n0, number, threshold, payoff, jump
):
    """This is what makes the sum telescope, although the stopped means are biased."""
    scheme = mlmc.Sequential(n0)
    sampler = QuasiLevel(scheme, key, number, threshold, payoff).chunk(0, 64).sampler(BACKEND)
    refine = Rule(scheme, payoff.has_units, jump=jump).refine
    means, sizes, _ = refine(sampler, [number, number - 1])
    for rule, own in enumerate([number, number - 1]):
        alone = refine(sampler, [own])
        assert means[rule] == pytest.approx(alone[0][0], abs=1e-12)
        assert np.array_equal(sizes[rule], alone[1][0])


@SEEDED
@given(keys, thresholds, st.integers(0, len(GRID) - 1))
def test_a_grid_point_is_a_threshold(key, centre, point):
    level = QuasiLevel(mlmc.Sequential(), key, 1, centre, HEAVISIDE, True, window=0.7)
    chunk = level.chunk(5, 200)
    samples, tally = level.samples(chunk.sampler(BACKEND)), at_point(chunk(BACKEND), point)
    fine, coarse = (np.array([samples.loss, samples.coarse_loss]) >= 0.7 * GRID[point]) * 1.0
    assert tally.fine.about(0) == pytest.approx(Moments.of(fine).about(0), abs=1e-12)
    assert tally.diff.about(0) == pytest.approx(Moments.of(fine - coarse).about(0), abs=1e-12)
