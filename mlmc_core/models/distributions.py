"""Turn a standard normal into a sample of another distribution, by a table of polynomials.

The table follows x(z), the distribution's quantile at the probability of the normal z. Its range
is cut into equal cells with one polynomial each, and a cell that this does not fit is cut again.
A discrete distribution's polynomials pass through the corners of its steps, and are rounded up.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr

from .._errors import warn
from .quantiles import REACH, Floats, Quantiles, leeway

DEGREE, PER_UNIT = 4, 32
#: Cells are cut until they fit, or are this narrow.
NARROWEST = 1e-7
#: A place in the table is a whole number: the cell, and then this many bits for the place in it.
BITS = 40
#: The shift of z that an error may amount to where it is checked: a tenth of what is promised.
TOLERANCE = 1e-8

#: Chebyshev's points on [0, 1]. A polynomial passes through every other one; the rest check it.
_POINTS = (1 - np.cos(np.linspace(0, np.pi, 2 * DEGREE + 1))) / 2


def from_normal(distribution: Any) -> "FromNormal":
    """Return a function that turns a standard normal into a sample of a SciPy distribution.

    ``draw(z)`` is ``distribution.ppf(norm.cdf(z))`` in a form that compiles on every back end. It
    rises with z, so quasi-random points stay even and correlated normals give a Gaussian copula.
    Make it once, outside the model's functions.

    The result is the exact quantile for a normal within 1e-7 of z, which is about the rounding of
    an inner normal, or for a probability within 1e-10, as SciPy's own far tails can be noisy.
    Normals beyond 8.5 count as 8.5. There is a warning if a distribution cannot be held to this.

    Parameters
    ----------
    distribution : scipy.stats distribution
        A frozen one such as ``stats.t(5)``, or one of the newer kind such as ``stats.Normal()``.
        Continuous or discrete, of one variable. Samples are floats in both cases.

    Examples
    --------
    >>> from scipy import stats
    >>> claims = from_normal(stats.poisson(3))
    >>> claims(np.array([-1.0, 0.0, 2.0]))
    array([1., 3., 7.])
    """
    return FromNormal(distribution)


class FromNormal:
    """What `from_normal` returns: a function of a number or an array."""

    def __init__(self, distribution: Any):
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # SciPy's, about the far tails.
            quantiles = Quantiles.of(distribution)
            edges = np.arange(-REACH * PER_UNIT, REACH * PER_UNIT + 1) / PER_UNIT
            edges, ends = quantiles.usable(edges)
            table, links, depth, error = _tabulate(quantiles, edges[:-1])
        self._name, self._values = quantiles.name, quantiles.values
        limits = float(edges[0]), float(edges[-1]), *ends
        self._plan = table, links, depth, limits, quantiles.discrete, quantiles.shift
        if (error := max(error, quantiles.lost, ndtr(edges[0]), ndtr(-edges[-1]))) > 1e-9:
            warn(
                f"{self} is accurate only to a probability of about {error:.0e}, as the "
                "distribution is too rough or its tail too long to tabulate"
            )

    def __call__(self, z: Any) -> Any:
        """Return the sample for each normal."""
        if not hasattr(z, "__array_function__") or not hasattr(z, "astype"):
            z = np.asarray(z)
        for array in (*self._plan[:2], self._values):
            array.flags.writeable = False  # Or a trace would copy it; a pickle loses the flag.
        # With like=, the arrays become whatever z can index: traced, on the GPU or plain.
        table, links, values = (np.asarray(x, like=z) for x in (*self._plan[:2], self._values))
        plan = table, links, *self._plan[2:]
        return _look_up(z.astype(np.float64), plan, values, lambda x: x.astype(np.int64))

    def for_numbers(self) -> Callable[[float], float]:
        """Return the same function of one number, in the plain form that Numba compiles."""
        table, links, depth, limits, discrete, shift = self._plan
        values = self._values
        return lambda z: _look_up(
            z, (table, links, depth, limits, discrete, shift), values, np.int64
        )

    def __repr__(self) -> str:
        return f"from_normal({self._name})"


def _look_up(z: Any, plan: Any, values: Any, whole: Any) -> Any:
    table, links, depth, (first, last, lowest, highest), discrete, shift = plan
    z = np.minimum(np.maximum(z, first), last - 1e-12)
    place = whole(np.fmax((z - first) * (PER_UNIT * 2.0**BITS), 0.0))
    for _ in range(depth):
        link = links[place >> BITS]
        place = (link >> 4 << BITS) + ((place & (2**BITS - 1)) << (link & 15))
    cell, place = place >> BITS, (place & (2**BITS - 1)) * 2.0**-BITS + 0 * z  # Keeps a NaN.
    x = table[DEGREE][cell]
    for power in range(DEGREE - 1, -1, -1):
        x = x * place + table[power][cell]
    x = np.minimum(np.maximum(x, lowest), highest)
    if len(values):
        return values[whole(np.fmax(np.ceil(x), 0.0))] + 0 * x
    return np.ceil(x) + shift if discrete else x


def _tabulate(quantiles: Quantiles, starts: Floats) -> tuple[Floats, Any, int, float]:
    """Return table[power, cell], the cells' links, how often to follow them, and the error.

    A link 16 i + k says that a cell consists of the 2**k cells from number i.
    """
    tables, links, error, width = list[Floats](), [], 0.0, 1 / PER_UNIT
    fit = _fit_steps if quantiles.discrete else _fit_curve
    while len(starts):
        z = starts[:, None] + width * _POINTS
        x = quantiles.at(z)
        # Noise in SciPy's own probabilities is no reason to cut a cell, still less to do so twice.
        noise = max(quantiles.noise, 1e-13 if tables else 1e-15)
        table, good = fit(quantiles, z, x, leeway(z, noise))
        # A cell that stays unfit gets a straight line, which is off by less than its width.
        table[~good] = 0
        table[~good, 0], table[~good, 1] = x[~good, 0], (x[:, -1] - x[:, 0])[~good]
        mass = np.abs(np.diff(ndtr(-np.abs(z[:, [0, -1]]))))[:, 0]
        unfit = np.flatnonzero(~good & (width > NARROWEST))
        cut = np.sort(unfit[np.argsort(-mass[unfit], kind="stable")[: quantiles.budget]])
        error = max(error, mass[np.setdiff1d(unfit, cut)].max(initial=0))
        # Each depth slows every sample, so a few cells are cut finely at once.
        bits = max(int(np.log2(min(quantiles.budget / max(len(cut), 1), 2 * width / NARROWEST))), 4)
        cells = sum(map(len, tables)) + np.arange(len(starts))
        links.append(16 * cells)
        links[-1][cut] = 16 * (cells[-1] + 1 + 2**bits * np.arange(len(cut))) + bits
        tables.append(table)
        width /= 2**bits
        starts = (starts[cut, None] + width * np.arange(2**bits)).ravel()
    return np.concatenate(tables).T.copy(), np.concatenate(links), len(tables) - 1, error


def _fit_curve(quantiles: Quantiles, z: Floats, x: Floats, slack: Floats) -> tuple[Floats, Any]:
    """Return the polynomial of each cell, and whether it fits."""
    powers = np.vander(_POINTS, DEGREE + 1, increasing=True)
    rise = x - x[:, :1]
    table = np.linalg.solve(powers[::2], rise[:, ::2].T).T
    slopes = np.abs(np.diff(x) / np.diff(z))
    allowed = (
        TOLERANCE * np.minimum(slopes[:, ::2], slopes[:, 1::2])
        + slack[:, 1::2] * slopes.mean(axis=1, keepdims=True)
        + 8 * np.spacing(np.maximum(np.abs(x[:, 1::2]), 1e-280))
    )
    good = (np.abs(table @ powers.T - rise)[:, 1::2] <= allowed).all(axis=1)
    table[:, 0] = x[:, 0]
    return table, good


def _fit_steps(quantiles: Quantiles, z: Floats, x: Floats, slack: Floats) -> tuple[Floats, Any]:
    """Do as `_fit_curve`, for polynomials that are rounded up."""
    table, good = np.zeros((len(z), DEGREE + 1)), np.ones(len(z), bool)
    table[:, 0] = x[:, 0] - 0.5
    for cell in np.flatnonzero(x[:, -1] > x[:, 0]):
        low, high, width = x[cell, 0], x[cell, -1], z[cell, -1] - z[cell, 0]
        # The values whose steps end in the cell: all of them, or a good number.
        spread = np.append(np.linspace(0, 1, 40), _POINTS)
        steps = np.unique(np.rint(low + (high - low - 1) * spread))
        ends = (quantiles.score(steps) - z[cell, 0]) / width
        chosen = np.unique(np.abs(ends[:, None] - _POINTS[::2]).argmin(axis=0))
        chosen = np.arange(len(steps)) if len(steps) <= DEGREE + 1 else chosen
        if len(steps) == 1:
            rise = np.array([-0.5 * ends[0], 0.5])
        else:
            powers = np.vander(ends[chosen], increasing=True)
            rise = np.linalg.lstsq(powers, steps[chosen] - low)[0]
        table[cell, : len(rise)] = rise
        table[cell, 0] += low

        places = np.concatenate([ends, ends, _POINTS])
        exact = np.concatenate([steps, steps + 1, x[cell]]) - low
        shift = (TOLERANCE + slack[cell, DEGREE]) / width
        before, after = (np.polyval(rise[::-1], places + s) for s in (-shift, shift))
        # Past the cell's edges the polynomial is not used.
        below = (np.ceil(before) <= exact) | (places < shift)
        good[cell] = (below & ((np.ceil(after) >= exact) | (places > 1 - shift))).all()
        good[cell] &= (np.diff(np.polyval(rise[::-1], np.linspace(0, 1, 40))) >= 0).all()
    return table, good
