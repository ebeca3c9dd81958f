"""The list of figures, and their files."""

import io
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from .. import _checks as checks
from .._files import write_atomically
from ..plots import costs, levels, setting
from ..plots.style import Picture
from ._manifest import read_manifest
from ._pieces import digest


class Entry(NamedTuple):
    """A figure's title in the gallery, and what draws it from its table."""

    title: str
    draw: Callable[[pd.DataFrame], Picture]


FIGURES = {
    "fig1_inner_samples": Entry("Figure 1: inner samples against delta", setting.inner_samples),
    "fig2_model_problem": Entry("Figure 2: the model problem", setting.model_problem),
    "fig3_levels": Entry("Figure 3: the levels of a probability", levels.probability),
    "fig4_complexity": Entry("Figure 4: the cost of a probability", costs.probability),
    "fig5_value_at_risk": Entry("Figure 5: the cost of Algorithm 2", costs.value_at_risk),
    "fig6_excess": Entry("Figure 6: the expected excess", levels.excess),
    "fig7_methods": Entry("Not in the paper: four methods compared", costs.methods),
}


def figure_name(figure: str | int) -> str:
    """Accept 3, "3", "fig3" or "fig3_levels"."""
    for name in FIGURES:
        if str(figure).lower() in (name, name[:4], name[3]):
            return name
    raise ValueError(
        f"unknown figure {checks.describe(figure)}; give a number from 1 to {len(FIGURES)}"
    )


def draw(figure: str | int, data: pd.DataFrame) -> Picture:
    """Draw a figure, given by its number or name, from its table."""
    return FIGURES[figure_name(figure)].draw(data)


def read_data(folder: str | Path, figure: str | int) -> pd.DataFrame:
    """Read a figure's table from a folder that ``mlmc reproduce`` wrote."""
    name = figure_name(figure)
    path, entry = (
        data_path(Path(folder), name),
        read_manifest(Path(folder))["figures"].get(name, {}),
    )
    try:
        text = path.read_text("utf-8-sig")
        if entry.get("data") not in (None, digest(text)):
            warnings.warn(f"{path} has been changed since it was written", stacklevel=2)
        return pd.read_csv(io.StringIO(text))
    except ValueError as error:
        raise ValueError(f"{path} is not a table in UTF-8: {str(error).strip()}") from None


def data_path(folder: Path, name: str) -> Path:
    """Return where a figure's table is kept."""
    return folder / "data" / f"{name}.csv"


def save_pictures(folder: Path, name: str, figure: Picture) -> None:
    """Write the PNG and the PDF; neither is touched until both have been drawn."""
    for kind, content in {kind: figure.render(kind) for kind in ("png", "pdf")}.items():
        write_atomically(folder / f"{name}.{kind}", content)
