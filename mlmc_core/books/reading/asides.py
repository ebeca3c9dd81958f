"""Rows of an export that are not positions. One that might be a position is never left out."""

import re
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from . import names
from .cells import is_empty, readings
from .columns import Columns
from .names import BOOK, LABELS, RIGHTS, TYPES, heading, is_nameless, letters
from .sheets import quoted, text
from .symbols import find_symbol

_UNITS = "a row of units"
_DESCRIBING = LABELS + BOOK["type"]


def without_empty_rows(columns: Columns) -> Columns:
    """Return the rows that hold something."""
    columns.distinct("type")  # A row of formulas without results is not an empty row.
    filled = ~columns.holds(columns.where["underlying"], is_nameless)
    for place in range(len(columns.headings)) if not filled.all() else ():
        filled |= ~columns.holds(place, is_empty)
    return columns.part(filled)


def find_asides(columns: Columns) -> pd.Series:
    """List the totals, cash, headers and remarks, and return what each row is: NaN if none."""
    where, name = columns.where, columns.sheet.name
    reasons = pd.Series(index=range(len(columns)), dtype=object)
    # Most rows are plainly positions, and are spared a closer look.
    typed = columns.holds(where["type"], lambda cell: letters(cell) in TYPES)
    plain = ~columns.holds(where["underlying"], _is_label)
    for place in columns.titled(_DESCRIBING) if not typed.all() else ():
        plain &= ~columns.holds(place, lambda cell: names.MONEY.search(text(cell)))
    keep = columns.holds(where["quantity"], _is_number) & (typed | plain)
    if keep.all():
        return reasons
    quantity = columns.glance("quantity").quantity.to_numpy()
    sums = np.isclose(np.cumsum(np.where(keep, quantity, 0)), quantity) & (np.cumsum(keep) > 1)
    doubtful, cells = np.flatnonzero(~keep), columns.sheet.cells
    rows = dict(zip(doubtful.tolist(), cells.iloc[doubtful].to_numpy(object), strict=True))
    for i, row in rows.items():
        filled_cells = {j: text(cell) for j, cell in enumerate(row) if not is_empty(cell)}
        number, shown = cells.index[i], ", ".join(filled_cells.values())
        if any(map(find_symbol, row)) or not filled_cells:
            continue
        if reason := (
            _wording(columns, row, filled_cells, rows.get(i + 1, ()))
            or _balance(columns, filled_cells, sums[i])
        ):
            number = int(number) if isinstance(number, Integral) else str(number)
            columns.remarks.skipped_rows.append({"row": number, "reason": reason, "text": shown})
            columns.remarks.notes.append(
                f"{name}: skipped row {number}, {reason}: {quoted(shown)}."
            )
            reasons[i] = reason
            columns.units |= filled_cells if reason == _UNITS else {}
        elif _is_like_header(columns, row):
            raise ValueError(f"{name}: row {number} is another header; give all positions the same")
        elif not typed[i] and where["quantity"] not in filled_cells:
            problem = f"{quoted(shown)} has no quantity, and is neither a total, cash nor a remark"
            advice = f"remove it if it is no position; {names.NESTED}"
            raise ValueError(f"{name}: row {number}: {problem}; {advice}")
    return reasons


def _is_number(cell: Any) -> bool:
    return not is_empty(cell) and readings(cell) != (None, None)


def _is_label(cell: Any) -> bool:
    patterns = names.TOTAL, names.PENDING, names.CASH
    return is_nameless(cell) or any(pattern.fullmatch(text(cell)) for pattern in patterns)


def _is_header(columns: Columns, row: Sequence[Any]) -> bool:
    return [heading(cell) for cell in row] == columns.headings


def _is_like_header(columns: Columns, row: Sequence[Any]) -> bool:
    return len({heading(cell) for cell in row}.intersection(columns.headings) - {""}) > 1


def _wording(
    columns: Columns, row: Sequence[Any], filled: dict[int, str], below: Sequence[Any]
) -> str | None:
    """Return what a row without numbers is, if it cannot be a position."""
    words, where = list(filled.values()), columns.where
    if _is_header(columns, row):
        return "a repeated header"
    if any(map(_is_number, words)) or _is_like_header(columns, row):
        return None
    if all(map(names.UNIT.fullmatch, words)):
        in_percent = any("%" in filled.get(where[name], "") for name in ("price", "strike"))
        return None if in_percent else _UNITS
    whole = ", ".join(words)  # Commas may have cut a sentence up.
    count, figures = (len(re.findall(form, whole)) for form in (r"[^\W\d]{2,}", r"\d[\d/:.,-]*"))
    sentence = count > 2 * figures and count >= (4 if whole.endswith(".") else 8)
    # A ticker or a code in a cell of its own could name a holding.
    coded = any(re.fullmatch(r"[A-Z\d./*]+(?<!\.)", word) for word in words[:2])
    typed = letters(filled.get(where["type"])) in TYPES
    if (sentence or names.NOTICE.search(whole)) and not coded and not typed:
        return "a remark"
    # Were the title "Futures" or "Short positions", the rows below would need it.
    grouping = names.NO_STOCK.search(whole) or re.search("(?i)short|sold|written", whole)
    return "a title" if len(words) == 1 and _is_header(columns, below) and not grouping else None


def _balance(columns: Columns, filled: dict[int, str], sums: bool) -> str | None:
    """Tell a total, cash or pending activity. It `sums` if the quantities above add up to it."""
    cell = {name: filled.get(place, "") for name, place in columns.where.items()}
    kind, price, quantity = cell["type"], cell["price"] or cell["spot"], cell["quantity"]
    words = [word for word in filled.values() if not _is_number(word) and word != kind]
    labels = [cell["underlying"]] if cell["underlying"] else words or [kind]
    total = any(map(names.TOTAL.fullmatch, labels))
    if total and sums and not kind:
        return "a total"
    if cell["strike"] or cell["maturity"] or cell["days"] or letters(cell["right"]) in RIGHTS:
        return None
    # With a quantity, only the lack of a type or a price tells a total from a firm of that name.
    bare = not quantity or (not kind and ("type" in columns or "price" in columns))
    if total and bare and not price:
        return "a total"
    if not price and not quantity and any(map(names.PENDING.fullmatch, labels)):
        return "pending activity"

    described = {filled.get(i, "") for i in columns.titled(_DESCRIBING)}.difference(labels)
    cash = any(map(names.CASH.fullmatch, labels)) and not any(map(names.NO_STOCK.search, described))
    if not cash and not any(map(names.MONEY.search, [*described, *labels])):
        return None
    if letters(kind) in TYPES and (quantity or price):
        return None
    if price:
        at_par = 1 in readings(price)
    elif quantity and cell["market_value"]:
        at_par = bool(set(readings(cell["market_value"])) & set(readings(quantity)) - {None})
    else:  # CASH and USD are tickers too.
        at_par = not quantity or "cash" in letters(kind) or not labels[0].isupper()
    return "cash" if at_par else None
