"""The ``mlmc`` command. Each subcommand is a module with `add_arguments` and `run`."""

import argparse
import importlib
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from .. import __version__

COMMANDS = {
    "course": "Hand out the course without its solutions, or mark students' notebooks.",
    "doctor": "Report versions, and check and time each back end.",
    "lab": "Open the course, the figures and the examples in JupyterLab.",
    "reproduce": "Regenerate the paper's figures, and judge its claims.",
    "risk": "Value an option book, and estimate its VaR and CVaR.",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any):
        super().__init__(**options)
        # argparse would take -0.62%, -1/4 and -5e-3 for flags.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a subcommand, and turn an expected failure into one line and a nonzero exit."""
    parser = _Parser(prog="mlmc", description="Multilevel nested simulation for risk estimation.")
    parser.add_argument("--version", action="version", version=f"mlmc_core {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    argv = sys.argv[1:] if argv is None else argv
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if name in argv[:1]:  # The others would only load libraries that are not needed.
            module = importlib.import_module(f"{__name__}.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    args = parser.parse_args(argv)
    try:
        return int(args.run(args) or 0)
    except (ValueError, TypeError, RuntimeError, OSError, ImportError) as error:
        print(f"mlmc {args.command}: error: {error}", file=sys.stderr)
        return 2 if isinstance(error, ValueError | TypeError) else 1
    except KeyboardInterrupt:
        print(f"mlmc {args.command}: interrupted", file=sys.stderr)
        return 130
