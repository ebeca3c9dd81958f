"""Catch a simulator whose samples are not independent draws from the generator that it is given."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import ModelError
from .base import Floats

CALLS, DRAWS = 32, 32
#: The variance between calls over that within them, an F ratio, is about 1 for independent draws.
#: It reaches this by chance most easily if eight rare events all fall in one call: odds of 32**-7.
SHARED = 10
#: Differences of random sign add up to this many times their length with odds below exp(-49 / 2).
ONE_SIDED = 7
#: The calls for four samples each, which are compared with one long call.
SHORT_CALLS = 32


def check_randomness(name: str, draw: Callable[[np.random.Generator, int], Floats]) -> None:
    """Try a function that returns [draw, column], where the draws of a column should be alike."""
    x = np.array([draw(np.random.default_rng(seed), DRAWS).copy() for seed in range(CALLS)])
    check_repeats(name, x[0], draw(np.random.default_rng(0), DRAWS))
    if not np.isfinite(x).all():
        return  # The run names the scenario.
    # Without any noise, equal scenarios can still differ by the rounding of a matrix product.
    if (x == x[0]).all() and not np.allclose(x, x[0, 0], rtol=0, atol=1e-6 * np.abs(x).max()):
        raise ModelError(
            f"{name} gave the same draws for different generators; take all randomness from rng, "
            "and not from a generator with a fixed seed"
        )
    with np.errstate(all="ignore"):
        x = x - x[0, 0]
        between, within = DRAWS * x.mean(axis=1).var(axis=0), x.var(axis=1).mean(axis=0)
    if (between > SHARED * within).any():
        size = "len(y)" if name == "inner" else "n"
        raise ModelError(
            f"the draws of one call of {name} are not independent, as if they shared a random "
            f"number; give every draw from rng a size, such as {size}"
        )


def check_repeats(name: str, first: Floats, second: Floats) -> None:
    """Require two calls with generators in the same state to agree, but for rounding."""
    if np.array_equal(first, second):
        return
    scale = np.abs(first[np.isfinite(first)]).max(initial=0)
    if not np.allclose(first, second, rtol=0, atol=1e-12 * scale, equal_nan=True):
        raise ModelError(
            f"{name} gave two results for the same state of rng. Take all randomness from rng, and "
            "seed any other generator from it. If the code is not thread-safe, give workers=1"
        )


def check_company(
    sample: Callable[[Any, np.random.Generator], Floats],
    chosen: Any,
    scenarios: int,
    length: int,
    rng: np.random.Generator,
) -> None:
    """Require the `chosen` scenarios to have the same mean among others as they have alone.

    `sample(rows, rng)` makes one call of `inner`. Both calls get the same random numbers, so for
    most code that is right they agree exactly, and otherwise they differ either way alike.
    """
    others = rng.integers(scenarios, size=length)
    rows = np.where(rng.random(length) < 0.5, rng.choice(chosen, length), others)
    together = sample(rows, copy.deepcopy(rng))
    for row in dict.fromkeys(chosen):
        alone = sample(np.full(length, row), copy.deepcopy(rng))
        if _differ(together[rows == row], alone[rows == row]):
            raise ModelError(
                "the samples that inner returns for a scenario change with the other scenarios in "
                "y. Return them in the order of y, which sorting or groupby may lose, and use no "
                "mean, maximum or np.any over its first axis"
            )
    short = np.concatenate([sample([row] * 4, rng) for _ in range(min(SHORT_CALLS, length // 4))])
    if _differ(short, alone[len(alone) - len(short) :]):
        raise ModelError(
            "the samples that inner returns change with the length of y. Use no sum, maximum or "
            "np.any over its first axis"
        )


def _differ(a: Floats, b: Floats) -> bool:
    differences = (a - b)[np.abs(a - b) > 1e-6 * np.abs(a).max(initial=0)]  # Not mere rounding.
    return bool(abs(differences.sum()) > ONE_SIDED * np.linalg.norm(differences))


def order_by_labels(found: pd.Index, given: pd.Index, y: Any) -> Any:
    """Return the order that puts results under the labels `given`, if those are all that they have.

    `y` is the scenarios' DataFrame or Series, or None if the labels are positions in an array.
    """
    if found.nlevels > given.nlevels:  # groupby().apply() puts the group in front.
        found = found.droplevel(list(range(found.nlevels - given.nlevels)))
    if (isinstance(found, pd.RangeIndex) and found.step == 1) or found.equals(given):
        return slice(None)
    ours, theirs = np.split(pd.factorize(given.append(found))[0], 2)
    wanted, order = np.argsort(ours, kind="stable"), np.argsort(theirs, kind="stable")
    if not np.array_equal(ours[wanted], theirs[order]):
        return slice(None)
    if y is not None and (rows := pd.DataFrame(y)).groupby(rows.index).nunique().max(axis=None) > 1:
        raise ModelError(
            "inner returned its samples in another order than y, and different scenarios share a "
            "label, so they cannot be put back. Give each row a label of its own"
        )
    return order[np.argsort(wanted)]
