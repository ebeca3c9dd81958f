"""The short exercises that end each lesson. Where it can, a check takes another route."""

import numpy as np
from scipy import integrate, optimize, stats

import mlmc_core as mlmc

from .toolkit import Answer, Cases, Notebook, by_cases, exercise, expect, numbers

MODEL = mlmc.ModelProblem(tau=0.02)
THRESHOLD = MODEL.value_at_risk(0.025)


@by_cases("the error has deviation sigma / sqrt(n), and only one direction does harm.")
def _mistake_probability() -> Cases:
    for delta, n in [(0.1, 100), (0.0, 32), (0.05, 3600), (0.3, 8)]:
        yield (delta, n), stats.norm(delta, n**-0.5).cdf(0)


@by_cases("the variances of independent normals add. Subtract the true probability.")
def _gaussian_bias() -> Cases:
    def alarm(loss: float, u: float, noise: float) -> float:
        return float(stats.norm.pdf(loss) * stats.norm.sf(u, loss, noise))

    for u, sigma, n in [(2.0, 5.0, 32), (-1.0, 3.0, 10)]:
        estimated = integrate.quad(alarm, -10, 10, args=(u, sigma / np.sqrt(n)))[0]
        yield (u, sigma, n), estimated - stats.norm.sf(u)


@exercise
def _inner_mean(answer: Answer, notebook: Notebook) -> None:
    # The answer may use the notebook's tau, which the student is free to change.
    model, count = mlmc.ModelProblem(notebook.get("tau", 0.02)), 200_000
    hint = "average the Y'**2 part and the Z part separately, with new draws for each scenario."
    for y, n in [(2.0, 16), (0.0, 4)]:
        means = numbers(answer(np.full(count, y), n), (count,), "one mean for each scenario")
        deviation, what = model.sigma(y) / np.sqrt(n), f"For y = {y} and n = {n}, the"
        error = deviation / np.sqrt(count)
        expect(f"{what} mean", means.mean(), model.loss(y), hint, atol=6 * error)
        expect(f"{what} standard deviation", means.std(), deviation, hint, atol=7 * error)
    hint = "a mean of squared normals is not normal: it is chi-squared, divided by n."
    expect(f"{what} skewness", stats.skew(means), -np.sqrt(2), hint, rtol=0.1)


@by_cases("put M = budget / N into the squared error, and differentiate in N.")
def _best_inner_samples() -> Cases:
    def slope(n: float, budget: float, variance: float, b: float) -> float:
        return variance / budget - 2 * b**2 / n**3

    for arguments in [(2**22, 0.024, 2.9), (1e9, 0.1, 0.5)]:
        yield arguments, optimize.brentq(slope, 1, 1e6, args=arguments)


@by_cases("find the N that makes the bias tol, then pay for tol**-2 scenarios.")
def _single_level_exponent() -> Cases:
    yield (1, 1), 3
    yield (2, 1), 2.5
    yield (0.5, 2), 6


@by_cases("write both estimates as eta + b / (their N), and solve for eta.", rtol=2e-4)
def _extrapolate() -> Cases:
    for k in (2, 4):
        coarse, fine = MODEL.exact_levels(THRESHOLD, [0, 1], n0=8192, growth=k).mean_fine
        yield (coarse, fine, k), 0.025


@by_cases("fit a straight line to log2(values) with np.polyfit, and mind the sign.")
def _decay_rate() -> Cases:
    for levels, values in [([2, 3, 4], [8.0, 2.0, 0.5]), ([1, 2, 4, 7], [0.9, 0.3, 0.2, 0.01])]:
        slope = stats.linregress(levels, np.log(values)).slope
        yield (np.array(levels), np.array(values)), -slope / np.log(2)


@by_cases("keep M in proportion to sqrt(V / W), and scale it so that sum(M * W) is the budget.")
def _spend() -> Cases:
    yield (np.array([4.0, 1.0]), np.array([1.0, 4.0]), 800), [400, 100]
    yield (np.array([9.0, 4.0, 1.0]), np.array([1.0, 4.0, 25.0]), 1200), [300, 100, 20]


