"""Replacements for the library functions that refuse symbols, or that Numba does not know."""

import functools
import math
import sys
import types
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from .nodes import DOUBLE, INT, MATHS, kind_of, smooth, ufunc_named
from .symbols import Form, Symbol, Symbols, as_array, formed, meant_by, with_room_for_symbols

_FUNCTIONS = (types.BuiltinFunctionType, types.FunctionType, type(np.sum))
#: These take a list of arrays, where other functions take a list as an array.
_JOINING = {np.concatenate, np.stack, np.hstack, np.vstack, np.column_stack}
_MAKING = {np.zeros, np.ones, np.empty, np.full, np.array, np.zeros_like, np.ones_like}


class _Either:
    """A function of plain numbers, that passes symbols to its replacement."""

    def __init__(self, function: Callable[..., Any]):
        self.function = function

    def __call__(self, *args: Any, **options: Any) -> Any:
        if options or not any([isinstance(x, Symbol) for x in args]):
            return self.function(*args, **options)
        if self.function not in (max, min):
            floats = (
                x.astype(DOUBLE) if isinstance(x, Symbol) and not x.smooth else x for x in args
            )
            return formed(_REPLACED[self.function](*floats), Form.PYTHON, args)
        kinds, forms = {kind_of(x) for x in args}, {getattr(x, "form", None) for x in args}
        # The precision of a smooth float is a matter of rounding; that of a count is not.
        alike = {INT, DOUBLE, np.dtype("float32")} if smooth(args) else {INT, DOUBLE}
        if len(kinds) == 1 or kinds <= alike:
            form = Form.NUMPY if forms == {Form.NUMPY} else Form.EITHER
            result = formed(_REPLACED[self.function](*args), form, args)
            for box in (x for x in args if getattr(x, "form", None) is Form.BOX):
                box.twins, result.twins = (*box.twins, result), (*result.twins, box)
            return result
        return self.function(*args)  # Its type depends on the values, so it is a branch.


class _OnLists:
    """A NumPy function that takes a list of symbols for an array of them."""

    def __init__(self, function: Callable[..., Any], roomy: bool):
        self.function, self.roomy = function, roomy and function in _MAKING

    def __call__(self, *args: Any, **options: Any) -> Any:
        if self.function in _JOINING and args:
            args = ([_gathered(x) for x in args[0]], *args[1:])
        else:
            args = tuple([_gathered(x) for x in args])
        if self.function in _MAKING and options.get("dtype") is not None:
            options["dtype"] = meant_by(options["dtype"])
        converts = self.function in (np.array, np.asarray) and "like" not in options
        if converts and args and isinstance(x := args[0], Symbol | Symbols):
            kind = options.get("dtype", args[1] if args[1:] else None) or kind_of(x)
            if kind != kind_of(x) or isinstance(x, Symbol):
                return formed(x.astype(kind), Form.BOX, args)
            args, options = args[:1], {name: options[name] for name in options.keys() - {"dtype"}}
        result = self.function(*args, **options)
        if type(result) is not np.ndarray or not result.ndim:
            return result
        if result.dtype == object:
            return as_array(result) if _holds_symbols(list(result.flat)) else result
        return with_room_for_symbols(result) if self.roomy else result


class _Numpy:
    """NumPy, with its functions replaced."""

    def __init__(self, roomy: bool):
        self._roomy = roomy

    def __getattr__(self, name: str) -> Any:
        return vars(self).setdefault(name, for_symbols(getattr(np, name), self._roomy))


def _gathered(x: Any) -> Any:
    return as_array(np.array(x)) if isinstance(x, list | tuple) and _holds_symbols(x) else x


def _holds_symbols(x: Any) -> bool:
    if isinstance(x, list | tuple):
        return any(map(_holds_symbols, x))
    return isinstance(x, Symbol | Symbols)


#: By the function that each replaces. Python's max keeps the earlier of two unordered numbers.
_REPLACED: dict[Any, Callable[..., Any]] = {
    **{getattr(math, c): ufunc_named(op) for op, c in MATHS.items() if hasattr(math, c)},
    **{getattr(math, op): getattr(np, op) for op in "isnan isinf isfinite".split()},
    **{
        f: lambda x, f=f: getattr(np, f.__name__)(x).astype(int)
        for f in (math.floor, math.ceil, math.trunc)
    },
    math.log: lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base),
    math.hypot: lambda *xs: functools.reduce(np.hypot, xs, 0.0),
    max: lambda *xs: functools.reduce(lambda a, b: np.where(b > a, b, a), xs),
    min: lambda *xs: functools.reduce(lambda a, b: np.where(b < a, b, a), xs),
}


def for_symbols(value: Any, roomy: bool = False) -> Any:
    """Make NumPy, `math`, `max`, `min` and ``scipy.stats.norm`` do right by symbols.

    If `roomy`, the arrays that NumPy makes can take symbols; but fewer functions can take them.
    """
    if value is np:
        return _Numpy(roomy)
    if isinstance(value, types.BuiltinFunctionType) and value in _REPLACED:
        return _Either(value)
    if type(value) in _FUNCTIONS and id(value) == id(vars(np).get(value.__name__)):
        return _OnLists(value, roomy)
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
