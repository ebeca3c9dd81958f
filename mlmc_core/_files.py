"""Where the shipped notebooks are, and how to write a file whole or not at all."""

import os
import uuid
from pathlib import Path

PACKAGE = Path(__file__).parent


def shipped_folder(name: str) -> Path:
    """Return a folder that is inside an installed package, or beside the package in a clone."""
    inside = PACKAGE / f"_{name}"
    return inside if inside.is_dir() else PACKAGE.parent / name


def notebooks_folder() -> Path:
    """Return the notebooks."""
    return shipped_folder("notebooks")


def write_atomically(path: Path, content: str | bytes, mode: int = 0o666) -> None:
    """Replace a file so that a reader, or a crash, sees either the old or the new content."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex}.tmp")
    try:
        with open(temporary, "wb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
