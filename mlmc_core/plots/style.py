"""One look for every figure: fit for print, and legible without colour."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

STYLE: dict[Any, Any] = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 11,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "axes.grid": True,
    "axes.formatter.use_mathtext": True,
    "grid.color": "0.92",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.1,
    "lines.markersize": 5.5,
    "legend.frameon": False,
    "legend.fontsize": 10,
    "errorbar.capsize": 2,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "pdf.fonttype": 42,
}
#: Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#000000", "#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00")
MARKERS = ("o", "s", "^", "D", "P", "X", "v")
LABELS = {"N0 2^l": r"$N_\ell = N_0 2^\ell$", "N0 4^l": r"$N_\ell = N_0 4^\ell$"}
DASHES = (
    "-",
    (0, (5, 1.5)),
    (0, (5, 1.5, 1, 1.5)),
    (0, (2.5, 1.5)),
    (0, (5, 1.5, 1, 1.5, 1, 1.5)),
    "-",
)


def render(figure: Figure, kind: str, dpi: int = 200) -> bytes:
    """Return the bytes of an image file. A PDF has no date, so that reruns compare equal."""
    buffer = io.BytesIO()
    extra: dict[str, Any] = {"metadata": {"CreationDate": None}} if kind == "pdf" else {}
    figure.savefig(buffer, format=kind, dpi=dpi, **extra)
    return buffer.getvalue()


class Picture(Figure):
    """A figure that a notebook shows without pyplot, and that keeps its style when saved."""

    def savefig(self, *args: Any, **options: Any) -> None:
        """Save in the house style."""
        with mpl.rc_context(STYLE):
            super().savefig(*args, **options)

    render = render  # The function above, as a method.

    def _repr_png_(self) -> bytes:
        return self.render("png", dpi=100)


@contextmanager
def panels(rows: int, columns: int, height: float = 3.3) -> Iterator[tuple[Picture, list[Axes]]]:
    """Open a figure and its Axes, row by row. What is drawn in the block takes the house style."""
    with mpl.rc_context(STYLE):
        figure = Picture(figsize=(max(4 * columns, 5.6), height * rows + 0.4), layout="constrained")
        yield figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def axes_or_new(ax: Axes | None) -> Axes:
    """Return the Axes, or those of a new pyplot figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def look(index: int) -> dict[str, Any]:
    """Return the colour, marker and dashes of a series."""
    i, marker = index % len(COLOURS), MARKERS[index % len(MARKERS)]
    return {"color": COLOURS[i], "marker": marker, "linestyle": DASHES[i], "mfc": "none"}


def each_series(table: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, dict[str, Any]]]:
    """Yield the rows of each series, with its style and label."""
    groups = table.groupby("series", sort=False) if "series" in table else [("", table)]
    for i, (name, rows) in enumerate(groups):
        label = str(name).lstrip("_").replace("$", r"\$")  # Both mean something to Matplotlib.
        label = f"${label}$" if re.fullmatch(r"r = [\d.]+", label) else LABELS.get(label, label)
        yield rows, {**look(i), "label": label}


def shared_legend(figure: Figure, ax: Axes) -> None:
    """Put one panel's series in a legend above the whole figure."""
    handles, labels = ax.get_legend_handles_labels()
    columns = min(len(labels), 6 if figure.get_figwidth() > 7 else 3)
    figure.legend(handles, labels, loc="outside upper center", ncols=columns, columnspacing=1.2)


def by_level(ax: Axes | None, ylabel: str, log: bool = True) -> Axes:
    """Label a panel whose horizontal axis is the level."""
    ax = axes_or_new(ax)
    ax.set(xlabel=r"level $\ell$", ylabel=ylabel, yscale="log" if log else "linear")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return ax


def measured(ax: Axes, x: Any, y: Any, error: Any, **style: Any) -> None:
    """Draw |y| with bars of two standard errors or, within four of zero, its upper bound."""
    x, y, bar = np.broadcast_arrays(x, np.abs(np.asarray(y, float)), 2 * np.asarray(error, float))
    resolved = y > 2 * bar
    ax.errorbar(
        x, np.where(resolved, y, np.nan), np.where(resolved, bar, 0), elinewidth=0.8, **style
    )
    bounded = ~resolved & (y + bar > 0)
    if bounded.any():
        top = (y + bar)[bounded]
        style = {**style, "linestyle": "none", "label": None}
        ax.errorbar(x[bounded], top, 0.55 * top, uplims=True, elinewidth=0.8, **style)


def slope(ax: Axes, x: Any, y: Any, label: str, above: bool = True) -> None:
    """Draw a reference curve, and write its label along it."""
    x, y = np.asarray(x, float), np.asarray(y, float)
    ax.plot(x, y, color="0.45", linewidth=1, linestyle=(0, (1, 1.5)))
    middle = len(x) // 2
    rising = (y[-1] > y[0]) == ((x[-1] > x[0]) != ax.xaxis_inverted())
    left = above == rising
    ax.annotate(
        label,
        (x[middle], y[middle]),
        xytext=(-1 if left else 1, 1 if above else -1),
        textcoords="offset points",
        ha="right" if left else "left",
        va="bottom" if above else "top",
        color="0.25",
        fontsize=10,
    )
