"""Compiled code on disk: found again, and never the cause of a wrong number."""

import os
import subprocess
import sys

import numpy as np
import pytest

import mlmc_core as mlmc
from mlmc_core._engine.backends import make_backend
from mlmc_core._engine.backends.base import Blocks
from mlmc_core._engine.compiler import disk_cache, llvm, native, sweeps
from mlmc_core._engine.streams.philox import Purpose, Stream, make_key

STREAM = Stream(make_key(1), 0, Purpose.ESTIMATE)
SCALE = 2.0


def scaled(y, z, p):
    return SCALE * np.exp(y[0] + z[0])


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("MLMC_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def start(folder, monkeypatch):
    """Check a model against NumPy as a new process would run it, and count the compilations."""
    compiled, compile_ = [], native._compile
    monkeypatch.setattr(native, "_compile", lambda *args: compiled.append(1) or compile_(*args))

    def run(inner=scaled):
        llvm.compile_loop.cache_clear(), sweeps.sweeps.cache_clear(), compiled.clear()
        found, expected = (
            b.means(b.scenarios(np.zeros(1, np.uint64), np.full((1, 1), 0.7)), Blocks(STREAM, 9), 0)
            for b in (make_backend(mlmc.Model(inner, 1), name) for name in ("numba", "numpy"))
        )
        assert found == pytest.approx(expected, rel=1e-5)
        return len(compiled)

    yield run
    llvm.compile_loop.cache_clear(), sweeps.sweeps.cache_clear()


def test_an_edited_global_or_model(start, monkeypatch):
    assert start() == 3 and start() == 0
    monkeypatch.setitem(globals(), "SCALE", 3.0)
    assert start() == 0
    assert start(lambda y, z, p: SCALE * np.exp(y[0] - z[0])) == 1


def test_another_processor_or_compiler(start, monkeypatch):
    start()
    monkeypatch.setenv("NUMBA_CPU_NAME", "generic")
    assert start() == 3
    monkeypatch.setattr(disk_cache, "_COMPILER", [*disk_cache._COMPILER, "edited"])
    assert start() == 3


def test_damaged_entries_are_replaced(start, folder):
    start()
    cut, flipped, swapped = folder.iterdir()
    swapped.write_bytes(cut.read_bytes())
    cut.write_bytes(cut.read_bytes()[:20])
    content = bytearray(flipped.read_bytes())
    content[len(content) // 2] ^= 1
    flipped.write_bytes(content)
    assert start() == 3 and start() == 0


def test_a_cache_that_can_only_be_read(start, monkeypatch):
    def refuse(*args, **options):
        raise PermissionError

    start()
    # File modes would not stop root.
    monkeypatch.setattr(os, "utime", refuse)
    monkeypatch.setattr(disk_cache, "write_atomically", refuse)
    assert start() == 0
    assert start(lambda y, z, p: z[0]) == start(lambda y, z, p: z[0]) == 1


def test_no_folder(start, folder, monkeypatch):
    folder.write_text("a file in the way")
    assert start() == 3
    monkeypatch.chdir(folder.parent)
    monkeypatch.setenv("MLMC_CACHE_DIR", "off")
    assert start() == 3 and list(folder.parent.iterdir()) == [folder]


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs file owners")
def test_another_users_code_is_not_loaded(folder, monkeypatch):
    disk_cache.save("key", b"code")
    assert disk_cache.load("key") == b"code"
    monkeypatch.setattr(os, "fstat", lambda _: os.stat_result([os.getuid() + 1] * 10))
    assert disk_cache.load("key") is None


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs file modes")
@pytest.mark.parametrize("mode", [0o620, 0o602])
def test_entries_are_private_and_those_that_others_can_write_are_replaced(folder, mode):
    before = os.umask(0)
    try:
        disk_cache.save("key", b"code")
    finally:
        os.umask(before)
    (entry,) = folder.iterdir()
    assert (entry.stat().st_mode & 0o777, folder.stat().st_mode & 0o777) == (0o600, 0o700)
    entry.chmod(mode)
    assert disk_cache.load("key") is None
    disk_cache.save("key", b"new")
    assert disk_cache.load("key") == b"new"


@pytest.mark.parametrize("chosen", [None, "~/cache", "cache"])
def test_no_home_folder(chosen, tmp_path, monkeypatch):
    pwd = pytest.importorskip("pwd")
    monkeypatch.setattr(pwd, "getpwuid", {}.__getitem__)
    monkeypatch.chdir(tmp_path)
    for name in ("HOME", "XDG_CACHE_HOME", "MLMC_CACHE_DIR"):
        monkeypatch.delenv(name, raising=False)
    if chosen:
        monkeypatch.setenv("MLMC_CACHE_DIR", chosen)
    disk_cache.save("key", b"code")
    assert disk_cache.load("key") == (b"code" if chosen == "cache" else None)
    assert [path.name for path in tmp_path.iterdir()] == ["cache"] * (chosen == "cache")


def test_the_least_recently_used_entries_go_and_other_files_stay(folder, monkeypatch):
    monkeypatch.setattr(disk_cache, "MOST_BYTES", 3500)
    for key in range(3):
        disk_cache.save(key, bytes(1000))
        os.utime(disk_cache._path(key), (key, key))
    (folder / "notes.code").write_bytes(bytes(9000))
    disk_cache.load(0)
    disk_cache.save(3, bytes(1000))
    assert [key for key in range(4) if disk_cache.load(key)] == [0, 2, 3]
    assert (folder / "notes.code").exists()


def test_two_processes_at_once_and_a_third_that_compiles_nothing(folder):
    code = """
import sys, mlmc_core as mlmc
from mlmc_core._engine.compiler import native
if sys.argv[1:]:
    del native._compile
print(mlmc.loss_probability(mlmc.ModelProblem(), 0.08, 0.01, seed=1, backend="numba").value)
assert not {"numba", "scipy.stats"} & set(sys.modules)
"""
    command = [sys.executable, "-c", code]
    both = [subprocess.Popen(command, stdout=subprocess.PIPE) for _ in range(2)]
    first, second = (process.communicate()[0] for process in both)
    assert first == second == subprocess.check_output([*command, "cached"])
