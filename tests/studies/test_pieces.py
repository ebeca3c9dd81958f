"""When a saved run is used again, and when it is not."""

import json

import numpy as np
import pytest
from known import MODEL, ROOT, VAR, Tripling

import mlmc_core as mlmc
from mlmc_core._driver import ledger
from mlmc_core.method import antithetic
from mlmc_core.studies import Study, read_data
from mlmc_core.studies._archive import Archive


@pytest.fixture
def computes(tmp_path, monkeypatch):
    calls, timed = [], Archive._timed
    monkeypatch.setattr(Archive, "_timed", lambda *a, **k: calls.append(1) or timed(*a, **k))

    def computes(model=MODEL, tol=0.02, sampling=None, run=0, resume=True, **options):
        calls.clear()
        study = Study("fig4_complexity", **{"out": tmp_path, "resume": resume, **options})
        estimate = study.keep(mlmc.loss_probability)
        estimate(model, VAR, tol, sampling=sampling or mlmc.Adaptive(), run=run)
        return bool(calls)

    return computes


def test_a_changed_experiment_is_run_again(computes):
    assert computes()
    assert not computes() and not computes(workers=1)
    assert computes(resume=False) and computes(recompute=True)
    assert computes(seed=1) and computes(run=1) and computes(backend="numpy")
    assert computes(tol=0.03) and computes(mlmc.ModelProblem(0.03))
    assert computes(sampling=mlmc.Adaptive(r=1.4))
    assert computes(mlmc.Model(lambda y, z, p: y[0] + z[0], 1))
    assert computes(mlmc.Model(lambda y, z, p: y[0] - z[0], 1))


def test_changed_behaviour_is_run_again(computes, monkeypatch):
    assert computes()
    whole = antithetic.antithetic_payoffs
    monkeypatch.setattr(antithetic, "antithetic_payoffs", lambda *a: whole(*a))
    assert not computes()
    monkeypatch.setattr(antithetic, "antithetic_payoffs", lambda s, f, n, m: whole(s, f, m, m))
    assert computes()
    monkeypatch.setattr(antithetic, "antithetic_payoffs", whole)
    assert computes()
    monkeypatch.setattr(ledger, "floored_variance", lambda sample, _: sample.variance)
    assert computes()


def test_a_scheme_that_is_edited_on_deep_levels_is_run_again(computes):
    def sizes(self, level, scenarios, pilot):
        return np.full(scenarios, 32 * 3 ** min(level, 7))

    assert computes(sampling=Tripling()) and not computes(sampling=Tripling())
    assert computes(sampling=type("Tripling", (Tripling,), {"sizes": sizes})())


def test_a_piece_of_another_version_is_not_read(computes, tmp_path):
    assert computes()
    [path] = tmp_path.glob(".pieces/*.json")
    path.write_text(path.read_text().replace('"format_version": 2', '"format_version": 1'))
    assert computes()
    path.write_text(json.dumps({"format_version": 1, "checksum": "0", "result": {"value": 1}}))
    assert computes() and not computes()


def test_figures_of_one_command_share_their_runs(computes, monkeypatch):
    monkeypatch.setenv("MLMC_RUN", "first")
    assert computes(resume=False) and not computes(resume=False)
    monkeypatch.setenv("MLMC_RUN", "second")
    assert computes(resume=False)


def test_by_hand_the_committed_runs_are_loaded(computes, capsys):
    assert not computes(tol=0.2 * 0.025, out=None)
    assert capsys.readouterr().out.startswith("Loading committed runs")
    assert computes(tol=0.2 * 0.025, out=None, recompute=True)
    assert computes(tol=0.21 * 0.025, out=None)
    assert capsys.readouterr().out.startswith("Sampling")


@pytest.mark.parametrize(
    ("figure", "estimator", "where", "named"),
    [
        ("fig4_complexity", mlmc.loss_probability, VAR, {}),
        ("fig5_value_at_risk", mlmc.value_at_risk, 0.025, {"method": "paper"}),
        ("fig6_excess", mlmc.expected_excess, VAR, {}),
    ],
)
def test_the_code_still_owns_the_committed_full_run(monkeypatch, figure, estimator, where, named):
    monkeypatch.setattr(Archive, "_timed", lambda *a, **k: pytest.fail("it would be run again"))
    runs = read_data(ROOT / "figures/full", figure).query("part == 'cost'")
    row = runs[runs.series.isin(["r = 1.5", "Algorithm 2"])].iloc[-1]
    exact = {"fig4_complexity": 0.025, "fig6_excess": MODEL.expected_excess(VAR)}.get(figure, VAR)
    found = Study(figure).estimate(
        estimator, MODEL, where, float(row.rel_tol * exact), **named, sampling=mlmc.Adaptive()
    )
    assert found["work"] == row.work > 1e11
