"""Rules that keep the surveys from adding samples for ever, where samples are not the cure."""

from types import SimpleNamespace

import numpy as np
import pytest
from path_problems import stiff_peak

from mlmc_core._driver.accuracy import Accuracy
from mlmc_core._driver.goal import Goal
from mlmc_core._driver.job import Job, Options
from mlmc_core._driver.steps.choice import MOST_FAVOUR, Choice
from mlmc_core._driver.steps.survey import Design
from mlmc_core._engine import INNER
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
