"""The description of a nested simulation problem."""

import keyword
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .. import _checks as checks
from .kind import Kind, Ready
from .table import ScenarioTable

MAX_DIM = 2**16


class Model(Kind):
    """A loss L = E[X | Y], given by one function for the scenario Y and one for a sample X.

    Write both for a single sample, with NumPy functions, and take all randomness from the
    standard normals that they are given. The back ends vectorise or compile them.

    Parameters
    ----------
    inner : callable
        ``inner(y, z, p)`` returns one sample X of the loss in the scenario ``y[0], y[1], ...``
        from the standard normals ``z[0], ..., z[inner_dim - 1]``.
    inner_dim : int
        How many normals one inner sample takes.
    outer : callable, optional
        ``outer(u, p)`` returns the scenario, a tuple of numbers, from the standard normals
        ``u[0], ..., u[outer_dim - 1]``. By default the scenario is ``u`` itself.
    outer_dim : int
        How many normals one scenario takes.
    params : mapping, optional
        Numbers or arrays, which both functions see as attributes of ``p``. They are copied.
    dtype : {"float64", "float32"}
        The precision of the arithmetic in `inner`. Long sums are always float64.
    scenarios : array or pandas.DataFrame, optional
        Equally likely rows, in place of `outer`: ``y[0], y[1], ...`` are the columns. They are
        copied. The answers are those of the rows' true losses.

    Examples
    --------
    >>> def inner(y, z, p):
    ...     return y[0] + p.noise * z[0]
    >>> Model(inner=inner, inner_dim=1, params={"noise": 2.0})
    Model(inner=inner, inner_dim=1, outer_dim=1)
    """

    def __init__(
        self,
        inner: Callable[..., Any],
        inner_dim: int,
        outer: Callable[..., Any] | None = None,
        outer_dim: int = 1,
        params: Mapping[str, Any] | None = None,
        dtype: Any = "float64",
        *,
        scenarios: Any = None,
    ):
        if not callable(inner):
            raise TypeError(f"inner must be a function (y, z, p), not {checks.describe(inner)}")
        if outer is not None and not callable(outer):
            raise TypeError(f"outer must be a function (u, p), not {checks.describe(outer)}")
        self._params = checked_params(params)
        if scenarios is not None:
            if outer is not None or outer_dim != 1:
                raise TypeError("give either outer and outer_dim, or scenarios, not both")
            outer = self.table = ScenarioTable(scenarios)
            if len(shape := self.table.rows.shape) > 2:
                raise ValueError(f"scenarios must be rows and columns, not of the shape {shape}")
        self.inner = inner
        self.outer = outer
        self.inner_dim = checks.integer("inner_dim", inner_dim, 1, MAX_DIM)
        self.outer_dim = checks.integer("outer_dim", outer_dim, 1, MAX_DIM)
        name = dtype if isinstance(dtype, str) else getattr(dtype, "__name__", str(dtype))
        self.dtype = checks.choice("dtype", name, ("float64", "float32"))

    @property
    def sample_cost(self) -> int:
        """The cost of an inner sample, in normals. It decides how work is cut into chunks."""
        return self.inner_dim

    def made_ready(self, preparation: Any) -> Ready:
        """Return the model itself, which brings no bias."""
        return Ready(self)

    def __repr__(self) -> str:
        source = f"scenarios={self.table}" if self.table else f"outer_dim={self.outer_dim}"
        return f"Model(inner={name_of(self.inner)}, inner_dim={self.inner_dim}, {source})"


def name_of(function: object) -> str:
    """Return the name of a function, or of a callable object's class."""
    return getattr(function, "__name__", type(function).__name__)


def checked_params(params: Mapping[str, Any] | None) -> dict[str, Any]:
    """Return a read-only copy of each parameter."""
    if not isinstance(params, Mapping | None):
        raise TypeError(f"params must be a dict, not {checks.describe(params)}")
    return {name: _parameter(name, value) for name, value in (params or {}).items()}


def _parameter(name: object, value: Any) -> Any:
    if (
        not isinstance(name, str)
        or not name.isidentifier()
        or keyword.iskeyword(name)
        or name[0] == "_"
    ):
        raise ValueError(
            f"params: {name!r} must be a name that can follow 'p.', without a leading _"
        )
    try:
        array = np.array(value, order="C")
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"params[{name!r}] must be a number or an array of numbers")
    if np.isnan(array).any():
        raise ValueError(f"params[{name!r}] holds a NaN")
    array.flags.writeable = False
    return array if array.ndim else array.item()
