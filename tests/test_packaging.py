import os
import re
import subprocess
import sys
import tomllib
import zipfile

import yaml
from known import ROOT
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def test_environment_yml_agrees_with_pyproject():
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    wanted = [*PROJECT["dependencies"], *PROJECT["optional-dependencies"]["lab"]]
    assert sorted(conda) == sorted([f"python{PROJECT['requires-python']}", "pip", *wanted])
    assert pip == {"pip": ["--editable ."]}


def test_every_requirement_is_pinned_by_name_alone():
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pins = dict(
        re.fullmatch(r"([\w.-]+)==([\w.+]+)", line).groups() for line in lines if line[0] != "#"
    )
    pins = {canonicalize_name(name): version for name, version in pins.items()}
    extras = [
        line
        for name in ("lab", "cluster", "test")
        for line in PROJECT["optional-dependencies"][name]
    ]
    for requirement in map(Requirement, [*PROJECT["dependencies"], *extras]):
        if requirement.name != PROJECT["name"]:
            assert pins[canonicalize_name(requirement.name)] in requirement.specifier


def test_a_wheel_reproduces_a_figure_in_an_empty_folder(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    site, empty = tmp_path / "site", tmp_path / "empty"
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    empty.mkdir()

    def python(*args):
        options = {"cwd": empty, "env": os.environ | {"PYTHONPATH": str(site)}, "text": True}
        return subprocess.check_output([sys.executable, *args], **options)

    where = python("-c", "from mlmc_core._files import notebooks_folder as f; print(f())")
    assert where.startswith(str(site))
    python("-m", "mlmc_core", "reproduce", "1")
    assert (empty / "figures/fig1_inner_samples.png").stat().st_size > 10_000
    by_hand = (
        "import mlmc_core as m, mlmc_core.studies as s; p = m.ModelProblem(); "
        "s.Study('fig4_complexity').estimate(m.loss_probability, p, p.value_at_risk(0.025), "
        "0.02 * 0.025, sampling=m.Fixed())"
    )
    assert python("-c", by_hand).startswith("Loading committed runs")


def test_the_readme_example_runs(capsys):
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    exec(example, {})
    assert "+/-" in capsys.readouterr().out


def test_links_in_the_docs_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
