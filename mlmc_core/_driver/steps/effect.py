"""How the answer moves when the step is halved, as far as a survey shows it.

The correction of a payoff is its slope times the change in the loss. The slope is taken across a
neighbourhood of the threshold, so that a jump has one too, and from the other of the two estimates,
so that inner noise adds no bias. This blurs a correction by a small share of itself: good enough to
bound the bias by, which is all that it is used for.
"""

import math
from typing import Any

import numpy as np

from ..._engine import INNER
from ...method import Term
from ...method.payoffs import HEAVISIDE, MAX, Floats
from ..goal import Goal
from ..rates import FEW_EVENTS
from .survey import Survey

#: The neighbourhood of the threshold holds at least this many scenarios.
NEIGHBOURS = 32


class Effect:
    """A survey of `count` scenarios, seen from the goal."""

    def __init__(self, goal: Goal[Any], survey: Survey, count: int):
        self._goal, self._survey = goal, survey
        self._weights = weights = survey.weights / survey.weights.sum()
        pair = survey.losses[INNER, :, 0]
        loss = pair.mean(axis=0)
        self._in_tail = goal.payoff in (HEAVISIDE, MAX)
        self._range = (-math.inf, math.inf) if self._in_tail else (pair.min(), pair.max())

        share = goal.eta or (weights @ (loss >= goal.threshold) if self._in_tail else 0.5)
        given = self._in_tail and not goal.eta
        centre = goal.threshold if given else self._quantile(loss, 1 - share)
        self._threshold = centre if goal.eta else goal.threshold
        near = min(max(min(share, 1 - share), NEIGHBOURS / count), 0.5)
        distance = np.abs(loss - centre)
        #: Half the width of the neighbourhood, which rounding must not empty, and its lower end.
        self.reach = 1.01 * self._quantile(distance, near) + 1e-9 * np.abs(loss).max() + 1e-100
        self.lowest = centre - self.reach
        #: The losses at which the payoff has a slope, with room for them to move.
        self.band = (
            centre - 1.75 * self.reach if self._in_tail else -math.inf,
            math.inf if goal.payoff.has_units else centre + 1.75 * self.reach,
        )
        #: The inner noise of one estimate there.
        close = weights * (distance <= self.reach)
        self.noise = math.sqrt(np.average((pair[0] - pair[1]) ** 2 / 2, weights=close))
        #: The share of scenarios that a survey should keep, and a loss that they all pass.
        self.kept = min(share + 1.5 * near, 1.0) if self._in_tail else 1.0
        self.bar = min(self._quantile(loss, 1 - self.kept), self.lowest - self.reach / 2)

        slopes = np.abs(self._slope(pair, pair)).mean(axis=0)
        density = weights @ slopes
        #: How much each scenario has to say; it adds up to 1.
        self._say = weights * slopes / density if density else weights
        self._scale = 1.0
        if goal.eta:
            self._scale /= goal.eta if goal.payoff.has_units else density or 1 / self.reach

        values = self._payoff(loss)
        mean = weights @ values
        #: A rough answer, the deviation that one scenario gives it, and the size of a rare one's.
        self.value = centre + goal.payoff.has_units * self._scale * mean if goal.eta else mean
        self.deviation = self._scale * math.sqrt(weights @ (values - mean) ** 2)
        self.error = self.deviation / math.sqrt(count)
        # A payoff that only one of the two estimates shows is inner noise.
        sure = np.abs(self._payoff(pair) - mean).min(axis=0)
        second, fourth = (weights @ sure**k for k in (2, 4))
        rare = math.sqrt(fourth / second) if second else self.reach * self._in_tail
        self.unit = self._scale * (rare if goal.payoff.has_units else 1.0)

    def corrections(self, ladder: int, weight: float = 0.0) -> tuple[list[Term], float]:
        """Return a ladder's corrections, the finest first, with rungs extrapolated by a `weight`.

        After them comes the share of the finest one's variance that is inner noise.
        """
        both = np.array([self._survey.losses[ladder], self._survey.changes[ladder]])
        top = both[0, :, :1]
        if weight:
            both = both[:, :, :-1] - weight * np.diff(both, axis=2)
        losses, changes = both[0], -np.diff(both[1], axis=1)
        # A rung's common shift is taken out of its place, so that all are judged at the answer.
        places = losses - ((losses - top).mean(axis=0) @ self._say)[:, None]
        slopes = self._scale * self._weights * self._slope(places[:, :-1], places[:, 1:])
        parts = slopes[::-1] * changes
        means = parts.mean(axis=0).sum(axis=1)
        # How many scenarios fell near the threshold scales all corrections alike: leave that out.
        squares = (parts.mean(axis=0) - means[:, None] * self._say) ** 2
        variances = squares.sum(axis=1)
        for rung in reversed(range(len(variances) - 1)):
            # A difference that only a few samples showed may be far larger than it seems.
            if variances[rung] ** 2 <= FEW_EVENTS * np.sum(squares[rung] ** 2):
                variances[rung] = max(variances[rung], variances[rung + 1] / 2)
        inner = ((slopes[:, 0] * (changes[0, 0] - changes[1, 0]) / 2) ** 2).sum() / 2
        terms = [Term(1, mean, v, 1.0) for mean, v in zip(means, variances, strict=True)]
        return terms, inner / variances[0] if variances[0] else 0.0

    def moves(self, ladder: int) -> Floats:
        """Return the mean size and mean square of one sample's change, from coarse to fine."""
        return np.asarray(self._survey.moves[ladder] @ self._say)[:, ::-1]

    def rules_out_half(self, ladder: int) -> bool:
        """Tell whether the sizes clearly fail to halve in two rungs, as order 1/2 would have it.

        Where the loss jumps, as at a barrier, few samples change at all, so their sizes are noisy.
        """
        sizes = self._survey.moves[ladder, 0]
        gaps = sizes[0] - sizes[2] / 2
        gap = gaps @ self._say
        return bool(gap > 3 * np.linalg.norm((gaps - gap) * self._say))

    def _slope(self, fine: Floats, coarse: Floats) -> Floats:
        middle, half = (fine + coarse) / 2, np.maximum(np.abs(fine - coarse) / 2, self.reach)
        # A user's function may be undefined where no loss was seen.
        low, high = (np.clip(x, *self._range) for x in (middle - half, middle + half))
        if self._range[0] == self._range[1]:
            low, high = middle - half, middle + half
        return np.asarray((self._payoff(high) - self._payoff(low)) / np.maximum(high - low, 1e-300))

    def _payoff(self, losses: Floats) -> Floats:
        return self._goal.payoff.apply(losses - self._threshold)

    def _quantile(self, values: Floats, below: float) -> float:
        order = np.argsort(values, kind="stable")
        rank = int(np.searchsorted(np.cumsum(self._weights[order]), below))
        return float(values[order[min(rank, len(order) - 1)]])
