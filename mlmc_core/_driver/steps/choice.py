"""Refine the steps before and after the horizon until their bias fits the tolerance."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NoReturn

from ..._engine import FEWEST_STEPS, INNER, OUTER, Equation, LadderChunk, Stepped, make_key
from ..._errors import ModelError, WorkLimitError
from ...method import Term
from ...method.payoffs import Floats
from ...models.kind import Ready
from ...models.paths import PathModel
from ..goal import Goal
from ..job import Job
from .effect import Effect
from .remainder import (
    ORDERS,
    SLOWEST,
    Remainder,
    assured_order,
    remainder,
    richardson_weight,
    total_bias,
)
from .survey import Design, Survey

#: The share of the tolerance that the two biases may take together.
BIAS_SHARE = 0.5
#: Up to this share, a bias costs less in samples than halving the steps saves.
CHEAP_BIAS = 0.35
#: The most normals on a path, before and after the horizon. However many dates there are, the
#: steps between them may still be refined by this factor.
MOST_NORMALS, LEAST_ROOM = (2**16, 2**14), 4
#: The most that steps are multiplied by at once: a ladder then joins on to the one before.
LONGEST_JUMP = 16, 4
#: The same for samples, whose need is only roughly known.
LONGEST_GROWTH = 16
#: Up to this many, more steps are a cheaper cure for noise than more samples.
CHEAP_STEPS = 1024, 0
#: A need for less than this factor more is put down to chance.
SLACK = 1.2
#: The band gets at most this many times the samples of the other scenarios.
MOST_FAVOUR = 32
#: The first survey is small, as its paths may blow up.
FEWEST_SCENARIOS = 256
#: From this many steps on, a ladder that is going nowhere is given up.
STEPS_TO_GIVE_UP = 2048
#: A survey has enough scenarios for a rare effect that is worth the tolerance to show this many
#: times, and for this many to lie beyond a quantile.
RARE_SIGHTINGS, BEYOND_QUANTILE = 3, 64
#: The most large losses that a survey holds in memory, at about a kilobyte each.
MOST_KEPT = 2**16
#: Samples in all past which inner noise is put up with, as at an atom; scenarios past which a
#: relative tolerance stops waiting for an answer that is not zero.
MOST_TO_LOCATE, LARGEST_FOR_ZERO = 2**20, 2**20
WHERE = "before the horizon", "after the horizon"
#: A tolerance is worth suggesting if it is below this share of the answer.
USEFUL = 0.1
#: A measured order below these is nearer to 1/4 than to 1/2, and nearer to 1/2 than to 1.
BELOW_HALF, BELOW_ONE = 0.375, 0.75
#: What to try if the weak order is well below 1/2, about 1/2, or more.
BETTER_STEPS = (
    "If a state is put back to zero whenever it passes below, let it stay negative, and use "
    "np.maximum(x[0], 0) only in the drift and the volatility: this is full truncation",
    "A barrier or a maximum needs far fewer steps by the Brownian bridge; the guide shows how",
    "Use an exact step where there is one, or a scheme of a higher order",
)


@dataclass(frozen=True)
class Ladder:
    """The verdict on the steps of one part of the path."""

    steps: int
    #: The corrections of all surveys so far, by their steps, and what they leave.
    plain: dict[int, Term]
    plain_left: Remainder
    #: The order that is extrapolated away, if any, and the same two after that.
    order: float | None
    used: dict[int, Term]
    left: Remainder
    #: Whether the last correction's error is mostly that of the inner samples.
    wants_samples: bool
    #: The mean square change of one sample on the last halvings.
    mean_squares: Floats
    #: The order that is relied on, if it is well below that of any usual scheme.
    slow_order: float | None
    #: Whether that may be chance. It then widens the bias, but is no reason to give up.
    slow_by_chance: bool


class Choice:
    """Surveys with more and more steps. `tolerance` turns a rough answer into the error allowed."""

    def __init__(
        self, job: Job, model: PathModel, goal: Goal[Any], tolerance: Callable[..., float]
    ):
        self.equation = Equation(model)
        self._job = job.use(Stepped(self.equation, FEWEST_STEPS, FEWEST_STEPS))
        self._goal, self._accuracy, self._tolerance = goal, goal.accuracy, tolerance
        self._rounds = itertools.count()
        self._steps, self._count = [FEWEST_STEPS] * 2, FEWEST_SCENARIOS
        self._samples = self._close_samples = 16
        self._corrections: dict[tuple[int, float | None], dict[int, Term]] = defaultdict(dict)
        #: The time steps that the surveys have taken, and the last tolerance.
        self.time_steps, self.tol = 0, math.inf

    def settle(self) -> Ready:
        """Return the model with the steps of the first survey that shows a small bias."""
        effect = None
        while True:
            design = self._design(effect)
            found = self._survey(design)
            if blown := [part for part in (OUTER, INNER) if found.blew_up(part)]:
                self._escape(blown[0], lost=not math.isfinite(found.largest[blown[0], 0]))
                continue
            effect = Effect(self._goal, found, self._count)
            if not self._located(effect, found) or design.bar > effect.lowest:
                continue
            self._answer = effect.value
            rough = effect.value, effect.error, effect.deviation, effect.unit
            self.tol = max(self._tolerance(*rough), 1e-150)
            self.ladders = [self._judge(effect, part) for part in (OUTER, INNER)]
            if self._suffice(effect, self.ladders):
                break
        for part in OUTER, INNER:
            self._coarsen(part)
        outer, inner = self.ladders
        weight = richardson_weight(inner.order)
        self._model = Stepped(self.equation, outer.steps, inner.steps, weight)
        self._surveyed = self._job.work, self._job.scenarios
        before, after = map(self.equation.count, (OUTER, INNER), (outer.steps, inner.steps))
        how = f"with {before} steps before the horizon and {after} after it"
        return Ready(self._model, total_bias(outer.left, inner.left), self.tol, how)

    def all_steps(self) -> int:
        """Count the time steps of the surveys, and of all that the job has sampled since."""
        model, (work, scenarios), count = self._model, self._surveyed, self.equation.count
        inner = (self._job.work - work) * count(INNER, model.inner_steps, 2 if model.weight else 1)
        outer = (self._job.scenarios - scenarios) * count(OUTER, model.outer_steps)
        return self.time_steps + inner + outer

    def _coarsen(self, part: int) -> None:
        """Go back down the ladder while that leaves little bias. Dates make its top rungs long."""
        while True:
            ladder, other = self.ladders[part], self.ladders[1 - part].left
            term, steps = ladder.used.get(ladder.steps), ladder.steps // 2
            if not term or self.equation.count(part, steps) < FEWEST_STEPS:
                return
            left = replace(ladder.left, size=ladder.left.size + abs(term.mean) + 2 * term.error)
            if total_bias(left, other) > CHEAP_BIAS * self.tol:
                return
            self.ladders[part] = replace(ladder, steps=steps, left=left)

    def _design(self, last: Effect | None) -> Design:
        sizes = self._steps[INNER], self._samples, self._close_samples
        if last is None or last.kept > 1 / 3:  # A race would not pay.
            return Design(*sizes, last.band) if last else Design(*sizes)
        longer = min(self.equation.count(INNER, 2) // 2, FEWEST_STEPS // 2)
        stride, haste = 2 ** round(math.log2(2 / last.kept)), 2 ** int(math.log2(longer))
        return Design(*sizes, last.band, last.bar, stride, haste)

    def _survey(self, design: Design) -> Survey:
        work = 16 + 4 * (12 * design.samples + design.close_samples) // (3 + design.stride)
        self._job.check_limit(lambda factor: self._count * work / factor, self._accuracy)
        # A path of two numbers, which is none of the keys of the run that follows.
        key = make_key(self._job.seed, 0, next(self._rounds))
        where = key, 0, 0.0, 0, self._count, work
        chunk = LadderChunk(design, *where, outer_steps=self._steps[OUTER])
        found: Survey = self._job.run([chunk])[0]
        self.time_steps += found.time_steps
        return found

    def _located(self, effect: Effect, found: Survey) -> bool:
        """Tell whether the survey can see which scenarios decide. If not, enlarge the next."""
        # A blur of 2 is an inner noise over which the tail falls by e. Later surveys allow more,
        # so that chance does not raise the samples again and again.
        eta, blur = self._goal.eta or 0.5, effect.noise / effect.reach
        if found.moves[:, 0].max() < 1e-9 * effect.reach:  # The steps are exact in every scenario.
            blur = 0.0
        kept = len(found.weights)
        fewest = math.ceil(
            max(min(BEYOND_QUANTILE / min(eta, 1 - eta), MOST_KEPT / effect.kept), 2048)
        )
        if self._count < fewest:
            self._count = min(8 * self._count, fewest)
        elif blur > (3 if self._corrections else 1.5) and kept * self._samples < MOST_TO_LOCATE:
            self._samples *= 2 if blur < 3 else 4
        else:
            return True
        return False

    def _judge(self, effect: Effect, part: int) -> Ladder:
        steps, left, inner_share = self._steps[part], {}, {}
        sizes, squares = effect.moves(part)
        assured = assured_order(sizes)

        def judge(order: float | None, fastest: float) -> None:
            terms, inner_share[order] = effect.corrections(part, richardson_weight(order))
            # Earlier surveys keep their coarser rungs, where the rate is the easiest to see.
            known = self._corrections[part, order]
            known |= {steps >> i: term for i, term in enumerate(terms)}
            left[order] = remainder(known, self.tol / 1000, assured, fastest)

        judge(None, 1.0)
        if slow := assured < BELOW_HALF and left[None].order < BELOW_ONE:
            # No usual scheme is this slow, so the order may fall further, and none can be removed.
            left[None] = remainder(self._corrections[part, None], self.tol / 1000, assured, assured)
        elif part == INNER:  # A scenario is one path, and cannot be extrapolated; a mean can.
            for usual in ORDERS:
                # These corrections may just be passing through zero. What was slow stays slow.
                judge(usual, min(1.0, left[None].order))
        # Its own corrections must show that extrapolation is needed, and pays for its second path.
        bias = {k: total_bias(x) * (1.5 if k else 1) for k, x in left.items()}
        order = min(bias, key=lambda k: bias[k]) if bias[None] > BIAS_SHARE * self.tol / 3 else None
        plain, used = ((self._corrections[part, k], left[k]) for k in (None, order))
        noisy = inner_share[order] > 0.5
        slowness = assured if slow else None, slow and not effect.rules_out_half(part)
        return Ladder(steps, *plain, order, *used, noisy, squares, *slowness)

    def _suffice(self, effect: Effect, ladders: list[Ladder]) -> bool:
        """Tell whether the survey settles the steps. If not, plan the next."""
        budget, before = BIAS_SHARE * self.tol, self._effort()
        fits = total_bias(*(ladder.left for ladder in ladders)) <= budget
        # The budget is met if each noise takes half of it, and the two sizes 0.7 together.
        excess = [0 if fits else SLACK * (2 * x.left.noise / budget) ** 2 for x in ladders]
        in_sight = True
        for part, ladder in enumerate(ladders):
            allowed = 0.7 * budget - min(ladders[1 - part].left.size, 0.35 * budget)
            noisy = excess[part] > SLACK
            factor = max(
                1 if fits else self._for_bias(part, ladder, allowed + noisy * ladder.left.noise),
                self._for_coupling(part, ladder, effect, noisy),
                self._for_noise(part, ladder, effect, excess[part]) if noisy else 1,
            )
            in_sight &= factor <= LONGEST_JUMP[part]
            self._refine(part, min(factor, LONGEST_JUMP[part]))
            excess[part] /= factor  # Finer steps bring the variance down too.
        if in_sight:  # Large surveys wait for the last steps.
            self._enlarge(effect, ladders, excess)
        return fits and before == self._effort()

    def _enlarge(self, effect: Effect, ladders: list[Ladder], excess: list[float]) -> None:
        """Plan the next survey's samples. Each ladder's variance is `excess` times too large."""
        # More scenarios show rare effects, and cut the variance that is not inner noise.
        for_rare = RARE_SIGHTINGS * effect.unit / self.tol
        if self._accuracy.relative and abs(effect.value) <= effect.error:
            for_rare = min(for_rare, LARGEST_FOR_ZERO)
        for_variance = [excess[part] for part in (OUTER, INNER) if not ladders[part].wants_samples]
        wanted = max([for_rare / self._count, *for_variance])
        room = MOST_KEPT / effect.kept / self._count
        growth = max(min(wanted, room, LONGEST_GROWTH), 1)
        if growth > SLACK:
            self._count = math.ceil(self._count * growth)

        # More inner samples cut the noise that those scenarios leave.
        outer, inner = (x.wants_samples * e / growth for x, e in zip(ladders, excess, strict=True))
        if outer > SLACK:
            self._samples *= 2
        if inner > SLACK:
            doublings = math.ceil(math.log2(min(inner, LONGEST_GROWTH)))
            self._close_samples = max(self._samples, self._close_samples) << doublings
            # The scenarios that the band misses would otherwise keep the noise from falling.
            self._samples = max(self._samples, self._close_samples // MOST_FAVOUR)

    def _effort(self) -> tuple[int, ...]:
        return *self._steps, self._count, self._samples, self._close_samples

    def _for_bias(self, part: int, ladder: Ladder, allowed: float) -> int:
        """Return the factor in steps that the bias asks for, or raise if it is out of reach."""
        if ladder.left.size <= allowed:
            return 1
        measured = 1.0 if math.isnan(ladder.left.order) else max(ladder.left.order, SLOWEST)
        order = ladder.slow_order or measured
        short = min(ladder.left.size / allowed, 1e9)
        halvings, room = math.log2(short) / order, math.log2(self._most(part) / ladder.steps)
        hopeless = halvings > room + 2 and not ladder.slow_by_chance
        if not room or (ladder.steps >= STEPS_TO_GIVE_UP and hopeless):
            self._refuse(part, ladder, short / 2 ** (order * room))
        # Too short a jump costs less than too long a one; and extrapolation may double the order.
        hope = max(order, 1) * (2 if part == INNER and not ladder.order else 1)
        return 1 << math.ceil(math.log2(short) / hope)

    def _for_coupling(self, part: int, ladder: Ladder, effect: Effect, noisy: bool) -> int:
        """Refine paths that draw no closer: their means may agree only as all are too coarse."""
        if ladder.mean_squares[-1] <= max(ladder.mean_squares[0], effect.reach**2):
            return 1
        if ladder.steps < min(STEPS_TO_GIVE_UP, self._most(part)):
            return 4 * LONGEST_JUMP[part] if noisy else 4
        if noisy:
            self._refuse(part, ladder)
        return 1

    def _for_noise(self, part: int, ladder: Ladder, effect: Effect, excess: float) -> int:
        """Cut an `excess` of variance by steps, if they are cheap or no more scenarios fit."""
        most, squares = self._most(part), ladder.mean_squares
        # No scheme converges as fast as this: the noise is that of coarse rungs that are unstable.
        if excess > LONGEST_GROWTH and squares[0] > 1000 * squares[-1] and ladder.steps < most:
            return 2 * LONGEST_JUMP[part]
        if ladder.wants_samples or self._count * effect.kept <= MOST_KEPT / 2:
            most = min(CHEAP_STEPS[part], most)
        elif ladder.steps == most:
            self._refuse(part, ladder, excess**0.5)
        return max(min(1 << math.ceil(math.log2(excess)), most // ladder.steps), 1)

    def _most(self, part: int) -> int:
        between_dates = self.equation.count(part, 2) // 2
        most = MOST_NORMALS[part] // self.equation.model.noise_dim
        most = max(most // between_dates, min(most, LEAST_ROOM * FEWEST_STEPS))
        return 1 << most.bit_length() - 1

    def _refine(self, part: int, factor: int) -> None:
        self._steps[part] = min(self._steps[part] * factor, self._most(part))

    def _escape(self, part: int, lost: bool) -> None:
        if self._steps[part] >= min(STEPS_TO_GIVE_UP if lost else math.inf, self._most(part)):
            what = "reach NaN or infinity" if lost else "blow up"
            raise ModelError(
                f"paths {WHERE[part]}, or their losses, {what} even with {self._steps[part]} "
                "steps. Use a stable step, such as an implicit one, and guard roots and "
                "logarithms, as in np.sqrt(np.maximum(x[0], 0))"
            )
        self._refine(part, 4)
        self._count = max(self._count // LONGEST_GROWTH, FEWEST_SCENARIOS)

    def _refuse(self, part: int, ladder: Ladder, short: float = math.inf) -> NoReturn:
        """Give up. The bias within reach is `short` times too large."""
        count, order = self.equation.count, ladder.plain_left.order
        seen = f"the last halvings, up to {count(part, ladder.steps)} steps, moved the answer by "
        seen += ", ".join(_shown(ladder.plain[ladder.steps >> i]) for i in (2, 1, 0))
        if short == math.inf or order < SLOWEST:
            raise ModelError(
                f"the steps {WHERE[part]} do not converge: {seen}. Check that the step scales "
                f"its drift by dt, and takes dw as it is. {BETTER_STEPS[0]}"
            )
        asked, limit = self._accuracy, count(part, self._most(part))
        surely_slow = ladder.slow_order and not ladder.slow_by_chance
        better = 0 if surely_slow else 1 if order < BELOW_ONE else 2
        useful = 2 * short * self.tol < USEFUL * abs(self._answer)
        looser = f"{asked.loosened(2 * short)} would fit" if useful else "No useful tolerance fits"
        raise WorkLimitError(
            f"{asked.name}={asked.value:g} needs more than {limit} steps {WHERE[part]}: {seen}. "
            f"{looser}. {BETTER_STEPS[better]}"
        )


def _shown(term: Term) -> str:
    return f"{term.mean:.2g} +/- {term.error:.1g}"
