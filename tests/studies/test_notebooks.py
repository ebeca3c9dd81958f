"""The notebooks of the figures: as they are committed, with a reader's changes, and under nbval."""

import os
import re
import shutil
import subprocess
import sys

import nbformat
import pytest
from cells import cells_of, run_cells
from known import ROOT, Tripling

from mlmc_core.method import antithetic
from mlmc_core.studies._figures import FIGURES, notebook_path, tagged_code


@pytest.mark.parametrize("name", FIGURES)
def test_each_shows_the_standard_figure_and_writes_nothing(name):
    defaults = {}
    exec(tagged_code(name, "parameters"), defaults)
    assert (defaults["profile"], defaults["out"]) == ("standard", None)
    outputs = [x for c in nbformat.read(notebook_path(name), 4).cells for x in c.get("outputs", [])]
    kinds = {kind for output in outputs for kind in output.get("data", {})}
    assert {"image/png", "text/html"} <= kinds
    assert not any(re.search(r"Sampling\.|not checked", x.get("text", "")) for x in outputs)


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("fig4_complexity", {"tolerances": [0.4]}),
        ("fig6_excess", {"work_per_level": 1e6, "tolerances": [0.4]}),
    ],
)
def test_a_readers_scheme_is_one_more_curve(name, parameters):
    mine = {"schemes": "schemes = {'mine': Tripling()}"}, {"Tripling": Tripling}
    [legend] = run_cells(name, *mine, profile="smoke", **parameters)["figure"].legends
    assert any(text.get_text().endswith("mine") for text in legend.texts)


def test_the_check_against_quadrature_fails_on_a_wrong_estimator(monkeypatch):
    whole = antithetic.antithetic_payoffs

    def one_block(sampler, payoff, n_fine, n_coarse, apart=False):
        fine, _, loss = whole(sampler, payoff, n_fine, n_fine, apart)
        return fine, whole(sampler, payoff, n_coarse, n_coarse, apart)[0], loss

    monkeypatch.setattr(antithetic, "antithetic_payoffs", one_block)
    with pytest.raises(AssertionError):
        run_cells("fig3_levels", profile="smoke", work_per_level=3e6, r=[])


@pytest.mark.parametrize(
    ("figure", "mistake"),
    [
        (3, "tables['r = 1.5'] = tables['N0 4^l']"),
        (4, "lines = lines.assign(work=lines.work * lines.tol**-0.3)"),
        (5, "line = line.assign(work=line.work * line.tol**-0.3)"),
        (6, "rises = rises.assign(value=rises.value**0.5)"),
        (7, "lines = lines.assign(work=lines.work.where(lines.series != 'MLMC', 1e9))"),
        (8, "data = data.assign(time_steps=1e9)"),
    ],
)
def test_the_text_is_checked(figure, mistake):
    names = run_cells(figure)
    exec(mistake, names)
    with pytest.raises(AssertionError):
        exec(cells_of(figure)[-2].source, names)


def test_a_lone_copy_on_another_processor_loads_the_committed_runs_and_passes_nbval(tmp_path):
    copy = shutil.copy(notebook_path("fig3_levels"), tmp_path)
    options = ["--nbval", "--nbval-current-env", "--nbval-sanitize-with", ROOT / "tests/nbval.cfg"]
    plain = {"NUMBA_CPU_NAME": "generic", "NPY_DISABLE_CPU_FEATURES": "X86_V3 X86_V4 AVX512_ICL"}
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "-x", *options, copy],
        cwd=tmp_path,
        env=os.environ | plain,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout
