"""Keep compiled code between processes. Whatever goes wrong here only costs a compilation.

An entry is a file named after the hash of all that it depends on. It holds a checksum of that
name and the content, then the content.
"""

import contextlib
import hashlib
import os
import re
import stat
from importlib import resources
from pathlib import Path

import llvmlite
import numpy as np
import platformdirs
import scipy

from ..._files import write_atomically

#: Past this size, the entries that were used longest ago are deleted.
MOST_BYTES = 100 * 2**20

_OURS = re.compile(r"\.?[0-9a-f]{64}\.code(\.\w+\.tmp)?")
# Read on import, so that it describes the compiler that is running even if its files change.
_COMPILER = [
    hashlib.sha256(file.read_bytes()).hexdigest()
    for file in sorted(resources.files(__package__).iterdir(), key=lambda file: file.name)
    if file.is_file()
] + [module.__version__ for module in (llvmlite, np, scipy)]


def cache_folder() -> Path | None:
    """Return the folder of the cache, or None if it is turned off or there is no home for it."""
    chosen = os.environ.get("MLMC_CACHE_DIR")
    if chosen == "off":
        return None
    try:
        return Path(
            chosen or platformdirs.user_cache_dir("mlmc_core", appauthor=False)
        ).expanduser()
    except (RuntimeError, KeyError, OSError):
        return None


def load(key: object) -> bytes | None:
    """Return what was saved under a key, if it is there and whole. A key is known by its repr."""
    if path := _path(key):
        with contextlib.suppress(OSError), path.open("rb") as file:
            if not _private(os.fstat(file.fileno())):
                return None
            checksum, content = file.read(32), file.read()
            if checksum == _checksum(path, content):
                with contextlib.suppress(OSError):
                    os.utime(path)
                return content
    return None


def save(key: object, content: bytes) -> None:
    """Store content under a key, if the folder allows it."""
    if path := _path(key):
        with contextlib.suppress(OSError):
            path.parent.mkdir(0o700, parents=True, exist_ok=True)
            write_atomically(path, _checksum(path, content) + content, mode=0o600)
            _trim(path.parent)


def _private(status: os.stat_result) -> bool:
    """Tell whether only this user and root can write a file, which is about to be executed."""
    if not hasattr(os, "getuid"):  # On Windows these fields say nothing of who may write.
        return True
    return status.st_uid in (0, os.getuid()) and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _path(key: object) -> Path | None:
    name = hashlib.sha256(repr((_COMPILER, key)).encode()).hexdigest()
    return folder / f"{name}.code" if (folder := cache_folder()) else None


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def _trim(folder: Path) -> None:
    entries = []
    for path in folder.iterdir():
        with contextlib.suppress(OSError):  # Another process may be trimming too.
            if _OURS.fullmatch(path.name):
                entries.append((path.stat(), path))
    total = 0
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime_ns):
        if (total := total + status.st_size) > MOST_BYTES:
            with contextlib.suppress(OSError):
                path.unlink()