@by_cases("there are two regimes, and the exponent is never below 2.")
def _multilevel_exponent() -> Cases:
    yield (2, 1, 2), 2.5
    yield (1, 1.5, 1), 2
    yield (2, 1, 1), 2
    yield (1, 0, 1), 3


@by_cases("reshape to (scenarios, k, block size), and apply g before averaging over blocks.")
def _block_correction() -> Cases:
    x = np.random.default_rng(1).standard_normal((3, 12))
    for g, k in [(np.abs, 2), (np.square, 4), (np.sign, 3)]:
        coarse = [np.mean([g(block.mean()) for block in np.split(row, k)]) for row in x]
        yield (g, x, k), g(x.mean(axis=1)) - coarse


@by_cases("G depends only on a - b, and each half has n / 2 samples.")
def _square_variance() -> Cases:
    for sigma, n in [(1.0, 4), (3.0, 32)]:
        yield (sigma, n), stats.chi2(1, scale=sigma**2 / n).var()


@by_cases("the floor is 2**-level times the cap; solve for nu, and then for delta.")
def _floor_delta() -> Cases:
    def excess(delta: float, level: int, n0: int, r: float, confidence: float) -> float:
        target = mlmc.Adaptive(n0, r, confidence).target_samples(level, delta)
        return float(target / (n0 * 2**level) - 1 - 1e-9)

    for arguments in [(4, 32, 1.5, 3.0), (6, 8, 1.25, 2.0)]:
        yield arguments, optimize.bisect(excess, 0, 10, args=arguments)


@by_cases("add up the doublings from the floor. The largest pilot is a quarter of the cap.")
def _pilot_work() -> Cases:
    yield (4, 512), 512
    yield (4, 2048), 512 + 1024 + 2048
    yield (4, 8192), 512 + 1024 + 2048
    yield (2, 512), 128
    yield (1, 128), 0
    yield (0, 32), 0


@by_cases("q (2 - r)**2 = 2 r is a quadratic in r; take the root below 2.")
def _largest_r() -> Cases:
    for r in (1.5, 1.25, 1.75):
        yield (2 * r / (2 - r) ** 2,), r


@by_cases("evaluate x + mean(max(losses - x, 0)) / eta at every loss x, and take the least.")
def _sample_cvar() -> Cases:
    yield (np.array([3.0, 1.0, 4.0, 2.0]), 0.5), (4 + 3) / 2
    yield (np.array([3.0, 1.0, 5.0, 2.0, 4.0]), 0.3), (5 + 4 / 2) / 1.5
    yield (np.array([0.0, 2.0, 2.0, 2.0, 7.0]), 0.4), (7 + 2) / 2


@by_cases("solve shift = density * e**2 / (2 * eta) for e.")
def _allowed_var_error() -> Cases:
    for error, eta, density in [(0.003, 0.025, 0.72), (0.5, 0.01, 0.02)]:
        yield (density * error**2 / (2 * eta), eta, density), error


@by_cases("the relative error of a sample variance is about sqrt((kurtosis - 1) / M).")
def _scenarios_needed() -> Cases:
    yield (3, 0.1), 200
    yield (401, 0.2), 10_000


@by_cases("compare each level's R with 1, from level 0 upwards, and stop at the first that fits.")
def _first_level() -> Cases:
    for tau, growth in [(0.02, 4), (0.02, 2), (0.1, 4)]:
        model = mlmc.ModelProblem(tau)
        table = model.exact_levels(model.value_at_risk(0.025), range(10), growth=growth)
        columns = (table[name].to_numpy() for name in ("var_fine", "var_diff", "inner_samples"))
        yield tuple(columns), np.argmax(table.R <= 1)


@by_cases("the pilot is blind if none of its n independent samples holds the jump.")
def _blind_pilot() -> Cases:
    for p, n in [(1e-3, 512), (0.2, 4)]:
        yield (p, n), stats.binom(n, p).pmf(0)
