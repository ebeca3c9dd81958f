"""The list of figures, and their files."""

import ast
import io
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .. import _checks as checks
from .. import plots
from .._errors import warn
from .._files import notebooks_folder, write_atomically
from ..plots.style import Picture, render
from ._manifest import read_manifest
from ._pieces import digest

#: The title of each in the gallery.
FIGURES = {
    "fig1_inner_samples": "Figure 1: inner samples against delta",
    "fig2_model_problem": "Figure 2: the model problem",
    "fig3_levels": "Figure 3: the levels of a probability",
    "fig4_complexity": "Figure 4: the cost of a probability",
    "fig5_value_at_risk": "Figure 5: the cost of Algorithm 2",
    "fig6_excess": "Figure 6: the expected excess",
    "fig7_methods": "Not in the paper: all methods at the same true error",
    "fig8_time_steps": "Not in the paper: the cost of a VaR in continuous time",
}
#: Those that take any model.
ANY_MODEL = [name for name in FIGURES if name[3] in "3456"]


def figure_name(figure: str | int) -> str:
    """Accept 3, "3", "fig3" or "fig3_levels"."""
    for name in FIGURES:
        if str(figure).lower() in (name, name[:4], name[3]):
            return name
    raise ValueError(
        f"unknown figure {checks.describe(figure)}; give a number from 1 to {len(FIGURES)}"
    )


def notebook_path(name: str) -> Path:
    """Return a figure's notebook."""
    return notebooks_folder() / "paper" / f"{name}.ipynb"


def tagged_code(name: str, tag: str) -> str:
    """Return the cells of a figure's notebook that have a tag."""
    cells = json.loads(notebook_path(name).read_bytes())["cells"]
    found = ["".join(cell["source"]) for cell in cells if tag in cell["metadata"].get("tags", [])]
    if not found:
        raise RuntimeError(f"{notebook_path(name)} has no cell with the tag {tag!r}")
    return "\n".join(found)


def parameter_names(name: str) -> set[str]:
    """Return the names that a notebook's `parameters` cell sets."""
    nodes = ast.walk(ast.parse(tagged_code(name, "parameters")))
    return {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}


def draw(figure: str | int, data: pd.DataFrame) -> Picture:
    """Draw a figure, given by its number or name, from its table.

    This runs the cell of its notebook that is tagged `figure`, so an edit there shows here too.
    """
    name = figure_name(figure)
    names: dict[str, Any] = {"data": data, "plots": plots, "np": np, "pd": pd, "__name__": name}
    exec(compile(tagged_code(name, "figure"), f"{name}.ipynb", "exec"), names)
    picture: Picture = names["figure"]
    return picture


def read_data(folder: str | Path, figure: str | int) -> pd.DataFrame:
    """Read a figure's table from a folder that ``mlmc reproduce`` wrote."""
    name = figure_name(figure)
    path = data_path(Path(folder), name)
    entry = read_manifest(Path(folder))["figures"].get(name, {})
    try:
        text = path.read_text("utf-8-sig")
        if entry.get("data") not in (None, digest(text)):
            warn(f"{path} has been changed since it was written")
        return pd.read_csv(io.StringIO(text))
    except ValueError as error:
        raise ValueError(f"{path} is not a table in UTF-8: {str(error).strip()}") from None


def data_path(folder: Path, name: str) -> Path:
    """Return where a figure's table is kept."""
    return folder / "data" / f"{name}.csv"


def check_same_kind(folder: Path | None, name: str, own: bool) -> None:
    """Refuse to replace a figure of the paper's model by one of another, or the other way round."""
    if folder is None:
        return
    if (path := data_path(folder, name)).exists():
        header = path.read_text("utf-8-sig", errors="replace").partition("\n")[0]
        was_own = "model" in header.replace('"', "").split(",")
    else:  # A picture without its data is the paper's, unless the manifest says otherwise.
        entry = read_manifest(folder)["figures"].get(name)
        was_own = own if entry is None else "model" in entry
    if was_own != own:
        whose = "another model" if was_own else "the paper's model"
        raise ValueError(f"{folder} holds Figure {name[3]} for {whose}; choose another --out")


def save_pictures(folder: Path, name: str, figure: Figure) -> None:
    """Write the PNG and the PDF; neither is touched until both have been drawn."""
    for kind, content in {kind: render(figure, kind) for kind in ("png", "pdf")}.items():
        write_atomically(folder / f"{name}.{kind}", content)
