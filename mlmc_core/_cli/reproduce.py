"""Regenerate the paper's figures, and judge its claims."""

import argparse
import ast
import contextlib
from pathlib import Path
from typing import Any

from .. import _checks as checks
from .._engine import BACKENDS, available_cores, connect, make_backend
from ..models.problem import ModelProblem

#: The notebooks' parameters that have an option of their own.
OPTIONS = ("profile", "out", "seed", "backend", "workers", "scheduler", "resume")
#: The longest first, with Figure 3 early because the others use its levels.
ORDER = "34658721"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    add("figures", nargs="*", metavar="FIGURE", help="1 to 6, and the extras 7 and 8; default: all")
    add(
        "--profile",
        choices=("smoke", "standard", "full"),
        default="standard",
        help="how much to simulate: smoke is a quick look, full is the most (default: standard)",
    )
    add("--out", type=Path, metavar="DIR", help="the folder (default: figures, or figures/PROFILE)")
    add("--model", metavar="FILE.py:NAME", help="make Figures 3 to 6 for this model; needs --out")
    add("--seed", type=int, default=0, metavar="N", help="the random seed (default: 0)")
    add("--backend", choices=BACKENDS, default="auto", help="the code that draws the samples")
    add("--workers", type=int, metavar="N", help="threads; by default one for each core")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    add("--resume", action="store_true", help="reuse the simulations already saved in the folder")
    add("--redraw", action="store_true", help="redraw from the CSV files, without simulating")
    add(
        "-p",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "VALUE"),
        dest="parameters",
        help="set a notebook parameter, such as: -p tolerances 0.01,0.001",
    )


def run(args: argparse.Namespace) -> None:
    """Make the figures, then the gallery and the scorecard."""
    from ..studies._changes import changes
    from ..studies._figures import ANY_MODEL, FIGURES, check_same_kind, figure_name, read_data
    from ..studies._gallery import about_model, check_ours, figures_in, write_gallery

    names = list(dict.fromkeys(figure_name(figure) for figure in args.figures))
    out = args.out or Path("figures", "" if args.profile == "standard" else args.profile)
    check_ours(out)
    replaced = {}
    if args.redraw:
        if args.model is not None:
            raise ValueError(
                "--redraw only draws the tables already in --out, and takes no --model"
            )
        _redraw(names, out)
    else:
        names = names or list(FIGURES if args.model is None else ANY_MODEL)
        if args.model is not None:
            _check_model(names, args)
            for name in names:
                check_same_kind(out, name, own=True)
        for name in names:
            with contextlib.suppress(OSError, ValueError):  # A run also mends a damaged table.
                replaced[name] = read_data(out, name)
        _simulate(names, out, args)

    claims = write_gallery(out)
    tables = {name: read_data(out, name) for name in names or figures_in(out)}
    own = [name for name, table in tables.items() if "model" in table]
    print()
    for name in own:
        print(f"Figure {name[3]}: {about_model(tables[name])}")
    if len(own) == len(tables):
        print(f"The pictures are in {out / 'README.md'}")
    else:
        claims = claims[claims.figure.isin([int(n[3]) for n in names or FIGURES if n not in own])]
        counts = ", ".join(f"{n} {verdict}" for verdict, n in claims.verdict.value_counts().items())
        print(f"The paper's claims for these figures: {counts or 'none judged'}")
        for claim in claims[claims.verdict == "differs"].itertuples():
            found = f"{claim.measured:.3g} +/- {claim.uncertainty:.1g}"
            print(f"  differs: {claim.claim}: we find {found}; the paper has {claim.paper:g}")
        print(f"The pictures and the whole scorecard are in {out / 'README.md'}")
    for line in changes(replaced, tables):
        print(line)


def _check_model(names: list[str], args: argparse.Namespace) -> None:
    from ..estimators.door import roughly
    from ..studies._figures import ANY_MODEL
    from ..studies._model_file import load, locate

    if others := [name for name in names if name not in ANY_MODEL]:
        raise ValueError(f"--model is for Figures 3 to 6, not for Figure {others[0][3]}")
    if args.out is None:
        raise ValueError("--model needs --out, a folder apart from the paper's figures")
    if "tau" in dict(args.parameters):
        raise ValueError("-p tau belongs to the paper's model, which --model replaces")
    # Here its errors and warnings are seen, as a notebook's would not be.
    model = load(*locate(args.model))
    if args.scheduler is None:  # Fail now, if this machine cannot run it.
        roughly(lambda job: None, model, seed=0, backend=args.backend, progress=False)


def _simulate(names: list[str], out: Path, args: argparse.Namespace) -> None:
    from ..studies._figures import parameter_names
    from ..studies._notebooks import run_notebooks

    checks.integer("--seed", args.seed, 0)
    if args.workers not in (None, -1):
        checks.integer("--workers", args.workers, 1)
    accepted = {name: parameter_names(name) - {*OPTIONS, "model_file"} for name in names}
    given = {name: _value(text) for name, text in args.parameters}
    known = set().union(*accepted.values())
    for name in given.keys() - known:
        hint = f"use --{name}" if name in OPTIONS else f"choose from {', '.join(sorted(known))}"
        raise ValueError(f"-p {name}: these figures have no such parameter; {hint}")
    if args.scheduler is not None:
        connect(args.scheduler).close()
    out.mkdir(parents=True, exist_ok=True)

    options = {name: getattr(args, name) for name in OPTIONS} | {"out": str(out.resolve())}
    options |= {} if args.model is None else {"model_file": args.model}
    jobs = {
        name: options | {key: given[key] for key in given.keys() & accepted[name]}
        for name in sorted(names, key=lambda name: ORDER.index(name[3]))
    }
    # Together they keep the cores busy. Processor time does not suffer, but wall time would, and
    # that is what the time panels show for a GPU or a cluster.
    alone = args.workers not in (None, -1) or args.scheduler or available_cores() == 1
    alone = alone or make_backend(ModelProblem(), args.backend).name == "cupy"
    for name, seconds in run_notebooks(jobs, at_once=1 if alone else 3):
        print(f"Made {out / name}.png in {seconds:.0f} s", flush=True)


def _redraw(names: list[str], out: Path) -> None:
    from ..studies._figures import data_path, draw, read_data, save_pictures
    from ..studies._gallery import figures_in

    if not (names := names or figures_in(out)):
        raise ValueError(f"nothing to redraw: {out / 'data'} has no figure's data")
    for name in names:
        data = read_data(out, name)
        try:
            figure = draw(name, data)
        except (KeyError, AttributeError, IndexError, TypeError, ValueError) as error:
            raise ValueError(f"{data_path(out, name)} is not as it was written: {error}") from None
        save_pictures(out, name, figure)
        print(f"Redrew {out / name}.png")


def _value(text: str) -> Any:
    """Read a number or a list of them; anything else stays text for the notebook to judge."""
    try:
        value = float(text) if text.lower() in ("nan", "inf") else ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text
    return list(value) if isinstance(value, tuple) else value
