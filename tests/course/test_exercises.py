"""Each check passes the solution, and names the usual mistakes."""

import re

import numpy as np
import pytest
from lessons import COURSE, EXERCISES, cells, definitions

from mlmc_core._course.exercises import EXERCISES as REGISTERED
from mlmc_core._course.exercises import check, judge, project
from mlmc_core._course.exercises.toolkit import STEPS

SOLUTION = COURSE / "8_project_solution.ipynb"
NEW_Y = "rng.standard_normal(m)"
#: For each step: a piece of its solution, what a student writes instead, and words of the hint.
MISTAKES = {
    "euler_level": [
        ("dw[0::2] + dw[1::2]", "dw[0::2]", "sum of two neighbouring"),
        ("dw[0::2] + dw[1::2]", "(dw[0::2] + dw[1::2]) / 2", "sum of two neighbouring"),
        ("dw[0::2] + dw[1::2]", "dw[: steps // 2] + dw[steps // 2 :]", "half time"),
        ("dw[0::2] + dw[1::2]", "rng.standard_normal((steps // 2, m)) / 2", "not from new"),
        ("np.sqrt(steps)", "steps", "square root"),
        ("(steps, m)", "(m, steps)", "a row for each step"),
        (" if level else None", "", "level 0 has no coarse path"),
        ("coarse, steps", "coarse, steps * m", "steps of one path"),
        ("payoff(dw), coarse,", "payoff(dw) - coarse,", "return fine, coarse, cost"),
        ("rng.standard_normal((steps, m))", "np.random.randn(steps, m)", "must repeat a run"),
        ("payoff(dw), c", "payoff(dw, rng), c", "the call is payoff(dw)"),
    ],
    "nested_estimate": [
        (
            "sample_x(y, n, rng).mean(axis=1) >= threshold",
            "(sample_x(y, n, rng) >= threshold).mean(axis=1)",
            "only then compare",
        ),
        ("axis=1", "axis=0", "along axis 1"),
        (">=", "<=", "above the threshold"),
        (NEW_Y, "rng.random(m)", "standard normal"),
        ("np.sqrt(m)", "np.sqrt(m * n)", "n does not come into it"),
        (NEW_Y, "np.random.randn(m)", "must repeat a run"),
        ("y, n, rng", "y, n", "the call is sample_x(y, n, rng)"),
    ],
    "measured_rmse": [
        ("np.sqrt(np.mean(errors**2))", "errors.std()", "miss the bias"),
        ("np.sqrt(np.mean(errors**2))", "np.mean(errors**2)", "square root"),
        ("np.sqrt(np.mean(errors**2))", "np.abs(errors).mean()", "square each error"),
        ("run()", "run(exact)", "the call is run()"),
    ],
    "plan": [
        ("1.5 * variance / tol**2, np.sqrt(3)", "variance / tol**2, 1", "neither can have it all"),
        ("1.5 * variance / tol**2, np.sqrt(3)", "2 * variance / tol**2, 2**0.5", "a third"),
        ("int(np.ceil(m))", "np.ceil(m)", "int"),
    ],
    "nested_level": [
        ("inner_mean(y, n // 4", f"inner_mean({NEW_Y}, n // 4", "the same y"),
        ("y, n // 4", "y, n // 2", "a quarter"),
        ("4**level", "2**level", "4**l"),
        ("rng) >= 0", "rng)", "the two payoffs"),
        ("rng) >= 0", "rng) >= threshold", "already subtracted"),
        ("return fine, coarse", "return coarse, fine", "fine first"),
        ("return fine, coarse", "return 1.0 * fine - coarse, coarse", "library subtracts"),
        ("n + n // 4", "n", "fine and coarse"),
        ("None, n", "None, n + n // 4", "level 0"),
        (NEW_Y, "np.random.randn(m)", "must repeat a run"),
        (NEW_Y, "np.random.default_rng(0).standard_normal(m)", "a seed of your own"),
        ("n // 4, rng", "n // 4, np.random", "must repeat a run"),
        ("y, n, rng", "y, n", "the call is inner_mean(y, n, rng)"),
        ("y, n, rng", "y, rng, n", "the call is inner_mean(y, n, rng)"),
        ("4**level", "4**levle", "NameError: name 'levle' is not defined\nHint: look at line 2"),
        ("inner_mean, n0)", "inner_mean)", "keep the arguments as given"),
    ],
    "antithetic_level": [
        ("g(blocks).mean(axis=0)", "g(blocks[0])", "average over all"),
        ("g(blocks.mean(axis=0))", "g(inner_mean(y, n, rng))", "same blocks"),
        ("g(blocks).mean(axis=0)", "g(blocks.mean(axis=0))", "each block first"),
        ("g(blocks.mean(axis=0))", "g(blocks).mean(axis=0)", "average the blocks first"),
        ("y, n // growth", "y, n", "in all"),
        ("y, n // growth", f"{NEW_Y}, n // growth", "the same y"),
        ("growth, rng) for _ in range(growth)", "2, rng) for _ in range(2)", "`growth` blocks"),
        ("(axis=0), n", "(axis=0), 2 * n", "no samples of its own"),
        (NEW_Y, "np.random.randn(m)", "must repeat a run"),
        ("n // growth, rng", "n // growth", "the call is inner_mean(y, n, rng)"),
    ],
    "Algorithm1": [
        ("np.abs(mean)", "mean", "absolute value"),
        ("np.sqrt(variance)", "variance", "square roots"),
        ("2 * n < cap", "n < cap", "2 * n < cap"),
        ("[~enough], 2 * n", "[~enough], n", "double n"),
        ("[~enough], 2 * n", "[~enough], 4 * n", "double n"),
        ("undecided[~enough]", "undecided", "drop a scenario"),
        ("self.n0 * 2**level", "self.n0", "n0 * 2**level"),
        ("n >= self", "n <= self", "n >= its target"),
        ("n >= self", "n > self", "not n > target"),
        ("pilot(undecided, n)", "pilot(n)", "the call is pilot(which, n)"),
        ("np.full(scenarios, cap)", "np.full(scenarios, n)", "at the cap"),
        (
            "pilot(undecided, n)",
            "np.array(pilot(np.arange(scenarios), n))[:, undecided]",
            "only the undecided",
        ),
    ],
    "find_var": [
        ("probability(x, error) - eta)", "eta - probability(x, error))", "first step is up"),
        ("-step / 2", "-step", "halve the step"),
        ("-step / 2", "step / 2", "turn round"),
        ("error /= 2", "pass", "halve the error"),
        ("abs(gap)", "gap", "halve the error"),
        ("2 * abs(step)", "2 * step", "may be negative"),
        ("2 * abs(step)", "8 * abs(step)", "stop as soon as"),
        ("return x", "return x + step", "the last x"),
        (
            "    while",
            "    error /= 2 if abs(first - eta) < 3 * error else 1\n    while",
            "only sets the direction",
        ),
        ("if abs(gap)", "elif abs(gap)", "halve the error"),
        ("3 * error", "2.5 * error", "halve the error"),
        ("gap = probability(x, error)", "gap = probability(x)", "is probability(x, error)"),
    ],
    "inner_mean": [
        (" / np.sqrt(n)", " / n", "separately"),
        ("rng.chisquare(n, y.shape) / n", "rng.normal(1, np.sqrt(2 / n), y.shape)", "chi-squared"),
    ],
}


