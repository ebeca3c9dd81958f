"""Find the times at which a step does something sudden, so that no grid passes over them.

Grids that all miss an event agree with each other, and so look converged. But t is a plain number.
So we look at how the step depends on it, at far more times than a path has steps.
"""

import contextlib
import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy.ndimage import median_filter

from ..._errors import AccuracyWarning, ModelError, warn
from ..backends.base import Floats
from .functions import PathFunction
from .grid import FEWEST_STEPS, grid

#: The times that are looked at: more than one a day, if the maturity is up to 120 years.
FEWEST_LOOKS, LOOKS_A_YEAR, MOST_LOOKS = 12_000, 400, 48_000
#: Times closer than this share of the maturity are one date. It is twice np.isclose's tolerance.
SAME_DATE = 2e-5
#: Every jump becomes a date if there are few; otherwise only the larger ones, up to a limit.
FEW_DATES, MOST_DATES = 128, 1024
#: A change is large at this share of a coefficient's range, and rounding at this of its size.
LARGE, ROUNDING = 0.05, 1e-9

#: Maps times t, and one dt, to the step's coefficients [coefficient, time].
Coefficients = Callable[[Floats, float], Floats]


@np.errstate(all="ignore")  # A NaN is no event, and the surveys report it.
def with_events(step: PathFunction, dates: Floats, maturity: float) -> Floats:
    """Return sorted `dates`, with those added between its ends that the step needs."""
    spacing = maturity / np.clip(LOOKS_A_YEAR * maturity, FEWEST_LOOKS, MOST_LOOKS)
    # Powers of two, so that t + dt is exact.
    dt, gap = 2 ** np.floor(np.log2([spacing, min(2 * SAME_DATE * maturity, spacing)]))
    start, end = dates[[0, -1]]
    if end - start < 8 * spacing:
        return dates
    times = np.arange(start + spacing / np.e, end - dt, spacing)
    coefficients: Coefficients = functools.partial(_coefficients, step)
    if trace := step.traced and step.general:
        coefficients = trace.numbers
        jumps = _jumps(trace.switches, np.concatenate([[start], times, [end]]))
        values = coefficients(times, dt)
    else:
        # An instant shows only if it is hit, so try months and hundredths, as t and as t + dt.
        likely = np.arange(np.ceil(300 * start), min(300 * end, MOST_LOOKS)) / 300
        likely = likely[(likely > start + dt) & (likely < end - dt)]
        times = np.unique(np.concatenate([times, likely, likely - dt]))
        values = coefficients(times, dt)
        jumps = _jumps(lambda t: coefficients(t, dt), times, values)
        jumps = np.concatenate([jumps, jumps + dt])
    if end == maturity:
        _warn_if_lost(step, maturity, gap)
    jumps = np.unique(jumps[(jumps > start + gap) & (jumps < end - gap)])

    def inside(t: Floats, dt: float) -> Floats:
        return coefficients(np.clip(t, start, end - dt), dt)

    for time in _events(step.name, inside, jumps, gap):
        if np.abs(dates - time).min() > gap:
            dates = np.union1d(dates, time)
    # A step that holds a date is no step of a grid, and one that holds a jump has been judged.
    sudden = np.union1d(dates, jumps)
    smooth = np.searchsorted(sudden, times - gap) == np.searchsorted(sudden, times + dt + gap)
    return _resolved(values[:, smooth], times[smooth], dates)


def _warn_if_lost(step: PathFunction, maturity: float, dt: float) -> None:
    """Warn of what a step would do at t == maturity, since none starts there."""
    with contextlib.suppress(ModelError):  # It need not be defined so late.
        earlier, before, at, after = (
            step.results_at(maturity + k * dt, dt) for k in (-4, -2, 0, 2)
        )
        smooth = 2 * (np.abs(after - before) + np.abs(before - earlier)) + ROUNDING * np.abs(before)
        if (np.abs(at - before) > smooth).any():
            warn(
                f"step does something at t = {maturity:g}, but that is the maturity, where no step "
                "begins, so it is left out. To include it, test t + dt in place of t; to leave it "
                "out quietly, require t < maturity too",
                AccuracyWarning,
            )


def _coefficients(step: PathFunction, times: Floats, dt: float) -> Any:
    """Call a step that needs t as a plain number at each time, and fold its numbers into 64."""
    rows = []
    for t in times.tolist():
        numbers = step.numbers_at(t, float(dt))
        rows.append(np.bincount(np.arange(len(numbers)) % 64, numbers, 64))
    return np.nan_to_num(np.reshape(rows, (-1, 64)).T, posinf=0, neginf=0)


