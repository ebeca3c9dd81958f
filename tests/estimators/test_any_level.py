"""`multilevel` and `convergence_test`, on a European call by Euler's scheme."""

import numpy as np
import pytest

import mlmc_core as mlmc

CALL = 10.450583572185565


def euler(level, n, rng, coarse_steps=lambda dw: dw[::2] + dw[1::2]):
    def call(dw):
        end = 100 * np.prod(1 + 0.05 / len(dw) + 0.2 * dw, axis=0)
        return np.exp(-0.05) * np.maximum(end - 100, 0)

    dw = rng.standard_normal((2**level, n)) / np.sqrt(2**level)
    return call(dw), call(coarse_steps(dw)) if level else None, 2**level


def skips_a_step(level, n, rng):
    return euler(level, n, rng, lambda dw: dw[::2])


def uncoupled(level, n, rng):
    return euler(level, n, rng)[0], euler(max(level - 1, 0), n, rng)[0], 2**level


def test_the_rates_of_euler():
    test = mlmc.convergence_test(euler, range(7), 200_000, seed=1)
    for name, margin in (("alpha", 0.2), ("beta", 0.05), ("gamma", 1e-9)):
        error = getattr(test, f"{name}_se")
        assert getattr(test, name) == pytest.approx(1, abs=margin + 4 * error) and error < 0.15
    assert test.warnings == [] and "Nothing looks wrong" in repr(test)
    assert 3 < test.levels["kurtosis"].iloc[-1] < 30
    assert len(test.plot().axes) == 4 and "<table" in test._repr_html_()


def test_the_call_is_priced_to_the_tolerance():
    runs = [mlmc.multilevel(euler, 0.05, seed=seed) for seed in range(40)]
    assert all(run.converged and run.rmse <= 0.05 for run in runs)
    assert np.sqrt(np.mean([(run.value - CALL) ** 2 for run in runs])) < 0.05 * (1 + 3 / 80**0.5)
    run = mlmc.multilevel(euler, rel_tol=0.002, seed=1)
    assert run.value == pytest.approx(CALL, rel=0.009) == run.levels.mean_diff.sum()
    assert run.work == run.levels.samples @ run.levels.work and "units of cost" in repr(run)
    assert run.value == mlmc.multilevel(euler, rel_tol=0.002, seed=run.seed).value
    assert run.plot().axes


def test_a_wrong_coupling_is_named():
    assert "does not telescope" in mlmc.convergence_test(skips_a_step, seed=1).warnings[0]
    with pytest.warns(UserWarning, match="does not telescope|do not fall"):
        assert not mlmc.multilevel(skips_a_step, 1.0, seed=1).converged
    [warning] = mlmc.convergence_test(uncoupled, seed=1).warnings
    assert "variances of the corrections hardly fall" in warning


def test_rare_corrections_are_named():
    def level(number, n, rng):
        u = rng.random(n)
        return 1.0 * (u < 0.5 + 0.003 / 2**number), 1.0 * (u < 0.5 + 0.006 / 2**number), 1

    assert "kurtosis" in mlmc.convergence_test(level, seed=1).warnings[-1]


@pytest.mark.parametrize("growth", [lambda k: k, lambda k: 2.0**k, lambda k: (-1.0) ** k])
def test_corrections_that_do_not_fall_end_the_run(growth):
    def level(number, n, rng):
        x = rng.standard_normal(n)
        return x + growth(number), x + growth(number - 1), 2**number

    with pytest.warns(UserWarning, match="do not fall"):
        result = mlmc.multilevel(level, 0.05, seed=1)
    assert not result.converged and len(result.levels) < 10


def test_the_limits_end_a_run():
    with pytest.warns(mlmc.AccuracyWarning):
        assert not mlmc.multilevel(euler, 0.02, max_level=2, seed=1).converged
    with pytest.raises(mlmc.WorkLimitError, match="tol=1e-09 costs about"):
        mlmc.multilevel(euler, 1e-9)

    def zero(level, n, rng):
        x = rng.standard_normal(n)
        return x, x, 1

    with pytest.warns(mlmc.AccuracyWarning):
        assert not mlmc.multilevel(zero, rel_tol=0.01, seed=1).converged


@pytest.mark.parametrize("run", [mlmc.convergence_test, lambda level: mlmc.multilevel(level, 0.1)])
@pytest.mark.parametrize(
    ("level", "message"),
    [
        (lambda k, n, _: (np.full(n, np.nan), np.ones(n), 1), "NaN or infinity among its fine"),
        (lambda k, n, _: (np.ones(n), np.full(n, np.inf), 1), r"level\(1, .* its coarse"),
        (lambda k, n, _: (np.ones(n + 1), np.ones(n), 1), "fine values, not shape"),
        (lambda k, n, _: (np.ones(n), 0.0, 1), "coarse values, not shape"),
        (lambda k, n, _: (np.ones(n), np.ones(n)), "must return fine, coarse, cost"),
        (lambda k, n, _: (np.ones(n), np.ones(n), 0), "the cost of one sample"),
        (None, "must be a function"),
    ],
)
def test_bad_returns_are_named(run, level, message):
    with pytest.raises((ValueError, TypeError), match=message):
        run(level)
