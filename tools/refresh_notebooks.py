"""Run notebooks in place, to renew the outputs that are committed and that nbval checks.

Usage: python tools/refresh_notebooks.py [NOTEBOOK ...]   (by default, all of them)
"""

import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

from mlmc_core._files import notebooks_folder, write_atomically
from mlmc_core.studies._notebooks import ThisEnvironment

METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python"},
}


def refresh(path: Path) -> None:
    """Run one notebook, and save it without anything that belongs to this machine."""
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(
        notebook,
        kernel_manager_class=ThisEnvironment,
        resources={"metadata": {"path": path.parent}},
        record_timing=False,
        store_widget_state=False,
        coalesce_streams=True,
    ).execute()
    notebook.metadata = nbformat.from_dict(METADATA)
    write_atomically(path, nbformat.writes(notebook) + "\n")


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:] or sorted(notebooks_folder().rglob("[!.]*.ipynb"))):
        if ".ipynb_checkpoints" not in path.parts:
            print(path.name, flush=True)
            refresh(path)
