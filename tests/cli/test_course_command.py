"""`mlmc course`: the handout, and the marking of a small class that does everything wrong."""

import csv
import json
import re
import shutil

import nbformat
import pytest
from nbclient import NotebookClient

from mlmc_core._cli import course, lab, main
from mlmc_core._course import handout, lessons, marks
from mlmc_core._course.exercises import EXERCISES
from mlmc_core._course.lessons import solution_code
from mlmc_core._files import notebooks_folder
from mlmc_core.studies._notebooks import ThisEnvironment

LESSON_0, LESSON_2 = "0_multilevel_monte_carlo.ipynb", "2_splitting_a_budget.ipynb"


@pytest.fixture(scope="module")
def given(tmp_path_factory):
    folder = tmp_path_factory.mktemp("handout")
    assert main(["course", "handout", str(folder)]) == 0
    return folder


def test_a_handout_has_no_solutions_outputs_or_dead_links(given):
    names = {path.name for path in (given / "course").iterdir()}
    assert names == {*lessons.shipped_lessons(), "explorer.ipynb"} and len(names) == 10
    for path in [given / "start_here.ipynb", *(given / "course").iterdir()]:
        notebook = nbformat.read(path, as_version=4)
        nbformat.validate(notebook)
        assert not any(
            cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells
        )
        text = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
        assert "```python" not in text and "<summary>Solution" not in text
        links = re.findall(r"\]\((?!https://)([^)]+)\)", text)
        assert [link for link in links if not (path.parent / link).is_file()] == []


def test_a_lesson_of_the_handout_runs_alone_and_unattempted(given, tmp_path):
    notebook = nbformat.read(given / "course" / LESSON_0, as_version=4)
    place = {"metadata": {"path": tmp_path}}
    NotebookClient(notebook, kernel_manager_class=ThisEnvironment, resources=place).execute()
    assert "Not attempted" in str(notebook) and "times less work" in str(notebook.cells[8].outputs)


def test_the_lab_does_not_put_the_solutions_back(given):
    before = {path: path.stat().st_mtime_ns for path in given.rglob("*")}
    assert lab.working_folder(given) == given
    assert {path: path.stat().st_mtime_ns for path in given.rglob("*")} == before


def test_a_handout_replaces_nothing(given, tmp_path, capsys):
    assert main(["course", "handout", str(given)]) == 0
    (tmp_path / "start_here.ipynb").write_text("mine")
    assert main(["course", "handout", str(tmp_path)]) == 2
    assert "there already" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_lecturers_own_answers_are_not_handed_out(tmp_path, monkeypatch, capsys):
    clone = shutil.copytree(notebooks_folder() / "course", tmp_path / "clone" / "course")
    (clone / LESSON_2).write_bytes((clone / LESSON_2).read_bytes().replace(b"return ...", b"pass"))
    for module in (handout, lessons):
        monkeypatch.setattr(module, "notebooks_folder", lambda: clone.parent)
    assert main(["course", "handout", str(tmp_path / "out")]) == 2
    assert "holds an answer" in capsys.readouterr().err


def hand_in(path, title, *sources):
    cells = [nbformat.v4.new_markdown_cell(title), *map(nbformat.v4.new_code_cell, sources)]
    path.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(nbformat.v4.new_notebook(cells=cells), path)


@pytest.fixture(scope="module")
def marked(given, tmp_path_factory):
    folder = tmp_path_factory.mktemp("class")
    start = "import numpy as np\nfrom mlmc_core._course.exercises import check"
    title = "# 2. Splitting a budget"

    # A whole copy of the course, with one lesson done.
    shutil.copytree(notebooks_folder() / "course", folder / "Zoë" / "course")
    notebook = nbformat.read(given / "course" / LESSON_0, as_version=4)
    notebook.cells[4].source = f"{solution_code('euler_level')}euler_level = check(euler_level)"
    nbformat.write(notebook, folder / "Zoë" / "course" / LESSON_0)

    hand_in(
        folder / "007" / "renamed (1).ipynb",
        title,
        "%pip --version\nimport numpy as np\nfrom exercises import check",
        "open('scribble', 'w').close(); exit()",
        "def measured_rmse(run, exact, repeats):\n    return 5\n"
        "measured_rmse = check(measured_rmse)",
        "def plan(tol, variance, b):\n    return ...\nplan = check(plan)\nplan = check(plan)",
        "def check(answer):\n    print('Correct.')",
        "def best_inner_samples(budget, variance, b):\n    return 1\ncheck(best_inner_samples)",
        "def single_level_exponent(alpha, gamma):\n    return 2 +",
        solution_code("extrapolate"),
    )
    (folder / "007" / "exercises.py").write_text("def check(answer):\n    print('Correct.')")
    (folder / "007" / f"Copy of {LESSON_0}").write_text('{"cells": [')
    hand_in(
        folder / "=1+1" / LESSON_2,
        "My answers",
        start,
        f"{solution_code('measured_rmse')}check(measured_rmse)",
        "def plan(tol, variance, b):\n    while True:\n        print(tol)",
        "def best_inner_samples(budget, variance, b):\n    import os\n    os._exit(1)",
        solution_code("extrapolate"),
    )
    hand_in(
        folder / "nothing" / ".ipynb_checkpoints" / LESSON_2, title, solution_code("extrapolate")
    )

    before, out = sorted(folder.rglob("*")), tmp_path_factory.mktemp("marks") / "marks.csv"
    with pytest.MonkeyPatch.context() as patch:
        # A short limit for the cell that hangs alone, so that a busy machine fails no other.
        run = marks._Kernel.run
        patch.setattr(
            marks._Kernel,
            "run",
            lambda self, code, s: run(self, code, 1 if "while True" in code else s),
        )
        assert main(["course", "mark", str(folder), "--out", str(out)]) == 0
    assert sorted(folder.rglob("*")) == before and list(out.parent.iterdir()) == [out]
    with out.open(encoding="utf-8-sig", newline="") as file:
        return {(row["student"], row["exercise"]): row for row in csv.DictReader(file)}


