"""Copy a user's function together with its helpers, so that the originals stay as they are."""

import types
from collections.abc import Callable
from typing import Any


def _unchanged(value: Any) -> Any:
    return value


def copy_with_helpers(
    function: Callable[..., Any],
    wrap: Callable[[Any], Any] = _unchanged,
    replace: Callable[[Any], Any] = _unchanged,
    builtins: dict[str, Any] | None = None,
) -> Any:
    """Copy a Python function and the Python functions that it calls.

    `wrap` is applied to each copy, and `replace` to everything else that they refer to, which
    includes the given `builtins`.
    """
    copies: dict[Any, Any] = {}

    def copy(value: Any) -> Any:
        if not isinstance(value, types.FunctionType):
            return replace(value)
        if value not in copies and not (value.__module__ or "").startswith(("numpy", "scipy")):
            scope, old = (builtins or {}) | value.__globals__, value.__closure__ or ()
            cells = tuple(types.CellType() for _ in old)
            new = types.FunctionType(value.__code__, scope, None, value.__defaults__, cells)
            new.__kwdefaults__ = value.__kwdefaults__
            copies[value] = wrap(new)  # Before its helpers, which may call it back.
            for name in scope.keys() & _names(value.__code__):
                scope[name] = copy(scope[name])
            for cell, original in zip(cells, old, strict=True):
                cell.cell_contents = copy(original.cell_contents)
        return copies.get(value, value)

    return copy(function)


def _names(code: types.CodeType) -> set[str]:
    nested = (_names(x) for x in code.co_consts if isinstance(x, types.CodeType))
    return set(code.co_names).union(*nested)
