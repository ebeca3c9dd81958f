"""The notebooks of the figures: as they are committed, with a reader's changes, and under nbval."""

import os
import subprocess
import sys

import nbformat
import pytest
from known import ROOT, Tripling

from mlmc_core.method import antithetic
from mlmc_core.studies._figures import FIGURES, notebook_path, tagged_code


def run_cells(name, scheme=None, **parameters):
    names = {}
    for cell in nbformat.read(notebook_path(name), 4).cells:
        if cell.cell_type == "code":
            exec(cell.source, names)
            if "parameters" in cell.metadata.get("tags", []):
                names |= {"profile": "smoke", **parameters}
            if scheme and "schemes = {" in cell.source:
                names["schemes"] = {"mine": scheme}
    return names


@pytest.mark.parametrize("name", FIGURES)
def test_each_shows_the_standard_figure_and_writes_nothing(name):
    defaults = {}
    exec(tagged_code(name, "parameters"), defaults)
    assert (defaults["profile"], defaults["out"]) == ("standard", None)
    outputs = [x for c in nbformat.read(notebook_path(name), 4).cells for x in c.get("outputs", [])]
    kinds = {kind for output in outputs for kind in output.get("data", {})}
    assert {"image/png", "text/html"} <= kinds
    assert not any("Sampling." in output.get("text", "") for output in outputs)


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("fig3_levels", {"work_per_level": 1e6}),
        ("fig4_complexity", {"tolerances": [0.4]}),
        ("fig5_value_at_risk", {"tolerances": [0.64]}),
        ("fig6_excess", {"work_per_level": 1e6, "tolerances": [0.4]}),
    ],
)
def test_a_readers_scheme_is_one_more_curve(name, parameters):
    [legend] = run_cells(name, Tripling(), **parameters)["figure"].legends
    assert any(text.get_text().endswith("mine") for text in legend.texts)


def test_the_check_against_quadrature_fails_on_a_wrong_estimator(monkeypatch):
    whole = antithetic.antithetic_payoffs

    def one_block(sampler, payoff, n_fine, n_coarse, apart=False):
        fine, _, loss = whole(sampler, payoff, n_fine, n_fine, apart)
        return fine, whole(sampler, payoff, n_coarse, n_coarse, apart)[0], loss

    monkeypatch.setattr(antithetic, "antithetic_payoffs", one_block)
    with pytest.raises(AssertionError):
        run_cells("fig3_levels", work_per_level=3e6, r=[])


def test_another_processor_loads_the_committed_runs_and_passes_nbval(tmp_path):
    options = ["--nbval", "--nbval-current-env", "--nbval-sanitize-with", ROOT / "tests/nbval.cfg"]
    plain = {"NUMBA_CPU_NAME": "generic", "NPY_DISABLE_CPU_FEATURES": "X86_V3 X86_V4 AVX512_ICL"}
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "-x", *options, notebook_path("fig3_levels")],
        cwd=tmp_path,
        env=os.environ | plain,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout
