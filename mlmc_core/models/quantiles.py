"""The exact quantiles of a SciPy distribution at the probabilities of normals, tails included."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from .. import _checks as checks

Floats = NDArray[np.float64]

#: Tables cover the normals up to this size. No normal that a model is given is larger.
REACH = 8.5
#: The most values to add up, for a distribution that has only a mass function.
MOST_VALUES = 2**22


@dataclass
class Quantiles:
    """A distribution, seen from the normal z that has the same probability below it."""

    name: str
    #: The quantile for each z. If discrete, it is a whole number: see `shift` and `values`.
    at: Callable[[Floats], Floats]
    discrete: bool = False
    #: The z at which the step of each whole number ends.
    score: Callable[[Floats], Floats] = np.asarray
    #: A discrete sample is the whole number plus `shift`, or else its entry in `values`.
    shift: float = 0.0
    values: Floats = field(default_factory=lambda: np.empty(0))
    #: The error of SciPy's probabilities, and the probability of a tail that was cut off.
    noise: float = 0.0
    lost: float = 0.0
    #: How many cells to cut, or to cut a few into, which depends on how dear a quantile is.
    budget: int = 2**12

    @classmethod
    def of(cls, distribution: Any) -> "Quantiles":
        """Check a distribution, and choose how to find its quantiles."""
        from scipy import stats

        if isinstance(distribution, type) and hasattr(distribution, "iccdf"):
            raise TypeError(f"from_normal needs the parameters: {distribution.__name__}(...)")
        if hasattr(distribution, "iccdf"):
            return _newer(distribution)
        family = getattr(distribution, "dist", distribution)
        if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
            raise TypeError(
                "from_normal takes a frozen SciPy distribution of one variable, such as "
                f"scipy.stats.t(5) or scipy.stats.Normal(), not {checks.describe(distribution)}"
            )
        if family is distribution and family.numargs:
            raise TypeError(f"from_normal needs the parameters: {family.name}({family.shapes})")
        frozen = family() if family is distribution else distribution
        given = [*map(str, frozen.args), *(f"{key}={x}" for key, x in frozen.kwds.items())]
        name = f"{family.name}({', '.join(given)})"
        _check_parameters(name, frozen)
        if isinstance(family, stats.rv_discrete):
            return _discrete(name, frozen, stats.rv_discrete)
        if _lacks(family, "_ppf", stats.rv_continuous):
            return cls(name, _solver(frozen), noise=1e-11, budget=2**6)
        return cls(name, _from_both_tails(frozen.ppf, frozen.isf))

    def usable(self, z: Floats) -> tuple[Floats, tuple[float, float]]:
        """Keep the run of z around 0 where the quantiles are finite and rise; give their range."""
        x = self.at(z)
        sound = np.isfinite(x[1:] - x[:-1]) & (x[1:] >= x[:-1] - 1e-13 * (1 + np.abs(x[1:])))
        first = max(np.flatnonzero(~sound & (z[1:] <= 0)), default=-1) + 1
        last = min(np.flatnonzero(~sound & (z[1:] > 0)), default=len(sound))
        if (reach := min(-z[first], z[last])) < 4:
            raise ValueError(
                f"from_normal: SciPy gives no finite, rising quantiles for {self.name} "
                f"past a tail probability of {ndtr(-reach):.1g}"
            )
        return z[first : last + 1], (float(x[first]), float(x[last]))


def leeway(z: Floats, noise: float) -> Floats:
    """Return the shift of z that an error in its probability amounts to."""
    return np.asarray(noise * np.sqrt(2 * np.pi) * np.exp(z * z / 2))


def _check_parameters(name: str, frozen: Any) -> None:
    if np.size(frozen.support()) != 2:
        raise ValueError(f"from_normal takes one distribution, but {name} has array parameters")
    if np.isnan(frozen.support()).any():
        raise ValueError(f"from_normal: the parameters of {name} are not valid")


def _newer(distribution: Any) -> Quantiles:
    """Describe one of the kind that SciPy has had since 1.15, such as stats.Normal()."""
    name = " ".join(str(distribution).split())
    _check_parameters(name, distribution)
    # SciPy does not export the class.
    if any(kind.__name__ == "DiscreteDistribution" for kind in type(distribution).__mro__):
        tails = SimpleNamespace(cdf=distribution.cdf, sf=distribution.ccdf)
        return _bisected(name, tails, *map(float, distribution.support()))
    return Quantiles(name, _from_both_tails(distribution.icdf, distribution.iccdf))


def _from_both_tails(lower: Any, upper: Any) -> Callable[[Floats], Floats]:
    def at(z: Floats) -> Floats:
        z, back = np.unique(z, return_inverse=True)
        x = np.append(_each(lower, ndtr(z[z <= 0])), _each(upper, ndtr(-z[z > 0])))
        return np.asarray(x[back])

    return at


def _score(frozen: Any, x: Any) -> Floats:
    """Return the z with the same probability below it as x, from the nearer tail."""
    x, back = np.unique(x, return_inverse=True)
    lower = (above := frozen.sf(x)) > 0.5
    z = -ndtri(np.maximum(above, 0))
    z[lower] = ndtri(np.maximum(frozen.cdf(x[lower]), 0))
    return np.asarray(z[back])


def _solver(frozen: Any) -> Callable[[Floats], Floats]:
    """Solve for all quantiles together, each helped by its neighbours, unlike SciPy."""
    quartiles = frozen.ppf([0.25, 0.75])
    known = dict(zip(quartiles, ndtri([0.25, 0.75]), strict=True))
    for x, end, sign in zip(quartiles, frozen.support(), (-1, 1), strict=True):
        step = np.ptp(quartiles) / 2
        while sign * known[x] < REACH:  # Walk out into the tail, for as long as it makes sense.
            further = x + sign * min(step := 1.5 * step, 0.75 * abs(end - x))
            if not sign * (z := _score(frozen, [further])[0]) > sign * known[x]:
                break
            known[x := further] = np.clip(z, -10, 10)

    def at(z: Floats) -> Floats:
        x, left = np.full(z.shape, np.nan), np.ones(z.shape, bool)
        for turn in range(100):
            xs, zs = np.array(sorted(known.items())).T
            zs = np.fmax.accumulate(zs)
            if not (left := left & (zs[0] < z) & (z <= zs[-1])).any():
                break
            after = np.searchsorted(zs, z[left])
            # A line through the two nearest points, or in turn their middle if that stalls.
            middle = (xs[after - 1] + xs[after]) / 2
            x[left] = middle if turn > 5 and turn % 2 == 0 else np.interp(z[left], zs, xs)
            found = np.clip(_score(frozen, x[left]), -10, 10)
            known.update(zip(x[left], found, strict=True))
            noise = min(1e-18 * 3.0**turn, 1e-12)
            left[left] = np.abs(found - z[left]) > 1e-10 + leeway(z[left], noise)
        return x

    return at


def _lacks(family: Any, method: str, base: type) -> bool:
    """Tell whether a family leaves a method to SciPy's general, slow code."""
    return getattr(type(family), method) is getattr(base, method)


