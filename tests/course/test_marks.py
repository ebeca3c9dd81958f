"""A right answer gets its mark whatever surrounds it, and a doubt is never a low mark."""

import csv
import io
import json
import os
import re
import shlex
import shutil
import zipfile

import pytest
from known import ROOT

from mlmc_core._cli import main
from mlmc_core._course import marks, submissions
from mlmc_core._course.exercises import Verdict
from mlmc_core._course.lessons import shipped_lessons, solution_code

LESSON_1, LESSON_2 = "1_nested_risk.ipynb", "2_splitting_a_budget.ipynb"
HOSTED = """\
from google.colab import drive
drive.mount('/content/drive')
%matplotlib widget
%load_ext no_such_extension
%cd /content/drive
%pip install one \\
    two
pip install one \\
  two
Remember to ask about this, isn't it odd?
"""
#: Each would reach the stand-in for pip, which installs nothing and leaves a trace.
INSTALLS = [
    "pip install one",
    "conda install one",
    "%pip install one",
    "!pip install one",
    "import sys\n!{sys.executable} -m pip install one",
    "said = !pip install one",
    "%sx pip install one",
    "%time !pip install one",
    "%%capture\n!pip install one",
    "%%capture\npip install one",
    "%%bash\npip install one",
    "%%sh\npip install one",
    "%%script sh\npip install one",
    "# a comment\n%%bash\npip install one",
    "%run -m pip install one",
    "import os; os.system('pip install one')",
    "import subprocess; subprocess.run([sys.executable, '-m', 'pip', 'install', 'one'])",
    "import pip",
    "shell = get_ipython(); shell.system('pip install one')",
]


def notebook(*sources):
    cells = [{"cell_type": "code", "source": source} for source in sources]
    return json.dumps({"cells": cells}).encode()


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


def verdicts(folder):
    return {name: verdict for _, name, verdict, _ in marks.mark_student(folder, 120)}


def test_right_answers_pass_whatever_surrounds_them_and_nothing_is_installed(tmp_path, monkeypatch):
    stand_in, trace = tmp_path / "stand-in", tmp_path / "installed"
    stand_in.mkdir()
    (stand_in / "pip.py").write_text(f"open({str(trace)!r}, 'w').close()")
    for program in ("pip", "conda"):
        (stand_in / program).write_text(f"#!/bin/sh\n: > '{trace}'")
        (stand_in / program).chmod(0o755)
    for variable in ("PATH", "PYTHONPATH"):
        monkeypatch.setenv(variable, str(stand_in), prepend=os.pathsep)
    monkeypatch.setenv("PIP_NO_INDEX", "1")

    set_up = next(cell.source for cell in shipped_lessons()[LESSON_1] if cell.kind == "code")
    inside = set_up.replace("import numpy as np", "if 1:\n    %conda list\n    import numpy as np")
    (tmp_path / "student").mkdir()
    (tmp_path / "student" / "no title, no name.ipynb.json").write_bytes(
        notebook(
            HOSTED + inside,
            *INSTALLS,
            "%%writefile helper.py\nfrom scipy.special import ndtr as phi",
            "%run helper.py",
            f"#@title Mine\n%%time\n1 / 0\n{solution_code('nested_estimate')}",
            f"%%capture\n!ls\n{solution_code('inner_mean')}check(inner_mean)",
            f"{solution_code('gaussian_bias')}return 1\nthat's all",
            "def mistake_probability(delta, n):\n    !echo\n    return phi(-delta * n**0.5)",
        )
    )
    monkeypatch.setattr(marks, "shipped_lessons", lambda: {LESSON_1: shipped_lessons()[LESSON_1]})
    assert set(verdicts(tmp_path / "student").values()) == {Verdict("passed")}
    assert not trace.exists()