def _jumps(functions: Callable[[Floats], Any], times: Floats, values: Any = None) -> Floats:
    """Return the first float after each jump of any of some functions of time."""
    found, widths = [np.empty((5, 0))], np.diff(times)
    for k, row in enumerate(functions(times) if values is None else values):
        change = np.abs(np.diff(row := 1.0 * row))
        # What the slope nearby explains is no jump. A count has no slope.
        slopes = np.median(change) and (row != np.rint(row)).any()
        usual = median_filter(change / widths, 7) * widths if slopes else 0
        at = np.flatnonzero(change > 4 * usual + ROUNDING * np.abs(row[1:]))
        found.append(np.array([0 * at + k, times[at], times[at + 1], row[at], row[at + 1]]))
    which, low, high, before, after = np.hstack(found)
    size = np.abs(after - before)
    # Halve each interval, keeping the half with more of the change, until it cannot be halved.
    while ((low < (middle := (low + high) / 2)) & (middle < high)).any():
        distinct, place = np.unique(middle, return_inverse=True)
        value = np.array(functions(distinct), float)[which.astype(int), place]
        left = np.abs(value - before) >= np.abs(after - value)
        high, after = np.where(left, [middle, value], [high, after])
        low, before = np.where(left, [low, before], [middle, value])
    return np.asarray(high[np.abs(after - before) > size / 4])


def _events(name: str, coefficients: Coefficients, jumps: Floats, gap: float) -> Iterable[float]:
    """Return the jumps that should be dates, with the most exact first."""
    if not len(jumps):
        return ()
    # The wider look sees an instant that is tested with a tolerance, as by np.isclose.
    lasting, instant, missed = _around(coefficients, jumps, gap / 64)
    _, nearly, nearly_missed = _around(coefficients, jumps, gap)
    missed = jumps[missed | nearly_missed & ~instant & ~lasting]
    # Jumps that are as dense as the looks cannot all have been seen.
    if len(missed) > (MOST_DATES if len(jumps) < FEWEST_LOOKS / 2 else 0):
        raise ModelError(
            f"{name} does something at t = {missed[0]:.9g}, and at too many other instants to find "
            "them all. List them in dates=, or make each step account for all that happens from t "
            "to t + dt"
        )
    events = np.concatenate([jumps[instant], jumps[lasting], jumps[nearly]])
    # The others can go unlisted, since they last, or each step accounts for its whole interval.
    return list(events if np.count_nonzero(instant | lasting | nearly) <= MOST_DATES else missed)


def _around(coefficients: Coefficients, jumps: Floats, dt: float) -> tuple[Any, Any, Any]:
    """Tell at which jumps the step changes for good, acts for an instant, and can miss that."""
    # Short steps that lie before each time, end at it, hold it, start at it, and lie after it.
    earlier, before, ending, holding, starting, after = (
        coefficients(jumps + k * dt, dt) for k in (-5, -3, -1, -0.5, 0, 2)
    )
    rise, rounding = np.abs(after - before), ROUNDING * np.abs(before)
    ends, holds, starts = (
        (np.abs(x - before) > 2 * rise + rounding).any(axis=0) for x in (ending, holding, starting)
    )
    lasting = rise > 4 * np.abs(before - earlier) + rounding
    if len(jumps) > FEW_DATES:
        lasting &= rise > LARGE * np.ptp(np.hstack([before, after]), axis=1)[:, None]
    return lasting.any(axis=0), ends | starts, (ends | starts) & ~holds


def _resolved(values: Floats, times: Floats, dates: Floats) -> Floats:
    """Halve the intervals in which the first grid passes over a peak or a whole season."""
    spread = np.ptp(values, axis=1) if len(times) else np.zeros(len(values))
    varies = spread > ROUNDING * np.abs(values).max(axis=1, initial=0)
    while varies.any():
        # Join the first and the last look of each step by straight lines.
        first = np.searchsorted(times, grid(dates, FEWEST_STEPS))
        knots = np.unique(np.clip([first, first - 1], 0, len(times) - 1))
        missed = np.zeros(len(times), bool)
        for row, size in zip(values[varies], spread[varies], strict=True):
            missed |= np.abs(row - np.interp(times, times[knots], row[knots])) > 2 * LARGE * size
        if not missed.any():
            break
        ends = np.searchsorted(dates, times[missed])
        dates = np.union1d(dates, (dates[ends - 1] + dates[ends]) / 2)
    return dates
