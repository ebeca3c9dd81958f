"""The checks of the project, and its exact answer. Do the project before you read this."""

from types import SimpleNamespace
from typing import Any

import numpy as np
from guarantee import PARAMS, outer
from scipy import optimize
from scipy.special import ndtr

import mlmc_core as mlmc

from .marking import Answer, Notebook, exercise, expect, numbers, parts, require

P = SimpleNamespace(**PARAMS)
NORMALS = np.linspace(-7, 7, 2801)
WEIGHTS = np.exp(-(NORMALS**2) / 2) / np.exp(-(NORMALS**2) / 2).sum()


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


@exercise
def _repaired(answer: Answer, _notebook: Notebook) -> None:
    for u in [(0.0, 0.0), (-2.0, 1.5)]:
        y = outer(u, P)
        calm, storm = (
            numbers(answer(y, np.array([0.0, z]), P), (), "one sample of the loss") for z in (0, 6)
        )
        hint = "replace the rare term by its mean in the scenario."
        require(abs(storm - calm) < 1000, "One inner sample can still be enormous.", hint)
        mean = WEIGHTS @ [answer(y, np.array([z, 0.0]), P) for z in NORMALS]
        without = guarantee_value(y[0]) - P.reserve
        found = "The catastrophe has gone from the loss altogether."
        require(abs(mean - without) > 0.01, found, "it is rare, but its mean is not small.")
        hint = "keep E[X | Y] as it was. The chance depends on the scenario: it is y[1]."
        expect("The mean loss in a scenario", mean, without + P.cover * y[1], hint, atol=0.01)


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
