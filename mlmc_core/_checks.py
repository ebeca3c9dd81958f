"""Argument checks. Each returns the clean value, or raises one line that names the argument."""

import math
import secrets
from collections.abc import Callable, Collection
from numbers import Integral, Real
from typing import TypeVar

import numpy as np

T = TypeVar("T")
Seed = int | np.random.Generator | np.random.SeedSequence | None


def number(name: str, value: object, above: float = -math.inf, below: float = math.inf) -> float:
    """Require a finite number strictly between two bounds."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {describe(value)}")
    result = float(value)
    if not math.isfinite(result):
        raise ValueError(f"{name} must be finite, not {result}")
    if not above < result < below:
        where = f"above {above:g}" if below == math.inf else f"in ({above:g}, {below:g})"
        raise ValueError(f"{name} must be {where}, not {result:g}")
    return result


def at_least(name: str, value: object, least: float) -> float:
    """Require a finite number that may equal its lower bound."""
    if (result := number(name, value)) < least:
        raise ValueError(f"{name} must be at least {least:g}, not {result:g}")
    return result


def integer(name: str, value: object, least: int, most: float = math.inf) -> int:
    """Require a whole number from `least` to `most`. A float such as 1e5 counts as whole."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {describe(value)}")
    result = int(value)
    if not least <= result <= most:
        where = f"at least {least}" if most == math.inf else f"from {least} to {most}"
        raise ValueError(f"{name} must be {where}, not {result}")
    return result


def flag(name: str, value: object) -> bool:
    """Require True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {describe(value)}")
    return bool(value)


def choice(name: str, value: object, options: Collection[str]) -> str:
    """Require one of a few strings."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(options)}; not {describe(value)}")
    return value


def instance(name: str, value: object, kind: type[T], example: str) -> T:
    """Require an instance of a class."""
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be {example}, not {describe(value)}")
    return value


def fields(frozen: object, check: Callable[..., object], **bounds: tuple[float, ...]) -> None:
    """Replace fields of a frozen dataclass by their checked values."""
    for name, limits in bounds.items():
        object.__setattr__(frozen, name, check(name, getattr(frozen, name), *limits))


def seed(value: object) -> int:
    """Return the whole number that repeats a run: fresh, given, or drawn from NumPy's objects."""
    if isinstance(value, np.random.Generator | np.random.SeedSequence | np.random.BitGenerator):
        return int(np.random.default_rng(value).integers(2**53))
    return secrets.randbits(32) if value is None else integer("seed", value, 0)


def describe(value: object) -> str:
    """Show a value in a few characters, on one line."""
    text = " ".join(repr(value).split())
    return text if len(text) <= 60 else f"a {type(value).__name__}"
