"""Read and check the correlations of a book's underlyings."""

import os
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ... import _checks as checks
from ..pricing.lottery import Floats
from .cells import read_numbers
from .files import read_sheet
from .names import name_key
from .remarks import Remarks, some
from .sheets import Header, Sheet, Source, quoted, text

#: What rounding in the program that wrote a matrix may leave.
SLACK = 1e-8
#: How far an entry may move to make a matrix valid.
MOST_CHANGE = 0.02


def read_correlation(source: Any, names: Sequence[str], remarks: Remarks) -> Floats:
    """Return the matrix for `names`, from one number, an array, a DataFrame or a file."""
    size = len(names)
    if source is None:
        return np.eye(size)
    if isinstance(source, Real):
        value, least = checks.number("correlation", source), -1 / max(size - 1, 1)
        if not least <= value <= 1:
            raise ValueError(
                f"correlation must be from {least:.3g} to 1, not {value:g}: no other can hold "
                f"between every pair of {size} underlyings"
            )
        return np.where(np.eye(size), 1, value)
    if isinstance(source, np.ndarray | list | tuple):
        if np.shape(source) != (size, size):
            raise ValueError(f"correlation must be {size} by {size}, not {np.shape(source)}")
        source = pd.DataFrame(source, index=names, columns=names)
    if not isinstance(source, str | os.PathLike | pd.DataFrame):
        raise TypeError(
            f"correlation must be a number, a matrix or a path, not {checks.describe(source)}"
        )
    sheet, rows, columns = _locate(source, names)
    remarks.name_sheet(sheet, "correlations")
    numbers = read_numbers(sheet, columns, percentages=set(columns))
    given = np.column_stack([numbers[column][rows] for column in columns])
    matrix = np.where(np.isnan(given), given.T, given)  # One triangle is enough.
    for bad, problem in (
        (np.isnan(matrix), "needs a number"),
        (np.abs(given) > 1 + SLACK, "{} is not between -1 and 1"),
        (np.eye(size) * np.abs(matrix - 1) > SLACK, "{} is on the diagonal, which must be 1"),
        (np.abs(matrix - matrix.T) > SLACK, "{} differs from {} across the diagonal"),
    ):
        if bad.any():
            i, j = np.argwhere(bad)[0]
            sheet.fail(rows[i], columns[j], problem.format(matrix[i, j], matrix[j, i]))
    if (least := np.linalg.eigvalsh(matrix)[0]) >= -SLACK * size:
        return matrix
    problem = (
        f"{sheet.name}: the correlations contradict each other: their matrix is not positive "
        "semi-definite"
    )
    problem += f" (its least eigenvalue is {least:.3g})"
    if (valid := _nearest_valid(matrix)) is None:
        blame = np.diag(_negative_part(matrix))
        count = np.clip(np.sum(blame > blame.max() / 5), 3, 5)  # It takes three to disagree.
        worst = [names[i] for i in np.argsort(-blame)[:count]]
        raise ValueError(
            f"{problem}, and changes of up to {MOST_CHANGE} do not mend it; "
            f"check the correlations among {some(worst)}"
        )
    change = np.abs(valid - matrix)
    i, j = sorted(divmod(int(np.argmax(change)), size))
    remarks.correlation_change = float(change[i, j])
    largest = f"{change[i, j]:.2g}, between {quoted(names[i])} and {quoted(names[j])}"
    remarks.warnings.append(
        f"{problem}; used the nearest that is, whose largest change is {largest}"
    )
    return valid


def _negative_part(matrix: Floats) -> Floats:
    """Return the least that must be added to a matrix to make it positive semi-definite."""
    values, vectors = np.linalg.eigh(matrix)
    root = vectors[:, values < 0] * np.sqrt(-values[values < 0])
    return np.asarray(root @ root.T)


def _nearest_valid(matrix: Floats) -> Floats | None:
    """Return the valid matrix nearest in least squares among those within `MOST_CHANGE`, if any.

    The alternating direction method of multipliers takes turns at the two constraints.
    """
    room = MOST_CHANGE * (1 - np.eye(len(matrix)))
    near, multiplier, stiffness = matrix, np.zeros_like(matrix), 4
    for _ in range(1000):
        lift = _negative_part(near - multiplier)
        # Any valid matrix has a product with `lift` of 0 or more, so this proves that none is near.
        if np.sum(lift * matrix + np.abs(lift) * room) < -SLACK:
            return None
        valid, before = near - multiplier + lift, near
        step = (valid + multiplier - matrix) * stiffness / (1 + stiffness)
        near = matrix + np.clip(step, -room, room)
        multiplier = multiplier + valid - near
        if max(np.abs(valid - near).max(), np.abs(near - before).max()) < 1e-7:
            break
    valid = valid / np.sqrt(np.outer(np.diag(valid), np.diag(valid)))
    return valid if np.abs(valid - matrix).max() < MOST_CHANGE + 1e-5 else None


def _locate(source: Source, names: Sequence[str]) -> tuple[Sheet, list[int], list[int]]:
    """Return the sheet, and the row and the column of each name in it."""
    keys = {name_key(name) for name in names}

    def score(row: Sequence[Any]) -> int:
        return len(keys.intersection(map(name_key, row)))

    if isinstance(source, pd.DataFrame) and not isinstance(source.index, pd.RangeIndex):
        source = source.set_axis(source.index.map(text))
        source.insert(0, "", source.index, allow_duplicates=True)
    expected = f"the names of the underlyings, such as {quoted(names[0])}"
    sheet = read_sheet(source, "correlation", Header(expected, score, len(keys)))

    def find(labels: Any, what: str) -> list[int]:
        places: dict[str, list[int]] = {}
        for i, label in enumerate(labels):
            places.setdefault(name_key(label), []).append(i)
        for name in names:
            if (count := len(places.get(name_key(name), []))) != 1:
                amount = f"more than one {what}" if count else f"no {what}"
                raise ValueError(f"{sheet.name} has {amount} for the underlying {quoted(name)}")
        return [places[name_key(name)][0] for name in names]

    columns = find(sheet.header, "column")
    for column in sorted(set(range(len(sheet.header))).difference(columns)):
        if score(labels := sheet.cells.iloc[:, column].tolist()):
            return sheet, find(labels, "row"), columns
    # Rows without names follow the order of the columns.
    named = [i for i, label in enumerate(sheet.header) if label]
    if len(named) != len(sheet.cells):
        problem = f"has {len(named)} named columns and {len(sheet.cells)} rows without known names"
        raise ValueError(f"{sheet.name} {problem}; start each row with its underlying")
    return sheet, [named.index(column) for column in columns], columns
