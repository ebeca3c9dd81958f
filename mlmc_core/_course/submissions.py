"""Find the students and their notebooks, in the folders and zips that course systems hand over."""

import contextlib
import re
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path

from .lessons import Cell, read_cells, visible_files

#: The megabytes that a class's zip may unpack to, and so may all the zips of one student.
LIMIT = 1000
#: A notebook, under any name that a browser saves it by, or an archive. Only zips are opened, but
#: the other kinds must be reported, as they may hold answers.
HANDED_IN = re.compile(
    r"\.(ipynb( ?\(\d+\))?(\.json|\.txt)?|(?P<archive>zip|rar|7z|tgz|tar(\.\w+)?))$", re.I
)


def students_in(source: Path, scratch: Path) -> dict[str, Path]:
    """Return each student's folder, zip or notebook by name, from a class's folder or zip."""
    folder = source
    if source.is_file():
        _unpack(source, folder := scratch, LIMIT)
        match _entries(folder):
            # Compressing a class's folder puts it around the students. But a folder of nothing
            # but notebooks, under another name than the zip's, is the work of a class of one.
            case [one] if one.is_dir() and (
                one.name == source.stem or _entries(one) != sorted(one.glob("[!.]*.ipynb*"))
            ):
                folder = one
    students: dict[str, Path] = {}
    for path in _entries(folder):
        name = HANDED_IN.sub("", path.name)
        students[path.name if name in students else name] = path
    if not students:
        raise ValueError(
            f"{source} must be a folder or a zip that holds one folder for each student, or one "
            "zip or notebook for each"
        )
    return students


def notebooks_of(student: Path, scratch: Path) -> Iterator[tuple[str, Path, list[Cell], str]]:
    """Yield each notebook's name, folder and cells, and why it cannot be read, if it cannot."""
    if student.is_file():  # Its neighbours are other students' work.
        student = Path(shutil.copy(student, scratch)).parent
    folders, room = [("", student)], float(LIMIT)
    for prefix, folder in folders:
        for file in visible_files(folder):
            name, path = prefix + file.as_posix(), folder / file
            try:
                if not (kind := HANDED_IN.search(name)):
                    continue
                if kind["archive"]:
                    inside = Path(tempfile.mkdtemp(dir=scratch))
                    room = _unpack(path, inside, room)
                    folders.append((f"{name}/", inside))
                else:
                    yield name, path.parent, read_cells(path), ""
            except (OSError, ValueError) as error:
                yield name, folder, [], f"{error}."


def _entries(folder: Path) -> list[Path]:
    paths = sorted(folder.glob("[!.]*"))
    return [p for p in paths if p.name != "__MACOSX" and (p.is_dir() or HANDED_IN.search(p.name))]


def _unpack(path: Path, folder: Path, room: float) -> float:
    """Unpack a zip if there is room for it, and return the megabytes that are left."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
            # zipfile reads no more than a file's stated size. An empty file takes room too.
            room -= sum(max(member.file_size, 10_000) for member in members) / 1e6
            if room < 0:
                raise ValueError(f"it would pass the limit of {LIMIT} MB, so unpack it yourself")
            for member in members:
                member.filename = member.filename.replace("\\", "/")  # As some Windows tools write.
                with contextlib.suppress(UnicodeError):  # macOS writes UTF-8 and does not say so.
                    member.filename = member.filename.encode("cp437").decode()
            # This drops a path's root and its "..", and makes no links.
            written = [archive.extract(member, folder) for member in members]
            if len(set(written)) < len(written):
                raise ValueError("two of its files have the same path")
    except Exception as error:  # Each kind of compression has errors of its own.
        raise ValueError(
            f"{path.name} cannot be unpacked: {error}. Give a folder or a zip"
        ) from None
    return room
