"""The course's links and committed outputs."""

import re

import numpy as np
import pytest
from lessons import COURSE, LESSONS, NOTEBOOKS, cells

from mlmc_core._course.classroom import agree, show


def test_a_number_is_shown_to_the_place_of_its_error(capsys):
    show("p", 0.024987, 0.00042, 0.025)
    assert capsys.readouterr().out == "p: 0.02499 ± 0.00042; exact 0.02500\n"


def test_the_verdicts_of_saved_lessons_still_work(capsys):
    agree("close", [1.0, 2.0], [1.3, 2.0], 0.1)
    agree("one is far", [1.0, 2.0], [1.0, 2.5], 0.1)
    agree("not a number", np.nan, 1.0, 0.1)
    assert [line[0] for line in capsys.readouterr().out.splitlines()] == ["✓", "✗", "✗"]


@pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.stem)
def test_each_lesson_shows_the_methods_own_lines(path):
    outputs = [output for cell in cells(path) for output in cell.get("outputs", [])]
    shown = [output.get("data", {}).get("text/markdown", "") for output in outputs]
    assert any(text.startswith("```python\n# mlmc_core.method.") for text in shown)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_committed_outputs_are_clean(path):
    # nbval only compares with what is committed, so a committed failure would pass it.
    code = [cell for cell in cells(path) if cell.cell_type == "code"]
    assert all(cell.execution_count for cell in code)
    outputs = [output for cell in code for output in cell.outputs]
    assert path.stem == "8_project" or any("image/png" in o.get("data", {}) for o in outputs)
    for output in outputs:
        assert output.output_type != "error"
        assert output.get("name") != "stderr"
        assert not re.search(r"Not yet|: False|\r", output.get("text", ""))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_links_lead_somewhere(path):
    text = "\n".join(cell.source for cell in cells(path) if cell.cell_type == "markdown")
    links = re.findall(r"\]\((?!https://)([^)]+)\)", text)
    assert links
    assert [link for link in links if not (path.parent / link).is_file()] == []


def test_the_map_lists_the_whole_course():
    text = "\n".join(cell.source for cell in cells(NOTEBOOKS[0]))
    missing = [path.name for path in NOTEBOOKS[1:] if f"(course/{path.name})" not in text]
    assert missing == ["8_project_solution.ipynb"]  # The project leads there; a handout has none.


def test_no_lesson_can_lean_on_a_file_beside_it():
    # So nbval, which runs the lessons where they are, shows that they run anywhere.
    assert {path.suffix for path in COURSE.glob("[!._]*") if path.is_file()} == {".ipynb"}
    assert not list(COURSE.rglob("*.py"))


@pytest.mark.parametrize(
    "path", sorted(COURSE.parent.glob("examples/*.ipynb")), ids=lambda p: p.stem
)
def test_an_example_fetches_the_files_that_it_reads(path, tmp_path, monkeypatch):
    code = [cell.source for cell in cells(path) if cell.cell_type == "code"]
    monkeypatch.chdir(tmp_path)
    exec(code[0], {})
    needed = [file.name for file in path.parent.iterdir() if f'"{file.name}"' in "\n".join(code)]
    assert [name for name in needed if not (tmp_path / name).is_file()] == []
