"""One look for every figure: fit for print, and legible without colour."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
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
MARKERS = ("o", "s", "^", "D", "P", "X")
DASHES = (
    "-",
    (0, (5, 1.5)),
    (0, (5, 1.5, 1, 1.5)),
    (0, (2.5, 1.5)),
    (0, (5, 1.5, 1, 1.5, 1, 1.5)),
    "-",
)


class Picture(Figure):
    """A figure that a notebook shows without pyplot, and that keeps its style when saved."""

    def savefig(self, *args: Any, **options: Any) -> None:
        """Save in the house style."""
        with mpl.rc_context(STYLE):
            super().savefig(*args, **options)

    def render(self, kind: str, dpi: int = 200) -> bytes:
        """Return the bytes of an image file. A PDF has no date, so that reruns compare equal."""
        buffer = io.BytesIO()
        extra = {"metadata": {"CreationDate": None}} if kind == "pdf" else {}
        self.savefig(buffer, format=kind, dpi=dpi, **extra)
        return buffer.getvalue()

    def _repr_png_(self) -> bytes:
        return self.render("png", dpi=100)


@contextmanager
def panels(rows: int, columns: int, height: float = 3.3) -> Iterator[tuple[Picture, list[Axes]]]:
    """Open a figure of equal panels; whatever is drawn in the block takes the house style."""
    with mpl.rc_context(STYLE):
        figure = Picture(figsize=(max(4 * columns, 5.6), height * rows + 0.4), layout="constrained")
        yield figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def look(index: int) -> dict[str, Any]:
    """Return the colour, marker and dashes of a series."""
    i = index % len(COLOURS)
    return {
        "color": COLOURS[i],
        "marker": MARKERS[i],
        "linestyle": DASHES[i],
        "markerfacecolor": "none",
    }


def by_level(axes: Axes, title: str, ylabel: str, log: bool = True) -> None:
    """Label a panel whose horizontal axis is the level."""
    axes.set(title=title, xlabel=r"level $\ell$", ylabel=ylabel, yscale="log" if log else "linear")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def measured(axes: Axes, x: Any, y: Any, error: Any, **style: Any) -> None:
    """Draw |y| with bars of two standard errors or, where they reach zero, its upper bound."""
    x, y, bar = np.asarray(x), np.abs(np.asarray(y, float)), 2 * np.asarray(error, float)
    resolved = y > bar
    axes.errorbar(
        x, np.where(resolved, y, np.nan), np.where(resolved, bar, 0), elinewidth=0.8, **style
    )
    bounded = ~resolved & (y + bar > 0)
    if bounded.any():
        top = (y + bar)[bounded]
        style = {**style, "linestyle": "none", "label": None}
        axes.errorbar(x[bounded], top, 0.55 * top, uplims=True, elinewidth=0.8, **style)


def slope(axes: Axes, x: Any, y: Any, label: str, above: bool = True) -> None:
    """Draw a reference curve, and write its label along it."""
    x, y = np.asarray(x, float), np.asarray(y, float)
    axes.plot(x, y, color="0.45", linewidth=1, linestyle=(0, (1, 1.5)))
    middle = len(x) // 2
    rising = (y[-1] > y[0]) == ((x[-1] > x[0]) != axes.xaxis_inverted())
    left = above == rising
    axes.annotate(
        label,
        (x[middle], y[middle]),
        xytext=(-1 if left else 1, 1 if above else -1),
        textcoords="offset points",
        ha="right" if left else "left",
        va="bottom" if above else "top",
        color="0.25",
        fontsize=10,
    )