def said(capsys, scope, code):
    capsys.readouterr()
    exec(code, scope)
    return capsys.readouterr().out


def changed(code, old, new):
    assert old in code
    return code.replace(old, new)


@pytest.mark.parametrize("name", EXERCISES)
def test_a_check_accepts_the_solution_and_refuses_nonsense(capsys, name):
    lesson, task, solution = EXERCISES[name]
    scope = definitions(lesson)
    assert said(capsys, scope, task).startswith("Not attempted")
    if REGISTERED[name] in STEPS:  # The lesson has gone on with the worked solution.
        assert "this is the worked solution" in said(capsys, scope, f"check({name})")
        assert judge(name, lambda *a, **k: scope[name](*a, **k), scope) == ("passed", "")
    assert said(capsys, scope, f"{solution}\nreturned = check({name})") == "Correct.\n"
    assert scope["returned"] is (scope[name] if REGISTERED[name] in STEPS else None)

    for wrong in ("0", "'no'", "[1, 2]", "(1, 2, 3)"):
        code = changed(task, "return ...", f"return {wrong}")
        assert re.match(r"Not yet\. .*\nHint: .*\n", said(capsys, scope, code))
    if REGISTERED[name] not in STEPS:
        code = f"{solution}\nright = {name}\ndef {name}(*a): return 1.05 * right(*a)"
        assert said(capsys, scope, f"{code}\ncheck({name})").startswith("Not yet")


