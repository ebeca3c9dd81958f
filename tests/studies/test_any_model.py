"""Figures 3 to 6 on a model that is not the paper's."""

import json
import shutil
import sys

import numpy as np
import pandas as pd
import pytest
from cells import run_on
from known import CVAR, ETA, MODEL, ROOT, VAR, gaussian
from matplotlib.figure import Figure
from scipy.stats import norm

import mlmc_core as mlmc
from mlmc_core._cli import main
from mlmc_core.studies import Study, _model_file, draw, read_data, scorecard
from mlmc_core.studies._reference import Answer

SOURCE = """
import dataclasses

import numpy as np
from beside import noise

import mlmc_core as mlmc

SIZE = np.loadtxt(__file__.replace("mine.py", "size.txt"))


@dataclasses.dataclass
class Terms:
    kinds: set


TERMS = Terms({"call", "put", "swap"})


def inner(y, z, p):
    return np.minimum(y[0], SIZE) + len(TERMS.kinds) * noise(z)


capped = mlmc.Model(inner, 1)
number = 3
paths = mlmc.PathModel(lambda x, t, dt, dw, p: (x[0] + dw[0],), lambda y, x, p: x[0], (0,), 1, 2)


def made():
    return capped
"""
CHEAP = "--profile smoke --workers 1 -p slowdown 16 -p r 1.5".split()
CHEAP += "-p last_level 2 -p last_level_doubling 2".split()


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (folder := tmp_path / "my: models").mkdir()
    (folder / "beside.py").write_text("def noise(z):\n    return z[0] * (z[0] < 50)\n")
    (folder / "size.txt").write_text("8")
    (folder / "mine.py").write_text(SOURCE)
    yield folder / "mine.py"
    sys.modules.pop("beside", None)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def entry(folder):
    [found] = json.loads((folder / "manifest.json").read_text())["figures"].values()
    return found


def test_the_pilot_finds_the_closed_forms():
    same = mlmc.Model(MODEL.inner, 2, params=MODEL.params, dtype="float32")
    study = Study("fig3_levels", workers=1)
    known = study.reference(same, ETA, slowdown=4)
    threshold = known.threshold
    exact = VAR, MODEL.loss_probability(threshold), MODEL.expected_excess(threshold)
    found = known.value_at_risk, known.probability, known.excess
    for (value, rmse), truth in zip(found, exact, strict=True):
        assert abs(value - truth) < 4 * rmse < 0.2 * truth
    further = (VAR + CVAR) / 2
    assert known.loss_probability(further) == pytest.approx(MODEL.loss_probability(further), 0.15)

    plan = study.level_plan(same, threshold, mlmc.Fixed())
    table, truth = study.levels(same, threshold, **plan), MODEL.exact_levels(threshold, range(8))
    assert ((table.var_diff - truth.var_diff).abs() < 4.5 * table.var_diff_se).all()
    # Plain sampling would see a correction in at most one scenario in 1 / (4 V_l).
    last = table.iloc[-1]
    assert last.level == 7 and last.var_diff_se < 0.7 * (last.var_diff / 4 / last.samples) ** 0.5


def test_the_command_takes_a_model_in_continuous_time(file, tmp_path):
    out, options = tmp_path / "o", [*CHEAP, "-p", "slowdown", "256"]
    assert main(["reproduce", "3", "--model", f"{file}:paths", "--out", str(out), *options]) == 0
    assert entry(out)["model"]["name"] == "mine.py:paths"


def test_so_does_a_notebook():
    paths = mlmc.PathModel(lambda x, t, dt, dw, p: (x[0] + dw[0],), lambda y, x, p: x[0], 0, 1, 2)
    real = run_on(paths, 5, slowdown=256)["real"]
    assert ((real.value - norm.isf(ETA)).abs() < 4.5 * real.tol).all()


@pytest.mark.parametrize("figure", [5, 6])
def test_one_cell_changes_the_model(figure, capsys):
    # A VaR of zero, in large units: nothing may be relative to it, or take the loss for a number.
    scale, z = 1e6, norm.isf(ETA)
    names = run_on(gaussian(3, scale, -scale * z), figure, slowdown=16)
    x = z + names["threshold"] / scale
    exact = {5: 0, 6: scale * (norm.pdf(x) - x * norm.sf(x))}[figure]
    real = names["real"]
    assert ((real.value - exact).abs() < 4.5 * real.tol).all()
    assert not any(column.startswith("exact") for column in names["data"])
    assert names["figure"].render("png", 30)
    printed = capsys.readouterr().out
    assert "Loading" not in printed and "smoke" not in printed and "not checked" in printed


def test_a_simulator():
    model = mlmc.Simulator(lambda y, rng: rng.normal(y, 3), lambda rng, n: rng.normal(size=n))
    names = run_on(model, 4, slowdown=64, eta=0.1)
    real = names["real"]
    assert ((real.value - norm.sf(names["threshold"])).abs() < 4.5 * real.tol).all()


def test_on_a_table_no_row_lies_on_the_threshold():
    rows = np.random.default_rng(1).permutation(norm.ppf((np.arange(40) + 0.5) / 40))
    model = mlmc.Model(lambda y, z, p: y[0] + z[0], 1, scenarios=rows)
    names = run_on(model, 5, slowdown=16, eta=0.1)
    known, (below, var) = names["known"], np.sort(rows)[-5:-3]
    assert abs(known.value_at_risk.value - var) < 4 * known.value_at_risk.rmse
    assert known.threshold == pytest.approx((below + var) / 2, abs=(var - below) / 4)
    assert ((names["real"].value - var).abs() < 4.5 * names["real"].tol).all()
    assert names["line"].work.isna().all() and names["figure"].render("png", 30)