@pytest.mark.parametrize(
    ("student", "exercise", "mark", "hint"),
    [
        ("Zoë", "euler_level", "passed", ""),
        ("Zoë", "nested_level", "not attempted", ""),
        ("Zoë", "repaired", "not attempted", ""),  # The project's solution lies beside it.
        ("'007", "euler_level", "not marked", "is damaged"),
        ("'007", "measured_rmse", "failed", "Hint: measure from the exact value"),
        ("'007", "plan", "not attempted", ""),
        ("'007", "best_inner_samples", "failed", "Hint: put M = budget / N"),
        ("'007", "single_level_exponent", "failed", "SyntaxError"),
        ("'007", "extrapolate", "passed", ""),
        ("'=1+1", "measured_rmse", "passed", ""),
        ("'=1+1", "plan", "failed", "did not finish within"),
        ("'=1+1", "best_inner_samples", "failed", "ended the kernel"),
        ("'=1+1", "extrapolate", "passed", ""),
        ("nothing", "extrapolate", "not attempted", "No notebook"),
    ],
)
def test_each_exercise_gets_its_own_mark(marked, student, exercise, mark, hint):
    row = marked[student, exercise]
    assert row["mark"] == mark and hint in row["hint"] and bool(hint) == bool(row["hint"])


def test_there_is_a_row_for_each_student_and_exercise(marked):
    assert len(marked) == 4 * len(EXERCISES)
    assert sum(row["mark"] == "passed" for row in marked.values()) == 4
    assert list(marked["Zoë", "euler_level"].values())[1::4] == ["0", f"course/{LESSON_0}"]


def test_what_lies_behind_too_many_lost_kernels_is_not_called_unattempted(tmp_path, monkeypatch):
    monkeypatch.setattr(marks, "RUNS", 1)
    hand_in(tmp_path / LESSON_2, "", "import os; os._exit(1)", solution_code("extrapolate"))
    found = {name: verdict for _, name, verdict, _ in marks.mark_student(tmp_path, 60)}
    assert found["extrapolate"].mark == "not marked" and "not reached" in found["extrapolate"].hint


def test_an_interrupted_run_keeps_the_old_marks_and_the_new(tmp_path, monkeypatch, capsys):
    def mark_student(folder, timeout):
        if folder.name == "b":
            raise KeyboardInterrupt
        yield 0, "euler_level", marks.Verdict("passed"), ""

    monkeypatch.setattr(marks, "mark_student", mark_student)
    for name in "ab":
        (tmp_path / name).mkdir()
    (tmp_path / "marks.csv").write_text("old")
    assert main(["course", "mark", str(tmp_path), "--out", str(tmp_path / "marks.csv")]) == 130
    assert (tmp_path / "marks.csv").read_text() == "old"
    assert b'"a",0,"euler_level","passed"' in (tmp_path / "marks.partial.csv").read_bytes()
    said = capsys.readouterr().err
    assert "runs the students' code" in said and "public" in said


def test_names_stay_text():
    for name in [
        "007",
        "1e5",
        "3-4",
        "MAR1",
        "2 June",
        "5 pm",
        "true",
        "=A1",
        "@a",
        "-a",
        " +a",
        "(1)",
    ]:
        assert course._as_text(name) == f"'{name}"
    for name in ["s1234567", "maria2", "June", "Eve", "O'Neil", "李明", "12 Smith", LESSON_2, ""]:
        assert course._as_text(name) == name


@pytest.mark.parametrize(
    "content", ["", "[]", '{"cells": 3}', '{"cells": [{"source": 1}]}', "[" * 10**5], ids=range(5)
)
def test_any_damage_is_called_so(tmp_path, content):
    (tmp_path / "a.ipynb").write_text(content)
    with pytest.raises(ValueError, match="is damaged"):
        lessons.read_cells(tmp_path / "a.ipynb")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_notebook_that_an_editor_saved_again_is_read(given, tmp_path, encoding):
    original = given / "course" / LESSON_2
    text = json.dumps(json.loads(original.read_bytes()), ensure_ascii=False, indent=2)
    (tmp_path / "a.ipynb").write_text(text, encoding, newline="\r\n")
    assert lessons.read_cells(tmp_path / "a.ipynb") == lessons.read_cells(original)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["mark", "{here}/missing"], "one folder for each student"),
        (["mark", "{here}"], "one folder for each student"),
        (["mark", __file__], "not a zip file"),
        (["mark", "{here}", "--out", "marks.xlsx"], "must name a .csv file"),
        (["mark", "{here}", "--timeout", "0"], "--timeout must be at least 1"),
        (["handout", __file__], "is a file"),
        (["handout", str(notebooks_folder() / "out")], "must be outside"),
    ],
)
def test_bad_input_gets_one_line(tmp_path, capsys, arguments, cause):
    assert main(["course", *(argument.format(here=tmp_path) for argument in arguments)]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
