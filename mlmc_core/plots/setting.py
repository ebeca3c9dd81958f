"""Figures 1 and 2: the adaptive rule, and the model problem."""

import pandas as pd

from .style import COLOURS, DASHES, Picture, look, panels


def inner_samples(data: pd.DataFrame) -> Picture:
    """Draw the target number of inner samples against delta."""
    with panels(1, 1, height=3.8) as (figure, (axes,)):
        powers = sorted(data.r.unique(), reverse=True)
        for (level, r), rows in data.groupby(["level", "r"]):
            i = powers.index(r) % len(COLOURS)
            label = f"$r = {r:g}$" if level == data.level.max() else None
            axes.plot(rows.delta, rows.inner_samples, c=COLOURS[i], ls=DASHES[i], label=label)
            if i == 0:
                end = rows.delta.iloc[-1], rows.inner_samples.iloc[-1]
                axes.annotate(rf"$\ell = {level}$", end, (4, -3), textcoords="offset points")
        axes.set(xlabel=r"$\delta = d/\sigma$", ylabel=r"$\mathcal{N}_\ell$", yscale="log")
        axes.set_xlim(0, data.delta.max())
        axes.legend()
    return figure


def model_problem(data: pd.DataFrame) -> Picture:
    """Draw the distribution of the loss, and the density of delta."""
    with panels(1, 2) as (figure, (left, right)):
        for axes, part in ((left, "cdf"), (right, "density")):
            rows = data[data.part == part]
            curve, points = rows[rows.series == "exact"], rows[rows.series == "sampled"]
            axes.plot(curve.x, curve.exact, color="black", label="closed form")
            style = {**look(1), "linestyle": "none", "markersize": 3.5, "markeredgewidth": 0.7}
            axes.plot(points.x, points.sampled, **style, label="sampled")
            axes.legend(loc="lower center" if part == "cdf" else "upper center")
        left.axvline(0, color="0.45", linewidth=1, linestyle=":")
        left.set(title="(a) Distribution of the loss over the threshold", xlabel="$x$")
        left.set_ylabel(r"$\mathbb{P}[\,\mathbb{E}[X\,|\,Y] \leq x\,]$")
        right.set(title=r"(b) Density of $\delta$", xlabel=r"$\delta$", ylabel=r"$\rho(\delta)$")
        right.set(yscale="log", ylim=(points.sampled[points.sampled > 0].min() / 2, 3))
    return figure
