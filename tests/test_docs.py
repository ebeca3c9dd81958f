"""The README and the guide print what they show, and the manual's links lead somewhere."""

import re

import pytest
from known import ROOT
from refresh_manual import PAGES, PROGRAM, refreshed

from mlmc_core._cli import main

NUMBER = re.compile(r"[-+]?(\d[\d,]*\.?\d*|\.\d+)(e[-+]?\d+)?")
MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/*/*.md"))]


def name(page):
    return page.relative_to(ROOT).as_posix()


def words(text):
    """Digits may differ between machines, and with them the alignment of a table."""
    return [line.split() for line in NUMBER.sub("N", text).splitlines()]


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_the_programs_print_what_is_shown(page):
    text = page.read_text("utf-8")
    assert len(PROGRAM.findall(text)) == text.count("```python")
    assert words(refreshed(text)) == words(text), "run tools/refresh_manual.py"


def test_the_command_for_a_figure_prints_what_is_shown(tmp_path, monkeypatch, capsys):
    page = (ROOT / "docs" / "guide" / "figures.md").read_text("utf-8")
    command, shown = re.search(r"```sh\nmlmc (.*?)```\s+```text\n(.*?)```", page, re.S).groups()
    monkeypatch.chdir(tmp_path)
    assert main(command.split()) == 0
    assert words(capsys.readouterr().out.replace("\\", "/")) == words(shown)


@pytest.mark.parametrize(
    ("between", "is_output"),
    [("", True), ("It prints\n0.5 or so:\n\n", True), ("One. Two.\n\n", False), ("# A\n\n", False)],
)
def test_an_output_is_at_most_one_sentence_from_its_program(between, is_output):
    page = f"```python\nx = 1\n```\n\n```python\nprint(x)\n```\n\n{between}```text\nold\n```\n"
    assert refreshed(page) == (page.replace("old", "1") if is_output else page)


def test_a_program_that_fails_is_reported():
    with pytest.raises(RuntimeError, match="ZeroDivisionError"):
        refreshed("```python\n1 / 0\n```\n")


@pytest.mark.parametrize("page", MANUAL, ids=name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
