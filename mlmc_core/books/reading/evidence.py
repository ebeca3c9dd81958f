"""Judge by its cells a column that no heading explains.

Cells that leave no doubt give their column a meaning. Cells that only look like something that the
book lacks get a warning.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from . import names
from .columns import Columns, cells_of
from .quantities import LOT, SLACK, side_of
from .sheets import text

#: A column of numbers is judged by this many options.
SAMPLE = 1000
#: The multipliers that exchanges give their contracts.
SIZES = (1, 5, 10, 20, 25, 50, 75, 100, 250, 500, 1000)


def find_sides(columns: Columns, quantity: pd.Series) -> None:
    """Take a column of buy and sell for the sides, if nothing else says what is sold."""
    for place in columns.unexplained(names.OPINIONS):
        cells = cells_of(columns.sheet, place)
        sides = set(map(side_of, cells))
        # Nothing but S could mean anything, and 1 and -1 could be call and put.
        words = "".join(map(names.letters, cells))
        telling = {-1} <= sides <= {1, -1} and len(words) > 1 and words.isalpha()
        if telling and "side" not in columns and quantity.min() >= 0:
            columns.where["side"] = place


def doubt_sides(columns: Columns, bought: pd.Series) -> None:
    """Warn of an unused column that may say of a `bought` row that it is sold."""
    # Beside signed quantities, "short straddle" is only the name of a strategy.
    for place in columns.unexplained() if bought.all() else columns.unexplained(names.GROUPS):
        sold = columns.holds(place, lambda cell: names.SELLING.fullmatch(text(cell)))
        if bought.all() and place in columns.unexplained(names.GROUPS) and "side" not in columns:
            # One or two words that are not known may be buy and sell.
            cells = cells_of(columns.sheet, place)
            if len(cells) <= 2 and all(names.WORD.fullmatch(text(cell)) for cell in cells):
                sold |= columns.holds(place, lambda cell: side_of(cell) not in (0, 1))
        columns.warn(
            sold & bought,
            place,
            "the row is read as bought, but this column may say what is sold; if it does, give "
            "what is sold a negative quantity, and otherwise remove the column",
        )


def judge_numbers(columns: Columns, rows: pd.DataFrame) -> None:
    """Find the market values, and warn of unused numbers that the book seems to need."""
    options, places = rows[rows.sign != 0].head(SAMPLE), columns.unexplained(names.MEASURES)
    # The strikes and spots help to tell a decimal point from a decimal comma.
    numbers = columns.part(rows.index.isin(options.index)).glance(
        "price", "strike", "spot", *places
    )
    numbers.index = options.index
    ratios = numbers[places].div(numbers.price.abs().fillna(options.worth), axis=0)
    sizes = ratios.div(options.quantity, axis=0).abs()  # The multipliers, were these the values.
    current, amounts = columns.unexplained(names.COSTS), columns.unexplained(names.QUOTES)
    for place, size in sizes.items():
        # One option may come near some multiplier by chance, and so may a constant. For a
        # quantity of 1, a bid would pass for a value.
        several = numbers[place][(size > 0.9) & ~ratios[place].between(0, 1.25)].nunique() > 1
        steady = several and size.std() < 0.002 * size.mean()
        fits = steady or _mostly(size, SIZES if several else [LOT])
        if fits and place in current and "market_value" not in columns:
            columns.where["market_value"] = place

    for place in columns.unexplained(names.MEASURES):
        cells, size = numbers[place], sizes[place]
        factor = size / options.lot
        hinted = (
            (cells.dropna().isin(SIZES).all() and (cells - options.lot).any())
            or _mostly(size.mask(factor.between(0.6, 1.6), 0), SIZES)
            # What was paid may be far from today's value, but hardly 100 times as far.
            or factor.between(LOT / 2, LOT * 2).mean() > 0.5
        )
        unsettled = "market_value" not in columns and options.multiplier.isna().all()
        if hinted and unsettled and place in amounts:
            meaning = "show how many units a contract is on; if so, add a column 'multiplier'"
        elif options.borrowed.all() and place in current:
            meaning = "be the option's price or volatility; if so, head the column 'price' or 'iv'"
        else:
            continue
        problem = f"{{}} is not used, but may {meaning}, and otherwise remove this column"
        columns.warn(cells.reindex(rows.index).notna(), place, problem)


def _mostly(size: pd.Series, multipliers: Sequence[int]) -> bool:
    """Tell whether most sizes are near one or another of some multipliers."""
    return bool(np.isclose(size.to_numpy()[:, None], multipliers, SLACK).sum() > size.count() / 2)
