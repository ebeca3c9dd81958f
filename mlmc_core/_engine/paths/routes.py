"""What is done along one path, written once for any `Machine`.

Increments come from normals by a Brownian bridge, so that the first normals decide the most. Those
are the quasi-random ones, and the ones that a guide steers.
"""

import bisect
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..streams.sobol import INNER_DIMS
from .grid import grid

OUTER, INNER = 0, 1
#: The numbers of a state or of dw: arrays over paths, or whatever a machine has in their place.
Values = Sequence[Any]


class Machine(Protocol):
    """The three things that a path needs."""

    def draw(self, number: int) -> Values:
        """Return the group of four normals with this number."""

    def mix(self, a: Any, weight_a: float, b: Any, weight_b: float) -> Any:
        """Return a weighted sum."""

    def call(self, function: Any, y: Values, z: Values, *times: float) -> Values:
        """Apply a step or the loss."""


@dataclass(frozen=True)
class Route:
    """The OUTER or the INNER `part` of a path, on `rungs` grids: `steps`, half as many, and so on.

    Its inputs are the `given` first normals, and then the state that it starts from.
    Its results are the last state of each rung, after the rungs' losses for the inner part. With a
    `weight`, the one result is the loss fine + weight * (fine - coarse).
    """

    part: int
    steps: int
    rungs: int
    given: int
    weight: float | None = None

    def run(self, machine: Machine, equation: Any, inputs: Values) -> Values:
        """Return the results."""
        drawn = itertools.chain.from_iterable(map(machine.draw, itertools.count()))
        normals = itertools.chain(inputs[: self.given], drawn)
        rows = zip(*[normals] * equation.model.noise_dim, strict=False)
        start = inputs[self.given :]
        grids = [grid(equation.dates[self.part], self.steps >> i) for i in range(self.rungs)]
        dws = increments(machine, rows, grids[0].tolist(), equation.dates[self.part])
        ends = walk(machine, equation.steps[self.part], start, dws, [x.tolist() for x in grids])
        losses = [machine.call(equation.loss, start, x)[0] for x in ends if self.part == INNER]
        if self.weight is None:
            return [*losses, *itertools.chain(*ends)]
        return [machine.mix(losses[0], 1 + self.weight, losses[-1], -self.weight)]


def leading_rows(noise_dim: int) -> int:
    """Return the stretches to halve a path into, so that they use all quasi-random normals."""
    return 1 << (-(-INNER_DIMS // noise_dim) - 1).bit_length()


def increments(
    machine: Machine, rows: Iterator[Values], times: list[float], dates: Any
) -> Iterator[Values]:
    """Turn as many rows of normals as there are steps between `times` into Brownian increments.

    The first row sets where the path ends, and the next ones its midpoints, or the `dates` nearest
    to them: a short event may hold much of the variance. Each stretch between those is then filled
    in from left to right.
    """

    def split(whole: Values, first: int, middle: int, last: int) -> tuple[Values, Values]:
        share = (times[middle] - times[first]) / (times[last] - times[first])
        spread = math.sqrt(share * (times[last] - times[middle]))
        pairs = list(zip(whole, next(rows), strict=True))
        left = [machine.mix(w, share, z, spread) for w, z in pairs]
        return left, [machine.mix(w, 1 - share, z, -spread) for w, z in pairs]

    whole = [machine.mix(z, math.sqrt(times[-1] - times[0]), z, 0) for z in next(rows)]
    stretches: list[tuple[Values, int, int]] = [(whole, 0, len(times) - 1)]
    for _ in range(leading_rows(len(whole)).bit_length() - 1):
        halves = []
        for rest, first, last in stretches:
            inside = dates[(times[first] < dates) & (dates < times[last])]
            time = (times[first] + times[last]) / 2
            time = inside[np.abs(inside - time).argmin()] if len(inside) else time
            middle = min(bisect.bisect_left(times, time), last - 1)
            if middle > first:
                left, rest = split(rest, first, middle, last)
                halves.append((left, first, middle))
            halves.append((rest, middle, last))
        stretches = halves
    for rest, first, last in stretches:
        for i in range(first, last - 1):
            dw, rest = split(rest, i, i + 1, last)
            yield dw
        yield rest


def walk(
    machine: Machine, step: Any, start: Values, dws: Iterator[Values], grids: list[list[float]]
) -> list[Values]:
    """Return the last state on each grid. A grid's times are among those of the one before."""
    states, reached = [start] * len(grids), [0] * len(grids)
    waiting: dict[int, Values] = {}
    for now, dw in zip(grids[0][1:], dws, strict=True):
        for rung, times in enumerate(grids):
            if rung in waiting:  # A coarse step takes the increments of the finer ones as one.
                dw = [machine.mix(a, 1, b, 1) for a, b in zip(waiting.pop(rung), dw, strict=True)]
            t, end = times[reached[rung] : reached[rung] + 2]
            if now < end:
                waiting[rung] = dw
                break
            states[rung] = machine.call(step, states[rung], dw, t, end - t)
            reached[rung] += 1
    return states
