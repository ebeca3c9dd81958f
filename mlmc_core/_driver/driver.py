"""The safeguards around the multilevel loop: a first level, rare events, and limits on the work."""

import math
from typing import Self

from ..method import start_ratio
from .ledger import FIRST_BATCH, Ledger
from .level import Tally, reaches
from .rates import FEW_EVENTS

#: A pilot ends on seeing this many nonzero values, which give a variance to a tenth, or after
#: SEARCH / tol scenarios: by then, whatever it has not seen is too rare to matter.
PILOT_EVENTS, SEARCH = 100, 8
#: If the loss has never varied, nothing says how large a surprise could be: look for a second.
BLIND_SEARCH = 2**20
#: Give up looking for a first level past this many inner samples per scenario: a pilot of them
#: already takes many seconds.
DEEPEST_START = 2**23
#: Give up a relative tolerance if the answer still cannot be told from zero after this many
#: scenarios on one level, or 256 times as many inner samples. That too is many seconds.
MOST_FOR_ZERO = 2**24
ZERO = "The answer cannot be told from zero, so give tol in place of rel_tol."


class Driver(Ledger):
    """One multilevel estimate of E[payoff(L - threshold)], from the first pilot to the answer."""

    trial = False
    first_batch, pilot_events = FIRST_BATCH, PILOT_EVENTS
    #: The least that a level is taken to cost, over the one before, when choosing the first.
    least_growth = 0
    #: The work after which the variances are good enough to project the whole run from.
    work_to_project = 0

    def solve(self, first_level: int | None = None, trial: bool = False) -> Self:
        """Sample until the tolerance is met, or cannot be. A trial ends once it is known to fit."""
        self.trial = trial
        self.find_start(first_level)
        self.run()
        if self.bias_is_in_doubt() and self.may_go_on() and self.add_level():
            self.run()
        return self

    def doubts(self) -> list[str]:
        """Say why the tolerance is not met, or the error is in doubt."""
        if not self.settled:
            return [
                f"The answer still moves with the number of inner samples on level "
                f"{self.last_pilot}. The loss may have an atom at the threshold (many scenarios "
                "lose exactly that much), so try one beside it. Or the inner noise may be too "
                "large."
            ]
        if self._hopeless(self.tallies()[0]):
            return [ZERO]
        return []

    def bias_is_in_doubt(self) -> bool:
        """Tell whether to add a level anyway: one correction cannot show that they are falling."""
        return len(self.corrections()) < 2

    def find_start(self, first_level: int | None = None) -> None:
        """Run pilots on deeper and deeper levels, until one is worth keeping.

        A given `first_level` is kept whatever they show. They still run, since large inner noise
        makes early corrections small, and could pass for convergence.
        """
        self.start = self.last_pilot = first_level or 0
        if not reaches(self.sampling, self.start + 1):
            given = f" after first_level={first_level}" if first_level else ""
            raise ValueError(f"sampling={self.sampling} leaves no room for a second level{given}")
        self._pilot(self.start)
        while True:
            self.last_pilot += 1
            self._pilot(self.last_pilot)
            self.settled = self.settles(free=first_level is None)
            if self.settled or self.sampling.most_samples(self.last_pilot + 1) > DEEPEST_START:
                return
            if first_level is None:
                self.start += 1

    def settles(self, free: bool) -> bool:
        """Tell whether the last pilot ends the search. If `free`, it may move the first level."""
        return self._worth_keeping() or self._nothing_left()

    def may_go_on(self) -> bool:
        """Raise if the run would pass `max_work`, and stop one that cannot succeed."""
        if not self.settled or self._hopeless(self.tallies()[0]):
            return False
        self._check_limit()
        return not (self.trial and self._can_project())

    def projected_work(self, tol: float) -> float:
        """Project the total work of the levels that a tolerance needs."""
        terms, bias = self.terms(), self.bias()
        while bias > self.bias_share() * tol and len(terms) < 64:
            terms, bias = [*terms, self.predict(terms[-1])], bias / self.sampling.refinement
        root = sum(math.sqrt(term.variance * term.work) for term in terms) / max(tol, 1e-100)
        sampling = root * root / (1 - min(bias / tol, self.bias_share()) ** 2)
        # A pilot that saw few events will search for longer at a tighter tolerance.
        pilots = [tally for level, tally in self.coupled.items() if level <= self.last_pilot]
        unfinished = [tally for tally in pilots if tally.diff.events < self.pilot_events]
        return sampling + sum(SEARCH * self.unit() / tol * t.work.mean for t in unfinished)

    def _worth_keeping(self) -> bool:
        """Tell whether R_l <= 1 for the level before the last."""
        *_, this, after = self.coupled.values()
        growth = max(after.inner_samples.mean / this.inner_samples.mean, self.least_growth)
        rest = 1, after.fine.variance, after.diff.variance, growth
        # R_l is also small while the payoff's variance is still rising, far from its limit.
        steady = start_ratio(after.fine.variance, *rest) <= 1.15
        return steady and start_ratio(this.fine.variance, *rest) <= 1

    def _nothing_left(self) -> bool:
        """Tell whether the corrections have died out, as R_l cannot if the payoff does so too."""
        *_, before, last = self.coupled.values()
        # A rare inner payoff looks the same at first, but each level then finds more of it.
        growing = not self.payoff.has_units and last.diff.mean * (0.5 - last.fine.mean) > 0
        small = min(self.tolerance() / SEARCH, before.diff.magnitude)
        return last.diff.magnitude <= small and not growing

    def _pilot(self, number: int) -> None:
        self._check_limit(self.first_batch * self.sampling.typical_work(number))
        self.sample({number: self.first_batch})
        while (tally := self.coupled[number]).diff.events < self.pilot_events:
            enough = SEARCH * self.unit() / self.tolerance() or BLIND_SEARCH * (number == 0)
            if tally.count >= enough or self._hopeless(tally):
                break
            extra = math.ceil(min(tally.count, enough - tally.count))
            # Project to the end of the search, once it is clear that events are rare.
            end = enough if tally.count >= 2**16 and not self.accuracy.relative else 0
            if tally.diff.events >= FEW_EVENTS:
                end = min(end, self.pilot_events * tally.diff.kurtosis)
            self._check_limit(search=max(extra, end - tally.count) * tally.work.mean)
            self.sample({number: extra})

    def _hopeless(self, tally: Tally) -> bool:
        """Tell whether a relative tolerance is chasing an answer of zero."""
        if not self.accuracy.relative or max(tally.count, tally.total_work / 256) < MOST_FOR_ZERO:
            return False
        return self.allowed(self.value()) < self.allowed(2 * self.rmse())

    def _check_limit(self, next_step: float = 0.0, search: float = 0.0) -> None:
        """Check the next step against `max_work` and, once there is a basis, the whole run."""
        tol = self.tolerance() if self.coupled else math.inf
        used = self.tallies() if self.coupled else []
        done = sum(tally.total_work for tally in used)

        def still_to_do(factor: float) -> float:
            whole = self.projected_work(tol * factor) - done if used else 0.0
            return max(whole, next_step, search / factor)

        if self._may_refuse() or self.job.work + max(next_step, search) > self.job.max_work:
            self.job.check_limit(still_to_do, self.accuracy)
            self.job.expect(still_to_do(1.0))

    def _may_refuse(self) -> bool:
        return self._can_project()

    def _can_project(self) -> bool:
        return self.settled and self.job.work >= min(self.work_to_project, self.job.max_work / 4)
