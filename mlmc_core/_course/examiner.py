"""Runs in a student's kernel, before their notebook, and logs the verdicts of our own checks.

Marking needs a notebook's Python and nothing else. So what it asks of the machine is skipped, and
each statement stands alone: one that fails, or is not Python, costs only what depends on it.
"""

import ast
import importlib
import json
import os
import re
import sys
from pathlib import Path
from typing import Any

from .exercises import FAILED, LISTENERS, Verdict, judge
from .lessons import Cell

#: Earlier releases kept these beside the lessons, where a student's own copies would be found.
HELPERS = ("classroom", "exercises", "guarantee", "planning", "race")
#: Shell lines and magics, once IPython has made calls of them. Those named here can define things.
NOT_PYTHON = re.compile(
    r"get_ipython\(\)\.(system|getoutput|run_\w+_magic)\((?!'(time|run|pylab|writefile|file)',)"
)


def start(shell: Any, names: list[str], log: str, folder: str) -> None:
    """Log each verdict on the named exercises, and judge answers that `check` is not given."""
    judged: dict[str, Any] = {}
    run_code = shell.run_code

    def record(name: str, answer: Any, verdict: Verdict) -> None:
        judged[name] = answer
        if name in names:
            with Path(log).open("a") as file:
                print(json.dumps([name, *verdict]), file=file)

    def judge_the_rest(_result: object) -> None:
        for name in names:
            answer = shell.user_ns.get(name)
            if getattr(answer, "__name__", None) == name and answer is not judged.get(name):
                judge(name, answer, shell.user_ns)

    async def run_and_go_on(*statement: Any, **options: Any) -> None:
        await run_code(*statement, **options)  # It returns True to give up the rest of the cell.

    LISTENERS.append(record)
    shell.events.register("post_run_cell", judge_the_rest)
    shell.run_code = run_and_go_on
    shell.input_transformers_post.append(_only_python)
    shell.ask_exit = lambda: None  # exit() would end the kernel during some later, blameless cell.
    sys.modules.update({name: importlib.import_module(f"{__package__}.{name}") for name in HELPERS})
    # Python code can install things too, by importing pip or by starting it.
    sys.modules["pip"] = None  # type: ignore[assignment]
    sys.addaudithook(_start_no_program)
    os.chdir(folder)


def _only_python(lines: list[str]) -> list[str]:
    """Disarm a cell's shell lines and magics, and blank the statements that do not compile."""
    lines = [NOT_PYTHON.sub("(lambda *_: [])(", line) for line in lines]
    ends = [i for i, line in enumerate(lines) if i and re.match(r"[^\s#]", line)] + [len(lines)]
    done = 0
    while done < len(lines):
        # The longest run of statements that compiles is kept. If none does, the first one goes.
        for end in (end for end in reversed(ends) if end > done):
            code = "\n" * done + "".join(lines[done:end])
            try:
                compile(code, "its cell", "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT)
                break
            except SyntaxError as error:
                verdict = Verdict(FAILED, f"It raised SyntaxError: {error}")
        else:
            lines[done:end] = "\n" * (end - done)
            for name in Cell("code", code, frozenset()).defined:
                LISTENERS[-1](name, None, verdict)
        done = end
    return lines


def _start_no_program(event: str, _arguments: object) -> None:
    if event in ("subprocess.Popen", "os.system", "os.exec", "os.posix_spawn"):
        # To a library that looks for a helper, an OSError only says that there is none.
        raise PermissionError("the marker starts no other programs")