@pytest.fixture(scope="module")
def doubtful(tmp_path_factory):
    folder = tmp_path_factory.mktemp("student")
    (folder / LESSON_2).write_bytes(
        notebook(
            "from mlmc_core._course.exercises import check",
            "%store -r stored",
            "def plan(tol, variance, b):\n    return stored",
            "from on_my_drive import root",
            "def measured_rmse(run, exact, repeats):\n    return root(run())",
            "def extrapolate(*arguments):\n    import on_my_drive",
            "def best_inner_samples(budget, variance, b):\n    return 1",
            "def single_level_exponent(alpha, gamma):\n    return ...",
            "def single_level_exponent(a, g):\n    return 2 +\ncheck(single_level_exponent)",
        )
    )
    (folder / LESSON_1).write_bytes(
        notebook(
            "from mlmc_core._course.exercises import check",
            "%%cython\ndef inner_mean(y, n):\n    return y",
            "def gaussian_bias(u, sigma, n):\n    return ...",
            "@faster\ndef gaussian_bias(u, sigma, n):\n    return 1\ncheck(gaussian_bias)",
            "def nested_estimate(*arguments, **named):\n    count += 1",
            f"import os; os._exit(0)\n{solution_code('mistake_probability')}",
        )
    )
    return verdicts(folder)


@pytest.mark.parametrize(
    ("exercise", "mark", "why"),
    [
        ("nested_estimate", "failed", "UnboundLocalError"),
        ("best_inner_samples", "failed", "Hint: put M = budget / N"),
        ("single_level_exponent", "failed", "SyntaxError: invalid syntax (its cell, line 2)"),
        ("measured_rmse", "not marked", "No module named 'on_my_drive'"),
        ("extrapolate", "not marked", "No module named 'on_my_drive'"),
        ("inner_mean", "not marked", "not plain Python"),
        ("gaussian_bias", "not marked", "'faster' is not defined"),
        ("mistake_probability", "not marked", "ended the kernel"),
        ("plan", "not marked", "'stored' is not defined"),
    ],
)
def test_only_an_answers_own_fault_fails_it(doubtful, exercise, mark, why):
    assert doubtful[exercise].mark == mark and why in doubtful[exercise].hint
    assert mark == "failed" or "Hint" not in doubtful[exercise].hint


RIGHT, OTHER = notebook("def extrapolate(): 'right'"), notebook("def extrapolate(): 'other'")


@pytest.fixture
def mark(tmp_path, monkeypatch):
    """Mark a folder or a zip with a stand-in for the kernel; return one exercise's rows."""

    def run(_beside, cells, *_):
        return [
            ("extrapolate", Verdict("passed" if "right" in c.source else "failed")) for c in cells
        ]

    def mark(name, files):
        home = tmp_path / "deep" / "home"
        for path, data in ({"": zipped(files)} if name.endswith(".zip") else files).items():
            (home / name / path).parent.mkdir(parents=True, exist_ok=True)
            (home / name / path).write_bytes(data)
        monkeypatch.setattr("tempfile.tempdir", str(home))
        before, out = set(tmp_path.rglob("*")), tmp_path / "marks.csv"
        if main(["course", "mark", str(home / name), "--out", str(out)]):
            assert set(tmp_path.rglob("*")) == before
            return None
        assert set(tmp_path.rglob("*")) == before | {out}
        rows = csv.DictReader(out.read_text("utf-8-sig").splitlines())
        return {
            row["student"]: (row["mark"], row["hint"] or row["notebook"])
            for row in rows
            if row["exercise"] == "extrapolate"
        }

    monkeypatch.setattr(marks, "_mark_notebook", run)
    return mark


@pytest.mark.parametrize(
    ("name", "around"), [("class", ""), ("class.zip", ""), ("class.zip", "Week 1/")]
)
def test_each_form_of_handing_in(mark, name, around):
    files = {
        "Ann Lee_12_assignsubmission_file_/a.ipynb": RIGHT,
        "Zoë/a.ipynb": OTHER,
        "Zoë/__MACOSX/._a.ipynb": b"\0\5",
        "Zoë/a.ipynb - Colab.pdf": b"%PDF",
        "Zoë.zip": zipped({"a.ipynb": RIGHT}),
        "bo/work.ZIP": zipped({"in/more.zip": zipped({"a.ipynb (1).json": RIGHT})}),
        "cy.zip": zipped({"../../a.ipynb": RIGHT, "/b.txt": "", "../../../c.txt": ""}),
        "di_34_a.ipynb.txt": OTHER,
        "index.html": b"",
    }
    files = {around + path: data for path, data in files.items()} | {"__MACOSX/._bo": b""}
    assert mark(name, files) == {
        "Ann Lee_12_assignsubmission_file_": ("passed", "a.ipynb"),
        "Zoë": ("failed", "a.ipynb"),
        "Zoë.zip": ("passed", "Zoë.zip/a.ipynb"),
        "bo": ("passed", "work.ZIP/in/more.zip/a.ipynb (1).json"),
        "cy": ("passed", "cy.zip/a.ipynb"),
        "di_34_a": ("failed", "di_34_a.ipynb.txt"),
    }


