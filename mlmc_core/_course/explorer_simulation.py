"""The numbers behind the explorer. Each simulation has a fixed budget, so a redraw stays quick."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

import mlmc_core as mlmc

from . import planning

LEVELS = range(6)
#: Inner samples for the level statistics (compiled), and for the pilots shown singly (NumPy).
LEVEL_BUDGET, PILOT_BUDGET = 8e7, 3e6


@dataclass(frozen=True)
class Setting:
    """Every control but the level."""

    tau: float = 0.02
    eta: float = 0.025
    n0: int = 32
    r: float = 1.5
    confidence: float = 3.0
    seed: int = 1

    @property
    def model(self) -> mlmc.ModelProblem:
        """The model problem at this horizon."""
        return mlmc.ModelProblem(self.tau)

    @property
    def threshold(self) -> float:
        """The loss that is exceeded with probability eta."""
        return self.model.value_at_risk(self.eta)

    @property
    def scheme(self) -> mlmc.Adaptive:
        """Algorithm 1 with these constants."""
        return mlmc.Adaptive(self.n0, self.r, self.confidence)

    def target(self, level: int, y: Any) -> Any:
        """Return the samples that Algorithm 1 would aim at if it knew each scenario's delta."""
        return self.scheme.target_samples(level, self.model.delta(y, self.threshold))


def choose_sizes(setting: Setting, level: int, y: Any, rng: np.random.Generator) -> Any:
    """Run Algorithm 1 in the scenarios `y`, and return N_l for each."""
    tau = setting.tau

    def pilot(which: Any, n: int) -> tuple[Any, Any]:
        z = rng.standard_normal((2, len(which), n), dtype=np.float32)
        scenario = y[which, None].astype(np.float32)
        x = tau * (scenario**2 - z[0] ** 2) + _slope(tau) * scenario * z[1]
        return x.mean(axis=1) - setting.threshold, x.var(axis=1)

    return setting.scheme.sizes(level, len(y), pilot)


def inner_mean(tau: float, y: Any, n: Any, rng: np.random.Generator) -> Any:
    """Draw the mean of `n` inner samples from its exact distribution (lesson 1, exercise 3)."""
    noise = _slope(tau) * y * rng.standard_normal(len(y)) / np.sqrt(n)
    return tau * (y**2 - rng.chisquare(n, len(y)) / n) + noise


def scenarios(setting: Setting, level: int) -> pd.DataFrame:
    """Follow single scenarios, evenly spaced in loss so that the tail is well covered."""
    rng, tau, threshold = np.random.default_rng(setting.seed), setting.tau, setting.threshold

    def spread(count: int) -> Any:
        return np.sqrt((np.arange(count) + 0.5) / count * 2 * (1 + threshold / tau))

    pilots = np.minimum(3 * setting.target(level, spread(200)), setting.n0 * 4**level / 2).mean()
    y = spread(int(np.clip(PILOT_BUDGET / pilots, 40, 800)))
    sizes, loss = choose_sizes(setting, level, y, rng), setting.model.loss(y)
    table = pd.DataFrame({"loss": loss, "target": setting.target(level, y), "size": sizes})
    for name, n in (("adaptive", sizes), ("floor", setting.n0 * 2**level)):
        table[name] = inner_mean(tau, y, n, rng)
        table[f"{name}_wrong"] = (table[name] >= threshold) != (loss >= threshold)
    return table


@lru_cache(maxsize=64)
def adaptive_levels(setting: Setting) -> pd.DataFrame:
    """Sample the level statistics, with about the same number of scenarios on each level."""
    y = ndtri((np.arange(2000) + 0.5) / 2000)
    # Doubling overshoots the target, and both pilots add to it.
    work = sum(min(3.5 * setting.target(k, y).mean(), 1.7 * setting.n0 * 4**k) for k in LEVELS)
    count = int(min(LEVEL_BUDGET / work, 30_000))
    model, threshold, scheme = setting.model, setting.threshold, setting.scheme
    return mlmc.level_statistics(
        model, threshold, scheme, LEVELS, count, seed=setting.seed, progress=False
    )


def floor_levels(setting: Setting) -> pd.DataFrame:
    """Return the exact level statistics if every scenario stays at the floor."""
    return planning.fixed_levels(setting.tau, setting.eta, setting.n0, 2, len(LEVELS))


def exact_levels(setting: Setting) -> dict[str, pd.DataFrame]:
    """Return the levels by quadrature: with the cap for every scenario, and with Algorithm 1."""
    return {
        "cap": planning.fixed_levels(setting.tau, setting.eta, setting.n0, 4),
        "adaptive": planning.adaptive_levels(setting.tau, setting.eta, setting.scheme),
    }


def predicted_costs(setting: Setting, tol: Any) -> pd.DataFrame:
    """Predict the inner samples that three methods need, for each tolerance."""
    costs = {"plain": planning.plain_work(setting.tau, setting.eta, tol)}
    for name, rows in exact_levels(setting).items():
        costs[name] = [planning.best_plan(rows, t).work for t in tol]
    return pd.DataFrame(costs, index=tol)


def _slope(tau: float) -> float:
    return float(2 * np.sqrt(tau * (1 - tau)))
