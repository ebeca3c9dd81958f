"""The steps of the method that the student writes.

Each check hands the answer a stand-in for the model, made so that one kind of mistake shows at a
time. None depends on the notebook's own settings.
"""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr

import mlmc_core as mlmc
from mlmc_core import method

from .toolkit import (
    Answer,
    Notebook,
    StandIn,
    attempted,
    close,
    expect,
    numbers,
    parts,
    require,
    step,
)

M = 20_000
SAME_SCENARIO = "draw the scenarios y once, and use the same y in every call of inner_mean."


def _level(answer: Answer, level: int, seed: int = 1, **given: Any) -> tuple[Any, Any, float]:
    for name, value in given.items():
        given[name] = StandIn(name, value) if inspect.isfunction(value) else value
    returned = answer(level, M, np.random.default_rng(seed), **given)
    fine, coarse, cost = parts(returned, "fine, coarse, cost")
    fine = numbers(fine, (M,), "m fine values, one for each sample")
    coarse = numbers(coarse, (M,), "m coarse values, one for each sample") if level else None
    return fine, coarse, float(numbers(cost, (), "the cost of one sample, as a single number"))


def _noise(y: Any, n: int, rng: np.random.Generator) -> Any:
    return rng.standard_normal(np.shape(y)) / np.sqrt(n)


def _follows_rng(run: Callable[[int], Any]) -> None:
    """Require that the seed of the generator that is passed in decides the result."""
    first = run(1)
    hint = "draw everything from the rng that is passed in, as in rng.standard_normal(m), not from "
    found = "Two calls with the same seed give different results."
    require(close(run(1), first), found, hint + "np.random: a seed must repeat a run.")
    found = "Calls with different seeds give the same result."
    others = (close(run(seed), first) for seed in (2, 3))
    require(not all(others), found, hint + "a seed of your own: each call needs new samples.")


def _level_follows_rng(answer: Answer, **given: Any) -> None:
    _follows_rng(lambda seed: _level(answer, 0, seed, **given)[0])
    _follows_rng(lambda seed: _level(answer, 2, seed, **given)[:2])


def _too_slow(stand_in: StandIn) -> str | None:
    """Explain why a right answer that takes its samples singly cannot run the lesson."""
    if stand_in.calls <= 100:
        return None
    return (
        f"But it calls {stand_in.name} {stand_in.calls:,} times where a few calls on arrays would "
        "do. That is too slow for the later cells, which go on with the worked solution."
    )


@step
def _euler_level(answer: Answer, _notebook: Notebook) -> str | None:
    def steps(dw: Any) -> Any:
        finding = f"payoff was given an array of shape {np.shape(dw)}."
        require(len(dw) < M, finding, "use a row for each step, a column per path.")
        require(len(dw), finding, "level 0 has no coarse path: return None in its place.")
        return np.full(np.shape(dw)[1:], len(dw))

    payoff = StandIn("payoff", steps)
    fine, coarse, cost = _level(answer, 3, payoff=payoff)
    hint = "return payoff(dw) for 2**level steps, then the payoff for half as many."
    expect("On level 3, the number of fine and coarse steps", (fine[0], coarse[0]), (8, 4), hint)
    # Counting the coarse steps too is as good.
    expect("The cost on level 3", cost, 12 if cost == 12 else 8, "count the steps of one path.")
    expect("The number of steps on level 0", _level(answer, 0, payoff=steps)[0][0], 1, hint)

    _level_follows_rng(answer, payoff=lambda dw: dw.sum(axis=0))
    fine, coarse, _ = _level(answer, 3, payoff=lambda dw: dw.sum(axis=0))
    hint = "an increment is normal with variance 1 / steps, so scale by the square root of that."
    expect("The mean square of W(1)", np.mean(fine**2), 1, hint, rtol=0.06)
    hint = "make the coarse increments from the fine ones, not from new random numbers."
    require(np.mean(fine * coarse) > 0.1, "The coarse path is unrelated to the fine one.", hint)
    hint = "a coarse increment is the sum of two neighbouring fine ones."
    require(close(coarse, fine), "The two Brownian paths end in different places.", hint)
    fine, coarse, _ = _level(answer, 3, payoff=lambda dw: dw[: len(dw) // 2].sum(axis=0))
    require(close(coarse, fine), "The two Brownian paths differ at half time.", hint)
    return _too_slow(payoff)


@step
def _nested_estimate(answer: Answer, _notebook: Notebook) -> None:
    shapes = []

    def sample_x(y: Any, n: int, rng: np.random.Generator) -> Any:
        require(np.ndim(y) == 1, "sample_x was not given a row of scenarios.", "y has shape (m,).")
        shapes.append((len(y), n))
        return y[:, None] + 3 * rng.standard_normal((len(y), n))

    def run(seed: int) -> Any:
        returned = answer(StandIn("sample_x", sample_x), 1.0, M, 9, np.random.default_rng(seed))
        return numbers(parts(returned, "estimate, error"), (2,), "two numbers")

    estimate, error = run(1)
    right, noise = ndtr(-1 / np.sqrt(2)), 5 * 0.5 / np.sqrt(M)
    found = f"On a test model the estimate is {estimate:.4f}, and should be near {right:.4f}."
    drawn = sum(m * n for m, n in shapes)
    expect("The number of inner samples", drawn, 9 * M, "draw n in each of m scenarios.")
    hint = "average each scenario's samples first, and only then compare with the threshold."
    require(abs(estimate - ndtr(-1 / np.sqrt(10))) > noise, found, hint)
    require(abs(estimate - (1 - right)) > noise, found, "count the losses above the threshold.")
    hint = "draw m standard normal scenarios, and average along axis 1, within each scenario."
    require(abs(estimate - right) < noise, found, hint)
    hint = "it is the deviation of the m zeros and ones, over sqrt(m). n does not come into it."
    expect("The standard error", error, np.sqrt(right * (1 - right) / M), hint, rtol=0.05)
    # Two estimates can be equal by chance, so compare two in a row.
    _follows_rng(lambda seed: (run(seed), run(seed + 10)))


@step
def _measured_rmse(answer: Answer, _notebook: Notebook) -> None:
    rng = np.random.default_rng(1)
    run = StandIn("run", lambda: 22 + 5 * rng.standard_normal())
    got = numbers(answer(run, 10, 10_000), (), "one number")
    found = f"For runs with bias 12 and standard deviation 5 it gives {got:.3g}, not about 13."
    require(abs(got - 5) > 0.3, found, "measure from the exact value, or you miss the bias.")
    require(abs(got - 169) > 10, found, "take the square root at the end.")
    hint = "call run() anew each time; square each error, then average, then take the root."
    require(abs(got - 13) < 0.3, found, hint)


@step
def _plan(answer: Answer, _notebook: Notebook) -> None:
    for tol, variance, b in [(1e-3, 0.024, 2.9), (2e-4, 0.2, 0.5)]:
        returned = parts(answer(tol, variance, b), "m, n")
        m, n = numbers(returned, (2,), "two numbers")
        whole = all(isinstance(k, int | np.integer) and k > 0 for k in returned)
        require(whole, f"It gave m = {m:g} and n = {n:g}.", "round both up, to Python's int.")
        hint = "variance / m and (b / n)**2 must add up to tol**2, so neither can have it all."
        rmse = np.sqrt(variance / m + (b / n) ** 2)
        expect(f"For tol = {tol}, the RMSE of your plan", rmse, tol, hint, rtol=0.01)
        sizes = b / tol * np.linspace(1.01, 5, 2000)
        least = np.min(variance * sizes / (tol**2 - (b / sizes) ** 2))
        hint = "your plan meets the tolerance, but the cheapest gives bias**2 a third of tol**2."
        expect("Its work", m * n, least, hint, rtol=0.02)


@step
def _nested_level(answer: Answer, _notebook: Notebook) -> str | None:
    sizes: set[float] = set()

    def exact(y: Any, n: int, rng: np.random.Generator) -> Any:
        sizes.update(map(float, np.unique(n)))
        return y - 1

    inner_mean = StandIn("inner_mean", exact)
    fine, coarse, cost = _level(answer, 2, inner_mean=inner_mean, n0=8)
    hint = "return the two payoffs, each `inner_mean(...) >= 0`. The library subtracts them."
    require(np.isin([fine, coarse], (0, 1)), "The values are not all 0 or 1.", hint)
    require(fine.any(), "The fine values are all zero.", hint)
    hint = "level l has n0 * 4**l. The coarse estimate is that of the level below: a quarter."
    expect("For n0 = 8 on level 2, the set of sizes", sorted(sizes), (32, 128), hint)
    require(fine == coarse, "Fine and coarse differ even without inner noise.", SAME_SCENARIO)
    hint = "draw m standard normal scenarios. inner_mean has already subtracted the threshold."
    expect("The mean payoff on a test model", fine.mean(), ndtr(-1), hint, atol=0.015)
    expect("The cost", cost, 160, "count the inner samples of one scenario, fine and coarse.")
    fine, coarse, _ = _level(answer, 2, inner_mean=lambda y, n, rng: 0 * y + n - 100, n0=8)
    require(fine > coarse, "The fine values have the smaller size.", "return fine first.")
    cost = _level(answer, 0, inner_mean=exact, n0=8)[2]
    expect("The cost on level 0", cost, 8, "level 0 has no coarse estimate to draw or pay for.")
    for mean in (exact, _noise):  # The scenarios, and then the inner samples.
        _level_follows_rng(answer, inner_mean=mean, n0=8)
    return _too_slow(inner_mean)


@step
def _antithetic_level(answer: Answer, _notebook: Notebook) -> str | None:
    noise = StandIn("inner_mean", _noise)
    for k in (2, 4):
        level, n = partial(_level, answer, n0=8, growth=k), 8 * k**2
        fine, coarse, cost = level(2, inner_mean=noise, g=lambda x: x)
        hint = "use the same blocks for both, and let the coarse value average over all of them."
        require(close(coarse, fine), f"With growth {k}, a linear g leaves a correction.", hint)
        hint = "a level has n0 * growth**level samples in all, in `growth` equal blocks."
        expect("The size behind the fine mean", 1 / np.mean(fine**2), n, hint, rtol=0.06)
        expect("The cost", cost, n, "the coarse value draws no samples of its own.")

        fine, coarse, _ = level(2, inner_mean=noise, g=np.square)
        hint = "for the fine value, average the blocks first and apply g afterwards."
        require(fine.mean() < 1.06 / n, "The fine value has the mean of a coarse one.", hint)
        hint = "for the coarse value, apply g to each block first and average afterwards."
        require(not close(coarse, fine), "The correction is zero even for a curved g.", hint)
        hint = "there are `growth` blocks, each the size of the level below."
        expect(f"With growth {k}, a block's size", 1 / coarse.mean(), n / k, hint, rtol=0.06)

        fine, coarse, _ = level(2, inner_mean=lambda y, n, rng: 1.0 * y, g=np.square)
        require(close(coarse, fine), "The blocks differ even without inner noise.", SAME_SCENARIO)
        hint = "draw m standard normal scenarios."
        expect("The mean of y**2", fine.mean(), 1, hint, rtol=0.06)
        fine, _, cost = level(0, inner_mean=noise, g=np.square)
        hint = "level 0 is g of one mean of n0 samples."
        expect("On level 0, (size, cost)", (1 / fine.mean(), cost), (8, 8), hint, rtol=0.06)
    for mean in (lambda y, n, rng: 1.0 * y, _noise):
        _level_follows_rng(answer, inner_mean=mean, g=np.square, n0=8, growth=2)
    return _too_slow(noise)


@step
def _Algorithm1(answer: Answer, _notebook: Notebook) -> str | None:
    theirs, delta = mlmc.Adaptive(8, 1.25, 2.0), np.geomspace(1e-3, 5, 200)
    ours = answer(n0=8, r=1.25, confidence=2.0)

    def run(scheme: Any, level: int, sign: int = 1, sigma: float = 1) -> tuple[Any, int, StandIn]:
        """Return the sizes, the work of pilots that see each delta exactly, and those pilots."""
        work: list[int] = []
        turns = np.zeros(len(delta))

        def pilot(which: Any, n: int) -> tuple[Any, Any]:
            if not work:
                hint = "start n at the floor, n0 * 2**level."
                expect(f"For n0 = 8 on level {level}, the first pilot", n, 8 * 2**level, hint)
            mean = sign * sigma * delta[which]
            work.append(n * np.size(mean))
            turns[which] += 1
            ends = turns.max() < 50 and len(work) < 50 * len(delta)
            hint = "double n on each round, and leave the loop once 2 * n reaches the cap."
            require(ends, "The loop of pilots does not end.", hint)
            return mean, np.full(np.shape(mean), sigma**2)

        pilots = StandIn("pilot", pilot)
        sizes = scheme.sizes(level, len(delta), pilots)
        return numbers(sizes, delta.shape, "one size for each scenario"), sum(work), pilots

    (sizes, work, pilots), (right, least_work, _) = run(ours, 5), run(theirs, 5)
    floor, cap = 8 * 2**5, 8 * 4**5
    hint = "start every scenario at the cap, and lower it to n once n >= its target."
    expect("On level 5, the size nearest the threshold", sizes[0], cap, hint)
    hint = "drop a scenario from `undecided` once it has a size."
    if sizes[-1] == 2 * floor:
        hint = "its target is exactly the floor, which is enough: test n >= target, not n > target."
    expect("On level 5, the size farthest from the threshold", sizes[-1], floor, hint)
    hint = "loop while 2 * n < cap. A pilot of half the cap and its estimate cost the whole cap."
    require(sizes != cap / 2, "Some scenarios get half the cap.", hint)
    hint = "double n each round, and stop a scenario at the first n >= self.target(level, delta)."
    require(sizes == right, f"{np.sum(sizes != right)} of 200 sizes are not Algorithm 1's.", hint)
    hint = "d is a distance, so take the absolute value of the mean."
    require(run(ours, 5, sign=-1)[0] == right, "Sizes are wrong below the threshold.", hint)
    hint = "the pilot returns variances: delta divides by their square roots."
    require(run(ours, 5, sigma=4)[0] == right, "Sizes change with the unit of the loss.", hint)
    expect(
        "The pilots' work", work, least_work, "pilot only the undecided scenarios, once a round."
    )
    for level in (0, 1):
        sizes, work, _ = run(ours, level)
        hint = "the loop's condition should fail at once here, and leave everyone the cap."
        expect(
            f"On level {level}, (size, pilot work)", (sizes.min(), work), (8 * 4**level, 0), hint
        )
    if not isinstance(ours.sizes(0, 1, pilots), np.ndarray):
        return "But the later cells need a NumPy array, so they go on with the worked solution."
    return _too_slow(pilots)


@step
def _find_var(answer: Answer, _notebook: Notebook) -> None:
    # From afar without noise; then from so near the root that the first estimate is too close to
    # call; then with noise, which brings wrong turns, and estimates on both sides of each rule.
    for start in (0.1, 3.3, 1.9):
        _follow_walk(answer, start, np.zeros(100))
    rng = np.random.default_rng(1)
    for start in rng.uniform(1, 3, 20):
        _follow_walk(answer, start, 1.5 * rng.standard_normal(1000))


def _follow_walk(answer: Answer, start: float, noise: Any) -> None:
    """Require the places and the errors of Algorithm 2, when both get the same estimates."""
    draws = iter(noise)

    def tail(x: float, error: float) -> float:
        return float(ndtr(-x) + error * next(draws))

    walk = list(method.algorithm_2(tail, 0.025, lambda x: 0.01, start, 0.5, 0.004))
    asked: list[float] = []

    def probability(x: float, error: float) -> float:
        i, hint = len(asked), "stop as soon as 2 * abs(step) <= tol."
        require(i < len(walk), "The walk goes on after its step is small enough.", hint)
        hint = [
            "estimate the probability at the given x first.",
            "the first step is up if the probability is above eta, and down if it is below.",
            "after passing the root, which is when step * (estimate - eta) < 0, turn round "
            "and halve the step. Otherwise keep it. Ask for one estimate at each place.",
        ][min(i, 2)]
        expect(f"The x of estimate {i + 1}", float(x), walk[i].L, hint, rtol=1e-9)
        hint = [
            "ask for the given error first.",
            "the first estimate only sets the direction. The two rules apply inside the loop.",
            "in the loop, halve the error whenever abs(estimate - eta) < 3 * error.",
        ][min(i, 2)]
        expect(f"The error of estimate {i + 1}", float(error), walk[i].lambda_, hint, rtol=1e-9)
        asked.append(x)
        return walk[i].estimate

    got = attempted(answer(StandIn("probability", probability), 0.025, 0.01, start, 0.5, 0.004))
    hint = "go on while 2 * abs(step) > tol; the step may be negative."
    expect("The number of estimates", len(asked), len(walk), hint)
    expect("The answer", got, walk[-1].L, "return the last x, as one number.", rtol=1e-9)
