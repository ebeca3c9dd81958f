"""The folder's front page and claims.csv, made from the files that are in it."""

import math
from pathlib import Path

import numpy as np
import pandas as pd

from .._files import write_atomically
from ._claims import PAPER, judged
from ._figures import FIGURES, data_path, read_data
from ._manifest import read_manifest

INTRODUCTION = """\
# Figures

Written by `mlmc reproduce`, after Giles and Haji-Ali, "Multilevel nested simulation for efficient
risk estimation", SIAM/ASA J. Uncertainty Quantification 7(2), 2019. Bars span two standard errors
each way; an arrow marks an upper bound on a value that is not resolved.
"""
RULE = """\
A claim is `reproduced` if the gap, and two standard errors, are each within its margin. It
`differs` if the gap is clearly larger, and deeper levels would not close it. Otherwise it is
`inconclusive`. The project's docs/how/scorecard.md lists the margins and explains the differences.
"""


def figures_in(folder: Path) -> list[str]:
    """List the figures whose data are in a folder."""
    return [name for name in FIGURES if data_path(folder, name).exists()]


def write_gallery(folder: Path) -> pd.DataFrame:
    """Write README.md and claims.csv, and return the claims with their figures."""
    names, made = figures_in(folder), read_manifest(folder)["figures"]
    tables: dict[str | int, pd.DataFrame] = {name: read_data(folder, name) for name in names}
    any_papers = any("model" not in table for table in tables.values())
    parts = [INTRODUCTION]
    try:
        for name in names:
            how = " Profile {profile}, seed {seed}.".format(**made[name]) if name in made else ""
            parts.append(f"## {FIGURES[name]}\n\n![{FIGURES[name]}]({name}.png)\n")
            parts.append(f"[PDF]({name}.pdf), [data](data/{name}.csv).{how}\n")
            parts += [f"{about_model(tables[name])}\n"] if "model" in tables[name] else []
            given = made.get(name, {}).get("parameters", {})
            if any(given.get(key, value) != value for key, value in PAPER.items()):
                del tables[name]  # Another experiment says nothing of the paper's numbers.
        found = judged(tables)
    except (AttributeError, KeyError) as error:
        raise ValueError(f"a table in {folder / 'data'} has lost a column: {error}") from None
    if any_papers:
        claims = found.drop(columns="figure")
        table = claims.to_csv(index=False, float_format="%.6g", lineterminator="\n")
        write_atomically(folder / "claims.csv", table)
        for column, digits in (("paper", 3), ("measured", 4), ("uncertainty", 2)):
            claims[column] = ["-" if math.isnan(x) else f"{x:.{digits}g}" for x in claims[column]]
        rows = [claims.columns, ["---"] * len(claims.columns), *claims.to_numpy()]
        parts += ["## Scorecard\n", RULE, "".join(f"| {' | '.join(row)} |\n" for row in rows)]
    write_atomically(folder / "README.md", "\n".join(parts))
    return found


def about_model(table: pd.DataFrame) -> str:
    """Name the model of a figure that is not the paper's, and hold its runs against the pilot."""
    text = f"The model is `{table.model.iloc[0]}`."
    if "pilot" not in table:
        return text
    runs = table[table.part == "cost"]
    gap = ((runs.value - runs.pilot).abs() / np.hypot(runs.rmse, runs.pilot_rmse)).max()
    text += f" Its {len(runs)} runs are within {gap:.1f} errors of a separate estimate."
    if gap > 4.5:
        text += " That is too far: see what `mlmc.diagnose` says of this model."
    if failed := int((~runs.converged.astype(bool)).sum()):
        text += f" {failed} did not reach their tolerance."
    return text


def check_ours(folder: Path) -> None:
    """Refuse a folder in which we would overwrite somebody else's README.md or manifest."""
    readme = folder / "README.md"
    read_manifest(folder)
    if readme.exists() and b"Written by `mlmc reproduce`" not in readme.read_bytes():
        raise ValueError(f"the gallery would overwrite {readme}; choose another --out")
