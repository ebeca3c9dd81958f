import importlib.metadata
import os
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile

import pytest
import yaml
from known import ROOT
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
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


def test_the_pins_install_on_the_oldest_python():
    pins = (ROOT / "constraints.txt").read_text().lower().replace("_", "-").splitlines()
    oldest = PROJECT["requires-python"].removeprefix(">=") + ".0"
    for package in importlib.metadata.distributions():
        if f"{canonicalize_name(package.name)}=={package.version}" in pins:
            assert oldest in SpecifierSet(package.metadata.get("Requires-Python", "")), package.name


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
@pytest.mark.parametrize(
    ("refused", "calls", "notices", "made"),
    [("nothing", 2, 0, True), ("--constraint", 4, 2, True), ("install", 2, 1, False)],
)
def test_make_drops_the_pins_only_if_they_fail(tmp_path, refused, calls, notices, made):
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, tmp_path)
    (tmp_path / ".venv/bin").mkdir(parents=True)
    for name in ("python", "pip"):
        stand_in = tmp_path / ".venv/bin" / name
        stand_in.write_text(f'#!/bin/sh\necho "$*" >>calls\ncase "$*" in *{refused}*) exit 1; esac')
        stand_in.chmod(0o755)
    run = subprocess.run(["make", ".venv/test"], cwd=tmp_path, capture_output=True, text=True)
    assert len((tmp_path / "calls").read_text().splitlines()) == calls
    assert run.stdout.count("Notice: the versions in constraints.txt") == notices
    assert (run.returncode == 0, (tmp_path / ".venv/test").exists()) == (made, made)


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
