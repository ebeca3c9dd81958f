"""Value an option book, and estimate its VaR and CVaR."""

import argparse
import json
import re
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._files import write_atomically

if TYPE_CHECKING:
    from ..books.risk import BookRisk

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
        from ..books.reading.cells import readings

        if readings(written) != (None, None):
            raise
        return Path(written)


def number_or_tenor(written: str) -> float | str:
    """Read a number of years, and leave the likes of 10d to the book."""
    return written if re.fullmatch(r"[\d.]+ ?[A-Za-z]+", written) else number(written)


def number_or_percentage(written: str) -> float | str:
    """Read a number, but leave its % sign for the book, which doubts a large one without it."""
    value = number(written)
    return written if re.fullmatch(r"[-+]?(0|[1-9]\d*|(?=\.))(\.\d+)?%", written) else value


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    add("book", type=Path, help="a CSV or xlsx file with one row for each position")
    add("--eta", type=number, help="the tail's probability: 0.01 for the 99%% level")
    add(
        "--horizon",
        type=number_or_tenor,
        help="how far ahead to look: 10d (trading days, 252 to the year), 2w, 1m, 1y, or years "
        "such as 1/52",
    )
    add("--rate", type=number_or_percentage, required=True, help="the risk-free rate: 0.03 or 3%%")
    add(
        "--correlation",
        type=number_or_path,
        metavar="NUMBER|FILE",
        help="one correlation for all pairs of underlyings, or a file with their matrix "
        "(default: they move independently)",
    )
    add(
        "--market",
        type=Path,
        metavar="FILE",
        help="a file with each underlying's spot, volatility, drift or dividend_yield",
    )
    add("--today", metavar="DATE", help="the day from which expiry dates count (default: today)")
    add("--date-order", choices=("dmy", "mdy"), help="how to read dates such as 04/03/2027")
    add(
        "--show",
        action="store_true",
        help="print the positions as they were understood, and estimate nothing; this needs "
        "neither --eta nor --horizon",
    )
    accuracy = parser.add_mutually_exclusive_group().add_argument
    accuracy("--tol", type=number, help="the root-mean-square error, in money")
    accuracy("--rel-tol", type=number, help="the same as a share of the answer (default: 0.01)")
    add("--seed", type=int, help="the seed that an earlier run printed, to repeat that run")
    add("--json", action="store_true", help="print JSON in place of text")
    add("--plot", type=Path, metavar="FILE", help="save a picture as .png, .pdf or .svg")
    add(
        "--backend",
        default="auto",
        help="what does the sampling: auto (the default), numba, numpy or cupy",
    )
    add("--workers", type=int, help="the number of threads (default, or -1: all cores)")
    add("--max-work", type=number, help="the most inner samples (valuations of an option) to draw")


def run(args: argparse.Namespace) -> None:
    """Print the figures, and only then draw: a picture that fails must not lose them."""
    from ..books.risk import book_risk
    from ..books.show import show

    if args.show and (args.plot or args.json):
        raise ValueError("--show only prints a table, so leave out --plot and --json")
    if not args.show and None in (args.eta, args.horizon):
        raise ValueError(
            "give both --eta and --horizon, as in --eta 0.01 --horizon 10d; or give --show to see "
            "only how the book is read"
        )
    kind = args.plot.suffix[1:].lower() if args.plot else None
    if kind is not None and kind not in PICTURES:
        raise ValueError(f"--plot must end in .png, .pdf or .svg, not {args.plot.name!r}")
    for path in (args.book, args.correlation, args.market):
        if isinstance(path, Path) and (path.is_dir() or not path.expanduser().exists()):
            raise ValueError(f"there is no file {str(path)!r}")
    names = "eta horizon rate correlation market today date_order tol rel_tol seed backend workers"
    given = {name: getattr(args, name) for name in [*names.split(), "max_work"]}
    with warnings.catch_warnings():
        warnings.showwarning = _warn
        if args.show:
            setting = args.rate, args.correlation, args.market, args.today, args.date_order
            return print(show(args.book, *setting))
        risk = book_risk(args.book, **{k: value for k, value in given.items() if value is not None})
    print(json.dumps(_record(risk), indent=2) if args.json else risk)
    sys.stdout.flush()
    if kind:
        write_atomically(args.plot, risk.plot().render(kind))


def _warn(message: Warning | str, *where: Any, **more: Any) -> None:
    print(f"mlmc risk: warning: {message}", file=sys.stderr)


def _record(risk: "BookRisk") -> dict[str, Any]:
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
        "confidence": round(1 - risk.eta, 15),
        "today": book.today and book.today.isoformat(),
        "sheet": book.sheet,
        "unused_columns": book.unused_columns,
        "skipped_rows": book.skipped_rows,
        "correlation_change": book.correlation_change,
        "notes": book.notes,
        "warnings": risk.warnings,
    }
