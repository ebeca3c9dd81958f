"""Stand-ins for numbers and arrays that record what is done to them."""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from . import branches, nodes, rules
from .nodes import BOOL, DOUBLE, INT, Node, TraceError, common_kind


class Symbol(Node, NDArrayOperatorsMixin):
    """A number that will be known only when the kernel runs."""

    shape, ndim, size = (), 0, 1

    def astype(self, kind: Any) -> "Symbol":
        """Convert to another type."""
        if np.dtype(kind) == self.kind:
            return self
        return self != 0 if np.dtype(kind) == BOOL else Symbol("astype", np.dtype(kind), (self,))

    def view(self, kind: Any) -> "Symbol":
        """Read the same bits as another type."""
        return Symbol("view", np.dtype(kind), (self,))

    def copy(self) -> "Symbol":
        """Return the symbol itself, as it never changes."""
        return self

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        # A shortcut for the commonest case, as a long loop records many thousands of them.
        if (name := _QUICK.get(ufunc)) and method == "__call__" and not options:
            args = tuple([_double(x) for x in inputs])
            if all([x is not NotImplemented for x in args]):
                return Symbol(name, BOOL if name in nodes.COMPARISONS else DOUBLE, args)
        return _record(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function is np.where:
            return _each(_where, args)
        if function is np.asarray:  # With like=, which asks for an array that symbols may index.
            array = np.asarray(*args, **options)
            return array.view(Symbols if array.dtype == object else Table)
        if function in rules.FUNCTIONS:
            return rules.FUNCTIONS[function](*args, **options)
        return _wrap(function._implementation(*args, **options))

    def __getattr__(self, name: str) -> Callable[[], Any]:
        # On a plain array of objects, np.exp looks for a method called exp.
        if name in nodes.MATHS:
            return functools.partial(nodes.ufunc_named(name), self)
        raise AttributeError(f"a single number has no attribute {name!r}")

    def __bool__(self) -> bool:
        return branches.decide(self)

    def __float__(self) -> float:
        raise TraceError("it needs a random value as a plain Python number")


_QUICK: dict[Any, str] = {
    f: f.__name__ for f in (np.add, np.subtract, np.multiply, np.divide, np.less, np.not_equal)
}
_EXACT = nodes.COMPARISONS | nodes.ARITHMETIC | nodes.BITWISE


class Symbols(np.ndarray):
    """An array of symbols, so that vector code such as ``weights @ z`` can be recorded."""

    __array_ufunc__ = Symbol.__array_ufunc__
    __array_function__ = Symbol.__array_function__  # type: ignore[assignment]

    def astype(self, kind: Any, *args: Any, **options: Any) -> Any:  # type: ignore[override]
        """Convert each number to another type."""
        if np.dtype(kind).kind == "O":
            return self.copy()
        return _each(lambda x: lift(x, np.dtype(kind)), (self,))

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, Symbols):
            return _each(self.__getitem__, (key,))
        if not isinstance(key, Symbol):
            return super().__getitem__(key)
        index, first = _index(key, len(self)), self[0]
        if all(
            isinstance(x, Symbol) and x.op == "scenario" and x.value == first.value + i
            for i, x in enumerate(self)
        ):
            return Symbol("scenario_at", first.kind, (index + first.value,))
        for i in range(1, len(self)):
            first = np.where(index == i, self[i], first)
        return first


class Table(np.ndarray):
    """An array parameter that a symbol may index."""

    def __getitem__(self, key: Any) -> Any:
        keys = key if isinstance(key, tuple) else (key,)
        if any(isinstance(k, Symbols) for k in keys):
            return _each(lambda *one: self[one], keys)
        if not any(isinstance(k, Symbol) for k in keys):
            return super().__getitem__(key)
        if len(keys) < self.ndim:
            return vector(self[(*keys, i)] for i in range(self.shape[len(keys)]))
        index: Any = None
        for k, length in zip(keys, self.shape, strict=True):
            part = _index(k, length) if isinstance(k, Symbol) else range(length)[k]
            index = part if index is None else index * length + part
        entry = Symbol("table_at", DOUBLE, (index,), self)
        return entry.astype({"f": DOUBLE, "b": BOOL}.get(self.dtype.kind, INT))


def vector(items: Iterable[Any]) -> Symbols:
    """Gather symbols into an array."""
    return np.array(list(items), dtype=object).view(Symbols)


def lift(x: Any, kind: np.dtype[Any]) -> Symbol:
    """Return a symbol or a constant as a symbol of the given type."""
    if isinstance(x, Symbol):
        return x.astype(kind)
    return Symbol("constant", kind, value=np.asarray(x).astype(kind).item())


