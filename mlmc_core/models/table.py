"""Scenarios that the user already has: the equally likely rows of an array or a DataFrame."""

import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from .. import _checks as checks


class ScenarioTable:
    """A checked copy of the `scenarios` argument. One outer normal picks a row."""

    def __init__(self, rows: Any):
        #: The rows in their own type, and as floats [row, column].
        self.rows = as_rows("scenarios", rows).copy()
        self.values = as_floats("scenarios", self.rows)

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        return f"<{len(self)} rows>"

    def __call__(self, u: Any, p: Any) -> Any:
        """Act as a model's `outer`."""
        return self.values.T[:, self.picked_by(u[0])]

    @property
    def labels(self) -> pd.Index:
        """The names of the rows: a DataFrame's index, or else their positions."""
        return getattr(self.rows, "index", pd.RangeIndex(len(self)))

    def picked_by(self, normals: Any) -> Any:
        """Return the position of the row that each normal picks."""
        return np.clip((ndtr(normals) * len(self)).astype(np.intp), 0, len(self) - 1)

    def picking(self, positions: NDArray[np.intp]) -> NDArray[np.float64]:
        """Return normals that pick these rows."""
        return np.asarray(ndtri((positions + 0.5) / len(self)))

    def rows_in_tail(self, eta: float) -> float:
        """Return eta times the rows, without the rounding that makes 0.07 * 100 more than 7."""
        rows = eta * len(self)
        if math.isclose(rows, round(rows), rel_tol=1e-12):
            return float(round(rows))
        if rows < 1:
            raise ValueError(
                f"eta={eta:g} is less than one of the {len(self)} rows of scenarios; "
                f"give eta of at least 1/{len(self)}, or at least {math.ceil(1 / eta)} rows"
            )
        return rows


def as_rows(name: str, rows: Any) -> Any:
    """Return a DataFrame or a Series as it is, and anything else as an array of rows."""
    if (type(rows) is np.ndarray and rows.ndim) or isinstance(rows, pd.DataFrame | pd.Series):
        return rows
    if np.ma.is_masked(rows):
        rows = rows.astype(float).filled(np.nan)
    try:
        array = np.asarray(rows)
    except ValueError:
        raise ValueError(f"{name} must have rows of one length") from None
    if not array.ndim:
        raise TypeError(f"{name} must be an array or a DataFrame, not {checks.describe(rows)}")
    return array


def as_floats(name: str, rows: Any) -> NDArray[np.float64]:
    """Require finite numbers in every cell, and return them as [row, column]."""
    if not rows.size:
        raise ValueError(f"{name} must not be empty, but has the shape {rows.shape}")
    if isinstance(rows, np.ndarray):
        if rows.dtype.kind not in "biuf":
            raise TypeError(f"{name} must hold real numbers, not the type {rows.dtype}")
        values = np.asarray(rows.reshape(len(rows), -1), float)
        labels, columns = range(len(values)), range(values.shape[1])
    else:
        frame = pd.DataFrame(rows)
        for column, kind in frame.dtypes.items():
            if kind.kind not in "biuf":
                raise TypeError(
                    f"{name} must hold real numbers, but column {column!r} has the type {kind}; "
                    "convert it, drop it, or name the rows by it with set_index"
                )
        values, labels, columns = frame.to_numpy(float, na_value=np.nan), frame.index, frame.columns
    if not (finite := np.isfinite(values)).all():
        row, column = np.argwhere(~finite)[0]
        what = "NaN" if np.isnan(values[row, column]) else "infinity"
        raise ValueError(f"{name} has {what} in row {labels[row]}, column {columns[column]}")
    return values
