import numpy as np
import pandas as pd
import pytest
from known import CVAR, ETA, EXCESS, MODEL, REFERENCE, VAR
from problems import PROBLEMS
from scipy.integrate import quad

import mlmc_core as mlmc


def test_closed_forms():
    assert MODEL.value_at_risk(ETA) == pytest.approx(VAR, rel=1e-13)
    assert MODEL.expected_excess(VAR) == pytest.approx(EXCESS, rel=1e-12)
    assert MODEL.expected_shortfall(ETA) == pytest.approx(CVAR, rel=1e-13)
    assert MODEL.cdf([-1, VAR]) == pytest.approx([0, 1 - ETA])
    assert MODEL.expected_excess(-1.0) == pytest.approx(1.0)


@pytest.mark.parametrize(
    ("tau", "threshold"), [(0.02, VAR), (0.3, 0.1), (0.02, -0.01), (0.1, -0.2)]
)
def test_density_of_delta_matches_sampling(tau, threshold):
    model = mlmc.ModelProblem(tau)
    delta = model.delta(np.random.default_rng(1).standard_normal(10**6), threshold)
    low, high = np.quantile(delta, [0.2, 0.6])
    mass = quad(model.delta_density, low, high, args=(threshold,), epsabs=1e-4, limit=200)[0]
    assert mass == pytest.approx(0.4, abs=5 * np.sqrt(0.24 / 10**6))


@pytest.mark.parametrize("growth", [2, 4])
def test_quadrature_matches_the_reference(growth):
    reference = pd.read_csv(REFERENCE / "fixed_levels.csv").query(f"growth == {growth}")
    ours = MODEL.exact_levels(VAR, reference.level, growth=growth)
    columns = reference.columns.drop("growth")
    assert np.allclose(ours[columns], reference[columns], rtol=2e-5, atol=0)
    assert np.allclose(ours.excess_mean_diff.cumsum(), ours.excess_mean_fine)


@pytest.mark.parametrize(
    ("name", "var", "cvar"), [("model problem", VAR, CVAR), ("put", 1.22053405, 1.29879126)]
)
def test_the_benchmark_problems_know_their_answers(name, var, cvar):
    exact = PROBLEMS[name].exact
    assert [exact["value_at_risk"], exact["expected_shortfall"]] == pytest.approx(
        [var, cvar], rel=1e-4
    )
