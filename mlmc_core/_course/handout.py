"""The notebooks as students get them: without solutions or outputs."""

import json
from pathlib import Path

import nbformat

from .._files import notebooks_folder, write_atomically
from .lessons import PROJECT_SOLUTION, shipped_lessons, visible_files

#: A key in the metadata of a handout's notebooks.
MARK = "mlmc_handout"


def write_handout(folder: Path) -> None:
    """Write the course, and the notebooks that it links to. No file is ever replaced."""
    source = notebooks_folder().resolve()
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file, not a folder")
    if folder.resolve().is_relative_to(source):
        raise ValueError(f"the handout must be outside {source}, which holds the originals")
    for name, cells in shipped_lessons().items():  # In a clone, `mlmc lab` edits the originals.
        if any(cell.is_exercise and "return ..." not in cell.source for cell in cells):
            raise ValueError(f"{source / 'course' / name} holds an answer; restore it first")
    files = {
        folder / name: _stripped(source / name)
        for name in visible_files(source)
        if name.name != PROJECT_SOLUTION
    }
    for path, content in files.items():
        if path.exists() and (path.is_dir() or path.read_bytes() != content):
            raise ValueError(f"{path} is there already, and differs; choose a new folder")
    for path, content in files.items():
        write_atomically(path, content)


def is_handout(notebook: Path) -> bool:
    """Tell whether a notebook came from `write_handout`."""
    try:
        return MARK in json.loads(notebook.read_bytes())["metadata"]
    except (OSError, ValueError, LookupError, TypeError):
        return False


def _stripped(path: Path) -> bytes:
    if path.suffix != ".ipynb":
        return path.read_bytes()
    notebook = nbformat.read(path, as_version=4)
    notebook.cells = [c for c in notebook.cells if "solution" not in c.metadata.get("tags", [])]
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs, cell.execution_count = [], None
    notebook.metadata.pop("widgets", None)
    notebook.metadata[MARK] = True
    return f"{nbformat.writes(notebook)}\n".encode()
