"""Catch a simulator whose samples are not independent draws from the generator that it is given."""

from collections.abc import Callable

import numpy as np

from ..._errors import ModelError
from .base import Floats

CALLS, DRAWS = 32, 32
#: The variance between calls over that within them, an F ratio, is about 1 for independent draws.
#: It reaches this by chance most easily if eight rare events all fall in one call: odds of 32**-7.
SHARED = 10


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
