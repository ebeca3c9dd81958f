"""The picture of one result."""

import pandas as pd

from .style import Picture, by_level, look, measured, panels


def plot_result(levels: pd.DataFrame, trace: pd.DataFrame | None, title: str) -> Picture:
    """Draw where the scenarios went and what each level added, and any search for a quantile."""
    with panels(*((1, 3) if trace is None else (2, 2)), height=2.8) as (figure, axes):
        figure.suptitle(title, parse_math=False)
        axes[0].plot(levels.level, levels.samples, **look(0), label=r"scenarios $M_\ell$")
        axes[0].plot(levels.level, levels.work, **look(1), label="inner samples in each")
        axes[0].legend()
        by_level(axes[0], "(a) Samples", "count")
        measured(axes[1], levels.level, levels.mean_diff, levels.mean_diff_se, **look(0))
        by_level(axes[1], "(b) Terms of the sum", "absolute value", log=levels.mean_diff.any())
        axes[2].plot(levels.level, levels.var_diff, **look(0))
        by_level(axes[2], "(c) Their variances", "variance", log=levels.var_diff.all())
        if trace is not None:
            axes[3].plot(range(len(trace)), trace.L, **look(0))
            axes[3].set(title="(d) Search for the quantile", xlabel="step", ylabel="loss")
            axes[3].locator_params(axis="x", integer=True)
    return figure
