import numpy as np
import pytest
from known import MODEL, VAR, gaussian

import mlmc_core as mlmc

QUICK = {"levels": range(5), "samples": 10_000, "seed": 1}


def test_the_model_problem_has_the_papers_rates_and_no_warning():
    found = mlmc.diagnose(MODEL, VAR, **QUICK)
    assert found.warnings == [] and "Nothing looks wrong" in repr(found)
    rates = found.rates.loc["N0 4^l"]
    exact = MODEL.exact_levels(VAR, [2, 4], growth=4).var_diff
    assert rates.beta == pytest.approx(np.log2(exact[0] / exact[1]) / 2, abs=4.5 * rates.beta_se)
    assert rates.gamma == pytest.approx(2)
    assert len(found.levels) == 25 and len(found.plot().axes) == 4


@pytest.mark.parametrize(
    ("model", "threshold", "warning"),
    [
        (mlmc.Model(lambda y, z, p: np.minimum(y[0], 1) + z[0], 1), 1.0, "an atom"),
        (
            mlmc.Model(lambda y, z, p: y[0] + 0.05 * (np.exp(2 * z[0]) - np.exp(-2 * z[0])), 1),
            1.0,
            "bounded inner moments",
        ),
        (
            mlmc.Model(lambda y, z, p: y[0] + z[0] - 2e5 * (z[1] > 4.42), 2),
            1.0,
            "rare, large inner event",
        ),
        (gaussian(), 9.0, "Only 0 of 10000 scenarios lie above"),
        (gaussian(), -9.0, "lie below"),
    ],
)
def test_trouble_is_named(model, threshold, warning):
    found = mlmc.diagnose(model, threshold=threshold, **QUICK)
    assert sum(warning in text for text in found.warnings) == 1
    assert found.plot()._repr_png_()
