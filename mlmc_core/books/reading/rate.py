"""The risk-free rate, which is easily given a hundred times too large."""

from typing import Any

from ... import _checks as checks
from .cells import readings
from .remarks import Remarks

#: The rates of the main currencies have stayed within these for decades.
LOWEST, HIGHEST = -0.02, 0.15


def read_rate(given: Any, remarks: Remarks) -> float:
    """Return the rate in 0.03 or "3%", and doubt a plain number that looks like a percentage."""
    percent = readings(given)[0] if isinstance(given, str) and given.endswith("%") else None
    rate = checks.number("rate", given if percent is None else percent)
    if abs(rate) >= 1:
        guess = f" (meant as {rate:g}%?)" * (percent is None)
        raise ValueError(f"rate must be in (-1, 1), not {rate:g}{guess}")
    if percent is None and not LOWEST <= rate <= HIGHEST:
        problem = (
            f"the rate {rate:g} is read as {100 * rate:g}% a year, but looks like a percentage"
        )
        remarks.warnings.append(
            f"{problem}; write '{rate:g}%', or '{100 * rate:g}%' if it is meant"
        )
    return rate
