"""Identities that hold for every input, not just on average."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from known import gaussian

import mlmc_core as mlmc
from mlmc_core._driver.level import Level
from mlmc_core._driver.moments import Moments
from mlmc_core._engine import make_backend, make_key
from mlmc_core.beyond.level import QuasiLevel
from mlmc_core.method.antithetic import antithetic_payoffs
from mlmc_core.method.payoffs import HEAVISIDE, MAX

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


def level_of(scheme):
    return QuasiLevel if isinstance(scheme, mlmc.Sequential) else Level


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
    level = level_of(scheme)(scheme, key, number, threshold, payoff, coupled=number > 0)
    whole = level.chunk(0, 100)(BACKEND)
    pieces = level.chunk(0, cut)(BACKEND).merge([level.chunk(cut, 100 - cut)(BACKEND)])
    assert pieces.total_work == whole.total_work
    assert pieces.diff.about(0) == pytest.approx(whole.diff.about(0), abs=1e-10)
    if isinstance(level, QuasiLevel):
        assert pieces.sums == pytest.approx(whole.sums)


@SEEDED
@given(keys, papers, st.integers(1, 4))
def test_antithetic_correction_vanishes_where_the_payoff_is_linear(key, scheme, number):
    level = level_of(scheme)(scheme, key, number, -100.0, MAX, True)
    samples = level.chunk(0, 50, level.samples)(BACKEND)
    assert np.abs(samples.diff).max() < 1e-12
    assert samples.fine == pytest.approx(samples.loss)


@SEEDED
@given(keys, thresholds, payoffs, small, small)
def test_antithetic_split_takes_either_size_as_the_larger(key, threshold, payoff, size, blocks):
    sampler = Level(mlmc.Fixed(), key, 1, threshold, payoff).chunk(0, 30).sampler(BACKEND)
    few, many = np.full(30, size), np.full(30, size * blocks)
    fine, coarse, _ = antithetic_payoffs(sampler, payoff.apply, many, few)
    assert np.array_equal([coarse, fine], antithetic_payoffs(sampler, payoff.apply, few, many)[:2])

    x = sampler.means(slice(None), 1, size * blocks)
    assert fine == pytest.approx(payoff.apply(x.mean(axis=1)))
    assert coarse == pytest.approx(
        payoff.apply(x.reshape(30, blocks, size).mean(axis=2)).mean(axis=1)
    )
