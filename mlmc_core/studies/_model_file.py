"""A model from a user's file, and a fingerprint that changes when it is edited."""

import contextlib
import io
import re
import runpy
import sys
import traceback
from pathlib import Path
from types import CodeType
from typing import Any

import cloudpickle

from .. import _checks as checks
from .._files import PACKAGE
from ..estimators.statistics import level_statistics
from ..method import Fixed
from ..models.kind import Kind
from ._pieces import digest


def locate(where: str) -> tuple[Path, str]:
    """Split FILE.py:NAME."""
    file, _, name = str(where).rpartition(":")
    if not file or not name.isidentifier():
        raise ValueError(f"give the model as FILE.py:NAME, not {checks.describe(where)}")
    if not (path := Path(file).expanduser().resolve()).is_file():
        raise ValueError(f"there is no file {file} to take the model from")
    return path, name


def load(path: Path, name: str) -> Kind:
    """Run a file, and return its model of that name, or what its function of that name returns."""
    if str(path.parent) not in sys.path:  # For the modules beside it.
        sys.path.insert(0, str(path.parent))
    try:
        names = runpy.run_path(str(path), run_name="mlmc_model_file")
        found = names.get(name)
        model = found() if callable(found) and not isinstance(found, Kind) else found
    except (Exception, SystemExit) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
        line = f", line {frames[-1].lineno}" if frames else ""
        raise ValueError(f"{path.name}:{name}{line}: {type(error).__name__}: {error}") from error
    if name not in names:
        models = [key for key, value in names.items() if isinstance(value, Kind)]
        hint = f"; its models are {', '.join(models)}" if models else ""
        raise ValueError(f"{path.name} does not define {name}{hint}")
    return usable(name, model)


def usable(name: str, model: Any) -> Kind:
    """Require a model on which Figures 3 to 6 can be made."""
    return checks.instance(name, model, Kind, "a model, or in a file a function that returns one")


def fingerprint(model: Kind, path: Path | None) -> str:
    """Hash the code and data that a model holds, some of its samples, and the files it is from.

    Each sees edits that the others miss: in a far tail, in an installed library, and in a helper.
    """
    held = io.BytesIO()
    with contextlib.suppress(Exception):  # What cannot be pickled is left to the other two.
        _Pickler(held).dump(model)
    table = level_statistics(
        model, 0.0, Fixed(2), [0], 2048, abs, seed=0, backend="numpy", workers=1, progress=False
    )
    samples = f"{table.mean_fine[0]:.10g} {table.var_fine[0]:.10g}".encode()
    files = [file.read_bytes() for file in ([path, *_helpers(path.parent)] if path else [])]
    return digest(" ".join(map(digest, [held.getvalue(), samples, *files])))[:16]


def _helpers(folder: Path) -> list[Path]:
    """List the modules that have been imported from a folder, other than this package."""
    files = (
        (name, Path(file))
        for name, module in list(sys.modules.items())
        if isinstance(file := getattr(module, "__dict__", {}).get("__file__"), str)
    )
    return sorted(
        file
        for name, file in files
        if file.is_relative_to(folder)
        and file.relative_to(folder).parts[0].removesuffix(".py") == name.partition(".")[0]
        and not file.is_relative_to(PACKAGE)
    )


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Leaves out what differs between two runs of the same code."""

    def persistent_id(self, item: Any) -> Any:
        if isinstance(item, CodeType):  # A notebook's cell has another file name in each kernel.
            return [item.co_code, item.co_consts, item.co_names]
        if isinstance(item, set | frozenset):
            return sorted(item, key=repr)
        # cloudpickle and Numba give a random name to each class and function that they send.
        named = isinstance(item, str) and re.fullmatch(r"[0-9a-f]{32}|[-0-9a-f]{36}", item)
        return 0 if named else None
