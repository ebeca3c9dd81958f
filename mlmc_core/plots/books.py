"""The picture of a book's risk."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .style import COLOURS, DASHES, Picture, panels

MOST_BARS = 16
LONGEST_NAME = 24


def plot_book(losses: Any, marks: Mapping[str, float], deltas: pd.Series) -> Picture:
    """Draw a histogram of losses with some of them marked, and the deltas by underlying."""
    with panels(1, 2) as (figure, (left, right)):
        shown = [*np.quantile(losses, [0.001, 0.999]), *marks.values()]
        edges = np.histogram_bin_edges(shown, 50)
        shares = np.histogram(losses, edges)[0] / len(losses)
        left.stairs(100 * shares, edges, fill=True, color="0.75", zorder=2)
        for i, (name, value) in enumerate(marks.items(), 1):
            left.axvline(value, color=COLOURS[i], linestyle=DASHES[i], label=name, zorder=3)
        left.set(title="(a) Loss, by a rough simulation", xlabel="loss", ylabel="% of scenarios")
        left.set_ylim(top=1.25 * left.get_ylim()[1])
        left.legend(loc="upper left", ncols=2, frameon=True, framealpha=1, edgecolor="none")

        largest = deltas.sort_values(key=np.abs).tail(MOST_BARS)
        names = [n if len(n) <= LONGEST_NAME else f"{n[:LONGEST_NAME]}..." for n in largest.index]
        right.barh(range(len(names)), largest, height=0.6, color=COLOURS[2], zorder=2)
        right.set_yticks(range(len(names)), names, parse_math=False, usetex=False)
        right.set_ylim(min(len(names) - 4, 0) - 0.6, len(names) - 0.4)
        right.axvline(0, color="black", linewidth=0.8)
        title = "Delta" if len(deltas) <= MOST_BARS else f"The {MOST_BARS} largest deltas"
        right.set(title=f"(b) {title}", xlabel=r"delta $\times$ spot")
        for axes in (left, right):
            axes.locator_params(axis="x", nbins=5)
            axes.ticklabel_format(axis="x", scilimits=(-3, 5))
    return figure
