"""What the checks are made of."""

import inspect
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

Answer = Callable[..., Any]
Notebook = dict[str, Any]
#: Raises at the first fault. It may return why the lesson cannot run on an answer that is right.
Mark = Callable[[Answer, Notebook], str | None]


class NotYet(Exception):
    """Its two arguments say what is wrong with an answer, and what to try."""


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


#: Arguments to try, each with what the answer should be.
Cases = Iterator[tuple[tuple[Any, ...], Any]]
#: By the name of the student's function, which is that of its check less the underscore.
EXERCISES: dict[str, Mark] = {}
#: The checks of the steps of the method. The lesson runs on these answers.
STEPS: set[Mark] = set()


def exercise(mark: Mark) -> None:
    """Register a check."""
    EXERCISES[mark.__name__[1:]] = mark


def step(mark: Mark) -> None:
    """Register the check of a step of the method."""
    exercise(mark)
    STEPS.add(mark)


def by_cases(hint: str, rtol: float = 1e-4) -> Callable[[Callable[[], Cases]], None]:
    """Register a check that compares the answer with known values."""

    def register(cases: Callable[[], Cases]) -> None:
        name = cases.__name__[1:]

        def mark(answer: Answer, _notebook: Notebook) -> None:
            for arguments, expected in cases():
                call = f"{name}{text(arguments)}"
                expect(call, attempted(answer(*arguments)), expected, hint, rtol, atol=1e-12)

        EXERCISES[name] = mark

    return register


def require(holds: Any, finding: str, hint: str) -> None:
    """Raise unless something holds throughout."""
    if not np.all(holds):
        raise NotYet(finding, hint)


def close(got: Any, expected: Any, rtol: float = 1e-9, atol: float = 1e-12) -> bool:
    """Tell whether a value is numbers of the expected shape and size."""
    got = _floats(got)
    return got.shape == np.shape(expected) and np.allclose(got, expected, rtol, atol)


def expect(what: str, got: Any, expected: Any, hint: str, rtol: float = 0, atol: float = 0) -> None:
    """Raise unless a value is close to the expected one."""
    if not close(got, expected, rtol, atol):
        raise NotYet(f"{what} is {text(got)}, not {text(expected)}.", hint)


def attempted(value: Any) -> Any:
    """Return what an answer returned, unless that is nothing."""
    if value is None or value is ...:
        raise NotImplementedError
    return value


def parts(value: Any, names: str) -> Any:
    """Return a tuple with one part for each of the comma-separated names."""
    fits = isinstance(attempted(value), tuple | list) and len(value) == len(names.split(","))
    require(fits, f"It returned {text(value)}.", f"end with `return {names}`.")
    return value


def numbers(value: Any, shape: tuple[int, ...], wanted: str) -> Any:
    """Return a value as finite floats of a given shape."""
    array = _floats(attempted(value))
    fits = array.shape == shape and np.isfinite(array).all()
    require(fits, f"It returned {text(value)}.", f"it should give {wanted}.")
    return array


def _floats(value: Any) -> Any:
    """Return a value as an array of floats, or NaN if it is not numbers."""
    try:
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        return np.array(np.nan)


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
