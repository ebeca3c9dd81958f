"""Draw docs/how/default.png: where the default's work goes, beside that of the paper's scheme.

Usage: python tools/default_picture.py
"""

from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

import mlmc_core as mlmc
from mlmc_core._engine import Chunk, InnerSampler
from mlmc_core.plots.style import COLOURS, STYLE

PICTURE = Path(__file__).parents[1] / "docs" / "how" / "default.png"
ETA, TOL, MODEL = 0.025, 5e-4, mlmc.ModelProblem()
#: The loss grows with Y**2, so it passes the VaR where |Y| passes this.
EDGE = -ndtri(ETA / 2)
BINS = EDGE + 0.08 * np.arange(-27.5, 20)


def watch(sampling: mlmc.Adaptive | mlmc.Guided) -> NDArray[np.float64]:
    """Run a scheme, and count as [main run or scout, scenarios or inner samples, bin of |Y|]."""
    counts, total = np.zeros((2, 2, len(BINS) - 1)), []

    def counted(chunk: Chunk, backend: object) -> object:
        sampler: InnerSampler = chunk.sampler(backend)
        summary, y = chunk.task(sampler), np.abs(sampler.normals[0])
        # Only the scout draws its scenarios in haste.
        counts[int(chunk.hasty)] += [
            np.histogram(y, BINS, weights=w)[0] for w in (None, sampler.work)
        ]
        total.append(sampler.work.sum())
        return summary

    with mock.patch.object(Chunk, "__call__", counted):
        threshold = MODEL.value_at_risk(ETA)
        result = mlmc.loss_probability(MODEL, threshold, TOL, sampling=sampling, seed=1, workers=1)
    assert sum(total) == result.work, "some of the work was not seen"
    print(result, f"\n{result.scenarios} scenarios")
    return counts


def main() -> None:
    """Draw the scenarios in each bin, and the inner samples that each of them got."""
    (paper, _), (default, scout) = watch(mlmc.Adaptive()), watch(mlmc.Guided())
    plt.rcParams.update(STYLE)
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
    for (scenarios, work), label, colour, dashes in [
        (paper, "the paper's scheme", COLOURS[0], "--"),
        (default, "the default", COLOURS[1], "-"),
        (scout, "the default's scout", COLOURS[2], ":"),
    ]:
        scenarios = np.where(scenarios > 0, scenarios, np.nan)
        style = {"baseline": None, "color": colour, "linestyle": dashes, "linewidth": 1.5}
        axes[0].stairs(scenarios, BINS, label=label, **style)
        axes[1].stairs(work / scenarios, BINS, **style)
    for ax, title in zip(
        axes, ["Scenarios in each bin", "Inner samples per scenario"], strict=True
    ):
        tail = ax.axvspan(EDGE, BINS[-1], color="0.92", zorder=0)
        ax.set(title=title, xlabel="size of the market's move, $|Y|$", yscale="log")
        ax.set(xlim=(0, BINS[-1]), axisbelow=True)
    tail.set_label("loss over the threshold")
    figure.legend(loc="outside lower center", ncols=4)
    figure.savefig(PICTURE, dpi=130)


if __name__ == "__main__":
    main()
