"""Say whether a run's numbers equal those that it replaced, and if not, how far they differ."""

from collections.abc import Iterator

import pandas as pd

#: The columns that say what a row is about, in any figure's table.
LABELS = ["part", "series", "level", "rel_tol", "run", "r", "delta", "x"]
TIMES = ["seconds", "cpu_seconds"]


def changes(before: dict[str, pd.DataFrame], after: dict[str, pd.DataFrame]) -> Iterator[str]:
    """Yield a line on each figure that has changed, then one on all the others."""
    equal = []
    for name, table in before.items():
        if difference := _difference(table, after[name]):
            yield f"Figure {name[3]} is not as it was: {difference}"
        else:
            equal.append(name[3])
    if equal:
        yield (
            f"The numbers of Figure{'s' * (len(equal) > 1)} {', '.join(equal)} equal those that "
            "they replaced, to nine digits and apart from the times."
        )


def _difference(before: pd.DataFrame, after: pd.DataFrame) -> str:
    old, new = _numbers(before).align(_numbers(after))
    gaps = (new - old).abs()
    moved = gaps > 1e-9 * old.abs()  # Processors round the last digits differently.
    unpaired = (old.isna() != new.isna()).sum(axis=None)
    if not (unpaired or moved.any(axis=None)):
        return ""
    text = f"{moved.sum(axis=None)} of the {gaps.count().sum()} numbers in both tables differ."
    # The error of a gap, if the two runs are independent.
    errors = (old**2 + new**2).rename(columns={"rmse": "value_se"}).filter(like="_se") ** 0.5
    errors.columns = errors.columns.str.removesuffix("_se")
    if len(ratios := (gaps[moved] / errors[errors > 0]).stack().dropna()):
        text += (
            f" Those with error bars moved by {(ratios**2).mean() ** 0.5:.2f} standard errors "
            f"in root mean square (another seed gives about 1), and by {ratios.max():.2f} at most."
        )
    return f"{text} Another {unpaired} are in one of the tables only." if unpaired else text


def _numbers(table: pd.DataFrame) -> pd.DataFrame:
    """Index the numbers by what their rows are about, as another profile has other rows."""
    text = table.filter(LABELS).to_csv(index=False, header=False, float_format="%.9g")
    labels = pd.Series(text.splitlines())
    numbers = table.select_dtypes("number").drop(columns=LABELS + TIMES, errors="ignore")
    return numbers.astype(float).set_index([labels, labels.groupby(labels).cumcount()])
