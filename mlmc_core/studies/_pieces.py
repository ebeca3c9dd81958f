"""Finished runs, saved so that a figure can be resumed, share them, or open without sampling."""

import contextlib
import hashlib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from .._files import write_atomically

#: Version 1 was tied to a hash of the source. Such pieces are never read, but made again.
FORMAT_VERSION = 2
Piece = dict[str, Any]


def digest(text: str | bytes) -> str:
    """Return a SHA-256 hash."""
    return hashlib.sha256(text.encode() if isinstance(text, str) else text).hexdigest()


def make_piece(key: str, behaviour: list[float], result: dict[str, Any]) -> Piece:
    """Seal a result, which JSON must be able to hold, with the behaviour of the code behind it."""
    checksum = digest(json.dumps([key, behaviour, result]))[:16]
    sealed = {"format_version": FORMAT_VERSION, "checksum": checksum}
    return {**sealed, "behaviour": behaviour, "result": result}


def still_holds(piece: Any, key: str, behaviour: list[float]) -> bool:
    """Tell whether a piece is whole, and made by code that behaves as today's does."""
    try:
        whole = piece.items() >= make_piece(key, piece["behaviour"], piece["result"]).items()
        # Other processors round differently.
        return whole and np.allclose(piece["behaviour"], behaviour, 1e-4, 1e-9, equal_nan=True)
    except (AttributeError, KeyError, TypeError, ValueError):
        return False


def read_pieces(paths: Iterable[Path]) -> dict[str, Any]:
    """Return the pieces of some files by key. They are a cache, so a damaged file is skipped."""
    pieces: dict[str, Any] = {}
    for path in paths:
        with contextlib.suppress(OSError, ValueError, TypeError):
            pieces |= json.loads(path.read_bytes())
    return pieces


def write_pieces(path: Path, pieces: dict[str, Any]) -> None:
    """Write pieces, one to a line."""
    lines = (f'"{key}": {json.dumps(piece)}' for key, piece in pieces.items())
    write_atomically(path, "{\n" + ",\n".join(lines) + "\n}\n")


def lock(folder: Path, name: str) -> FileLock:
    """Return a lock, for notebooks that write to one folder at the same time."""
    (folder / ".pieces").mkdir(parents=True, exist_ok=True)
    return FileLock(folder / ".pieces" / f"{name}.lock")
