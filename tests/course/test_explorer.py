"""The numbers behind the explorer and the race."""

import re

import matplotlib as mpl
import numpy as np
import pytest
from known import MODEL, VAR
from scipy.special import ndtr

import mlmc_core as mlmc
from mlmc_core._course import explorer_simulation as simulation
from mlmc_core._course import planning, race
from mlmc_core._course.explorer_view import Explorer


@pytest.mark.parametrize(
    ("level", "changes"), [(4, {}), (3, {"tau": 0.1, "n0": 16, "r": 1.25, "confidence": 2.0})]
)
def test_the_explorer_runs_the_same_algorithm_as_the_library(level, changes):
    rng = np.random.default_rng(1)
    setting = simulation.Setting(**changes)
    y = rng.standard_normal(12_000)
    sizes = simulation.choose_sizes(setting, level, y, rng)
    alarms = simulation.inner_mean(setting.tau, y, sizes, rng) >= setting.threshold
    theirs = simulation.adaptive_levels(setting).iloc[level]
    for ours, name in ((sizes, "inner_samples"), (alarms, "mean_fine")):
        error = np.hypot(ours.std() / np.sqrt(len(y)), theirs[f"{name}_se"])
        assert abs(ours.mean() - theirs[name]) < 4.5 * error


def test_the_explorer_marks_as_many_mistakes_as_theory_expects():
    setting = simulation.Setting()
    shown = simulation.scenarios(setting, 4)
    delta = setting.model.delta(np.sqrt(1 + shown.loss / setting.tau), setting.threshold)
    for name, n in (("adaptive", shown["size"]), ("floor", setting.n0 * 2**4)):
        expected = ndtr(-delta * np.sqrt(n)).sum()
        assert abs(shown[f"{name}_wrong"].sum() - expected) < 4.5 * np.sqrt(expected)


@pytest.mark.parametrize(("tau", "eta"), [(0.02, 0.025), (0.2, 0.1)])
def test_predicted_costs_match_a_search_over_exact_levels(tau, eta):
    tol = eta / 1000
    model = mlmc.ModelProblem(tau)
    exact = model.exact_levels(model.value_at_risk(eta), range(10), growth=4)
    n, bias = exact.inner_samples, exact.mean_fine - eta
    alone, price = np.sqrt(exact.var_fine * n), np.sqrt(exact.var_diff * n)
    best = min(
        (alone[first] + price[first + 1 : last + 1].sum()) ** 2 / (tol**2 - bias[last] ** 2)
        for last in np.flatnonzero(bias < tol)
        for first in range(last + 1)
    )
    sizes = np.geomspace(1.01, 10, 500) * bias[8] * n[8] / tol
    plain = min(eta * (1 - eta) * sizes / (tol**2 - (bias[8] * n[8] / sizes) ** 2))

    costs = simulation.predicted_costs(simulation.Setting(tau=tau, eta=eta), [tol]).iloc[0]
    assert costs.cap == pytest.approx(best, rel=0.02)
    assert costs.plain == pytest.approx(plain, rel=0.01)
    assert costs.adaptive < costs.cap


@pytest.mark.parametrize("scheme", [mlmc.Adaptive(), mlmc.Adaptive(r=1.95, confidence=1)])
def test_the_quadrature_of_algorithm_1_matches_sampling(scheme):
    exact = planning.adaptive_levels(0.02, 0.025, scheme).iloc[4]
    sampled = mlmc.level_statistics(MODEL, VAR, scheme, [4], 200_000, seed=1).iloc[0]
    for name, value in [
        ("mean_fine", 0.025 + exact.bias),
        ("var_diff", exact.var_diff),
        ("work", exact.work),
    ]:
        assert abs(sampled[name] - value) < 4.5 * sampled[f"{name}_se"]


def test_the_crossovers_are_where_the_lessons_say():
    def gains(idea, tols):
        return race.gain(idea, MODEL, 0.025, tols)

    assert gains("telescoping", np.geomspace(1e-2, 1e-4)).max() < 1.05
    assert gains("telescoping", np.geomspace(7e-5, 1e-6)).min() > 1
    assert gains("antithetic", np.geomspace(1e-3, 1e-6)).min() > 1
    assert gains("antithetic", np.geomspace(2e-3, 1e-3)).min() < 1


def test_every_control_redraws_and_no_legend_covers_a_panel():
    explorer = Explorer()
    pictures = [bytes(explorer.picture.value)]

    def look():
        pictures.append(bytes(explorer.picture.value))
        assert not re.search(r"\b(nan|inf)\b", explorer.summary.value)

    for slider in explorer.sliders.values():
        slider.value = slider.options[0]
        look()
    for slider in explorer.sliders.values():  # To the other end, all in one redraw.
        slider.unobserve(explorer.redraw, "value")
        slider.value = slider.options[-1]
    for _ in range(2):
        explorer.again.click()
        look()
    assert len(set(pictures)) == 9

    panels = explorer._canvas.axes.values()
    legends = [axes.get_legend().get_window_extent() for axes in panels]
    assert not any(box.overlaps(axes.bbox) for box in legends for axes in panels)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("layout", ["figure.constrained_layout.use", "figure.autolayout"])
def test_a_users_choice_of_layout_neither_warns_nor_moves_the_panels(layout):
    with mpl.rc_context({layout: True}):
        explorer = Explorer()
        first = bytes(explorer.picture.value)
        explorer.redraw()
    assert bytes(explorer.picture.value) == first
    assert explorer._canvas.axes["a"].get_position().x0 == pytest.approx(0.075)
