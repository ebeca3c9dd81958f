"""Where to put the scenarios: along one direction of the normals, most where the loss is large.

Importance sampling and stratification along one direction are joined as in Glasserman, Heidelberger
and Shahabuddin, Mathematical Finance 9(2), 1999. Here the direction is fitted to a pilot.

- The normals are reflected so that the first of them, t, runs along the direction. It is the best
  quasi-random coordinate, so the scenarios are stratified along the loss.
- t is drawn more often where large losses were found, and each scenario is weighted to undo that.
  Every t keeps some scenarios, so the weights are bounded (Hesterberg, Technometrics 37(2), 1995).

Neither changes an expected value. A poor guide costs time, and adds no bias.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from ..method.payoffs import Floats
from ..method.scheme import Indices
from .heavy_tail import ParetoTail

#: The bins of t, and the probability below each edge. The weight is constant in a bin, and the
#: last begins at one scenario in 10**10.
STEP = 0.04
EDGES = np.concatenate([[-np.inf], np.arange(-160, 161) * STEP, [np.inf]])
BELOW = ndtr(EDGES)
#: Added to the large losses near each t, so that places which the scout hardly saw are searched.
#: It is well below one, so that a single loss outweighs it.
DOUBT = 0.1
#: About how many times more inner samples a scenario takes near the threshold than far from it.
DEARER = 30
#: A part of the tail shows its own variance once a run should have hit it so often.
SEEN = 20


@dataclass(frozen=True, eq=False)
class Guide:
    """A change of variables for the outer normals."""

    #: A unit vector. It may be shorter than a scenario, whose other normals are left alone.
    direction: Floats
    #: The weight of a scenario in each bin of t.
    weights: Floats
    #: The mean weight of a large loss. A probability needs about that share of the scenarios.
    typical_weight: float
    #: The probability of large losses that the direction does not explain, and their RMS excess.
    stray: float
    stray_excess: float
    #: The probability of a large loss, and the law of its excess.
    share: float
    tail: ParetoTail
    #: The bin, the probability and the excess of each large loss that lies among smaller ones.
    thin: tuple[Indices, float, Floats]

    def __call__(self, uniforms: Floats) -> tuple[Floats, Floats]:
        """Turn uniforms [dimension, scenario] into normals, and return those with their weights."""
        drawn_below = np.append(0, np.cumsum(np.diff(BELOW) / self.weights))
        bins = np.searchsorted(drawn_below[1:-1], uniforms[0])
        normals = ndtri(uniforms)
        normals[0] = ndtri(np.clip(np.interp(uniforms[0], drawn_below, BELOW), 1e-300, 1 - 2**-53))
        # Householder's reflection swaps the first axis with the direction, and moves little else.
        mirror = self.direction - np.eye(len(self.direction))[0]
        if (length := mirror @ mirror) > 0:
            turned = normals[: len(mirror)]
            turned -= np.outer(2 * mirror / length, np.einsum("d,dn->n", mirror, turned))
        return normals, self.weights[bins]

    def for_excess(self) -> "Guide":
        """Steer by the size of the payoff too, which is taken to grow outwards as `tail` says."""
        further = ndtr(-np.minimum(np.abs(EDGES[:-1]), np.abs(EDGES[1:])))
        rarer, shape = np.maximum(self.share / further, 1), max(self.tail.feared, 1e-6)
        density = (1 + (rarer**shape - 1) / shape) / self.weights
        cost = np.diff(BELOW) @ density
        return replace(self, weights=cost / density)

    def hidden_variance(self, scenarios: int, excess: bool) -> float:
        """Return the variance of strays or of thin parts that so few scenarios may not have hit."""
        weight, (bins, each, sizes) = self.weights.max(), self.thin
        strays = self.stray * weight * (self.stray_excess**2 if excess else 1)
        order = np.argsort(-self.weights[bins], kind="stable")
        weights, payoffs = self.weights[bins[order]], sizes[order] if excess else 1
        unseen = np.cumsum(scenarios * each / weights) < SEEN
        thin = each * np.sum(weights * payoffs**2, where=unseen)
        return float(max(strays * (scenarios * self.stray / weight < SEEN), thin))

    def __str__(self) -> str:
        return (
            "To save work, scenarios with large losses were drawn about "
            f"{1 / self.typical_weight:.0f} times as often as usual, and weighted to undo that."
        )


def directions(normals: Floats, losses: Floats) -> list[Floats]:
    """Fit the gradient, and the axis of largest curvature, to noisy `losses` at `normals`."""
    design = np.vstack([np.ones(len(losses)), normals])
    fit = np.linalg.solve(design @ design.T, design @ losses)
    # For normals, E[loss (u u' - I)] is the mean Hessian (Li, J. Amer. Statist. Assoc. 87, 1992).
    residual = losses - fit @ design
    _, axes = np.linalg.eigh(normals * residual @ normals.T)
    # Of its two signs, the one that is far from the first axis makes a precise mirror.
    return [
        math.copysign(1, -x[0]) * x / length
        for x in (fit[1:], axes[:, -1])
        if (length := np.linalg.norm(x)) > 0
    ]


def fit_guide(
    direction: Floats, normals: Floats, excess: Floats, scenarios: int, unseen: int
) -> Guide:
    """Make a guide from the suspects that a scout found among some plain `scenarios`.

    Their `normals` must have had no part in choosing the direction, and `excess` is their loss
    over the threshold. `unseen` more are feared, that the scout stopped too early to find.
    """
    bins = np.searchsorted(EDGES[1:-1], direction @ normals[: len(direction)])
    width = (0.05 + 0.5 / math.sqrt(len(bins))) / STEP
    kernel = np.exp(-((np.arange(-40, 41) / width) ** 2) / 2)

    def nearby(counts: Any) -> Floats:
        return np.convolve(counts, kernel, "same")

    def share_of_suspects(among: Any, less: float = 0) -> Floats:
        found = nearby(np.bincount(bins, among, len(EDGES) - 1)) - less
        return (found + DOUBT) / (nearby(scenarios * np.diff(BELOW)) + DOUBT)

    # A stray lies where, but for itself, suspects are no commoner than on average.
    stray = share_of_suspects(np.ones(len(bins)), less=1)[bins] < len(bins) / scenarios
    strays = excess[stray & (excess >= 0)]
    stray_mass = (len(strays) + unseen) / scenarios
    # Neyman's rule: the density of scenarios goes as the root of variance over cost.
    density = np.sqrt(np.minimum(share_of_suspects(1.0 * ~stray) + DEARER * stray_mass, 1))
    weights = np.diff(BELOW) @ density / density
    stray_excess = math.sqrt(np.mean((strays if len(strays) else excess[excess >= 0]) ** 2))
    # Where large losses are a minority, stratifying does not make sure of them.
    among = (excess >= 0) & (density[bins] < 0.5)
    thin = bins[among], 1 / scenarios, excess[among]
    tail = np.sum(excess >= 0) / scenarios, ParetoTail.of(excess), thin
    return Guide(direction, weights, weights[bins].mean(), stray_mass, stray_excess, *tail)