def flag_bad_indices(x: Symbol) -> Symbol:
    """Make `x` NaN wherever an index that it depends on is out of range."""
    checks = [node.args[1] for node in nodes.in_order((x,)) if node.op == "index"]
    if not checks:
        return x
    valid = functools.reduce(lambda a, b: Symbol("bitwise_and", BOOL, (a, b)), checks)
    # Added, so that x comes first and keeps the order of its steps.
    return Symbol("add", x.kind, (x, _where(valid, lift(0, x.kind), np.nan)))


def _double(x: Any) -> Any:
    if type(x) is Symbol:
        return x if x.kind is DOUBLE else NotImplemented
    return (
        Symbol("constant", DOUBLE, (), float(x)) if isinstance(x, (float, int)) else NotImplemented
    )


def _index(key: Symbol, length: int) -> Symbol:
    if key.kind.kind not in "iu":
        raise TraceError("it indexes an array with something that is not an integer")
    known: dict[int, Symbol] = vars(key).setdefault("indices", {})  # Check a row's index once.
    if length not in known:
        key = key.astype(INT)
        key = _where(key < 0, key + length, key)
        valid = (key >= 0) & (key < length)
        known[length] = Symbol("index", INT, (_where(valid, key, 0), valid))
    return known[length]


def _where(condition: Any, a: Any, b: Any) -> Any:
    if not isinstance(condition, Symbol):
        return a if condition else b
    kind = common_kind((a, b))
    return Symbol("where", kind, (condition.astype(BOOL), lift(a, kind), lift(b, kind)))


def _apply(ufunc: np.ufunc, *operands: Any) -> Any:
    """Record one ufunc on single numbers."""
    if not any(isinstance(x, Symbol) for x in operands):
        return ufunc(*operands)
    name = ufunc.__name__
    if name != "clip" and nodes.ufunc_named(name) is not ufunc:
        raise TraceError(f"it calls {name}, which is not a NumPy or SciPy function")
    if name in rules.UFUNCS and (result := rules.UFUNCS[name](*operands)) is not NotImplemented:
        return result
    if name == "floor_divide":
        return np.floor(operands[0] / operands[1]).astype(common_kind(operands))
    floating = name == "divide" or name in nodes.MATHS
    if not (floating or name in _EXACT):
        raise TraceError(f"it calls {name}, which has no compiled form")
    kind = common_kind(operands, floating)
    if kind == BOOL:
        name = {"add": "bitwise_or", "multiply": "bitwise_and"}.get(name, name)
    result_kind = BOOL if name in nodes.COMPARISONS else kind
    return Symbol(name, result_kind, tuple(lift(x, kind) for x in operands))


def _record(ufunc: np.ufunc, method: str, inputs: Any, options: dict[str, Any]) -> Any:
    """Record a ufunc, its reduction or its accumulation, on numbers or arrays."""
    one = functools.partial(_apply, ufunc)
    for name, default in (("where", True), ("initial", None), ("dtype", None)):
        if options.get(name, default) is not default:
            raise TraceError(f"it passes {name}= to np.{ufunc.__name__}")
    if ufunc is np.matmul:
        result = _wrap(np.matmul(*map(_objects, inputs)))
    elif method == "__call__":
        result = _each(one, inputs)
    else:
        kept = {name: options[name] for name in ("axis", "keepdims") if name in options}
        fold = getattr(np.frompyfunc(one, 2, 1, identity=None), method)
        if ufunc in (np.add, np.multiply):  # A sum of booleans is a count.
            inputs = [_each(_counted, (x,)) for x in inputs]
        result = _wrap(fold(*map(_objects, inputs), **kept))
    target = options.get("out", (None,))[0]
    if isinstance(target, Symbols):
        target[...] = _objects(result)
        return target
    if isinstance(target, np.ndarray):
        # After `total += x` only the result is used. Any other use of the array must not pass.
        target[...] = np.nan
    return result


def _counted(x: Any) -> Any:
    return x + 0 if common_kind((x,)) == BOOL else x


def _each(function: Callable[..., Any], operands: Any) -> Any:
    if all([isinstance(x, (Symbol, int, float, np.generic)) for x in operands]):
        return function(*operands)
    return _wrap(np.frompyfunc(function, len(operands), 1)(*map(_objects, operands)))


def _objects(x: Any) -> Any:
    return np.array(x, dtype=object)


def _wrap(x: Any) -> Any:
    if isinstance(x, np.ndarray) and x.dtype == object:
        return x.view(Symbols) if x.ndim else x.item()
    return x
