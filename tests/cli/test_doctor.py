"""``mlmc doctor``."""

import re
import sys

import cuda_shim
import numpy as np
import pytest

import mlmc_core as mlmc
from mlmc_core._cli import doctor, main
from mlmc_core._engine import backends as _backends
from mlmc_core._engine.backends.cupy_backend import CupyBackend

PASSED = r" +self-check passed \(differs by \S+\), \d\.\de\+\d\d inner samples/s$"


@pytest.fixture(autouse=True)
def brief(monkeypatch):
    monkeypatch.setattr(doctor, "SECONDS", 0.01)
    _backends._gpu_works.cache_clear()
    yield
    _backends._gpu_works.cache_clear()


def shows(report, *patterns):
    return all(re.search(f"^{pattern}", report, re.MULTILINE) for pattern in patterns)


def test_without_a_gpu(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert main(["doctor"]) == 0
    assert shows(
        capsys.readouterr().out,
        f"mlmc_core {mlmc.__version__}",
        f"numpy +{np.__version__}$",
        "numba" + PASSED,
        "cupy +not available: .* needs CuPy",
        "backend='auto' picks numba",
    )


def test_with_a_gpu(capsys):
    with cuda_shim.installed():
        assert main(["doctor"]) == 0
    assert shows(capsys.readouterr().out, "cupy" + PASSED, "backend='auto' picks cupy")


@pytest.mark.parametrize(
    ("method", "factor", "message"),
    [
        ("sums", 1.001, "differ"),
        ("sums", np.nan, "NaN"),
        ("uniforms", 1 - 1e-15, "other scenarios"),
    ],
)
def test_with_a_faulty_gpu(monkeypatch, capsys, method, factor, message):
    right = getattr(CupyBackend, method)
    monkeypatch.setattr(CupyBackend, method, lambda *args: factor * right(*args))
    with cuda_shim.installed(), pytest.warns(UserWarning, match="failed its self-check"):
        assert main(["doctor"]) == 1
    report = capsys.readouterr().out
    assert shows(report, f"cupy +FAILED: .*{message}", "backend='auto' picks numba")
