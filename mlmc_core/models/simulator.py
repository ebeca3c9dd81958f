"""A model that draws its own random numbers."""

from collections.abc import Callable
from typing import Any

from .. import _checks as checks
from .model import Model, name_of
from .table import ScenarioTable


class Simulator(Model):
    """A loss L = E[X | Y], given by plain NumPy code that draws from a ``Generator``.

    The functions run as written, on whole arrays, and may call anything. They must take all
    randomness from `rng`. Several threads call them at once, unless ``workers=1``.

    Parameters
    ----------
    inner : callable
        ``inner(y, rng)`` returns one independent sample X of the loss for each scenario along the
        first axis of `y`. A scenario may repeat.
    outer : callable, optional
        ``outer(rng, n)`` returns `n` independent scenarios along the first axis of an array or a
        DataFrame.
    scenarios : array or pandas.DataFrame, optional
        Equally likely rows, in place of `outer`. Then `y` is rows of this table, of its own type.

    Examples
    --------
    >>> def outer(rng, n):
    ...     return rng.gamma(4.0, 2.0, n)
    >>> def inner(y, rng):
    ...     return rng.poisson(y)
    >>> Simulator(inner, outer)
    Simulator(inner=inner, outer=outer)
    """

    has_normals = False
    #: Its cost is unknown, and is planned as that of one normal.
    sample_cost = 1
    #: One normal picks a row of a table. The other two are there for programs that read them.
    outer_dim, inner_dim, dtype = 1, 1, "float64"

    def __init__(
        self,
        inner: Callable[..., Any],
        outer: Callable[..., Any] | None = None,
        *,
        scenarios: Any = None,
    ):
        if not callable(inner):
            raise TypeError(f"inner must be a function (y, rng), not {checks.describe(inner)}")
        if (outer is None) == (scenarios is None):
            both = "" if outer is None else ", not both"
            raise TypeError(f"give either outer or scenarios{both}")
        if outer is not None and not callable(outer):
            shown = checks.describe(outer)
            raise TypeError(f"outer must be a function (rng, n), not {shown}; or give scenarios=")
        self.inner, self.outer = inner, outer
        self.table = None if scenarios is None else ScenarioTable(scenarios)

    def __repr__(self) -> str:
        source = f"scenarios={self.table}" if self.table else f"outer={name_of(self.outer)}"
        return f"Simulator(inner={name_of(self.inner)}, {source})"
