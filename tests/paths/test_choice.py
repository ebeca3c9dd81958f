"""Rules that keep the surveys from adding samples for ever, and from giving up by chance."""

from types import SimpleNamespace

import numpy as np
import pytest
from path_problems import stiff_peak

from mlmc_core import WorkLimitError
from mlmc_core._driver.accuracy import Accuracy
from mlmc_core._driver.goal import Goal
from mlmc_core._driver.job import Job, Options
from mlmc_core._driver.steps.choice import MOST_FAVOUR, Choice
from mlmc_core._driver.steps.effect import Effect
from mlmc_core._driver.steps.remainder import Remainder
from mlmc_core._driver.steps.survey import Design, Survey
from mlmc_core._engine import INNER
from mlmc_core.method import Term
from mlmc_core.method.payoffs import HEAVISIDE

EFFECT = SimpleNamespace(kept=0.1, unit=1.0, value=0.5, error=0.01)


@pytest.fixture
def choice():
    with Job(Options(seed=1, backend="numpy")) as job:
        yield Choice(job, stiff_peak()[0], Goal(None, Accuracy("tol", 0.1), HEAVISIDE), None)


@pytest.mark.parametrize(("squares", "finer"), [([1e6, 1e3, 2, 1], True), ([8, 4, 2, 1], False)])
def test_the_noise_of_unstable_coarse_rungs_is_cured_by_steps(choice, squares, finer):
    ladder = SimpleNamespace(steps=32, mean_squares=squares, wants_samples=True)
    assert (choice._for_noise(INNER, ladder, EFFECT, excess=1000) > 1) == finer


def test_scenarios_outside_the_band_get_more_samples_too(choice):
    ladders = [SimpleNamespace(wants_samples=wants) for wants in (False, True)]
    for _ in range(3):
        choice._enlarge(EFFECT, ladders, excess=[0, 1000])
    assert choice._close_samples == 16**4 <= MOST_FAVOUR * choice._samples


def test_a_scenario_that_any_finer_rung_puts_in_the_band_gets_its_samples():
    # By rung and scenario. The finest rung puts only the first in the band.
    losses, favoured = np.array([[0, 2, 2], [0, 0, 2], [0, 0, 2], [0, 0, 2], [0, 0, 0.0]]), set()

    def means(which, size, *_):
        favoured.update(which.tolist() if size == 64 else ())
        return losses[:, which], np.zeros((2, 4, len(which)))

    sampler = SimpleNamespace(numbers=np.arange(3), means=means, largest=0, work=0, time_steps=0)
    Design(32, samples=16, close_samples=64, band=(-1, 1))(sampler)
    assert favoured == {0, 1}


def effect_of_jumps(rng, order, rate, count=500):
    """A survey in which a scenario's samples change `rate` times on the last halving."""
    rates = rate * 2 ** (order * np.arange(4))
    moves = np.broadcast_to(rng.poisson(rates[:, None], (4, count)), (2, 2, 4, count))
    losses = np.broadcast_to(rng.normal(size=count), (2, 2, 5, count))
    survey = Survey(losses, losses, moves, np.ones(count), np.ones((2, 5)), 0, 0)
    return Effect(Goal(None, Accuracy("tol", 0.1), HEAVISIDE), survey, count)


def test_order_half_is_ruled_out_by_evidence_and_not_by_noise():
    rng = np.random.default_rng(1)
    barriers = [effect_of_jumps(rng, order=0.5, rate=0.05) for _ in range(200)]
    looks_slow = [
        sizes[-3] / sizes[-1] < 2**0.75 for sizes, _ in (x.moves(INNER) for x in barriers)
    ]
    assert sum(looks_slow) > 20  # About 50 are expected.
    assert sum(x.rules_out_half(INNER) for x in barriers) <= 4
    assert all(effect_of_jumps(rng, order=0.25, rate=10).rules_out_half(INNER) for _ in range(20))


def test_an_order_that_may_be_slow_by_chance_is_refined_and_not_refused(choice):
    left, terms = Remainder(2.0, 0.0, 0.3), dict.fromkeys([512, 1024, 2048], Term(1, 0.2, 0.01, 1))
    ladder = SimpleNamespace(steps=2048, left=left, plain_left=left, plain=terms, order=None)
    ladder.slow_order, ladder.slow_by_chance, choice._answer = 0.15, True, 1.0
    assert choice._for_bias(INNER, ladder, allowed=0.3) > 1
    ladder.slow_by_chance = False
    with pytest.raises(WorkLimitError, match="full truncation"):
        choice._for_bias(INNER, ladder, allowed=0.3)
