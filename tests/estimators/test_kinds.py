"""Every kind of model through every estimator. The last kind is defined here, and nowhere else."""

import ast
import math

import numpy as np
import pandas as pd
import pytest
from known import ROOT
from scipy.stats import norm

import mlmc_core as mlmc
from mlmc_core.models.kind import Kind, Ready


class Truncated(Kind):
    """A loss with a series in it, 1/2 + 1/4 + ... - 1, that is cut off as the tolerance allows."""

    def made_ready(self, preparation):
        # A shift of the loss moves none of the answers here by more than itself.
        tolerance = preparation.tolerance(value=0.1, error=0.0, deviation=0.3, unit=1.0)
        terms = math.ceil(math.log2(2 / tolerance))
        series = sum(0.5**k for k in range(1, terms + 1)) - 1
        model = mlmc.Model(lambda y, z, p: y[0] + z[0] + series, 1)
        return Ready(model, 0.5**terms, tolerance, f"with {terms} terms")


def with_normals(y, z, p):
    return y[0] + z[0]


def with_a_generator(y, rng):
    return np.ravel(y) + rng.normal(size=len(y))


# In each the loss is a standard normal; in a table, 400 of its quantiles.
ROWS = norm.ppf((np.arange(400) + 0.5) / 400)
KINDS = {
    "model": mlmc.Model(with_normals, 1),
    "table": mlmc.Model(with_normals, 1, scenarios=ROWS),
    "simulator": mlmc.Simulator(with_a_generator, lambda rng, n: rng.normal(size=n)),
    "simulated table": mlmc.Simulator(with_a_generator, scenarios=pd.DataFrame({"move": ROWS})),
    "paths": mlmc.PathModel(
        lambda x, t, dt, dw, p: (x[0] + dw[0] + dt * dt,), lambda y, x, p: x[0], 0, 1, 2
    ),
    "fourth": Truncated(),
}
SCHEMES = {"default": {}, "paper": {"sampling": mlmc.Adaptive()}}
ETA, QUIET = 0.1, {"seed": 1, "workers": 1}
VAR = norm.isf(ETA)
CVAR = norm.pdf(VAR) / ETA
#: The argument, the tolerance and the answer.
ESTIMATORS = {
    "loss_probability": (VAR, 0.01, ETA),
    "expected_excess": (VAR, 0.01, ETA * (CVAR - VAR)),
    "value_at_risk": (ETA, 0.1, VAR),
    "expected_shortfall": (ETA, 0.1, CVAR),
    "nested_expectation": (np.cos, 0.02, math.exp(-0.5)),
    "uniform_nested": (VAR, 0.02, ETA),
}


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("kind", KINDS)
def test_each_is_right_or_says_what_to_do(kind, estimator, scheme):
    where, tol, exact = ESTIMATORS[estimator]

    def run(**options):
        return getattr(mlmc, estimator)(KINDS[kind], where, tol, **options, **QUIET)

    if scheme == "paper" and estimator == "nested_expectation":
        with pytest.raises(ValueError, match="Fixed"):
            run(**SCHEMES[scheme])
        result = run(sampling=mlmc.Fixed())
    else:
        result = run(**SCHEMES[scheme] if estimator != "uniform_nested" else {})
    between_rows = 0.01 * (estimator == "value_at_risk" and "table" in kind)
    assert result.converged and result.rmse <= tol
    assert abs(result.value - exact) < 4 * result.rmse + between_rows


@pytest.mark.parametrize("sampling", [mlmc.Adaptive(), mlmc.Guided()], ids=repr)
@pytest.mark.parametrize("kind", KINDS)
def test_so_are_the_tables_of_levels(kind, sampling):
    table = mlmc.level_statistics(KINDS[kind], VAR, sampling, [2], 2000, **QUIET)
    diagnosis = mlmc.diagnose(KINDS[kind], VAR, range(3), sampling=sampling, samples=2000, **QUIET)
    for last in table.iloc[-1], diagnosis.levels.iloc[-1]:
        assert abs(last.mean_fine - ETA) < 5 * last.mean_fine_se


def test_the_fourth_kinds_bias_is_in_the_error_and_in_the_refusal():
    result = mlmc.value_at_risk(Truncated(), ETA, 0.125, **QUIET)
    assert result.rmse > 0.0625
    with pytest.raises(mlmc.WorkLimitError, match="with 15 terms"):
        mlmc.loss_probability(Truncated(), VAR, 1e-4, max_work=1e5, **QUIET)


def test_only_the_maker_of_back_ends_asks_for_a_models_class():
    asking = {
        path.relative_to(ROOT / "mlmc_core").as_posix()
        for path in (ROOT / "mlmc_core").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "isinstance"
        for name in ast.walk(node.args[1])
        if getattr(name, "id", "") in ("Model", "PathModel", "Simulator", "Stepped")
    }
    assert asking == {"_engine/backends/__init__.py"}
