"""The checks of the project, and its exact answer. Do the project before you read this."""

import contextlib
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import optimize
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

import mlmc_core as mlmc

from ..classroom import standard_error
from ..guarantee import PARAMS, outer
from .toolkit import Answer, Notebook, close, exercise, expect, numbers, parts, require

P = SimpleNamespace(**PARAMS)
#: A scenario gets up to some thousands of inner samples, and so misses events rarer than this.
RARE = 1e-4
NORMALS = np.linspace(-7, 7, 2801)
WEIGHTS = np.exp(-(NORMALS**2) / 2)
WEIGHTS /= WEIGHTS.sum()


def guarantee_value(fund: Any) -> Any:
    """Return the Black-Scholes value of the guarantee at the horizon."""
    spread = P.vol * np.sqrt(P.remaining)
    d = np.log(P.guaranteed / fund) / spread + spread / 2
    return P.guaranteed * ndtr(d) - fund * ndtr(d - spread)


def exact_risk(eta: float, cover: float = P.cover) -> tuple[float, float]:
    """Return VaR and CVaR by quadrature. Given the fund, the rest of the loss is lognormal."""
    rest, mean = guarantee_value(outer((NORMALS, 0), P)[0]) - P.reserve, cover * P.chance
    spread = np.log(outer((0, 1), P)[1] / outer((0, 0), P)[1])

    def tail(x: float) -> tuple[float, float]:
        d = np.log(mean / np.maximum(x - rest, 1e-200)) / spread - spread / 2
        return WEIGHTS @ ndtr(d), WEIGHTS @ (mean * ndtr(d + spread) - (x - rest) * ndtr(d))

    var = optimize.brentq(lambda x: tail(x)[0] - eta, -100, 100)
    return var, var + tail(var)[1] / eta


def _losses(answer: Answer, y: Any, z: Any) -> Any:
    """Call an inner function on all columns of z: at once if it can take arrays, else singly."""
    singly = [numbers(answer(y, one, P), (), "one sample of the loss") for one in z.T[:20]]
    with contextlib.suppress(Exception):
        together = np.broadcast_to(answer(y, z.copy(), P), z.shape[1:])
        if close(together[:20], singly):
            return together
    return np.array([answer(y, one, P) for one in z.T], dtype=float)


@exercise
def _repaired(answer: Answer, _notebook: Notebook) -> None:
    # Integrate over both normals, on points spread twice as wide, so that they reach the event.
    sobol = [qmc.Sobol(2, seed=seed).random(2**13) for seed in range(8)]
    z = 2 * ndtri(np.concatenate(sobol)).T
    weights = 4 * np.exp(-3 / 8 * (z**2).sum(axis=0)) / z.shape[1]
    for u in [(0.0, 0.0), (-2.0, 1.5), (1.0, -1.0)]:
        y = outer(u, P)
        losses = numbers(_losses(answer, y, z), weights.shape, "a finite loss for any normals")
        without, catastrophe = guarantee_value(y[0]) - P.reserve, P.cover * y[1]

        largest = np.argsort(-np.abs(losses))
        rare = largest[np.cumsum(weights[largest]) <= RARE]
        found = "Much of the mean still comes from rare, enormous samples."
        hint = "replace the rare term by its mean, or draw it more often and weight it down."
        require(weights[rare] @ np.abs(losses[rare]) < catastrophe / 5, found, hint)

        means = 8 * (weights * losses).reshape(8, -1).sum(axis=1)
        mean, margin = means.mean(), 0.005 + 6 * standard_error(means)
        if abs(mean - without - catastrophe) > margin:
            found = "The catastrophe has gone from the loss altogether."
            require(abs(mean - without) > margin, found, "it is rare, but its mean is not small.")
            hint = "keep E[X | Y] as it was. The chance depends on the scenario: it is y[1]."
            expect("The mean loss in a scenario", mean, without + catastrophe, hint)


@exercise
def _report(answer: Answer, _notebook: Notebook) -> None:
    results = parts(answer(), "var, cvar")
    hint = "return the library's results whole, so that their errors come with them."
    require([isinstance(one, mlmc.Result) for one in results], "These are not Results.", hint)
    blind = exact_risk(0.01, cover=1e-3)
    for name, result, exact, wrong in zip(
        ("VaR", "CVaR"), results, exact_risk(0.01), blind, strict=True
    ):
        hint = "return value_at_risk first and expected_shortfall second."
        require(result.quantity.startswith(name), f"{result.quantity} is not a {name}.", hint)
        expect("eta", result.eta, 0.01, "eta is the probability of the tail.", rtol=1e-9)
        found = f"Your {name} is {result.value:.3f} ± {result.rmse:.3f}"
        hint = "that is the answer without the catastrophe. Did you run the repaired model?"
        require(abs(result.value - wrong) > abs(result.value - exact), f"{found}: too low.", hint)
        require(result.rmse <= 0.01 * result.value, f"{found}: not within 1%.", "set rel_tol.")
        hint = "check the model that you ran: its outer function, outer_dim and params."
        require(abs(result.value - exact) < 4 * result.rmse, f"{found}, which is wrong.", hint)
