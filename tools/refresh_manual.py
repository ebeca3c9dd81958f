"""Run the programs of the README and the guide, and renew the outputs that they show.

Usage: python tools/refresh_manual.py [PAGE ...]   (by default, all of them)

A page's Python blocks run in order, as one script, in an empty folder. A text block that follows
one of them, with at most one sentence between, is its output.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
#: The guide to books needs a file beside its program, and has a test of its own.
PAGES = [
    ROOT / "README.md",
    ROOT / "docs" / "site" / "index.md",
    *sorted(page for page in ROOT.glob("docs/guide/*.md") if page.name != "books.md"),
]
LINES = r"(?:(?!```).*\n)*"
SENTENCE = r"(?:(?!```|#|\n\n|[.?!]\s+\S)[\s\S])+\n\n"
PROGRAM = re.compile(
    rf"^```python\n(?P<code>{LINES})```\n(?:\n*(?:{SENTENCE})?```text\n(?P<shown>{LINES})```)?",
    re.MULTILINE,
)
END_OF_BLOCK = "\f"


def printed(page: str) -> list[str]:
    """Return what each program of a page prints. A warning from this package is a failure."""
    mark = f"\nif __name__ == '__main__':\n    print(end={END_OF_BLOCK!r})\n"
    if not (script := "".join(program["code"] + mark for program in PROGRAM.finditer(page))):
        return []
    with tempfile.TemporaryDirectory() as folder:
        # A file, since Dask's workers import the script that started them.
        Path(folder, "page.py").write_text(script, "utf-8")
        run = subprocess.run(
            [sys.executable, "page.py"],
            cwd=folder,
            env=os.environ | {"PYTHONUTF8": "1", "MPLBACKEND": "agg"},
            capture_output=True,
            encoding="utf-8",
        )
    if run.returncode or re.search(r"(Accuracy|SlowModel)Warning", run.stderr):
        raise RuntimeError(run.stderr)
    return run.stdout.split(END_OF_BLOCK)[:-1]


def refreshed(page: str) -> str:
    """Return the page with what its programs print now."""
    for program, output in reversed(list(zip(PROGRAM.finditer(page), printed(page), strict=True))):
        if program["shown"] is not None:
            output = "".join(f"{line.rstrip()}\n" for line in output.splitlines())
            page = page[: program.start("shown")] + output + page[program.end("shown") :]
    return page


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:] or PAGES):
        print(path.name, flush=True)
        path.write_text(refreshed(path.read_text("utf-8")), "utf-8")
