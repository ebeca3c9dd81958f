"""What the course asks a student to try shows what its folded answers say."""

import numpy as np
import pytest
from known import MODEL, VAR
from lessons import EXERCISES, definitions

import mlmc_core as mlmc
from mlmc_core._course import explorer_simulation as simulation
from mlmc_core._course.explorer_simulation import Setting


def solved(name, old="", new=""):
    lesson, _, solution = EXERCISES[name]
    scope = definitions(lesson)
    exec(solution.replace(old, new), scope)
    return scope


def test_lesson_0_with_an_unrelated_coarse_path():
    fresh = "rng.standard_normal((steps // 2, m)) / np.sqrt(steps / 2)"
    scope = solved("euler_level", "dw[0::2] + dw[1::2]", fresh)
    level = scope["partial"](scope["euler_level"], payoff=scope["call"])
    test = mlmc.convergence_test(level, range(7), 20_000, seed=1)
    last = test.levels.iloc[-1]
    assert abs(test.beta) < 0.02 + 4 * test.beta_se
    assert "variances of the corrections hardly fall" in " ".join(test.warnings)
    assert abs(last.var_diff - 430) < 4 * last.var_diff_se
    assert abs(last.var_diff - 2 * last.var_fine) < 6 * last.var_diff_se


@pytest.mark.parametrize(
    ("name", "arguments", "quoted", "rel"),
    [
        ("mistake_probability", (3, 1), 1 / 740, 0.005),
        ("best_inner_samples", (2**22, 0.025 * 0.975, 2.855), 1400, 0.02),
        ("multilevel_exponent", (2, 0, 2), 3, 0),
        ("largest_r", (12,), 1.5, 0),
        ("largest_r", (4,), 1.22, 0.005),
        ("largest_r", (2,), 1, 0),
        ("allowed_var_error", (1e-4, 0.025, 0.72), 0.0026, 0.02),
        ("scenarios_needed", (300, 0.2), 7500, 0.01),
    ],
)
def test_the_numbers_in_the_folded_solutions(name, arguments, quoted, rel):
    assert solved(name)[name](*arguments) == pytest.approx(quoted, rel=rel)


def test_the_further_questions_of_lessons_3_6_and_7():
    variances = MODEL.exact_levels(VAR, range(2, 6), growth=4).var_diff_independent
    assert 1 < solved("decay_rate")["decay_rate"](range(2, 6), variances) < 1.05
    density = (MODEL.loss_probability(VAR - 1e-6) - MODEL.loss_probability(VAR + 1e-6)) / 2e-6
    assert round(density, 2) == 0.72
    blind = solved("blind_pilot")["blind_pilot"]
    assert blind(1e-6, 32 * 2**15) < 0.5 < blind(1e-6, 32 * 2**14)


def test_explorer_1_sizes_first_differ_on_level_2():
    kinds = [simulation.scenarios(Setting(), level)["size"].nunique() for level in range(3)]
    assert kinds == [1, 1, 2]


def test_explorer_2_bold_constants():
    bold, usual = Setting(r=1.95, confidence=1.0), Setting()
    shown = simulation.scenarios(bold, 5)
    assert (shown.adaptive_wrong & (shown["size"] < 32 * 4**5)).sum() > 10
    exact = simulation.exact_levels(bold)
    ours, cap = simulation.adaptive_levels(bold).iloc[5], exact["cap"].iloc[5]
    assert ours.var_diff - cap.var_diff > 4 * ours.var_diff_se
    assert ours.work + 4 * ours.work_se < simulation.adaptive_levels(usual).work[5]
    bias, cap_bias = exact["adaptive"].bias[5], cap.bias
    assert 18 < bias / cap_bias < 24
    costs = [simulation.predicted_costs(one, [2.5e-4, 2.5e-5]).adaptive for one in (bold, usual)]
    assert all(costs[0] > 5 * costs[1])


def test_explorer_3_timid_constants():
    cap = simulation.exact_levels(Setting())["cap"][: len(simulation.LEVELS)]
    timid, usual = map(simulation.adaptive_levels, (Setting(r=1.05, confidence=6.0), Setting()))
    assert timid.work[5] > 2 * usual.work[5]
    for rows in (timid, usual):
        assert np.all(
            abs(rows.var_diff - cap.var_diff) < 5 * rows.var_diff_se + 0.02 * cap.var_diff
        )


def test_explorer_4_a_short_horizon():
    tols = 0.025 * np.geomspace(1e-1, 1e-4, 7)
    short, usual = (simulation.predicted_costs(Setting(tau=tau), tols) for tau in (0.005, 0.02))
    assert np.allclose(short / usual, 4, rtol=0.15)


def test_explorer_5_the_deepest_variance_is_the_noisiest():
    rows = simulation.adaptive_levels(Setting(eta=0.005))
    assert (rows.var_diff_se / rows.var_diff).idxmax() == 5
