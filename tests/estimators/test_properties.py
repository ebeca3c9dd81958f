"""Identities that hold for every input, not just on average."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from known import gaussian

import mlmc_core as mlmc
from mlmc_core._engine.backends import make_backend
from mlmc_core._engine.backends.base import Blocks
from mlmc_core._engine.parallel.chunks import Chunk
from mlmc_core._engine.streams.philox import Purpose, make_key
from mlmc_core.beyond.window import GRID, at_point
from mlmc_core.estimators.level import Level
from mlmc_core.estimators.moments import Moments
from mlmc_core.method.payoffs import HEAVISIDE, MAX
from mlmc_core.method.scheme import antithetic_payoffs

BACKEND = make_backend(gaussian(noise=3), "numba")
SEEDED = settings(derandomize=True, deadline=None, max_examples=40, database=None)

keys = st.integers(0, 2**70).map(make_key)
thresholds = st.floats(-2, 2)
payoffs = st.sampled_from([HEAVISIDE, MAX])
small = st.integers(1, 9)
papers = st.one_of(
    st.builds(mlmc.Fixed, small, st.integers(2, 4)),
    st.builds(mlmc.Adaptive, small, st.floats(1.01, 1.99), st.floats(1, 4)),
)
schemes = st.one_of(papers, st.builds(mlmc.Sequential, st.sampled_from([16, 32, 256])))
parts = st.lists(st.lists(st.floats(-100, 100), min_size=1, max_size=20), min_size=1, max_size=6)


@SEEDED
@given(parts, st.sampled_from([0, 1e6]))
def test_merging_moments_is_pooling_samples(parts, shift):
    merged = Moments.merge([Moments.of(shift + np.array(part)) for part in parts])
    pooled = shift + np.concatenate(parts) - shift
    assert merged.count == len(pooled)
    assert merged.mean - shift == pytest.approx(pooled.mean(), abs=1e-8)
    for k in (2, 3, 4):
        expected = ((pooled - pooled.mean()) ** k).mean()
        assert merged.central[k] == pytest.approx(expected, abs=1e-9 * (1 + np.ptp(pooled)) ** k)


@SEEDED
@given(keys, schemes, st.integers(0, 3), thresholds, payoffs, st.integers(1, 99))
def test_a_tally_does_not_depend_on_how_it_is_cut(key, scheme, number, threshold, payoff, cut):
    level = Level(key, number, threshold, payoff, coupled=number > 0)
    whole = Chunk(scheme, level, 0, 100)(BACKEND)
    pieces = Chunk(scheme, level, 0, cut)(BACKEND).merge(
        [Chunk(scheme, level, cut, 100 - cut)(BACKEND)]
    )
    assert pieces.total_work == whole.total_work
    assert pieces.diff.about(0) == pytest.approx(whole.diff.about(0), abs=1e-10)
    assert pieces.sums == pytest.approx(whole.sums)


@SEEDED
@given(keys, papers, st.integers(1, 4))
def test_antithetic_correction_vanishes_where_the_payoff_is_linear(key, scheme, number):
    samples = Chunk(scheme, Level(key, number, -100.0, MAX, True), 0, 50).samples(BACKEND)
    assert np.abs(samples.diff).max() < 1e-12
    assert samples.fine == pytest.approx(samples.loss)


@SEEDED
@given(keys, thresholds, payoffs, small, small)
def test_antithetic_split_takes_either_size_as_the_larger(key, threshold, payoff, size, blocks):
    level = Level(key, 1, threshold, payoff, True)
    scenarios = Chunk(mlmc.Fixed(), level, 0, 30).scenarios(BACKEND)
    few, many = np.full(30, size), np.full(30, size * blocks)
    fine, coarse, _ = antithetic_payoffs(BACKEND, level, Purpose.ESTIMATE, scenarios, many, few)
    swapped = antithetic_payoffs(BACKEND, level, Purpose.ESTIMATE, scenarios, few, many)
    assert np.array_equal([coarse, fine], swapped[:2])

    x = BACKEND.means(
        scenarios, Blocks(level.stream(Purpose.ESTIMATE), 1, size * blocks), threshold
    )
    assert fine == pytest.approx(payoff.apply(x.mean(axis=1)))
    assert coarse == pytest.approx(
        payoff.apply(x.reshape(30, blocks, size).mean(axis=2)).mean(axis=1)
    )


@SEEDED
@given(keys, st.sampled_from([16, 32, 256]), st.integers(1, 3), thresholds, payoffs)
def test_sequential_coarse_rule_is_the_fine_rule_of_the_level_before(
    key, n0, number, threshold, payoff
):
    """This is what makes the sum telescope, although the stopped means are biased."""
    scheme, level = mlmc.Sequential(n0), Level(key, number, threshold, payoff, True)
    scenarios = Chunk(scheme, level, 0, 64).scenarios(BACKEND)
    means, sizes = scheme._refine(BACKEND, level, scenarios, [number, number - 1])
    for rule, own in enumerate([number, number - 1]):
        alone = scheme._refine(BACKEND, level, scenarios, [own])
        assert means[rule] == pytest.approx(alone[0][0], abs=1e-12)
        assert np.array_equal(sizes[rule], alone[1][0])


@SEEDED
@given(keys, thresholds, st.integers(0, len(GRID) - 1))
def test_a_grid_point_is_a_threshold(key, centre, point):
    chunk = Chunk(mlmc.Sequential(), Level(key, 1, centre, HEAVISIDE, True, window=0.7), 5, 200)
    samples, tally = chunk.samples(BACKEND), at_point(chunk(BACKEND), point)
    fine, coarse = (np.array([samples.loss, samples.coarse_loss]) >= 0.7 * GRID[point]) * 1.0
    assert tally.fine.about(0) == pytest.approx(Moments.of(fine).about(0), abs=1e-12)
    assert tally.diff.about(0) == pytest.approx(Moments.of(fine - coarse).about(0), abs=1e-12)