def _each(function: Callable[[Any], Any], q: Floats) -> Floats:
    """Apply a quantile function, with NaN where its search fails."""
    try:
        return np.asarray(function(q), float)
    except (ValueError, RuntimeError, ArithmeticError):
        if len(q) < 2:
            return q * np.nan
        return np.concatenate([_each(function, half) for half in np.array_split(q, 2)])


def _discrete(name: str, frozen: Any, base: type) -> Quantiles:
    family, shapes = frozen.dist, frozen.args[: frozen.dist.numargs]
    options = dict(frozen.kwds)
    shift = float(options.pop("loc", sum(frozen.args[len(shapes) :])))
    if hasattr(family, "xk"):  # Made from a list of values.
        kept = family.pk > 0
        return _listed(name, family.pk[kept], values=family.xk[kept] + shift)
    frozen = family(*shapes, **options)
    low, high = map(float, frozen.support())
    if _lacks(family, "_cdf", base) and _lacks(family, "_sf", base):
        return _summed(name, frozen.pmf, low, high, family.inc, shift)
    return _bisected(name, frozen, low, high, shift)


def _summed(name: str, pmf: Any, low: float, high: float, step: int, shift: float) -> Quantiles:
    """Describe a distribution that has only a mass function, on values that are `step` apart."""
    origin, count = next(x for x in (low, high, 0.0) if np.isfinite(x)), 2**10
    while True:
        values = origin + step * np.arange(-count * (origin > low), count * (origin < high) + 1.0)
        masses = pmf(values := values[(low <= values) & (values <= high)])
        lost, whole = 1 - masses.sum(), values[0] - step < low and values[-1] + step > high
        faded = max(masses[0] * (origin > low), masses[-1] * (origin < high)) < 1e-25
        if whole or not lost > 1e-15 or count >= MOST_VALUES or (lost < 1e-9 and faded):
            break
        count *= 4
    if not abs(lost) < 1e-6 and (whole or faded or not lost > 0):
        raise ValueError(
            f"from_normal: the probabilities of {name} add up to {1 - lost:.7g}, not 1, on the "
            f"values from {values[0]:g} to {values[-1]:g} in steps of {step}"
        )
    lost = 0.0 if whole else lost
    if step == 1:
        return _listed(name, masses, shift=shift + values[0], lost=lost)
    last = np.flatnonzero(masses)[-1] + 2  # The values become a table, so keep it short.
    return _listed(name, masses[:last], values=values[:last] + shift, lost=lost)


def _bisected(name: str, frozen: Any, low: float, high: float, shift: float = 0.0) -> Quantiles:
    """Describe a distribution on the whole numbers by its `cdf` and `sf`."""
    score = functools.partial(_score, frozen)
    start = min(max(0.0, low), high)
    below, above = start - 1, start
    while score(np.array([below]))[0] >= -REACH and below > -(2**52):
        below = max(2 * below - start, low - 1)
    while score(np.array([above]))[0] < REACH and above < min(high, 2**52):
        above = min(2 * above - start + 1, high)

    def at(z: Floats) -> Floats:
        """Bisect for the first whole number whose score reaches z."""
        low, high = np.full(z.shape, below), np.full(z.shape, above)
        while (wide := high - low > 1).any():
            middle = np.floor((low[wide] + high[wide]) / 2)
            reached = score(middle) >= z[wide]
            low[wide] = np.where(reached, low[wide], middle)
            high[wide] = np.where(reached, middle, high[wide])
        return high

    return Quantiles(name, at, True, score, shift, lost=float(frozen.sf(above)))


def _listed(name: str, masses: Floats, **rest: Any) -> Quantiles:
    """Describe the whole numbers 0, 1, ... with these probabilities."""
    below, above = np.cumsum(masses), np.append(np.cumsum(masses[:0:-1])[::-1], 0)
    scores = np.where(below < 0.5, ndtri(below), -ndtri(above + max(rest.get("lost", 0), 0)))
    scores[-1] = np.inf

    def at(z: Floats) -> Floats:
        return np.asarray(np.searchsorted(scores, z), float)

    return Quantiles(name, at, True, lambda k: scores[k.astype(int)], **rest)
