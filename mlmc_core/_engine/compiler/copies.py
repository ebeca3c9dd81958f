"""Copy a user's function together with its helpers, so that the originals stay as they are."""

import builtins
import functools
import types
from collections.abc import Callable
from typing import Any

_LIBRARIES = ("numpy", "scipy", "numba")


def _unchanged(value: Any) -> Any:
    return value


def copy_with_helpers(
    function: Callable[..., Any],
    wrap: Callable[[Any], Any] = _unchanged,
    replace: Callable[[Any], Any] = _unchanged,
) -> Any:
    """Copy a Python function and the Python functions that it calls.

    `replace` is applied to all that they refer to, in modules too, and `wrap` to each copy.
    """
    copies: dict[Any, Any] = {}

    def copy(value: Any, names: frozenset[str]) -> Any:
        value = replace(value)
        if isinstance(value, types.ModuleType):
            return copy_module(value, names)
        if isinstance(value, types.MethodType):
            return types.MethodType(copy(value.__func__, names), value.__self__)
        if isinstance(value, functools.partial):
            return functools.partial(copy(value.func, names), *value.args, **value.keywords)
        if not isinstance(value, types.FunctionType):
            return value
        if value not in copies and (value.__module__ or "").split(".")[0] not in _LIBRARIES:
            names, old = _names(value.__code__), value.__closure__ or ()
            built_in = vars(builtins) | {"__import__": lambda *x: copy(__import__(*x), names)}
            scope = {"max": max, "min": min} | value.__globals__ | {"__builtins__": built_in}
            cells = tuple(types.CellType() for _ in old)
            new = types.FunctionType(value.__code__, scope, None, value.__defaults__, cells)
            new.__kwdefaults__ = value.__kwdefaults__
            copies[value] = wrap(new)  # Before its helpers, which may call it back.
            for name in scope.keys() & names:
                scope[name] = copy(scope[name], names)
            for cell, original in zip(cells, old, strict=True):
                cell.cell_contents = copy(original.cell_contents, names)
        return copies.get(value, value)

    def copy_module(module: types.ModuleType, names: frozenset[str]) -> Any:
        if module.__name__.split(".")[0] in ("numpy", "numba"):
            return module
        if (module, names) not in copies:
            new = copies[module, names] = type(module)(f"copy of {module.__name__}")
            vars(new)["__getattr__"] = functools.partial(getattr, module)
            for name in sorted(vars(module).keys() & names):
                setattr(new, name, copy(getattr(module, name), names))
        return copies[module, names]

    return copy(function, frozenset())


def _names(code: types.CodeType) -> frozenset[str]:
    nested = (_names(x) for x in code.co_consts if isinstance(x, types.CodeType))
    return frozenset(code.co_names).union(*nested)