@pytest.mark.parametrize("name", MISTAKES)
def test_each_usual_mistake_gets_its_hint(capsys, name):
    lesson, _, solution = EXERCISES[name]
    scope = definitions(lesson)
    for old, new, hint in MISTAKES[name]:
        code = changed(solution, old, new)
        if "first - eta" in code:
            code = changed(
                code, "step, probability(x, error)", "step, (first := probability(x, error))"
            )
        assert hint in said(capsys, scope, f"{code}\ncheck({name})"), new


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("euler_level", "coarse, steps", "coarse, 1.5 * steps"),
        ("nested_estimate", "alarms.std()", "np.sqrt(alarms.mean() * (1 - alarms.mean()))"),
        ("nested_level", "rng) >= 0", "rng).astype(float) > 0"),
        (
            "antithetic_level",
            "np.array([inner_mean(y, n // growth, rng) for _ in range(growth)])",
            "inner_mean(np.tile(y, (growth, 1)), n // growth, rng)",
        ),
        ("Algorithm1", " and len(undecided)", ""),
        ("find_var", "-step / 2", "step * -0.5"),
    ],
)
def test_other_right_answers_pass(capsys, name, old, new):
    lesson, _, solution = EXERCISES[name]
    code = f"{changed(solution, old, new)}\ncheck({name})"
    assert said(capsys, definitions(lesson), code) == "Correct.\n"


ONE_AT_A_TIME = {
    "Algorithm1": """
class Algorithm1(Algorithm1):
    def sizes(self, level, scenarios, pilot):
        cap = self.most_samples(level)
        sizes = np.full(scenarios, cap)
        for i in range(scenarios):
            n = self.n0 * 2**level
            while 2 * n < cap:
                mean, variance = pilot([i], n)
                if n >= self.target(level, abs(mean[0]) / np.sqrt(variance[0])):
                    sizes[i] = n
                    break
                n *= 2
        return sizes
""",
    "nested_level": """
def nested_level(level, m, rng, inner_mean, n0, whole=nested_level):
    parts = [whole(level, m // 200, rng, inner_mean, n0) for _ in range(200)]
    fine, coarse, cost = zip(*parts)
    return np.concatenate(fine), np.concatenate(coarse) if level else None, cost[0]
""",
}


@pytest.mark.parametrize("name", ONE_AT_A_TIME)
def test_a_right_loop_passes_and_does_not_slow_the_lesson(capsys, name):
    lesson, _, solution = EXERCISES[name]
    scope = definitions(lesson)
    words = said(capsys, scope, f"{solution}{ONE_AT_A_TIME[name]}returned = check({name})")
    assert words.startswith("Correct. But it calls") and scope["returned"] is not scope[name]


def test_sizes_in_a_list_pass_and_do_not_break_the_lesson(capsys):
    lesson, _, solution = EXERCISES["Algorithm1"]
    code = changed(solution, "return sizes", "return list(sizes)")
    words = said(capsys, definitions(lesson), f"{code}check(Algorithm1)")
    assert words.startswith("Correct. But the later cells need a NumPy array")