@pytest.mark.parametrize(
    ("files", "students"),
    [
        ({"ann/a.ipynb": RIGHT, "ann/b.ipynb": OTHER}, ["ann"]),
        ({"class/ann.ipynb": RIGHT, "class/bo.ipynb": OTHER}, ["ann", "bo"]),
        ({"ann\\a.ipynb": RIGHT, "bo\\a.ipynb": OTHER}, ["ann", "bo"]),
        ({"Zoë".encode().decode("cp437") + "/a.ipynb": RIGHT}, ["Zoë"]),
    ],
)
def test_the_students_of_a_zip(mark, files, students):
    assert list(mark("class.zip", files)) == students


@pytest.mark.parametrize(
    ("name", "data", "why"),
    [
        ("work.zip", zipped({"a.ipynb": RIGHT})[:-30], "work.zip cannot be unpacked"),
        ("work.rar", b"Rar!", "not a zip file"),
        ("work.zip", zipped({"a.ipynb": RIGHT, "../a.ipynb": OTHER}), "the same path"),
        ("work.zip", zipped({"a.ipynb": RIGHT, "data": bytes(10**6)}), "limit of 1 MB"),
        ("work.zip", zipped({f"{i}.zip": zipped({"a": bytes(600_000)}) for i in "12"}), "limit"),
        ("work.zip", zipped({str(i): "" for i in range(101)}), "limit"),
        ("Untitled.ipynb", RIGHT[:-5], "Untitled.ipynb is damaged"),
    ],
    ids=range(7),
)
def test_what_cannot_be_opened_is_not_a_low_mark(mark, monkeypatch, capsys, name, data, why):
    monkeypatch.setattr(submissions, "LIMIT", 1)
    rows = mark("class", {f"ann/{name}": data, "ann/old.ipynb": OTHER, "bo/a.ipynb": RIGHT})
    assert rows["ann"][0] == "not marked" and why in rows["ann"][1] and rows["bo"][0] == "passed"
    assert "found: 0. Please look at the 29 that could not be marked" in capsys.readouterr().out


def test_an_empty_notebook_is_no_lesson(mark):
    assert mark("class", {"ann/Untitled.ipynb": notebook()}) == {
        "ann": ("not attempted", "No notebook was handed in.")
    }


def test_a_class_too_large_to_unpack_is_refused(mark, monkeypatch, capsys):
    monkeypatch.setattr(submissions, "LIMIT", 1)
    assert mark("class.zip", {"ann/a.ipynb": RIGHT, "ann/data": bytes(10**6)}) is None
    assert "limit of 1 MB, so unpack it yourself" in capsys.readouterr().err


def test_the_projects_solution_earns_nothing_under_any_name():
    cells = submissions.read_cells(ROOT / "notebooks/course/8_project_solution.ipynb")
    assert marks._lessons_in("mine.ipynb", cells, shipped_lessons()) == []
    assert marks._lessons_in("8_project_solution.ipynb", cells[1:], shipped_lessons()) == []


def test_no_other_notebook_of_the_handout_is_taken_for_a_lesson():
    lessons = shipped_lessons()
    for path in (ROOT / "notebooks").glob("[!.]*/*.ipynb"):
        found = marks._lessons_in(path.name, submissions.read_cells(path), lessons)
        assert found == [name for name in lessons if name == path.name]


def test_the_guide_prints_what_it_shows(tmp_path, monkeypatch, capsys):
    page = (ROOT / "docs/guide/teaching.md").read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```sh\n(.*?)```.*?```text\n(.*?)```", page, re.S)
    assert len(blocks) == 2 and len(page.split()) <= 600
    for commands, shown in blocks:
        for line in commands.splitlines():
            program, *arguments = shlex.split(line)
            if program == "mlmc":
                assert main(arguments) == 0
            elif program == "mkdir":
                (tmp_path / arguments[-1]).mkdir(parents=True)
            else:
                assert program == "cp" and shutil.copy(*arguments)
        assert capsys.readouterr().out == shown
    reference = (ROOT / "docs/reference/course.md").read_text("utf-8")
    assert f"{submissions.LIMIT:,} MB" in page and f"{submissions.LIMIT:,} MB" in reference
