"""Value an option book, and estimate its VaR and CVaR."""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

from .._files import write_atomically
from ..books.cells import readings
from ..books.risk import BookRisk, book_risk
from ..estimators.job import MAX_WORK

#: Raised only when a key of the JSON output changes its meaning or goes away.
FORMAT_VERSION = 1
PICTURES = ("png", "pdf", "svg")


def number(written: str) -> float:
    """Read 0.025, 2.5% or 1/40."""
    top, slash, bottom = written.partition("/")
    try:
        value = float(top[:-1] + "e-2" if top.endswith("%") else top)
        return value / float(bottom) if slash else value
    except (ValueError, ZeroDivisionError):
        raise argparse.ArgumentTypeError(f"{written!r} is not like 0.025, 2.5% or 1/40") from None


def number_or_path(written: str) -> float | Path:
    """Read a number if it is one, and a path otherwise."""
    try:
        return number(written)
    except argparse.ArgumentTypeError:
        if readings(written) != (None, None):
            raise
        return Path(written)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    add("book", type=Path, help="a CSV or xlsx file with one row for each position")
    add("--eta", type=number, required=True, help="the probability of the tail, such as 0.025")
    add("--horizon", type=number, required=True, help="in years, such as 1/52")
    add("--rate", type=number, required=True, help="the risk-free rate, such as 0.03")
    add(
        "--correlation",
        type=number_or_path,
        default=0.0,
        metavar="NUMBER|FILE",
        help="one correlation for all pairs of underlyings, or a matrix (default: 0)",
    )
    accuracy = parser.add_mutually_exclusive_group().add_argument
    accuracy("--tol", type=number, help="the root-mean-square error, in money")
    accuracy("--rel-tol", type=number, help="the same as a share of the answer (default: 0.01)")
    add("--seed", type=int, help="repeat an earlier run")
    add("--json", action="store_true", help="print JSON in place of text")
    add("--plot", type=Path, metavar="FILE", help="save a picture as .png, .pdf or .svg")
    add("--backend", default="auto", help="auto, numba, numpy or cupy")
    add("--workers", type=int, help="the number of threads (default: all cores)")
    add("--max-work", type=number, default=MAX_WORK, help="the most inner samples to draw")


def run(args: argparse.Namespace) -> None:
    """Print the figures, and only then draw: a picture that fails must not lose them."""
    kind = args.plot.suffix[1:].lower() if args.plot else None
    if kind is not None and kind not in PICTURES:
        raise ValueError(f"--plot must end in .png, .pdf or .svg, not {args.plot.name!r}")
    for path in (args.book, args.correlation):
        if isinstance(path, Path) and (path.is_dir() or not path.expanduser().exists()):
            raise ValueError(f"there is no file {str(path)!r}")
    names = "eta horizon rate correlation tol rel_tol seed backend workers max_work".split()
    risk = book_risk(args.book, **{name: getattr(args, name) for name in names})
    print(json.dumps(_record(risk), indent=2) if args.json else risk)
    sys.stdout.flush()
    if kind:
        write_atomically(args.plot, risk.plot().render(kind))


def _record(risk: BookRisk) -> dict[str, Any]:
    book, fields = risk.book, ("value", "rmse", "converged", "work", "seconds")
    return {
        "format_version": FORMAT_VERSION,
        "positions": book.size,
        "underlyings": book.underlyings,
        "eta": risk.eta,
        "horizon": book.params["horizon"],
        "rate": book.params["rate"],
        "seed": risk.value_at_risk.seed,
        "backend": risk.value_at_risk.backend,
        "book_value": {"value": book.value, "rmse": book.value_rmse},
        "value_at_risk": {name: getattr(risk.value_at_risk, name) for name in fields},
        "expected_shortfall": {name: getattr(risk.expected_shortfall, name) for name in fields},
    }
