"""manifest.json: how each figure in a folder was made."""

import json
import platform
import re
from importlib.metadata import version
from pathlib import Path
from typing import Any

from .._engine import available_cores
from .._files import write_atomically
from ._pieces import lock

#: Covers the manifest, the CSV files beside it and claims.csv.
FORMAT_VERSION = 1


def read_manifest(folder: Path) -> dict[str, Any]:
    """Return a folder's manifest, or an empty one."""
    path = folder / "manifest.json"
    if not path.exists():
        return {"format_version": FORMAT_VERSION, "figures": {}}
    try:
        manifest = json.loads(path.read_text("utf-8-sig"))
        found, manifest["figures"] = int(manifest["format_version"]), dict(manifest["figures"])
    except (ValueError, KeyError, TypeError):
        raise ValueError(
            f"{path} is damaged, or was not written by mlmc; move it or use another folder"
        ) from None
    if found > FORMAT_VERSION:
        raise ValueError(f"{path} has format version {found}, which needs a newer mlmc_core")
    return dict(manifest)


def record_figure(folder: Path, name: str, entry: dict[str, Any]) -> None:
    """Set one figure's entry, and keep the others."""
    packages = ("mlmc_core", "numpy", "scipy", "numba", "pandas", "matplotlib")
    versions = {"python": platform.python_version(), **{name: version(name) for name in packages}}
    hardware = {"system": platform.system(), "processor": _processor(), "cores": available_cores()}
    entry = {**entry, "versions": versions, "hardware": hardware}
    with lock(folder, "manifest"):
        manifest = read_manifest(folder)
        manifest["figures"] = dict(sorted({**manifest["figures"], name: entry}.items()))
        write_atomically(folder / "manifest.json", json.dumps(manifest, indent=2) + "\n")


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return found[1] if found else platform.processor() or platform.machine()
