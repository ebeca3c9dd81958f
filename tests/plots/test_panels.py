import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from known import MODEL, ROOT, VAR, Tripling

import mlmc_core as mlmc
from mlmc_core import plots, studies

NAMES = ["Tripling", "cost in $", 7, "r = big", *"abcd"]


@pytest.fixture(scope="module")
def table():
    return mlmc.level_statistics(MODEL, VAR, Tripling(), range(3), 2000, seed=1)


@pytest.mark.parametrize("name", ["work", "variance", "error", "ratio", "kurtosis"])
def test_a_level_panel_draws_series_of_any_name(table, name):
    panel = getattr(plots, f"level_{name}")
    with plots.panels(1, 1) as (figure, (ax,)):
        assert panel(pd.concat(table.assign(series=n) for n in NAMES), ax=ax) is ax
        plots.shared_legend(figure, ax)
    assert len(figure.legends[0].texts) == len(NAMES) and figure.render("png", 30)
    assert panel(table).figure is plt.gcf()
    plt.close("all")


def test_a_mean_that_is_not_resolved_is_drawn_as_a_bound():
    rows = pd.DataFrame({"level": [0, 1], "mean_diff": [1, 0.25], "mean_diff_se": 0.1})
    with plots.panels(1, 1) as (_, (ax,)):
        points, bounds, *_ = plots.level_error(rows.assign(mean_fine=1), ax=ax).containers
    np.testing.assert_array_equal(points[0].get_ydata().astype(float), [1, np.nan])
    assert list(bounds[0].get_ydata()) == pytest.approx([0.45])


def test_costs_tell_runs_from_predictions():
    data = studies.read_data(ROOT / "figures", 4).query("series == 'r = 1.5'")
    runs, line = (data[data.part == part] for part in ("cost", "predicted"))
    with plots.panels(1, 1) as (_, (ax,)):
        plots.cost(pd.concat([runs, line]), ax=ax)
    assert list(ax.lines[0].get_ydata()) == list(line.work)
    markers = ax.containers[0][0]
    assert markers.get_linestyle() == "None"
    assert list(markers.get_ydata()) == list(runs.groupby("rel_tol").work.median())
    assert [text.get_text()[:4] for text in ax.get_legend().texts] == ["pred", "real"]
