"""The course's exercises, links and committed outputs, and the explorer's numbers."""

import importlib
import re
from pathlib import Path

import nbformat
import numpy as np
import pytest
from scipy.special import ndtr

import mlmc_core as mlmc

COURSE = Path(__file__).parents[2] / "notebooks" / "course"
LESSONS = sorted(COURSE.glob("[0-9]*.ipynb"))
NOTEBOOKS = [COURSE.parent / "start_here.ipynb", *sorted(COURSE.glob("*.ipynb"))]


def cells(path, tag=None):
    everything = nbformat.read(path, as_version=4).cells
    return [cell for cell in everything if tag is None or tag in cell.metadata.get("tags", [])]


def exercises(path):
    """Return each exercise's name, its cell's code, and the code of its folded solution."""
    found = []
    for task, solution in zip(cells(path, "exercise"), cells(path, "solution"), strict=True):
        code = re.fullmatch(r"<details>.*```python\n(.*?)```.*</details>", solution.source, re.S)
        found.append((re.search(r"^check\((\w+)\)", task.source, re.M)[1], task.source, code[1]))
    return found


EXERCISES = [pytest.param(path, *e, id=e[0]) for path in LESSONS for e in exercises(path)]


@pytest.fixture
def course(monkeypatch):
    """Import a module from beside the lessons, as their kernels do."""
    monkeypatch.syspath_prepend(COURSE)
    return importlib.import_module


@pytest.mark.parametrize(("lesson", "name", "task", "solution"), EXERCISES)
def test_a_check_accepts_the_solution_and_refuses_wrong_answers(
    course, capsys, lesson, name, task, solution
):
    scope = {}
    for cell in cells(lesson, "definitions"):
        exec(cell.source, scope)
    capsys.readouterr()
    exec(task, scope)
    assert capsys.readouterr().out.startswith("Not attempted")

    exec(f"{solution}\ncheck({name})", scope)
    assert capsys.readouterr().out == "Correct.\n"

    right = scope[name]
    for wrong in (lambda *a: 1.05 * right(*a), lambda *a: 0, lambda *a: "no", lambda *a: [1, 2]):
        wrong.__name__ = name
        scope["check"](wrong)
        assert re.fullmatch(r"Not yet\. .*\nHint: .*\n", capsys.readouterr().out)


def test_every_lesson_has_exercises_and_every_check_is_used(course):
    assert [len(exercises(path)) in (2, 3) for path in LESSONS] == [True] * 7
    assert sorted(case.id for case in EXERCISES) == sorted(course("exercises").EXERCISES)


def test_a_renamed_answer_is_explained(course):
    with pytest.raises(ValueError, match="no exercise is called len"):
        course("exercises").check(len)


def test_verdicts_can_fail(course, capsys):
    agree = course("classroom").agree
    agree("close", [1.0, 2.0], [1.3, 2.0], 0.1)
    agree("one is far", [1.0, 2.0], [1.0, 2.5], 0.1)
    agree("not a number", np.nan, 1.0, 0.1)
    assert [line[0] for line in capsys.readouterr().out.splitlines()] == ["✓", "✗", "✗"]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_committed_outputs_are_clean_and_their_verdicts_hold(path):
    # nbval only compares with what is committed, so a committed failure would pass it.
    code = [cell for cell in cells(path) if cell.cell_type == "code"]
    assert all(cell.execution_count for cell in code)
    outputs = [output for cell in code for output in cell.outputs]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    for output in outputs:
        assert output.output_type != "error"
        assert output.get("name") != "stderr"
        assert not re.search(r"✗|: False|\r", output.get("text", ""))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_links_lead_somewhere(path):
    text = "\n".join(cell.source for cell in cells(path) if cell.cell_type == "markdown")
    links = re.findall(r"\]\((?!https://)([^)]+)\)", text)
    assert links
    assert [link for link in links if not (path.parent / link).is_file()] == []


def test_the_map_lists_the_whole_course():
    text = "\n".join(cell.source for cell in cells(NOTEBOOKS[0]))
    assert [path.name for path in NOTEBOOKS[1:] if f"(course/{path.name})" not in text] == []


@pytest.mark.parametrize(
    ("level", "changes"), [(4, {}), (3, {"tau": 0.1, "n0": 16, "r": 1.25, "confidence": 2.0})]
)
def test_the_explorer_runs_the_same_algorithm_as_the_library(course, level, changes):
    simulation, rng = course("explorer_simulation"), np.random.default_rng(1)
    setting = simulation.Setting(**changes)
    y = rng.standard_normal(12_000)
    sizes = simulation.choose_sizes(setting, level, y, rng)
    alarms = simulation.inner_mean(setting.tau, y, sizes, rng) >= setting.threshold
    theirs = simulation.adaptive_levels(setting).iloc[level]
    for ours, name in ((sizes, "inner_samples"), (alarms, "mean_fine")):
        error = np.hypot(ours.std() / np.sqrt(len(y)), theirs[f"{name}_se"])
        assert abs(ours.mean() - theirs[name]) < 4.5 * error


def test_the_explorer_marks_as_many_mistakes_as_theory_expects(course):
    simulation = course("explorer_simulation")
    setting = simulation.Setting()
    shown = simulation.scenarios(setting, 4)
    delta = setting.model.delta(np.sqrt(1 + shown.loss / setting.tau), setting.threshold)
    for name, n in (("adaptive", shown["size"]), ("floor", setting.n0 * 2**4)):
        expected = ndtr(-delta * np.sqrt(n)).sum()
        assert abs(shown[f"{name}_wrong"].sum() - expected) < 4.5 * np.sqrt(expected)


@pytest.mark.parametrize(("tau", "eta"), [(0.02, 0.025), (0.2, 0.1)])
def test_predicted_costs_match_a_search_over_exact_levels(course, tau, eta):
    simulation, tol = course("explorer_simulation"), eta / 1000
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


def test_every_control_redraws_at_both_ends_of_its_range(course):
    explorer = course("explorer_view").Explorer()
    pictures = [bytes(explorer.picture.value)]
    for end in (0, -1):
        for slider in explorer.sliders.values():
            slider.value = slider.options[end]
            pictures.append(bytes(explorer.picture.value))
            assert not re.search(r"\b(nan|inf)\b", explorer.summary.value)
    explorer.again.click()
    pictures.append(bytes(explorer.picture.value))
    assert len(set(pictures)) == 14
