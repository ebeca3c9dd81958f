"""Stand-ins for numbers and arrays that record what is done to them.

They follow NumPy and Python to the letter, types and shared memory included, or raise `TraceError`.
"""

import dis
import functools
import inspect
import numbers
import weakref
from collections.abc import Callable, Iterable
from enum import Enum, auto
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from . import branches, nodes, rules
from .nodes import BOOL, DOUBLE, INT, Node, TraceError, common_kind, kind_of


class Form(Enum):
    """What a symbol would be in a plain call. True + True is 2 in Python, and True in NumPy."""

    NUMPY = auto()
    PYTHON = auto()
    EITHER = auto()  # As max(x, 0.0) is.
    BOX = auto()  # An array without axes, as np.where gives: `x += 1` changes it under every name.
    SPENT = auto()  # What those other names then hold.


class Symbol(Node, NDArrayOperatorsMixin):
    """A number that will be known only when the kernel runs."""

    shape, ndim, size = (), 0, 1
    form = Form.NUMPY
    #: Symbols that may be the same box, as max(box, 0.0) may.
    twins: tuple["Symbol", ...] = ()

    def astype(self, kind: Any) -> "Symbol":
        """Convert to another type."""
        if self.form is Form.SPENT:
            raise TraceError("it updates an array in place, and reads it under another name")
        if (kind := np.dtype(kind)) == self.kind:
            return self
        if kind.kind not in "bi" and kind.char not in "fdBHI" and self.kind.kind == "f":
            raise TraceError(f"it converts a float to {kind}")
        return self != 0 if kind == BOOL else Symbol("astype", kind, (self,))

    def view(self, kind: Any) -> "Symbol":
        """Read the same bits as another type."""
        return Symbol("view", np.dtype(kind), (self,))

    def copy(self) -> Any:
        """Return the same number, which an update in place of this one leaves alone."""
        if self.form not in (Form.BOX, Form.SPENT):
            return self
        return formed(Symbol("astype", self.kind, (self.astype(self.kind),)), Form.BOX)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method == "__call__" and not options and (result := _quick(ufunc, inputs)) is not None:
            return result
        return _record(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function is np.where:
            return formed(_each(_where, args), Form.BOX, args)
        if function is np.asarray:  # With like=, which asks for an array that symbols may index.
            array = np.asarray(*args, **options)
            return as_array(array) if array.dtype == object else array.view(Table)
        if function in _FILLED:
            return _FILLED[function](*args, **options)
        if function in rules.FUNCTIONS:
            return formed(rules.FUNCTIONS[function](*args, **options), Form.NUMPY, args)
        name, known = function.__name__, rules.RIGHT_ON_OBJECTS
        if all(kind_of(x).kind == "f" for x in args if isinstance(x, Symbol | Symbols)):
            known |= rules.RIGHT_ON_FLOATS
        if name not in known or not function.__module__.startswith("numpy"):
            raise TraceError(f"it calls {name}, which has no compiled form")
        return as_array(function._implementation(*args, **options))

    def __getattr__(self, name: str) -> Callable[[], Any]:
        # On a plain array of objects, np.exp looks for a method called exp.
        if name in nodes.MATHS:
            return functools.partial(nodes.ufunc_named(name), self)
        raise AttributeError(f"a single number has no attribute {name!r}")

    def __bool__(self) -> bool:
        return branches.decide(self.astype(self.kind))

    def __float__(self) -> float:
        raise TraceError("it needs a random value as a plain Python number")


def _operate(ufunc: np.ufunc, *operands: Any) -> Any:
    """Record an operator, which unlike its ufunc keeps Python's numbers what they are."""
    result = _quick(ufunc, operands)
    if result is not None and getattr(operands[0], "form", None) is Form.NUMPY:
        return result
    forms = {
        x.form if isinstance(x, Symbol) else Form.PYTHON if type(x) in _PYTHON else Form.NUMPY
        for x in operands
    }
    python = forms <= {Form.PYTHON, Form.EITHER}
    if ufunc not in _LOGIC and all(_single(x) and kind_of(x) == BOOL for x in operands):
        if forms == {Form.PYTHON}:
            operands = tuple(lift(x, INT) for x in operands)
        elif python:
            raise TraceError("it computes with truth values that may be Python's or NumPy's")
    result = ufunc(*operands) if result is None else result
    if python:
        return formed(result, Form.EITHER if Form.EITHER in forms else Form.PYTHON, operands)
    return result


def _update(ufunc: np.ufunc, x: Symbol, other: Any) -> Any:
    result = _operate(ufunc, x, other)
    for twin in x.twins:
        twin.form = Form.SPENT
    if x.form is Form.BOX:
        result, x.form = formed(result.astype(x.kind), Form.BOX, (x, other)), Form.SPENT
    return result


numbers.Number.register(Symbol)  # For np.isscalar.
_PYTHON = (bool, int, float)
_COMPARE = {"lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal}
_COMPARE |= {"eq": np.equal, "ne": np.not_equal}
_BITS = {"and": np.bitwise_and, "or": np.bitwise_or, "xor": np.bitwise_xor}
_UNARY = {"neg": np.negative, "pos": np.positive, "abs": np.absolute, "invert": np.invert}
_BINARY: dict[str, Any] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "truediv": np.divide,
    "floordiv": np.floor_divide,
    "mod": np.remainder,
    "pow": np.power,
    "lshift": np.left_shift,
    "rshift": np.right_shift,
    **_BITS,
}
_LOGIC = {*_COMPARE.values(), *_BITS.values()}
for _name, _f in {**_COMPARE, **_UNARY, **_BINARY}.items():
    setattr(Symbol, f"__{_name}__", lambda *operands, f=_f: _operate(f, *operands))
    if _name in _BINARY:
        setattr(Symbol, f"__r{_name}__", lambda x, other, f=_f: _operate(f, other, x))
        setattr(Symbol, f"__i{_name}__", lambda x, other, f=_f: _update(f, x, other))

_QUICK: dict[Any, str] = {
    f: f.__name__ for f in (np.add, np.subtract, np.multiply, np.divide, np.less, np.not_equal)
}
_EXACT = {*nodes.COMPARISONS, *nodes.ARITHMETIC, *nodes.BITWISE}


class Symbols(np.ndarray):
    """An array of symbols and numbers of one type, so that ``weights @ z`` can be recorded."""

    __array_ufunc__ = Symbol.__array_ufunc__
    __array_function__ = Symbol.__array_function__  # type: ignore[assignment]

    def astype(self, kind: Any, *args: Any, **options: Any) -> Any:  # type: ignore[override]
        """Convert each number to another type."""
        return _each(lambda x: _stored(x, meant_by(kind)), (self,))

    def round(self, decimals: int = 0) -> Any:  # type: ignore[override]
        """Round each number."""
        return np.round(self, decimals)

    def _in_floats(self, method: Any, *args: Any, **options: Any) -> Any:
        return method(self if kind_of(self).kind == "f" else self.astype(float), *args, **options)

    mean: Any = functools.partialmethod(_in_floats, np.ndarray.mean)
    var: Any = functools.partialmethod(_in_floats, np.ndarray.var)
    std: Any = functools.partialmethod(_in_floats, np.ndarray.std)

    def __setitem__(self, key: Any, value: Any) -> None:
        kind = kind_of(self)
        super().__setitem__(_plain(key), _each(lambda x: _stored(x, kind), (value,)))

    def __getitem__(self, key: Any) -> Any:
        keys = key if isinstance(key, tuple) else (key := _plain(key),)
        if not any([isinstance(k, Symbol | Symbols) for k in keys]):
            return super().__getitem__(key)
        if len(keys) == self.ndim and (table := _plain(self)) is not self:
            return table.view(Table)[key]
        if isinstance(key, Symbols):
            return _each(self.__getitem__, (key,))
        if isinstance(key, tuple):
            raise TraceError("it indexes a random array with several computed integers")
        index, first = _index(key, len(self)), self[0]
        if all(
            isinstance(x, Symbol) and x.op == "scenario" and x.value == first.value + i
            for i, x in enumerate(self)
        ):
            return Symbol("scenario_at", first.kind, (index + first.value,))
        for i in range(1, len(self)):
            first = _each(_where, (index == i, self[i], first))
        return first if self.ndim == 1 else _locked(first, self)


class Table(np.ndarray):
    """An array parameter that a symbol may index."""

    def __array_wrap__(self, array: Any, context: Any = None, scalar: bool = False) -> Any:
        return array[()] if scalar else array.view(Table)

    def __getitem__(self, key: Any) -> Any:
        keys = key if isinstance(key, tuple) else (key,)
        if any(isinstance(k, Symbols) for k in keys):
            if not all(isinstance(k, Symbols) or _single(k) for k in keys):
                raise TraceError("it indexes an array with both computed integers and a slice")
            return _each(lambda *one: self[one], keys)
        if not any(isinstance(k, Symbol) for k in keys):
            return super().__getitem__(key)
        keys += (slice(None),) * (self.ndim - len(keys))
        for axis, k in enumerate(keys):
            if isinstance(k, slice):
                rows = ((*keys[:axis], i, *keys[axis + 1 :]) for i in range(self.shape[axis])[k])
                return _locked(vector(self[row] for row in rows), self)
        index: Any = None
        for k, length in zip(keys, self.shape, strict=True):
            part = _index(k, length) if isinstance(k, Symbol) else range(length)[k]
            index = part if index is None else index * length + part
        return Symbol("table_at", DOUBLE, (index,), _as_it_is_now(self)).astype(self.dtype)


_snapshots: weakref.WeakValueDictionary[Any, Any] = weakref.WeakValueDictionary()


def _as_it_is_now(table: Table) -> Any:
    if not table.flags.writeable:
        return table
    content = table.tobytes()
    return _snapshots.setdefault((table.dtype, content), np.frombuffer(content, table.dtype))


def _locked(row: Any, array: Any) -> Any:
    """Forbid updates: in NumPy a row shares the memory of its array, and here it cannot."""
    row.flags.writeable = array.flags.writeable = False
    return row


def _filled(x: Any, fill_value: Any, dtype: Any = None, shape: Any = None) -> Any:
    kind = meant_by(dtype or kind_of(x))
    if not (shape := x.shape if shape is None else shape):
        return formed(lift(fill_value, kind), Form.BOX, (fill_value,))
    return _each(lambda fill, _: _stored(fill, kind), (fill_value, np.empty(shape)))


_FILLED: dict[Any, Callable[..., Any]] = {
    np.full_like: _filled,
    np.zeros_like: lambda x, *rest, **options: _filled(x, 0, *rest, **options),
    np.ones_like: lambda x, *rest, **options: _filled(x, 1, *rest, **options),
}
_FILLED[np.empty_like] = _FILLED[np.zeros_like]


def meant_by(dtype: Any) -> np.dtype[Any]:
    """Return the type for a `dtype` argument; in a trace, ``z.dtype`` is that of objects."""
    return DOUBLE if np.dtype(dtype).kind == "O" else np.dtype(dtype)


def vector(items: Iterable[Any]) -> Any:
    """Gather symbols into an array."""
    return as_array(np.array(list(items), dtype=object))


def as_array(x: Any) -> Any:
    """Bring the items of an array of objects to one type, as NumPy does with numbers."""
    if not isinstance(x := _wrap(x), Symbols) or not x.size:
        return x
    kind, items = np.result_type(*{kind_of(item) for item in x.flat}), np.asarray(x)
    for i, item in enumerate(x.flat):
        numpy = isinstance(item, np.generic) or getattr(item, "form", None) is Form.NUMPY
        if not numpy or kind_of(item) != kind:
            items.flat[i] = _stored(item, kind)
    return x


def with_room_for_symbols(x: Any) -> Any:
    """Return a plain array as one that symbols can be written to."""
    result = _objects(x).view(Symbols)
    result.flags.writeable = x.flags.writeable
    return result


def formed(x: Any, form: Form, inputs: Iterable[Any] = ()) -> Any:
    """Give a new symbol its form. One that is among the `inputs` keeps its own, and is copied."""
    if isinstance(x, Symbol) and x.form is not form:
        if any([x is other for other in inputs]):
            x = Symbol("astype", x.kind, (x.astype(x.kind),))
        x.form = form
    return x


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


def _quick(ufunc: np.ufunc, operands: Any) -> Symbol | None:
    """Take a shortcut for the commonest case, as a long loop records many thousands of them."""
    if (name := _QUICK.get(ufunc)) is None:
        return None
    args = []
    for x in operands:
        if type(x) is Symbol and x.kind is DOUBLE and x.form is not Form.SPENT:
            args.append(x)
        elif isinstance(x, (float, int)):
            args.append(Symbol("constant", DOUBLE, (), float(x)))
        else:
            return None
    return Symbol(name, BOOL if name in nodes.COMPARISONS else DOUBLE, tuple(args))


def _index(key: Symbol, length: int) -> Symbol:
    if key.kind.kind not in "iu":
        raise TraceError("it indexes an array with something that is not an integer")
    known: dict[int, Symbol] = vars(key).setdefault("indices", {})  # Check a row's index once.
    key = key.astype(INT)
    if length not in known:
        key = _where(key < 0, key + length, key)
        valid = (key >= 0) & (key < length)
        known[length] = Symbol("index", INT, (_where(valid, key, 0), valid))
    return known[length]


def _where(condition: Any, a: Any, b: Any) -> Any:
    kind = _common_kind((a, b))
    if not isinstance(condition, Symbol):
        return _stored(a if condition else b, kind)
    return Symbol("where", kind, (condition.astype(BOOL), lift(a, kind), lift(b, kind)))


def _common_kind(operands: Any) -> np.dtype[Any]:
    """Python's integers take on the width of a NumPy one, which a symbol cannot do."""
    if any([getattr(x, "form", None) in (Form.PYTHON, Form.EITHER) for x in operands]) and any(
        kind.kind in "iu" and kind != INT for kind in map(kind_of, operands)
    ):
        raise TraceError("it mixes Python's numbers with NumPy's narrow integers")
    return common_kind(operands)


def _apply(ufunc: np.ufunc, *operands: Any) -> Any:
    """Record one ufunc on single numbers."""
    if not any([isinstance(x, Symbol) for x in operands]):
        return ufunc(*operands)
    name, given = ufunc.__name__, operands
    if name != "clip" and nodes.ufunc_named(name) is not ufunc:
        raise TraceError(f"it calls {name}, which is not a NumPy or SciPy function")
    floating = name == "divide" or name in nodes.MATHS
    if not (floating or name in _EXACT or name in rules.UFUNCS):
        raise TraceError(f"it calls {name}, which has no compiled form")
    wanted = None
    if not nodes.smooth(operands) and _common_kind(operands).kind != "f":
        # Ask NumPy what it makes of these integers.
        wanted = ufunc(*[x.kind.type(1) if isinstance(x, Symbol) else x for x in operands]).dtype
        if wanted == np.float16:
            raise TraceError(f"NumPy computes its {name} of a truth value or a byte in float16")
        if wanted != BOOL:
            operands = tuple([x.astype(wanted) if isinstance(x, Symbol) else x for x in operands])
        elif any(type(x) is int and lift(x, common_kind(operands)).value != x for x in operands):
            raise TraceError("it compares an integer with a number that its type cannot hold")
    result = rules.UFUNCS[name](*operands) if name in rules.UFUNCS else NotImplemented
    if result is NotImplemented:
        kind = common_kind(operands, floating)
        if kind == BOOL:
            name = {"add": "bitwise_or", "multiply": "bitwise_and"}.get(name, name)
        result_kind = BOOL if name in nodes.COMPARISONS else kind
        result = Symbol(name, result_kind, tuple([lift(x, kind) for x in operands]))
    return formed(result if wanted is None else lift(result, wanted), Form.NUMPY, given)


def _record(ufunc: np.ufunc, method: str, inputs: Any, options: dict[str, Any]) -> Any:
    """Record a ufunc, its reduction or its accumulation, on numbers or arrays."""
    one, logical = functools.partial(_apply, ufunc), ufunc.__name__.startswith("logical")
    for name, default in (("where", True), ("initial", None), ("dtype", None)):
        x = options.get(name, default)
        if x is not default and not (name == "dtype" and x == (BOOL if logical else object)):
            raise TraceError(f"it passes {name}= to np.{ufunc.__name__}")
    if ufunc is np.matmul:
        result = _wrap(np.matmul(*map(_objects, inputs)))
    elif method == "__call__":
        truths = ufunc is np.add and all(_single(x) and kind_of(x) == BOOL for x in inputs)
        if truths and not _written_as_an_operator():
            raise TraceError("it adds truth values inside NumPy, which may count them or not")
        result = _each(one, inputs)
    elif method == "outer":
        result = _wrap(np.frompyfunc(one, 2, 1).outer(*map(_objects, inputs)))
    elif method in ("reduce", "accumulate"):
        # In the type of the result: a sum of truth values is a count.
        kind = ufunc.reduce(np.ones(1, kind_of(inputs[0]))).dtype
        terms = _objects(_each(lambda x: _stored(x, kind), inputs))
        kept = {name: options[name] for name in ("axis", "keepdims") if name in options}
        sums = ufunc is np.add and method == "reduce" and not kept.get("keepdims")
        if sums and terms.ndim == 1 and terms.size and kind.kind == "f" and not nodes.smooth(terms):
            result = rules.pairwise_sum(list(terms))
        else:
            result = _wrap(getattr(np.frompyfunc(one, 2, 1, identity=None), method)(terms, **kept))
    else:
        raise TraceError(f"it calls np.{ufunc.__name__}.{method}")
    if (target := options.get("out", (None,))[0]) is None:
        return result
    if not isinstance(target, np.ndarray) or target.dtype != object:
        raise TraceError("it writes a random value to an array of plain numbers")
    target[...] = result
    return target


def _written_as_an_operator() -> bool:
    """Tell whether the user's code is at a `+`, rather than inside a call such as np.sum.

    Of two truth values, a + b is "a or b". But np.sum([a, b]) counts them, and on a list of
    symbols it reaches us as the very same call of np.add. Only the caller's bytecode tells the
    two apart.
    """
    frame: Any = inspect.currentframe()
    while frame.f_globals is globals():  # Climb out of this module, to the code that called it.
        frame = frame.f_back
    instruction = frame.f_code.co_code[frame.f_lasti]
    return bool(dis.opname[instruction] == "BINARY_OP")


def _single(x: Any) -> bool:
    return isinstance(x, (Symbol, int, float, np.generic))


def _stored(x: Any, kind: np.dtype[Any]) -> Any:
    """Return a number as an array of the given type would hold it."""
    if isinstance(x, Symbol):
        return formed(x.astype(kind), Form.NUMPY, (x,))
    return np.asarray(x).astype(kind)[()]


def _plain(x: Any) -> Any:
    """Return an array that holds no symbol after all as a plain one."""
    if isinstance(x, Symbols) and not any(isinstance(item, Symbol) for item in x.flat):
        return np.array(x.tolist())
    return x


def _each(function: Callable[..., Any], operands: Any) -> Any:
    if all([_single(x) for x in operands]):
        return function(*operands)
    return _wrap(np.frompyfunc(function, len(operands), 1)(*map(_objects, operands)))


def _objects(x: Any) -> Any:
    if isinstance(x, list | tuple):
        x = as_array(np.array(x))
    if isinstance(x, np.ndarray | np.generic) and x.dtype != object:  # Keeps NumPy's types.
        return np.fromiter(np.asarray(x).flat, object, x.size).reshape(x.shape)
    return np.array(x, dtype=object)


def _wrap(x: Any) -> Any:
    if isinstance(x, np.ndarray) and x.dtype == object:
        return x.view(Symbols) if x.ndim else x.item()
    return x
