"""What the lessons share: the look of their pictures, and how they show numbers and code."""

import inspect
import textwrap
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from cycler import cycler
from IPython.display import Markdown, display
from numpy.typing import ArrayLike

#: From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, RED, GREEN, ORANGE, GREY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#8C8C8C"
STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=[BLUE, RED, GREEN, ORANGE]),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10.5,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "lines.markersize": 4.5,
}


def panels(count: int = 1, **options: Any) -> Any:
    """Open a row of panels in the course's style, and return its axes."""
    plt.rcParams.update(STYLE)
    size = (6.4 if count == 1 else 9.2, 3.4)
    return plt.subplots(1, count, figsize=size, layout="constrained", **options)[1]


def show(what: str, estimate: float, error: float, exact: float, label: str = "exact") -> None:
    """Print an estimate, its error to two digits, and the value to compare it with."""
    places = max(1 - int(np.floor(np.log10(error))), 0) if 0 < error < np.inf else 6
    print(f"{what}: {estimate:.{places}f} ± {error:.{places}f}; {label} {exact:.{places}f}")


def show_table(**columns: Any) -> None:
    """Print columns of numbers under their names."""
    widths = [max(len(name) + 3, 11) for name in columns]
    print("".join(name.replace("_", " ").rjust(w) for name, w in zip(columns, widths, strict=True)))
    for row in zip(*columns.values(), strict=True):
        cells = (f"{x:,d}" if isinstance(x, int | np.integer) else f"{x:.3g}" for x in row)
        print("".join(f" {cell}".rjust(w) for cell, w in zip(cells, widths, strict=True)))
    print()


def show_source(*objects: Any) -> None:
    """Show functions or classes as they are in the code that runs."""
    for one in objects:
        code = f"# {one.__module__}\n{textwrap.dedent(inspect.getsource(one))}"
        display(Markdown(f"```python\n{code}```"))


def standard_error(samples: ArrayLike) -> Any:
    """Return the standard error of the mean along the last axis."""
    return np.std(np.asarray(samples), axis=-1, ddof=1) / np.sqrt(np.shape(samples)[-1])


# The lessons of the first release call these two, and can be handed in to `mlmc course mark`.
def verdict(claim: str, holds: ArrayLike) -> None:
    """Print a claim, marked by whether it holds in this run."""
    print("✓" if np.all(holds) else "✗ NOT TRUE in this run:", claim)


def agree(what: str, estimate: ArrayLike, reference: ArrayLike, error: ArrayLike) -> None:
    """Say whether estimates match their references, given the error of each gap."""
    gap = np.abs(np.asarray(estimate) - np.asarray(reference))
    verdict(f"{what} (within 4 times its error)", gap <= 4 * np.asarray(error))
