"""The guide: it changes no expected value, finds what it should, and is not fooled."""

import numpy as np
import pytest
from calibration import ESTIMATORS, one_run
from hard_problems import HARD, TRAPS, diagonal
from problems import PROBLEMS
from scipy import stats

import mlmc_core as mlmc
from mlmc_core._driver.moments import Moments
from mlmc_core.beyond import guidance
from mlmc_core.beyond.guide import directions, fit_guide

DIAGONAL = diagonal(10, 0.01).model
THRESHOLD = stats.norm.isf(0.01)
STEERED = "times as often as usual"


def test_weighted_scenarios_are_still_standard_normal():
    rng, direction = np.random.default_rng(1), np.array([-0.6, 0.8])
    u = rng.standard_normal((3, 20_000))
    tail = u[:, direction @ u[:2] > 2.3]
    guide = fit_guide(direction, tail, np.ones(tail.shape[1]), 20_000, unseen=0)
    normals, weights = guide(rng.random((3, 400_000)))
    t = direction @ normals[:2]
    assert np.mean(t > 2.3) > 0.3 and weights.max() < 10
    for values, exact in [
        (1, 1),
        (t > 2.3, stats.norm.sf(2.3)),
        (t < -1, stats.norm.cdf(-1)),
        *((x**2, 1) for x in normals),
        (normals[0] * normals[1], 0),
    ]:
        assert np.mean(weights * values) == pytest.approx(
            exact, abs=5 * stats.sem(weights * values)
        )


def test_a_gradient_and_a_curvature_are_found():
    rng, (a, b) = np.random.default_rng(1), np.linalg.qr(np.vander([1, 2, 3, 4, 5.0], 2))[0].T
    u = rng.standard_normal((5, 4000))
    gradient, curvature = directions(u, a @ u + (b @ u) ** 2 + rng.standard_normal(4000))
    assert abs(gradient @ a) > 0.98 and abs(curvature @ b) > 0.98


def test_weighted_signs_have_the_moments_of_the_sample():
    weights, signs = np.array([0.5, 2, 3, 1, 7]), np.array([1, -1, 0, 1, 0])
    ups, downs = ((weights[signs == s, None] ** np.arange(1, 5)).sum(axis=0) for s in (1, -1))
    expected = Moments.of(weights * signs)
    assert Moments.of_signs(5, ups, downs).about(0.3) == pytest.approx(expected.about(0.3))


def test_a_wrong_direction_adds_no_bias(monkeypatch):
    skew = np.append(np.full(5, -(5**-0.5)), np.zeros(5))
    monkeypatch.setattr(guidance, "directions", lambda *_: [skew])
    monkeypatch.setattr(guidance, "LEAST_GAIN", 0)
    runs = [mlmc.loss_probability(DIAGONAL, THRESHOLD, 4e-4, seed=seed) for seed in range(20)]
    assert all(STEERED in run.guidance for run in runs)
    assert np.mean([run.value for run in runs]) == pytest.approx(0.01, abs=4 * 4e-4 / 20**0.5)


@pytest.mark.parametrize("name", [name for name in TRAPS if name != "500 normals"])
def test_the_traps(name):
    runs = [one_run("default", name, e, seed, loosen=2) for seed in range(2) for e in ESTIMATORS]
    error, _, _, converged, _ = np.array(runs).T
    assert converged.all() and np.sum(error**2) < stats.chi2.isf(1e-4, len(error))


def test_without_its_allowance_for_strays_the_guide_loses_a_second_tail(monkeypatch):
    def errors():
        return [one_run("default", "second tail of 30%", ESTIMATORS[0], s)[0] for s in range(5)]

    def blind(direction, normals, excess, *rest, **named):
        seen = np.abs(direction @ normals[: len(direction)]) > 2
        return fit_guide(direction, normals[:, seen], excess[seen], *rest, **named)

    assert np.abs(errors()).max() < 4
    monkeypatch.setattr(guidance, "fit_guide", blind)
    assert np.abs(errors()).max() > 4


def test_a_narrow_spike_is_not_missed_by_a_short_run():
    runs = [one_run("default", "separate pieces", "expected_excess", seed) for seed in range(25)]
    error, reported, *_ = np.array(runs).T
    assert np.sum((error / reported) ** 2) < stats.chi2.isf(1e-4, len(error))


def test_a_rare_loss_takes_a_tenth_of_the_work():
    model, threshold = HARD["diagonal(10)"].model, stats.norm.isf(1e-4)
    guided, plain = (
        mlmc.loss_probability(model, threshold, 2e-5, sampling=s, seed=1)
        for s in (None, mlmc.Sequential())
    )
    assert guided.value == pytest.approx(1e-4, abs=8e-5) and guided.work < plain.work / 10
    assert STEERED in repr(guided) and plain.guidance is None


def test_it_switches_itself_off():
    sphere = PROBLEMS["many dimensions"]
    result = mlmc.loss_probability(sphere.model, 1.67, 0.01, seed=1)
    assert "drawn as usual" in result.guidance and len(result.levels) > 1


def test_any_number_of_workers_gives_the_same_bits():
    def outcome(workers):
        result = mlmc.expected_shortfall(DIAGONAL, 0.001, 0.02, seed=1, workers=workers)
        assert STEERED in result.guidance
        return result.value, result.rmse, result.work

    assert outcome(1) == outcome(3)


def test_the_back_ends_scout_the_same_scenarios():
    from mlmc_core._engine import Chunk, make_backend, make_key

    chunk = Chunk(len, make_key(1), 0, 0.0, 5, 999, 1, hasty=True)
    slow, quick = (chunk.sampler(make_backend(DIAGONAL, b)).normals for b in ("numpy", "numba"))
    assert quick == pytest.approx(slow, abs=1e-4)
    assert stats.kstest(quick.ravel(), "norm").pvalue > 1e-4
