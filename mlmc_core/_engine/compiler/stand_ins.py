"""Replacements for the library functions that refuse symbols, or that Numba does not know."""

import functools
import math
import sys
import types
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from .nodes import MATHS, Node, ufunc_named


class _Either:
    """A function of plain numbers, that passes symbols to its replacement."""

    def __init__(self, function: Callable[..., Any]):
        self.function = function

    def __call__(self, *args: Any, **options: Any) -> Any:
        traced = not options and any(isinstance(x, Node) for x in args)
        return _REPLACED[self.function](*args) if traced else self.function(*args, **options)


#: By the function that each replaces. Python's max keeps the earlier of two unordered numbers.
_REPLACED: dict[Any, Callable[..., Any]] = {
    **{getattr(math, c): ufunc_named(op) for op, c in MATHS.items() if hasattr(math, c)},
    **{getattr(math, op): getattr(np, op) for op in "exp2 log2 log10 isnan isfinite".split()},
    **{
        f: lambda x, f=f: getattr(np, f.__name__)(x).astype(int)
        for f in (math.floor, math.ceil, math.trunc)
    },
    math.log: lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base),
    math.hypot: lambda *xs: functools.reduce(np.hypot, xs, 0.0),
    max: lambda *xs: functools.reduce(lambda a, b: np.where(b > a, b, a), xs),
    min: lambda *xs: functools.reduce(lambda a, b: np.where(b < a, b, a), xs),
}


def for_symbols(value: Any) -> Any:
    """Make the functions of `math`, `max`, `min` and ``scipy.stats.norm`` take symbols too."""
    if isinstance(value, types.BuiltinFunctionType) and value in _REPLACED:
        return _Either(value)
    return plain_normal(value)


def plain_normal(value: Any) -> Any:
    """Replace ``scipy.stats.norm``, a frozen one, or a method of either, by plain arithmetic."""
    if stats := sys.modules.get("scipy.stats"):
        owner: Any = value.__self__ if isinstance(value, types.MethodType) else value
        frozen = isinstance(owner, stats.distributions.rv_frozen)
        if isinstance(owner.dist if frozen else owner, type(stats.norm)):
            normal = _Normal("norm")(*owner.args, **owner.kwds) if frozen else _Normal("norm")()
            return normal if owner is value else getattr(normal, value.__name__, value)
    return value


class _Normal(types.ModuleType):
    """A module, since Numba can look into one. Like SciPy's, a call freezes it."""

    def __call__(self, loc: Any = 0.0, scale: Any = 1.0) -> "_Normal":
        def pdf(x: Any, loc: Any = loc, scale: Any = scale) -> Any:
            z = (x - loc) / _positive(scale)
            return np.exp(-0.5 * z * z) / (math.sqrt(2 * math.pi) * scale)

        def cdf(x: Any, loc: Any = loc, scale: Any = scale) -> Any:
            return special.ndtr((x - loc) / _positive(scale))

        def sf(x: Any, loc: Any = loc, scale: Any = scale) -> Any:
            return special.ndtr((loc - x) / _positive(scale))

        def ppf(q: Any, loc: Any = loc, scale: Any = scale) -> Any:
            return loc + _positive(scale) * special.ndtri(q)

        def isf(q: Any, loc: Any = loc, scale: Any = scale) -> Any:
            return loc - _positive(scale) * special.ndtri(q)

        frozen = _Normal("norm")
        vars(frozen).update(pdf=pdf, cdf=cdf, sf=sf, ppf=ppf, isf=isf)
        return frozen


def _positive(scale: Any) -> Any:
    """Return the scale, or NaN if it is not positive."""
    return np.divide(scale * (scale > 0), 1.0 * (scale > 0))
