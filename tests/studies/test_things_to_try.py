"""Run each notebook's "Things to try", and check what it says that the reader should see."""

import functools
import re

import numpy as np
import pytest
from cells import cells_of, run_cells
from known import VAR
from pytest import approx

from mlmc_core.studies._figures import FIGURES

ITEM = re.compile(
    r"\*\*(\d)\.\*\* [^\n]+\s+```python\n(.*?)```\s+<details>\s+<summary>What you should see", re.S
)
as_committed = functools.cache(lambda figure: run_cells(figure))


def things(figure):
    return {int(number): code for number, code in ITEM.findall(cells_of(figure)[-1].source)}


def attempt(figure, number, **parameters):
    """Return the names after the code has been put where it says, and its last line's value."""
    code = things(figure)[number]
    if place := re.match(r"# At the end of the cell that sets `(\w+)`", code):
        return run_cells(figure, {place[1]: code}, **parameters), None
    names = dict(as_committed(figure))
    exec(code, names)
    return names, eval(code.splitlines()[-1], names)


@pytest.mark.parametrize("name", FIGURES)
def test_each_has_an_answer_and_a_test(name):
    text, figure = cells_of(name)[-1].source, int(name[3])
    assert text.startswith("## Things to try")
    assert len(things(name)) == len(re.findall(r"^\**\d\.", text, re.M)) > 0
    for number in things(name):
        assert any(test.startswith(f"test_{figure}_{number}_") for test in globals())


def test_1_1_the_cap_ends_earlier():
    before, after = (n["data"].query("level == 4") for n in (as_committed(1), attempt(1, 1)[0]))
    ends = [x.delta[x.inner_samples == x.inner_samples.max()].max() for x in (before, after)]
    assert ends == approx([0.044, 0.033], abs=0.0025)
    assert after.inner_samples.max() == 16 * before.inner_samples.max()


def test_1_2_the_mean_only_doubles():
    cap, mean = attempt(1, 2)[1].to_numpy()
    assert cap[1:] / cap[:-1] == approx(4) and mean[1:] / mean[:-1] == approx(2, rel=0.06)
    assert mean[-1] < cap[-1] / 400


def test_2_1_the_density_at_zero_grows():
    assert list(attempt(2, 1)[1][[0.025, 0.9, 0.99]]) == approx([0.9, 14, 91], rel=0.02)


def test_2_2_the_samplers_change_places():
    found = attempt(2, 2)[0]["variances"].query("Y == 0").iloc[[0, -1]]
    assert ((found.sampled - [0.32, 0.72]).abs() < 4 * found.sampled_se).all()


def test_3_1_a_reckless_rule_costs_more():
    paper, reckless = attempt(3, 1)[1].itertuples()
    assert reckless.work / paper.work == approx(0.5, abs=0.08)
    error = np.hypot(reckless.var_diff_se, 3 * paper.var_diff_se)
    assert abs(reckless.var_diff - 3 * paper.var_diff) < 4 * error
    assert reckless.work * reckless.var_diff > paper.work * paper.var_diff


def test_3_2_the_first_level_is_a_number_of_samples():
    assert list((attempt(3, 2)[1] < 1).idxmax()) == [7, 3]


def test_3_3_a_readers_scheme_is_one_more_curve():
    names, _ = attempt(3, 3, profile="smoke", r=[], last_level=5, last_level_doubling=2)
    assert "tripling" in [text.get_text() for text in names["figure"].legends[0].texts]
    deep = names["tables"]["tripling"].set_index("level")
    assert deep.work[5] / deep.work[3] == 9
    assert deep.var_diff[3] / deep.var_diff[5] == approx(3, rel=0.2)
    assert deep.mean_diff[2] / deep.mean_diff[3] == approx(3, rel=0.35)


def test_4_1_the_coupling_is_worth_less_than_it_seems():
    gain = attempt(4, 1)[0]["gain"]
    assert list(gain.ideal[[0.2, 0.001]]) == approx([1.4, 2.7], abs=0.06)
    assert gain["with pilots"][[0.2, 0.1]].min() > 20
    assert gain["with pilots"][0.001] == approx(gain.ideal[0.001], rel=0.1)


