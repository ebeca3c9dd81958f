"""What earlier releases computed and stored."""

import json
import pickle
import subprocess
import sys

import pytest
from known import REFERENCE, VAR

import mlmc_core as mlmc

PICKLE = REFERENCE / "release_0.1.0.pickle"
RUNS = json.loads((REFERENCE / "release_0.1.0.json").read_text())


@pytest.mark.parametrize("name", RUNS)
def test_a_seed_gives_the_same_run(name):
    estimator, scheme = (getattr(mlmc, part) for part in name.split())
    model, old = mlmc.Model(lambda y, z, p: y[0] + z[0], 1), RUNS[name]
    result = estimator(model, *old["arguments"], sampling=scheme(), seed=1, backend="numpy")
    if scheme is mlmc.Sequential:  # Its stopping rule has since been corrected.
        assert result.value == pytest.approx(old["value"], abs=4 * (result.rmse + old["rmse"]))
        return
    assert result.work == old["work"]
    # Processors round the normals differently.
    assert (result.value, result.rmse) == pytest.approx((old["value"], old["rmse"]), rel=1e-5)


def test_its_pickles_load_and_work():
    old = pickle.loads(PICKLE.read_bytes())
    assert old["schemes"] == [mlmc.Fixed(8, 4), mlmc.Adaptive(r=1.25), mlmc.Sequential(64)]
    assert old["strata"] == mlmc.Strata([0], [1, 2])
    assert "VaR(0.025) = 0.08019 +/- 0.00068" in repr(old["result"])
    assert "CVaR(0.05)" in repr(old["risk"]) and "alpha" in repr(old["diagnosis"])
    assert all(old[name].plot().axes for name in ("result", "diagnosis", "risk"))
    again = mlmc.loss_probability(old["model"], VAR, 5e-3, sampling=old["schemes"][1], seed=1)
    assert again.value == pytest.approx(0.025, abs=4.5 * again.rmse)


def test_they_load_before_the_package_is_imported():
    code = "import pickle, sys; pickle.load(open(sys.argv[1], 'rb'))"
    subprocess.run([sys.executable, "-c", code, PICKLE], check=True)


def test_the_pickles_of_the_second_release_load_and_work():
    old = pickle.loads((REFERENCE / "release_4c71bc6.pickle").read_bytes())
    assert old["schemes"] == [mlmc.Guided(64), mlmc.Sequential(64)]
    assert old["strata"] == mlmc.Strata([0], [1, 2])
    assert "\nalong" in repr(old["result"]) and old["result"].plot().axes
    again = mlmc.expected_shortfall(old["model"], 0.025, 2e-3, sampling=old["schemes"][0], seed=1)
    assert again.value == pytest.approx(old["result"].value, abs=4 * 2**0.5 * 2e-3)
