"""The course's notebooks as they are shipped: their exercises, and their worked solutions."""

import json
import re
from pathlib import Path
from typing import NamedTuple

from .._files import notebooks_folder

#: The one notebook that is a solution from top to bottom.
PROJECT_SOLUTION = "8_project_solution.ipynb"


class Cell(NamedTuple):
    """A cell, without its outputs."""

    kind: str
    source: str
    tags: frozenset[str]

    @property
    def defined(self) -> list[str]:
        """The functions and classes that its text defines, even if it does not compile."""
        return re.findall(r"^(?:def|class) +(\w+)", self.source, re.M)

    @property
    def is_exercise(self) -> bool:
        """Whether a student is to complete it."""
        return bool(self.tags & {"exercise", "project"})


def read_cells(path: Path) -> list[Cell]:
    """Read a notebook, asking no more of it than that its cells have a type and a text."""
    try:
        return [
            Cell(
                c["cell_type"],
                "".join(c["source"]),
                frozenset(c.get("metadata", {}).get("tags", ())),
            )
            for c in json.loads(path.read_bytes())["cells"]
        ]
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise ValueError(f"{path.name} is damaged, or is no notebook") from None


def shipped_lessons() -> dict[str, list[Cell]]:
    """Return the lessons and the project in their order, by file name."""
    paths = sorted((notebooks_folder() / "course").glob("[0-9]_*.ipynb"))
    return {path.name: read_cells(path) for path in paths if path.name != PROJECT_SOLUTION}


def solution_code(name: str) -> str:
    """Return the code that is folded under an exercise."""
    for cells in shipped_lessons().values():
        for cell in cells:
            if "solution" in cell.tags and name in cell.defined:
                return cell.source.partition("```python\n")[2].partition("```")[0]
    raise LookupError(
        f"the lessons in {notebooks_folder()} have lost the solution of {name}; restore them, and "
        "use `mlmc course handout` for a copy without solutions"
    )


def visible_files(folder: Path) -> list[Path]:
    """List the files under a folder, relative to it, without checkpoints and caches."""
    names = (path.relative_to(folder) for path in sorted(folder.rglob("*")) if path.is_file())
    return [
        name for name in names if not any(p.startswith((".", "__pycache__")) for p in name.parts)
    ]