def test_4_2_the_ideal_work_has_a_picture_of_its_own():
    names, picture = attempt(4, 2)
    work = np.array([bars[0].get_ydata() for bars in picture.axes[0].containers], float)
    assert work[:, -1].max() < 3e6 and picture.render("png", 30)
    gains = work[:2, 0, None] / work[2:, 0]
    assert gains.min() > 6.5 and gains.max() < 10
    assert len(names["b"].containers) == 5  # The time panel is as it was.


def test_4_3_a_rare_loss_gains_more():
    gains = attempt(4, 3)[1]
    assert 2.5 < gains[0.025] < 5 and 0.3 < gains[0.2] / gains[0.025] < 0.75


def test_5_1_a_walk():
    walk = attempt(5, 1)[1]
    assert len(walk) < 20 and walk.L[0] > VAR
    before, after = (walk[x].reset_index(drop=True) for x in (slice(1, -1), slice(2, None)))
    gap = before.estimate - 0.025
    assert list(after.h) == list(np.where(before.h * gap < 0, -before.h / 2, before.h))
    close = gap.abs() < 3 * before["lambda"]
    assert list(after["lambda"]) == list(before["lambda"] / np.where(close, 2, 1))


def test_5_2_each_line_has_its_own_band():
    names, _ = attempt(5, 2)
    adaptive, fixed = (rows.droplevel(0) for _, rows in names["lines"].groupby("series"))
    ratio = fixed.work / adaptive.work
    assert ratio[0.08] < 1 < ratio[0.04] and 5 < ratio[0.001] < 7
    assert (fixed.work_low < adaptive.work_high).all()
    bands = [x for x in names["a"].collections if len(x.get_facecolor())]
    assert len({tuple(band.get_facecolor()[0]) for band in bands}) == 2


def test_5_3_the_default_is_on_the_axis():
    names, _ = attempt(5, 3)
    low, high = names["a"].get_ylim()
    assert low < names["default"].work < names["line"].work[0] / 1e4 < high


def test_6_1_without_the_coupling():
    names, _ = attempt(6, 1)
    falls = [(x.var_diff[1] / x.var_diff[5]) ** 0.25 for x in names["tried"].values()]
    assert falls == approx([2.6, 2], rel=0.12)
    gain = names["ideal"].independent / names["ideal"].antithetic
    assert 2 < gain[0.1] < 12 < gain[0.001] < 100


def test_6_2_a_smooth_payoff():
    assert attempt(6, 2)[1][2:].prod() ** 0.25 == approx(4, rel=0.12)


def test_7_1_equal_tolerance_flatters_adaptive_nested():
    names, picture = attempt(7, 1)
    errors = np.sqrt(names["squares"].groupby(names["older"].series).mean())
    assert errors.pop("adaptive nested") == approx(1, abs=0.2)
    assert list(errors) == approx([0.8] * 3, abs=0.05)
    work = names["lines"].query("rel_tol == 0.01").set_index("series").work
    assert work["adaptive nested"] < work["adaptive MLMC"] and picture.render("png", 30)


def test_7_2_where_quadrupling_crosses():
    ratio = attempt(7, 2)[1]
    assert ratio[0.1] < 1 < ratio[0.02]
    assert [ratio[0.05], ratio[0.001]] == approx([1, 4], rel=0.15)


def test_8_1_the_orders_are_measured():
    names, rates = attempt(8, 1)
    assert [rates.weak["outer"], *rates.strong] == approx([1, 0.5, 0.5], abs=0.25)
    result = names["result"]
    assert result.time_steps.bias < result.rmse < 0.294


def test_8_2_the_bias_comes_from_before_the_horizon():
    names, found = attempt(8, 2)
    (before, before_rmse), (after, after_rmse) = found.to_numpy()
    assert abs(before - names["exact"]) < 4 * before_rmse
    assert abs(after - names["found"]["value"]) < 4 * np.hypot(after_rmse, names["found"]["rmse"])
    assert after - before > 0.6
