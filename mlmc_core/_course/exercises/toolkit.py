"""What the checks are made of."""

import inspect
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

Answer = Callable[..., Any]
Notebook = dict[str, Any]
#: Raises at the first fault. It may return why the lesson cannot run on an answer that is right.
Mark = Callable[[Answer, Notebook], str | None]


class Unattempted(Exception):
    """The answer still returns nothing."""


class NotYet(Exception):
    """What is wrong with an answer, and what to try."""

    def __init__(self, finding: str, hint: str):
        self.finding, self.hint = finding, hint


class Exercise(NamedTuple):
    """A check, and whether the lesson runs on the answer."""

    mark: Mark
    is_step: bool


class Case(NamedTuple):
    """Arguments to try, and what the answer should be."""

    arguments: tuple[Any, ...]
    expected: Any
    rtol: float = 1e-4


class StandIn:
    """Takes the place of a lesson's function, and reports a wrong call under the lesson's name."""

    def __init__(self, name: str, function: Callable[..., Any]):
        self.name, self.function, self.calls = name, function, 0

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        """Call the function, and count the call."""
        self.calls += 1
        try:
            return self.function(*arguments, **named)
        except (TypeError, ValueError, LookupError, AttributeError):
            given = [*map(text, arguments), *(f"{k}={text(v)}" for k, v in named.items())]
            usage = f"{self.name}({', '.join(inspect.signature(self.function).parameters)})"
            finding = f"It called {self.name}({', '.join(given)})."
            raise NotYet(finding, f"the call is {usage}.") from None


Cases = Iterator[Case]
#: By the name of the student's function, which is that of its check less the underscore.
EXERCISES: dict[str, Exercise] = {}


def exercise(mark: Mark) -> None:
    """Register a check."""
    EXERCISES[mark.__name__[1:]] = Exercise(mark, is_step=False)


def step(mark: Mark) -> None:
    """Register the check of a step of the method."""
    EXERCISES[mark.__name__[1:]] = Exercise(mark, is_step=True)


def by_cases(hint: str) -> Callable[[Callable[[], Cases]], None]:
    """Register a check that compares the answer with known values."""

    def register(cases: Callable[[], Cases]) -> None:
        name = cases.__name__[1:]

        def mark(answer: Answer, _notebook: Notebook) -> None:
            for arguments, expected, rtol in cases():
                call = f"{name}({', '.join(map(text, arguments))})"
                expect(call, attempted(answer(*arguments)), expected, hint, rtol, atol=1e-12)

        EXERCISES[name] = Exercise(mark, is_step=False)

    return register


def require(holds: Any, finding: str, hint: str) -> None:
    """Raise unless something holds throughout."""
    if not np.all(holds):
        raise NotYet(finding, hint)


def close(got: Any, expected: Any, rtol: float = 1e-9, atol: float = 1e-12) -> bool:
    """Tell whether a value is numbers of the expected shape and size."""
    try:
        got = np.asarray(got, dtype=float)
    except (TypeError, ValueError):
        return False
    return got.shape == np.shape(expected) and np.allclose(got, expected, rtol, atol)


def expect(what: str, got: Any, expected: Any, hint: str, rtol: float = 0, atol: float = 0) -> None:
    """Raise unless a value is close to the expected one."""
    if not close(got, expected, rtol, atol):
        raise NotYet(f"{what} is {text(got)}, not {text(expected)}.", hint)


def attempted(value: Any) -> Any:
    """Return what an answer returned, unless that is nothing."""
    if value is None or value is ...:
        raise Unattempted
    return value


def parts(value: Any, names: str) -> Any:
    """Return a tuple with one part for each of the comma-separated names."""
    fits = isinstance(attempted(value), tuple | list) and len(value) == len(names.split(","))
    require(fits, f"It returned {text(value)}.", f"end with `return {names}`.")
    return value


def numbers(value: Any, shape: tuple[int, ...], wanted: str) -> Any:
    """Return a value as finite floats of a given shape."""
    try:
        array = np.asarray(attempted(value), dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    fits = array.shape == shape and np.isfinite(array).all()
    require(fits, f"It returned {text(value)}.", f"it should give {wanted}.")
    return array


def text(value: Any) -> str:
    """Show a value briefly."""
    if callable(value):
        return str(getattr(value, "__name__", value))
    if isinstance(value, tuple | list) and len(value) <= 6:
        return f"({', '.join(map(text, value))})"
    if (array := np.asarray(value)).dtype.kind not in "biuf":
        return f"a {type(value).__name__}"
    if array.size > 6:
        return f"an array of shape {array.shape}"
    return np.array2string(array.astype(float), separator=", ", formatter={"all": "{:.5g}".format})
