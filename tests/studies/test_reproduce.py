"""The reproduce command, its files, and resuming."""

import json
import shutil
import subprocess
import sys
import time
import warnings

import nbformat
import pandas as pd
import psutil
import pytest
from known import REFERENCE, ROOT
from matplotlib.image import imread

from mlmc_core._cli import main
from mlmc_core.studies import _figures, read_data, scorecard
from mlmc_core.studies._changes import changes
from mlmc_core.studies._figures import FIGURES

CHEAP = ["4", "--profile", "smoke", "-p", "tolerances", "0.4,0.3", "-p", "r", "1.4"]
TIMES = ["seconds", "cpu_seconds"]


def reproduce(out, *args):
    return main(["reproduce", *args, "--out", str(out)])


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def manifest(folder):
    return json.loads((folder / "manifest.json").read_text())


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A whole run, by a user whose "python3" kernel and working folder hold other programs."""
    out, jupyter = tmp_path_factory.mktemp("figures"), tmp_path_factory.mktemp("jupyter")
    (jupyter / "kernels/python3").mkdir(parents=True)
    spec = {"argv": ["no-such-python"], "display_name": "Other", "language": "python"}
    (jupyter / "kernels/python3/kernel.json").write_text(json.dumps(spec))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JUPYTER_PATH", str(jupyter))
        (jupyter / "mlmc_core").mkdir()
        (jupyter / "mlmc_core/__init__.py").write_text("raise ImportError('another checkout')")
        patch.chdir(jupyter)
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
    runs = read_data(finished, 4).query("part == 'cost'")
    assert list(runs.series.unique()) == ["N0 2^l", "N0 4^l", "r = 1.4"]
    # The rest of the work is that of the levels behind the predicted lines.
    assert 0 < runs.work.sum() < entry["work"] and entry["parameters"]["r"] == 1.4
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


def test_a_run_draws_the_very_pictures_that_its_saved_table_gives(finished, copy):
    assert reproduce(copy, "--redraw") == 0
    for name in ("fig4_complexity.png", "fig4_complexity.pdf"):
        assert (copy / name).read_bytes() == (finished / name).read_bytes()


@pytest.mark.filterwarnings("ignore:.*has been changed")
def test_a_run_ends_by_comparing_its_numbers_with_those_that_it_replaced(copy, capsys):
    old = read_data(copy, 4)
    old.loc[0, "value"] += 5 * 2**0.5 * old.rmse[0]
    old.assign(seconds=1.0).to_csv(copy / "data/fig4_complexity.csv", index=False)
    (copy / "data/fig1_inner_samples.csv").write_bytes(b"\xff damaged")
    assert reproduce(copy, "1", *CHEAP, "--resume") == 0
    last = capsys.readouterr().out.splitlines()[-1]
    assert last.startswith("Figure 4 is not as it was: 1 of the") and "by 5.00 at most" in last


@pytest.fixture(scope="module")
def committed():
    return {name: read_data(ROOT / "figures", name) for name in FIGURES}


def test_times_rounding_and_the_order_of_rows_are_no_change(committed):
    again = {name: table.assign(seconds=1.0, cpu_seconds=2.0) for name, table in committed.items()}
    levels = again["fig3_levels"]
    again["fig3_levels"] = levels.assign(var_diff=levels.var_diff * (1 + 1e-12))[::-1]
    assert list(changes(committed, again)) == [
        "The numbers of Figures 1, 2, 3, 4, 5, 6, 7, 8 equal those that they replaced, to nine "
        "digits and apart from the times."
    ]
    assert list(changes({}, again)) == []


def test_a_change_is_measured_in_the_errors_of_both_runs():
    old = pd.DataFrame({"level": [0, 1, 2], "mean": 1.0, "mean_se": 3.0, "work": [1, 2, 4]})
    new = pd.DataFrame({"level": [1, 0], "mean": [6.0, -34.0], "mean_se": 4.0, "work": [2, 1]})

    def said(table):
        [line] = changes({"fig3": old}, {"fig3": table})
        return line.removeprefix("Figure 3 is not as it was: ")

    assert said(new) == (
        "4 of the 6 numbers in both tables differ. Those with error bars moved by 5.00 standard "
        "errors in root mean square (another seed gives about 1), and by 7.00 at most. Another 3 "
        "are in one of the tables only."
    )
    assert said(old.assign(work=[1, 2, 4.0001])) == "1 of the 9 numbers in both tables differ."
    assert "Another 1 " in said(old.assign(mean=[1, 1, None]))
    assert said(pd.DataFrame({"words": ["no", "table"]})).startswith("0 of the 0 numbers")


@pytest.mark.parametrize("name", FIGURES)
def test_a_change_of_any_figures_last_number_is_seen(committed, name):
    table = committed[name].copy()
    table.loc[table.index[-1], table.filter(["work", "sampled", "inner_samples"]).columns[0]] = -1
    [line] = changes({name: committed[name]}, {name: table})
    assert "is not as it was" in line


def test_edited_data_are_read_with_a_warning(copy):
    path = copy / "data/fig4_complexity.csv"
    path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    with warnings.catch_warnings(action="error"):
        read_data(copy, 4)
    path.write_text(path.read_text().replace("r = 1.4", "R = 1.4", 1))
    with pytest.warns(UserWarning, match="has been changed"):
        read_data(copy, 4)


def test_a_failed_notebook_is_named_and_harms_nothing(copy, capsys):
    before = contents(copy)
    assert reproduce(copy, *CHEAP, "-p", "tau", "1.5") == 1
    [line] = capsys.readouterr().err.splitlines()
    assert "fig4_complexity.ipynb" in line and "tau must be in (0, 1)" in line
    assert contents(copy) == before


def test_an_edit_of_the_notebook_shows_in_the_saved_figure(tmp_path, monkeypatch, capsys):
    folder = shutil.copytree(ROOT / "notebooks/paper", tmp_path / "{braces}/paper").parent
    monkeypatch.setattr(_figures, "notebooks_folder", lambda: folder)
    notebook = nbformat.read(_figures.notebook_path("fig1_inner_samples"), 4)
    [cell] = [cell for cell in notebook.cells if "figure" in cell.metadata.get("tags", [])]
    cell.source += "\nfigure.set_size_inches(3, 2)"
    nbformat.write(notebook, _figures.notebook_path("fig1_inner_samples"))
    for options in ([], ["--redraw"]):
        assert reproduce(tmp_path, "1", *options) == 0
        assert imread(tmp_path / "fig1_inner_samples.png").shape[:2] == (400, 600)
        (tmp_path / "fig1_inner_samples.png").unlink()
        report = capsys.readouterr().out
        assert "these figures: 3 reproduced\n" in report and len(report.splitlines()) == 4


def test_another_experiment_is_not_judged(copy):
    def judged():
        assert reproduce(copy, "--redraw") == 0
        return pd.read_csv(copy / "claims.csv").measured.notna().sum()

    shutil.copy(ROOT / "figures/data/fig4_complexity.csv", copy / "data")
    changed = manifest(copy)
    del changed["figures"]["fig4_complexity"]["data"]
    (copy / "manifest.json").write_text(json.dumps(changed))
    before = judged()
    changed["figures"]["fig4_complexity"]["parameters"]["n0"] = 8
    (copy / "manifest.json").write_text(json.dumps(changed))
    assert before - judged() == 5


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
def test_committed_data_give_the_committed_verdicts(folder):
    ours = scorecard({name: read_data(ROOT / folder, name) for name in FIGURES})
    committed = pd.read_csv(ROOT / folder / "claims.csv")
    # The walks of Algorithm 2 start from a pilot, which other processors round differently.
    pd.testing.assert_frame_equal(ours, committed, rtol=1e-3, atol=0.01, check_dtype=False)
    assert list(ours.claim[ours.verdict == "differs"].str[:13]) == ["inner samples"] * 2
    assert folder == "figures" or (ours.verdict == "inconclusive").sum() <= 1


def test_a_folder_of_the_first_release_opens_and_redraws(tmp_path):
    shutil.unpack_archive(REFERENCE / "release_0.1.0_figures.zip", tmp_path)
    before = contents(tmp_path)
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert reproduce(tmp_path, "--redraw") == 0
    assert sorted(path.stem for path in tmp_path.glob("*.png")) == list(FIGURES)[:7]
    assert before.items() <= contents(tmp_path).items()
    assert pd.read_csv(tmp_path / "claims.csv").measured.notna().all()