def test_the_shortcut_is_marked_with_the_students_own_tau(capsys):
    lesson, _, solution = EXERCISES["inner_mean"]
    scope = definitions(lesson) | {"tau": 0.1}
    assert said(capsys, scope, f"{solution}\ncheck(inner_mean)") == "Correct.\n"


def test_the_project_names_wrong_repairs_and_reports(capsys):
    for task in cells(COURSE / "8_project.ipynb", "project"):
        scope = {"check": check}
        assert said(capsys, scope, task.source).startswith("Not attempted")
    scope = definitions(SOLUTION)
    assert capsys.readouterr().out.count("Correct.") == 2
    _, repair, report = (cell.source for cell in cells(SOLUTION, "definitions"))
    report = report.partition("var, cvar = report()")[0]
    for code, old, new, hint in [
        (report, "return var, cvar", "return cvar, var", "value_at_risk first"),
        (report, "return var, cvar", "return var.value, cvar.value", "results whole"),
        (report, "smooth, eta=0.01, rel_tol=0.005", "model, eta=0.01, rel_tol=0.02", "repaired"),
        (report, "eta=0.01", "eta=0.025", "probability of the tail"),
        (repair, "p.cover * y[1]", "p.cover * (z[1] > y[2])", "by its mean"),
        (repair, "p.cover * y[1]", "0", "its mean is not small"),
        (repair, "p.cover * y[1]", "p.cover * p.chance", "depends on the scenario"),
    ]:
        assert hint in said(capsys, scope, changed(code, old, new))


@pytest.mark.parametrize(
    ("term", "words"),
    [
        ("(z[1] > 0) * np.exp(-y[2] * z[1] - y[2] ** 2 / 2)", "Correct."),
        ("(z[0] < 0) * np.exp(y[2] * z[0] - y[2] ** 2 / 2)", "Correct."),
        ("(z[1] + 4 > y[2]) * np.exp(-4 * z[1] - 8)", "Correct."),
        ("(y[1] / 0.022750132 if z[1] > 2 else 0)", "Correct."),  # It takes no arrays.
        ("(z[1] > 0) * np.exp(-y[2] * z[1])", "enormous"),
        ("(z[1] + 1 > y[2]) * np.exp(-z[1] - 0.5)", "enormous"),
        ("(y[1] + (z[1] > y[2])) / 2", "enormous"),
        ("(z[1] > 0) * np.exp(-y[2] * z[1] - y[2] ** 2 / 2) * 1.1", "keep E[X | Y]"),
        ("(z[1] > 0) * y[1]", "keep E[X | Y]"),
        ("y[1] * 1.02", "keep E[X | Y]"),
    ],
)
def test_a_repair_is_judged_by_what_it_computes(capsys, term, words):
    start, repair, _ = (cell.source for cell in cells(SOLUTION, "definitions"))
    code = changed(repair, "p.cover * y[1]", f"p.cover * ({term})").partition("smooth =")[0]
    assert words in said(capsys, {}, f"{start}\n{code}")


def test_the_projects_exact_answer_matches_sampling():
    fund, chance, _ = project.outer(np.random.default_rng(1).normal(size=(2, 10**6)), project.P)
    loss = project.guarantee_value(fund) + project.P.cover * chance - project.P.reserve
    var, cvar = project.exact_risk(0.01)
    for values, exact in ((loss >= var, 0.01), (var + np.maximum(loss - var, 0) / 0.01, cvar)):
        assert abs(values.mean() - exact) < 4.5 * values.std() / 1000


def test_every_check_is_used_and_every_step_has_its_mistakes():
    assert sorted([*EXERCISES, "repaired", "report"]) == sorted(REGISTERED)
    assert {name for name, one in REGISTERED.items() if one in STEPS} <= set(MISTAKES)


def test_a_renamed_answer_is_explained():
    with pytest.raises(ValueError, match="no exercise is called len"):
        check(len)
