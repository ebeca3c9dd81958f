"""Section 4: CVaR, the mean loss beyond the VaR, at a cost of O(tol**-2).

CVaR is the minimum of f(x) = x + E[max(L - x, 0)] / eta, and the minimum lies at the VaR
(Rockafellar and Uryasev, J. Risk 2(3), 2000). As f is flat there, a VaR that is good to about
sqrt(tol) is enough, and nearly all of the work goes into one expected excess.
"""

import math


def shortfall(x: float, excess: float, eta: float) -> float:
    """Return f(x), given the `excess` E[max(L - x, 0)]."""
    return x + excess / eta


def quantile_tolerance(tol: float, eta: float, density: float) -> float:
    """Return the error e in the VaR that moves f by a third of `tol`: e**2 density / (2 eta)."""
    # Where the density is infinite f has a corner, and moves in proportion to e.
    return max(0.8 * math.sqrt(tol * eta / density), tol / 2)


def slip(quantile_error: float, probability: float, probability_error: float, eta: float) -> float:
    """Bound f(x) - CVaR, given an estimate of the `probability` P[L >= x].

    As f is convex, that is at most the error in x times the slope f'(x) = 1 - P[L >= x] / eta.
    The paper needs only the order of this; we measure it, to count it in the reported error.
    """
    return quantile_error * math.hypot(probability - eta, probability_error) / eta


def excess_tolerance(tol: float, slip: float, eta: float) -> float:
    """Return the error in the excess that, with the slip, makes an error of `tol` in CVaR."""
    return eta * math.sqrt(tol**2 - min(slip, 0.8 * tol) ** 2)
