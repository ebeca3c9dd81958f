"""The reproduce command, its files, resuming, and the notebooks under nbval."""

import json
import os
import shutil
import subprocess
import sys
import time
import warnings

import nbformat
import pandas as pd
import psutil
import pytest
from known import MODEL, ROOT, VAR

import mlmc_core as mlmc
from mlmc_core._cli import main
from mlmc_core.studies import Study, _pieces, read_data
from mlmc_core.studies._figures import FIGURES
from mlmc_core.studies._notebooks import notebook_path

CHEAP = ["4", "--profile", "smoke", "-p", "tolerances", "0.4,0.3", "-p", "runs", "1"]
TIMES = ["seconds", "cpu_seconds"]


def reproduce(out, *args):
    return main(["reproduce", *args, "--out", str(out)])


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def manifest(folder):
    return json.loads((folder / "manifest.json").read_text())


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A whole run, by a user whose "python3" kernel is some other program."""
    out, jupyter = tmp_path_factory.mktemp("figures"), tmp_path_factory.mktemp("jupyter")
    (jupyter / "kernels/python3").mkdir(parents=True)
    spec = {"argv": ["no-such-python"], "display_name": "Other", "language": "python"}
    (jupyter / "kernels/python3/kernel.json").write_text(json.dumps(spec))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JUPYTER_PATH", str(jupyter))
        assert reproduce(out, *CHEAP) == 0
    return out


@pytest.fixture
def copy(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


def test_the_files_of_a_run(finished):
    assert (finished / "fig4_complexity.png").read_bytes().startswith(b"\x89PNG")
    assert (finished / "fig4_complexity.pdf").read_bytes().startswith(b"%PDF")
    assert "fig4_complexity.png" in (finished / "README.md").read_text()
    claims = pd.read_csv(finished / "claims.csv")
    assert list(claims.columns) == ["claim", "paper", "measured", "uncertainty", "verdict"]
    entry = manifest(finished)["figures"]["fig4_complexity"]
    assert entry["parameters"]["tolerances"] == [0.4, 0.3]
    assert entry["work"] == read_data(finished, 4).work.sum()
    assert str(finished) not in json.dumps(entry)


def test_a_killed_run_resumes_to_the_same_numbers(finished, tmp_path):
    command = [sys.executable, "-m", "mlmc_core", "reproduce", *CHEAP, "--out", str(tmp_path)]

    with subprocess.Popen(command) as run:
        while len(list(tmp_path.glob(".pieces/*.json"))) < 3 and run.poll() is None:
            time.sleep(0.005)
        for process in [*psutil.Process(run.pid).children(recursive=True), run]:
            process.kill()
    assert not (tmp_path / "fig4_complexity.png").exists()
    cut, altered, *whole = sorted(tmp_path.glob(".pieces/*.json"))
    cut.write_bytes(cut.read_bytes()[:100])
    altered.write_text(altered.read_text().replace('"value": 0.', '"value": 1.'))

    assert reproduce(tmp_path, *CHEAP, "--resume") == 0
    assert manifest(tmp_path)["figures"]["fig4_complexity"]["pieces_reused"] == len(whole) > 0
    resumed, unbroken = (
        read_data(folder, 4).drop(columns=TIMES) for folder in (tmp_path, finished)
    )
    pd.testing.assert_frame_equal(resumed, unbroken, check_exact=True)


def test_a_piece_is_reused_only_if_nothing_has_changed(tmp_path, monkeypatch):
    calls = []

    def estimator(*args, **options):
        calls.append(1)
        return mlmc.loss_probability(*args, **options)

    def computes(model=MODEL, tol=0.02, sampling=None, run=0, resume=True, **options):
        calls.clear()
        study = Study("fig4_complexity", out=tmp_path, resume=resume, **options)
        study.estimate(estimator, model, VAR, tol, sampling=sampling or mlmc.Adaptive(), run=run)
        return bool(calls)

    assert computes()
    assert not computes() and not computes(workers=1)
    assert computes(resume=False)
    assert computes(seed=1) and computes(run=1) and computes(backend="numpy")
    assert computes(tol=0.03) and computes(mlmc.ModelProblem(0.03))
    assert computes(sampling=mlmc.Adaptive(r=1.4))
    assert computes(mlmc.Model(lambda y, z, p: y[0] + z[0], 1))
    assert computes(mlmc.Model(lambda y, z, p: y[0] - z[0], 1))
    monkeypatch.setattr(_pieces, "code_digest", lambda: "other code")
    assert computes()


def test_edited_data_are_read_with_a_warning(copy):
    path = copy / "data/fig4_complexity.csv"
    path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    with warnings.catch_warnings(action="error"):
        read_data(copy, 4)
    path.write_text(path.read_text().replace("r = 1.5", "R = 1.5", 1))
    with pytest.warns(UserWarning, match="has been changed"):
        read_data(copy, 4)


def test_a_failed_notebook_is_named_and_harms_nothing(copy, capsys):
    before = contents(copy)
    assert reproduce(copy, *CHEAP, "-p", "tau", "1.5") == 1
    [line] = capsys.readouterr().err.splitlines()
    assert "fig4_complexity.ipynb" in line and "tau must be in (0, 1)" in line
    assert contents(copy) == before


@pytest.mark.parametrize(
    ("args", "named"),
    [
        (["9"], "figure '9'"),
        (["1", "-p", "tolerance", "1"], "-p tolerance"),
        (["1", "-p", "seed", "1"], "use --seed"),
        (["--workers", "0"], "--workers"),
        (["--seed", "-1"], "--seed"),
        (["--redraw"], "nothing to redraw"),
    ],
)
def test_wrong_arguments(tmp_path, capsys, args, named):
    assert reproduce(tmp_path, *args) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert named in line and not contents(tmp_path)


@pytest.mark.parametrize(
    ("name", "text", "named"),
    [
        ("README.md", "# My project", "would overwrite"),
        ("manifest.json", '{"format_version": 2, "figures": {}}', "newer mlmc_core"),
        ("manifest.json", "{", "damaged"),
    ],
)
def test_files_that_are_not_ours_are_left_alone(tmp_path, capsys, name, text, named):
    (tmp_path / name).write_text(text)
    assert reproduce(tmp_path, "1") == 2
    assert named in capsys.readouterr().err and contents(tmp_path) == {
        tmp_path / name: text.encode()
    }


@pytest.mark.parametrize(("figure", "tightest"), [(4, 2e-3), (5, 5e-3), (6, 1e-3)])
def test_the_committed_full_run_is_deep_and_accurate(figure, tightest):
    runs = read_data(ROOT / "figures/full", figure).query("part == 'cost'")
    assert (runs[runs.series != "CVaR"].groupby("series").rel_tol.min() == tightest).all()
    assert ((runs.value - runs.exact).abs() < 4.5 * runs.tol).all()


@pytest.mark.parametrize("folder", ["figures", "figures/full"])
def test_committed_data_redraw_and_give_the_committed_verdicts(tmp_path, folder):
    shutil.copytree(ROOT / folder / "data", tmp_path / "data")
    shutil.copy(ROOT / folder / "manifest.json", tmp_path)
    assert reproduce(tmp_path, "--redraw") == 0
    assert sorted(path.stem for path in tmp_path.glob("*.png")) == list(FIGURES)
    ours, committed = (pd.read_csv(place / "claims.csv") for place in (tmp_path, ROOT / folder))
    pd.testing.assert_frame_equal(ours, committed, rtol=1e-4)


@pytest.mark.parametrize("name", FIGURES)
def test_by_hand_a_notebook_is_quick_and_writes_nothing(name):
    cells = nbformat.read(notebook_path(name), 4).cells
    [cell] = [cell for cell in cells if "parameters" in cell.metadata.get("tags", [])]
    defaults = {}
    exec(cell.source, defaults)
    assert (defaults["profile"], defaults["out"]) == ("smoke", None)
    assert any(
        "image/png" in output.get("data", {}) for c in cells for output in c.get("outputs", [])
    )


def nbval(folder, **environment):
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-x",
        "--nbval",
        "--nbval-current-env",
        notebook_path("fig3_levels"),
    ]
    return subprocess.run(
        command, cwd=folder, env=os.environ | environment, capture_output=True, text=True
    )


def test_nbval_fails_on_a_wrong_estimator(tmp_path):
    broken = shutil.copytree(ROOT / "mlmc_core", tmp_path / "mlmc_core") / "method/scheme.py"
    right, wrong = "level.payoff.apply(means).mean(axis=1)", "level.payoff.apply(means)[:, 0]"
    assert right in broken.read_text()
    broken.write_text(broken.read_text().replace(right, wrong))
    run = nbval(tmp_path, PYTHONPATH=str(tmp_path))
    assert run.returncode == 1 and "agrees with quadrature: False" in run.stdout


def test_nbval_passes_on_another_processor(tmp_path):
    run = nbval(tmp_path, NUMBA_CPU_NAME="generic")
    assert run.returncode == 0, run.stdout
