"""The guide to books: its file, its commands and its program run, and print what it shows."""

import re

import pytest
from known import ROOT

from mlmc_core._cli import main

PAGE = (ROOT / "docs" / "guide" / "books.md").read_text("utf-8")
ESTIMATE = re.compile(r"(\S+) \+/- (\S+)")

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def blocks(language):
    found = re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)
    assert found
    return found


@pytest.fixture(autouse=True)
def export(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "export.csv").write_text(blocks("text")[0], "utf-8")


def test_the_commands_print_what_is_shown(capsys):
    for command, shown in zip(blocks("sh"), blocks("text")[1:], strict=True):
        assert main(command.split()[1:]) == 0
        out = capsys.readouterr().out
        assert ESTIMATE.sub("", out).startswith(ESTIMATE.sub("", shown))
        # The digits of an estimate depend on the machine.
        for (value, _), (quoted, error) in zip(*map(ESTIMATE.findall, (out, shown)), strict=True):
            assert float(value) == pytest.approx(float(quoted), abs=4 * 2**0.5 * float(error))


def test_the_program_runs():
    for program in blocks("python"):
        exec(program, {})


@pytest.mark.parametrize("folder", ["guide", "reference", "how"])
def test_the_links_lead_somewhere(folder):
    page = ROOT / "docs" / folder / "books.md"
    for target in re.findall(r"\]\((?!#)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target
