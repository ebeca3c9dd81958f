"""Open the course, the figures and the examples in JupyterLab."""

import argparse
import hashlib
import importlib.util
import json
import os
import sys
import tempfile
from pathlib import Path

from .. import _checks as checks
from .._course.handout import is_handout
from .._course.lessons import visible_files
from .._files import PACKAGE, notebooks_folder, write_atomically

START = "start_here.ipynb"
USER_FOLDER = "~/mlmc-notebooks"
#: The part of JupyterLab that asks about news, and looks for updates.
NEWS = "@jupyterlab/apputils-extension:announcements"
#: The digest of each file as it was copied, which tells a user's edit from an older release.
RECORD = ".mlmc-copied.json"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options of ``mlmc lab``."""
    parser.add_argument(
        "--dir",
        type=Path,
        help="work on a copy of the notebooks in this folder; edits are never overwritten "
        f"(default: {USER_FOLDER}, or in a clone its own notebooks)",
    )
    parser.add_argument("--port", type=int, help="the port to listen on (default: Jupyter's)")
    parser.add_argument("--no-browser", action="store_true", help="only print the address")
    parser.add_argument(
        "jupyter", nargs="*", metavar="-- OPTION", help="further options, for JupyterLab itself"
    )


def run(args: argparse.Namespace) -> None:
    """Serve the notebooks until JupyterLab is shut down. Its token login is left as it is."""
    options = ["--no-browser"] if args.no_browser else []
    if args.port is not None:
        options.append(f"--port={checks.integer('--port', args.port, 0, 65535)}")
    if args.jupyter and not args.jupyter[0].startswith("-"):
        raise ValueError(f"unexpected argument {args.jupyter[0]!r}; to choose a folder use --dir")
    if importlib.util.find_spec("jupyterlab") is None:
        raise ImportError("jupyterlab is not installed; run: pip install jupyterlab")
    folder = working_folder(args.dir)
    options += [f"--ServerApp.root_dir={folder}", f"--LabApp.default_url=/lab/tree/{START}"]
    _serve([*options, *args.jupyter])


def working_folder(chosen: Path | None) -> Path:
    """Return the folder to serve, after filling it if it is a copy."""
    source = notebooks_folder().resolve()
    if not (source / START).is_file():
        raise FileNotFoundError(f"{source / START} is missing; reinstall mlmc_core")
    if chosen is None and not source.is_relative_to(PACKAGE.resolve()):
        return source
    folder = Path(chosen or USER_FOLDER).expanduser().resolve()
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"--dir must be a folder, and {folder} is a file")
    if folder.is_relative_to(source):
        raise ValueError(f"--dir must be outside {source}, which holds the originals")
    # A handout must not get the solutions back.
    kept = [] if is_handout(folder / START) else copy_notebooks(source, folder)
    print(f"Your notebooks are in {folder}", flush=True)
    if kept:
        print(f"Kept your version of {', '.join(kept)}; delete a file to get the original.")
    return folder


def copy_notebooks(source: Path, folder: Path) -> list[str]:
    """Add missing files and renew unedited ones. Return the names of those left as edited.

    Nothing is deleted: an edited lesson of an earlier release imports the modules beside it.
    """
    copied, kept = _read_record(folder / RECORD), []
    for file in visible_files(source):
        name, target, content = file.as_posix(), folder / file, (source / file).read_bytes()
        present = _digest(target.read_bytes()) if target.is_file() else "not a file"
        if present != _digest(content):
            if target.is_symlink() or (target.exists() and present != copied.get(name)):
                kept.append(name)
                continue
            write_atomically(target, content)
        copied[name] = _digest(content)
    write_atomically(folder / RECORD, json.dumps(copied, indent=1) + "\n")
    return kept


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _read_record(path: Path) -> dict[str, str]:
    """Without a readable record, every file that differs counts as edited."""
    try:
        return dict(json.loads(path.read_bytes()))
    except (FileNotFoundError, ValueError, TypeError):
        return {}


def _serve(options: list[str]) -> None:
    lab = importlib.import_module("jupyterlab.labapp")
    from ipykernel.kernelspec import write_kernel_spec

    with tempfile.TemporaryDirectory(prefix="mlmc-lab-") as data:
        # The user's own "python3" kernel may be any other Python, so put this one ahead of it.
        write_kernel_spec(Path(data, "kernels", "python3"))
        page = json.dumps({"disabledExtensions": {NEWS: True}})
        write_atomically(Path(data, "labconfig", "page_config.json"), page)
        scripts = str(Path(sys.executable).parent)
        for name, first in (
            ("JUPYTER_PATH", data),
            ("JUPYTER_CONFIG_PATH", data),
            ("PATH", scripts),
        ):
            os.environ[name] = os.pathsep.join(filter(None, [first, os.environ.get(name)]))
        lab.LabApp.launch_instance(options)