def test_the_runs_end_where_the_time_does():
    def tolerances_run(slowdown, given=None):
        study = Study("fig4_complexity", workers=1)
        threshold = study.reference(model, 0.1, slowdown).threshold
        tolerances = study.parameter("tolerances", given, smoke=[0.05, 0.1, 0.2])
        return [
            study.estimate(mlmc.loss_probability, model, threshold, tol / 10, sampling=mlmc.Fixed())
            for tol in study.affordable(tolerances, share=0.1)
        ]

    model = gaussian(3)
    assert len(tolerances_run(128)) == 1
    assert len(tolerances_run(128, [0.2, 0.1])) == 2 <= len(tolerances_run(2))
    with pytest.raises(mlmc.WorkLimitError, match="too costly for the smoke profile"):
        tolerances_run(1e6)


def test_a_stopped_run_takes_its_luckier_twins_with_it(capsys):
    study, model = Study("fig4_complexity", workers=1), gaussian(3)
    study.reference(model, 0.1, slowdown=128)
    for _ in study.affordable([1]):
        stopped = study.estimate(mlmc.loss_probability, model, 1.0, 1e-5, sampling=mlmc.Fixed())
    rows = [{"tol": 2, "work": 5}, {"tol": 1, "work": 9}, {"tol": 1, **stopped}]
    rows = [{"series": "mine", **row} for row in rows]
    assert list(study.table(rows, Answer(0.1, 0.01)).work) == [5]
    assert "mine: a run was stopped" in capsys.readouterr().out
    with pytest.raises(mlmc.WorkLimitError, match="even the loosest"):
        study.table(rows[1:], Answer(0.1, 0.01))


def test_a_loss_without_a_density_is_refused():
    with pytest.raises(ValueError, match="an atom or a gap"):
        Study("fig3_levels").reference(gaussian(0, 0), ETA, slowdown=64)


def test_the_command_makes_a_folder_that_resumes_until_the_model_is_edited(file, tmp_path, capsys):
    out = tmp_path / "mine"
    command = ["reproduce", "3", "--model", f"{file}:capped", "--out", str(out), *CHEAP]
    assert main(command) == 0
    assert "claims" not in capsys.readouterr().out and not (out / "claims.csv").exists()
    gallery = (out / "README.md").read_text()
    assert "`mine.py:capped`" in gallery and "Scorecard" not in gallery
    assert str(tmp_path) not in json.dumps(entry(out))
    pd.testing.assert_frame_equal(scorecard({3: read_data(out, 3)}), scorecard({}))
    assert draw(3, read_data(out, 3)).legends

    def reused():
        study = Study("fig3_levels", out=out, resume=True, workers=1)
        study.reference(study.load_model(f"{file}:capped"), ETA, slowdown=16.0)
        study.finish(read_data(out, 3), Figure())
        return entry(out)["pieces_reused"]

    assert reused() == 1
    file.with_name("size.txt").write_text("7")
    assert reused() == 0
    with pytest.raises(ValueError, match="for another model"):
        Study("fig3_levels", out=out).reference(MODEL, ETA)


def test_the_fingerprint_sees_edits_that_no_sample_shows(file):
    def fingerprint():
        sys.modules.pop("beside", None)
        return _model_file.fingerprint(_model_file.load(file, "made"), file)

    seen = [fingerprint()]
    assert fingerprint() == seen[0]
    for name, old, new in (("size.txt", "8", "7"), ("beside.py", "50", "9")):
        file.with_name(name).write_text(file.with_name(name).read_text().replace(old, new))
        seen.append(fingerprint())
    assert len(set(seen)) == 3
    typed = [lambda y, z, p: np.minimum(y[0], 8) + z[0], lambda y, z, p: np.minimum(y[0], 7) + z[0]]
    assert len({_model_file.fingerprint(mlmc.Model(f, 1), None) for f in typed}) == 2


def test_the_papers_figures_are_never_overwritten(file, tmp_path, capsys):
    out = shutil.copytree(ROOT / "figures", tmp_path / "paper", ignore=lambda *_: ["full", "smoke"])
    before = contents(out)
    assert main(["reproduce", "--model", f"{file}:capped", "--out", str(out)]) == 2
    assert "for the paper's model" in capsys.readouterr().err
    with pytest.raises(ValueError, match="for the paper's model"):
        run_on(gaussian(), 4, out=out)
    assert contents(out) == before


@pytest.mark.parametrize(
    ("args", "named"),
    [
        (["--model", "{}"], "FILE.py:NAME"),
        (["--model", "missing.py:put"], "no file missing.py"),
        (["--model", "{}:put"], "its models are capped"),
        (["--model", "{}:number"], "must be a model"),
        (["--model", "{}:inner"], "TypeError"),
        (["7", "--model", "{}:capped"], "not for Figure 7"),
        (["--model", "{}:capped", "-p", "tau", "0.1"], "-p tau"),
        (["--model", "{}:capped", "--redraw"], "no --model"),
    ],
)
def test_wrong_arguments(file, tmp_path, capsys, args, named):
    assert main(["reproduce", *(x.format(file) for x in args), "--out", str(tmp_path / "o")]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert named in line and not (tmp_path / "o").exists()


def test_a_model_needs_a_folder_and_a_file_that_runs(file, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["reproduce", "--model", f"{file}:capped"]) == 2
    assert "needs --out" in capsys.readouterr().err
    file.write_text("\n1 / 0")
    assert main(["reproduce", "--model", f"{file}:capped", "--out", "o"]) == 2
    assert "line 2: ZeroDivisionError" in capsys.readouterr().err
