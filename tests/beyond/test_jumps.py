"""Jumps in the inner sample: the floor that they set, and the audit that stands behind it."""

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

import mlmc_core as mlmc
from mlmc_core.beyond import driver, scout
from mlmc_core.beyond.bracketing import _Stage
from mlmc_core.beyond.jumps import largest_surprise
from mlmc_core.beyond.sequential import Rule

SCHEMES = [mlmc.Guided(), mlmc.Sequential()]


def loan(chance):
    """Return Vasicek's model of one loan, and its 1% VaR."""

    def inner(y, z, p):
        return 1.0 * (0.85**0.5 * z[0] - 0.15**0.5 * y[0] < p.c)

    var = ndtr((ndtri(chance) + 0.15**0.5 * ndtri(0.99)) / 0.85**0.5)
    return mlmc.Model(inner, 1, params={"c": ndtri(chance)}), var


def errors_out(result, exact):
    return abs(result.value - exact) / result.rmse


@pytest.fixture
def no_floor(monkeypatch):
    monkeypatch.setattr(driver, "jump_that_matters", lambda *_: 0.0)
    monkeypatch.setattr(scout, "largest_surprise", lambda *_: 0.0)


@pytest.fixture
def no_audit(monkeypatch):
    monkeypatch.setattr(driver, "proven_bias", lambda *_: 0.0)


def textbook(sampling=None):
    return mlmc.loss_probability(*loan(0.01), rel_tol=0.01, sampling=sampling, seed=1)


@pytest.mark.parametrize("sampling", SCHEMES)
def test_the_floor_alone_mends_the_textbook_loan(sampling, no_audit):
    result = textbook(sampling)
    assert result.converged and errors_out(result, 0.01) < 4


def test_the_audit_alone_mends_it_too(no_floor):
    result = textbook()
    assert result.converged and errors_out(result, 0.01) < 4


def test_without_either_it_is_wrong_and_sure(no_floor, no_audit):
    result = textbook()
    assert result.converged and errors_out(result, 0.01) > 8


def test_an_audit_that_cannot_go_deeper_says_why(no_floor, monkeypatch):
    monkeypatch.setattr(driver, "LARGEST_N0", 32)
    with pytest.warns(mlmc.AccuracyWarning, match="too many scenarios on the wrong side"):
        result = textbook()
    assert not result.converged and result.rmse > 0.01 * result.value


def test_the_audit_costs_under_a_tenth(monkeypatch):
    from mlmc_core.beyond import audit

    model, work = mlmc.ModelProblem(), []
    for share in (audit.SHARE, 1e-9):
        monkeypatch.setattr(audit, "SHARE", share)
        work.append(mlmc.loss_probability(model, 0.08, 2e-4, sampling=SCHEMES[1], seed=1).work)
    assert 1.02 < work[0] / work[1] < 1.1


def test_the_quantile_of_a_loan_that_hardly_ever_defaults():
    model, var = loan(1e-4)
    result = mlmc.value_at_risk(model, 0.01, rel_tol=0.05, max_work=2e9, seed=1)
    assert result.converged and errors_out(result, var) < 4


def test_equal_losses_in_the_pilot_do_not_pass_for_an_atom():
    model, _ = loan(1e-5)
    with pytest.raises(mlmc.WorkLimitError):
        mlmc.value_at_risk(model, 0.01, rel_tol=0.01, sampling=SCHEMES[1], max_work=3e7, seed=1)


def test_a_jump_is_measured_and_normal_noise_has_none():
    rng = np.random.default_rng(1)
    noise = rng.standard_normal((16, 1000)) / 8**0.5
    assert largest_surprise(noise, 128) == 0
    noise[11, 7] += 5000 / 8
    assert largest_surprise(noise, 128) == pytest.approx(5000, abs=5 * 128**0.5)


@pytest.mark.parametrize(
    "model",
    [
        mlmc.Model(lambda y, z, p: 1.0 * (z[0] < y[0] - 3), 1),
        mlmc.Model(lambda y, z, p: 1.0 * (z[0] < y[0] - 3), 9),
        mlmc.Simulator(
            lambda y, rng: 1.0 * (rng.standard_normal(len(y)) < y - 3),
            lambda rng, n: rng.standard_normal(n),
        ),
    ],
    ids=["one normal", "nine normals", "simulator"],
)
def test_a_quantile_is_no_finer_than_the_samples_that_were_drawn(model, monkeypatch):
    """Models with plain normals have a lower cap, and so a coarser resolution."""
    rules, stages = {}, []
    refine, solve = Rule.refine, _Stage.solve

    def spied_refine(rule, sampler, levels):
        rules[levels[0]] = rule
        return refine(rule, sampler, levels)

    def spied_solve(stage):
        rules.clear()
        stages.append(stage)
        return solve(stage)

    monkeypatch.setattr(Rule, "refine", spied_refine)
    monkeypatch.setattr(_Stage, "solve", spied_solve)
    mlmc.value_at_risk(model, 0.1, 0.01, sampling=mlmc.Sequential(), seed=1)
    deepest = max(rules)
    jump, cap = rules[deepest].jump, rules[deepest].cap(deepest)
    assert jump > 0 and stages[-1].resolution() == jump / (2 * cap)
