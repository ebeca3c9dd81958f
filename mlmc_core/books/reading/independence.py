"""Say where underlyings move on their own only because nothing said otherwise."""

import re
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .names import letters
from .remarks import Remarks, some

#: Two quotes of one underlying, or of two classes of one share, are within this of each other.
ALIKE = 0.05


def doubt_independence(
    correlation: Any, assets: pd.DataFrame, rows: pd.DataFrame, remarks: Remarks
) -> None:
    """Note a default of no correlation, and warn of two underlyings that look like one."""
    if correlation is None and len(assets) > 1:
        remarks.notes.insert(
            0,
            f"By default, {some(assets.name)} move independently, so none hedges another; if they "
            "move together, give --correlation (in Python, correlation=).",
        )
    if correlation is None or (isinstance(correlation, Real) and float(correlation) < 0.9):
        # A full stop ends each number, so that U12 does not begin with U1.
        keys = np.array([re.sub(r"\d+", r"\g<0>.", letters(name)) for name in assets.name])
        spots = assets.spot.to_numpy()
        alike = np.char.startswith(keys[:, None], keys) & np.isclose(spots[:, None], spots, ALIKE)
        for pair in np.argwhere(np.tril(alike | alike.T, -1))[:5]:
            remarks.warnings.append(
                f"row {rows.row[(rows.underlying == pair[0]).argmax()]}: {some(assets.name[pair])} "
                "are alike in name and spot, but are taken for two underlyings; if they are one, "
                "give them one name in a column 'underlying', and otherwise give their "
                "correlation in a matrix, as --correlation (in Python, correlation=)"
            )
