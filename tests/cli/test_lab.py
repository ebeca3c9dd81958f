"""`mlmc lab`: copying the notebooks, refusing bad input, and the server that it starts."""

import json
import os
import re
import shutil
import subprocess
import sys
import time
import urllib.error
import urllib.request
from contextlib import contextmanager

import pytest

from mlmc_core._cli import lab, main
from mlmc_core._files import PACKAGE, notebooks_folder


@contextmanager
def running_lab(home, *options, cwd=None):
    """Start `mlmc lab` on a free loopback port, as a user with this home; yield its address."""
    env = {name: value for name, value in os.environ.items() if not name.startswith("JUPYTER")}
    env |= {"HOME": str(home), "JUPYTER_DATA_DIR": str(home / "data")}
    env |= {"JUPYTER_CONFIG_DIR": str(home / "config"), "JUPYTER_PREFER_ENV_PATH": "0"}
    command = [sys.executable, "-m", "mlmc_core", "lab", "--no-browser", "--port=0", *options]
    # CI containers run as root. The rest keeps JupyterLab from looking for news on the network.
    command += ["--", "--allow-root", "--ip=127.0.0.1", "--LabApp.news_url=None"]
    command += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    command += ["--LabApp.extension_manager=readonly"]
    log = home / "lab.log"
    with log.open("w") as file:
        server = subprocess.Popen(command, stdout=file, stderr=file, env=env, cwd=cwd or home)
    try:
        deadline = time.monotonic() + 120
        while not (found := re.search(r"(http://127\S+token=\w+)\s", log.read_text())):
            assert server.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.1)
        yield found[1]
    finally:
        server.terminate()
        try:
            server.wait(30)
        finally:
            server.kill()


@pytest.fixture
def shipped(tmp_path, monkeypatch):
    """Make the package look installed, with two notebooks inside it."""
    folder = tmp_path / "package" / "_notebooks"
    (folder / "course" / "__pycache__").mkdir(parents=True)
    (folder / "course" / "__pycache__" / "x.pyc").write_text("cache")
    (folder / "course" / "lesson.ipynb").write_text("lesson")
    (folder / lab.START).write_text("start")
    monkeypatch.setattr(lab, "PACKAGE", folder.parent)
    monkeypatch.setattr(lab, "notebooks_folder", lambda: folder)
    monkeypatch.setenv("HOME", str(tmp_path))
    return folder


def contents(folder):
    return {p.name: p.read_text() for p in folder.rglob("[!.]*") if p.is_file()}


def test_a_clone_is_served_in_place():
    assert lab.working_folder(None) == notebooks_folder().resolve()


def test_an_installed_package_is_copied_to_the_home_folder(shipped, tmp_path):
    folder = lab.working_folder(None)
    assert folder == tmp_path / "mlmc-notebooks"
    assert contents(folder) == {lab.START: "start", "lesson.ipynb": "lesson"}


def test_a_new_release_renews_only_what_was_not_edited(shipped, capsys):
    folder = lab.working_folder(None)
    (folder / "course" / "lesson.ipynb").write_text("my answers")
    (folder / "notes.txt").write_text("mine")
    for release in ("second", "third"):
        (shipped / lab.START).write_text(release)
        (shipped / "course" / "lesson.ipynb").write_text(release)
        lab.working_folder(None)
        expected = {lab.START: release, "lesson.ipynb": "my answers", "notes.txt": "mine"}
        assert contents(folder) == expected
        assert "Kept your version of course/lesson.ipynb;" in capsys.readouterr().out

    (folder / "course" / "lesson.ipynb").unlink()
    lab.working_folder(None)
    assert contents(folder)["lesson.ipynb"] == "third"


def test_the_modules_that_an_older_lesson_imports_stay_beside_it(shipped):
    (shipped / "course" / "race.py").write_text("helper")
    folder = lab.working_folder(None)
    (shipped / "course" / "race.py").unlink()
    lab.working_folder(None)
    assert contents(folder)["race.py"] == "helper"


@pytest.mark.parametrize("record", [None, "{broken", "3", "[1]"])
def test_without_a_good_record_nothing_is_overwritten(shipped, tmp_path, record):
    folder = tmp_path / "mine"
    folder.mkdir()
    (folder / lab.START).write_text("was here first")
    if record:
        (folder / lab.RECORD).write_text(record)
    assert lab.copy_notebooks(shipped, folder) == [lab.START]
    assert contents(folder) == {lab.START: "was here first", "lesson.ipynb": "lesson"}


def test_a_users_link_is_kept(shipped, tmp_path):
    folder = tmp_path / "mine"
    folder.mkdir()
    (folder / lab.START).symlink_to(tmp_path / "elsewhere")
    assert lab.copy_notebooks(shipped, folder) == [lab.START]
    assert (folder / lab.START).is_symlink()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--port", "70000"], "--port must be from 0 to 65535"),
        (["--dir", "{shipped}/start_here.ipynb"], "--dir must be a folder"),
        (["--dir", "{shipped}/copy"], "--dir must be outside"),
        (["lessons"], "unexpected argument 'lessons'"),
    ],
)
def test_bad_input_gets_one_line(shipped, capsys, options, cause):
    assert main(["lab", *(option.format(shipped=shipped) for option in options)]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


def test_a_missing_extra_is_named_before_anything_is_copied(shipped, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "jupyterlab", None)
    assert main(["lab"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "pip install jupyterlab" in line
    assert not (shipped.parents[1] / "mlmc-notebooks").exists()


def test_the_server_needs_its_token_and_runs_a_copy_in_this_environment(tmp_path):
    # The layout of a wheel, which Python finds first as it is in the working folder.
    installed = shutil.copytree(PACKAGE, tmp_path / "site" / "mlmc_core")
    shutil.copytree(notebooks_folder(), installed / "_notebooks", dirs_exist_ok=True)
    other = tmp_path / "data" / "kernels" / "python3"
    other.mkdir(parents=True)
    spec = {"argv": ["another-python"], "display_name": "Other", "language": "python"}
    (other / "kernel.json").write_text(json.dumps(spec))

    with running_lab(tmp_path, cwd=installed.parent) as address:
        base, token = re.fullmatch(r"(.*)/lab/tree/start_here.ipynb\?token=(\w+)", address).groups()
        browser = urllib.request.build_opener(urllib.request.ProxyHandler({}))

        def get(path):
            with browser.open(f"{base}/api/{path}", timeout=60) as response:
                return json.load(response)

        (tmp_path / "mlmc-notebooks" / "mine.txt").write_text("mine")
        served = {item["name"] for item in get(f"contents?token={token}")["content"]}
        assert served >= {lab.START, "course", "mine.txt"}
        kernel = get(f"kernelspecs?token={token}")["kernelspecs"]["python3"]
        assert kernel["spec"]["argv"][0] == sys.executable
        with pytest.raises(urllib.error.HTTPError, match="403"):
            get("contents")
