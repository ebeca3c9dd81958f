"""What the figures with several schemes share."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from .style import Picture, look

LABELS = {"N0 2^l": r"$N_\ell = N_0 2^\ell$", "N0 4^l": r"$N_\ell = N_0 4^\ell$"}


def each_series(rows: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, dict[str, Any]]]:
    """Yield the rows of each series, with its style and label."""
    for i, (name, group) in enumerate(rows.groupby("series", sort=False)):
        label = LABELS.get(name, f"${name}$" if name.startswith("r =") else name)
        yield group, {**look(i), "label": label}


def shared_legend(figure: Picture, axes: Axes) -> None:
    """Put one panel's legend above all of them."""
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=len(labels), columnspacing=1.2)
