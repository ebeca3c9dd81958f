"""Run a figure's notebook through papermill."""

import logging
import os
import sys
from pathlib import Path
from typing import Any

import papermill
from nbclient.exceptions import DeadKernelError

from .._files import notebooks_folder
from ._jupyter import ThisEnvironment
from ._study import PROGRESS_VARIABLE


def notebook_path(name: str) -> Path:
    """Return a figure's notebook."""
    return notebooks_folder() / "paper" / f"{name}.ipynb"


def parameter_names(name: str) -> set[str]:
    """Return the names in a notebook's `parameters` cell."""
    return set(papermill.inspect_notebook(str(notebook_path(name))))


def run_notebook(name: str, parameters: dict[str, Any]) -> None:
    """Run a notebook in this environment, leaving its file as it is."""
    watched = sys.stderr.isatty()
    if watched:
        os.environ[PROGRESS_VARIABLE] = "1"
    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    try:
        papermill.execute_notebook(
            str(notebook_path(name)),
            None,
            parameters,
            progress_bar=False,
            stderr_file=sys.stderr if watched else None,
            kernel_manager_class=ThisEnvironment,
            shutdown_kernel="immediate",
        )
    except papermill.PapermillExecutionError as error:
        if error.ename == "KeyboardInterrupt":
            raise KeyboardInterrupt from None
        cause = f"{error.ename}: {' '.join(error.evalue.split())}"
        raise RuntimeError(f"{name}.ipynb failed: {cause}") from None
    except DeadKernelError:
        raise RuntimeError(f"{name}.ipynb failed: its kernel died") from None
