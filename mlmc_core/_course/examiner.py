"""Runs in a student's kernel, before their notebook, and logs the verdicts of our own checks."""

import importlib
import json
import os
import sys
from pathlib import Path
from typing import Any

from .exercises import LISTENERS, Verdict, judge

#: Earlier releases kept these beside the lessons, where a student's own copies would be found.
HELPERS = ("classroom", "exercises", "guarantee", "planning", "race")


def start(shell: Any, names: list[str], log: str, folder: str) -> None:
    """Log each verdict on the named exercises, and judge answers that `check` is not given."""
    judged: dict[str, Any] = {}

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

    LISTENERS.append(record)
    shell.events.register("post_run_cell", judge_the_rest)
    shell.ask_exit = lambda: None  # exit() would end the kernel during some later, blameless cell.
    sys.modules.update({name: importlib.import_module(f"{__package__}.{name}") for name in HELPERS})
    os.chdir(folder)
