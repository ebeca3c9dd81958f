"""The explorer's controls and picture."""

import io
from typing import Any

import ipywidgets as widgets
import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from .classroom import BLUE, GREEN, GREY, ORANGE, RED, STYLE
from .explorer_simulation import (
    LEVELS,
    Setting,
    adaptive_levels,
    exact_levels,
    floor_levels,
    predicted_costs,
    scenarios,
)

#: For each control, its label and its stops.
CONTROLS: dict[str, tuple[str, list[float]]] = {
    "tau": ("horizon τ", [0.005, 0.01, 0.02, 0.05, 0.1, 0.2]),
    "eta": ("tail η", [0.005, 0.01, 0.025, 0.05, 0.1]),
    "level": ("level", list(LEVELS)),
    "n0": ("N₀", [8, 16, 32, 64, 128]),
    "r": ("r", [1.05, 1.25, 1.5, 1.75, 1.95]),
    "confidence": ("C", [1.0, 1.5, 2.0, 3.0, 4.0, 6.0]),
}
#: It shrinks to the width that is left.
PICTURE = {"flex": "0 1 auto", "min_width": "0", "max_width": "720px", "object_fit": "contain"}
SMALL_TEXT: dict[Any, Any] = {
    "font.size": 8.5,
    "axes.titlesize": 9,
    "legend.fontsize": 8,
    "axes.labelpad": 1,
}
#: The margins are set by hand, whatever layout a user's rcParams ask for. Saving reads these too.
NO_LAYOUT: dict[Any, Any] = {"figure.autolayout": False, "figure.constrained_layout.use": False}
RELATIVE_TOLERANCES = np.geomspace(1e-1, 1e-4, 31)


class Explorer:
    """Six sliders over a live simulation. Shown without a kernel, it is a still picture."""

    def __init__(self) -> None:
        start = {**vars(Setting()), "level": 4}
        self.seed = Setting().seed
        look = {"layout": {"width": "auto"}, "style": {"description_width": "62px"}}
        self.sliders = {
            name: widgets.SelectionSlider(
                description=label, options=stops, value=start[name], continuous_update=False, **look
            )
            for name, (label, stops) in CONTROLS.items()
        }
        self.again = widgets.Button(description="New samples")
        self.summary = widgets.HTML()
        # Side by side, so that a laptop's screen holds the sliders and all that they change.
        self.picture = widgets.Image(format="png", layout=PICTURE)
        controls = widgets.VBox(
            [*self.sliders.values(), self.again, self.summary], layout={"flex": "0 0 240px"}
        )
        self.box = widgets.HBox([controls, self.picture], layout={"align_items": "flex-start"})
        self.box.add_class("mlmc-explorer")
        self._canvas = _Canvas()
        self.redraw()
        for slider in self.sliders.values():
            slider.observe(self.redraw, "value")
        self.again.on_click(self._reseed)

    def redraw(self, _change: object = None) -> None:
        """Simulate with the sliders' values, and replace the picture and its summary."""
        values = {name: slider.value for name, slider in self.sliders.items()}
        level = values.pop("level")
        setting = Setting(**values, seed=self.seed)
        shown = scenarios(setting, level)
        self.picture.value = self._canvas.draw(setting, level, shown)
        self.summary.value = _summary(setting, level, shown)

    def _reseed(self, _button: object) -> None:
        self.seed += 1
        self.redraw()

    def _repr_mimebundle_(self, **_options: Any) -> dict[str, Any]:
        still = {"image/png": bytes(self.picture.value), "text/plain": "The explorer"}
        return {**self.box._repr_mimebundle_(), **still}


def _summary(setting: Setting, level: int, shown: pd.DataFrame) -> str:
    row = adaptive_levels(setting).iloc[level]
    cost = predicted_costs(setting, [setting.eta / 1000]).iloc[0]
    bias = {name: rows.bias[level] for name, rows in exact_levels(setting).items()}
    paragraphs = (
        f"<b>Level {level}:</b> {row.inner_samples:,.0f} inner samples per scenario on average, "
        f"{row.work:,.0f} with pilots; variance {row.var_diff:.2g} ± {row.var_diff_se:.1g}; "
        f"kurtosis {row['kurtosis']:.0f}.",
        f"<b>Misclassified:</b> {shown.adaptive_wrong.sum()} of the {len(shown)} scenarios shown, "
        f"against {shown.floor_wrong.sum()} if all stay at the floor.",
        f"<b>Bias on this level:</b> {bias['adaptive']:.2g}, "
        f"against {bias['cap']:.2g} if all get the cap.",
        f"<b>To know η to 0.1%:</b> about {cost.adaptive:.1e} inner samples, "
        f"against {cost.plain:.1e} for plain nested simulation.",
    )
    style = "font-size: 12px; line-height: 1.3; margin: 6px 6px 0 0"
    return "".join(f'<p style="{style}">{text}</p>' for text in paragraphs)


class _Canvas:
    """One figure whose lines are given new data: building axes is most of a drawing's cost."""

    def __init__(self) -> None:
        with mpl.rc_context(STYLE | SMALL_TEXT | NO_LAYOUT):
            self.figure = Figure(figsize=(7.2, 4.6), dpi=100)
            margins = {"left": 0.075, "right": 0.965, "top": 0.95, "bottom": 0.125}
            self.axes = self.figure.subplot_mosaic(
                "aaabbb;ccddee", gridspec_kw={**margins, "hspace": 0.78, "wspace": 1.15}
            )
            self.lines: dict[str, Any] = {}
            self._scenario_panels()
            self._level_panels()
            # Under the panels, as the curves can be anywhere within them.
            for name, axes in self.axes.items():
                axes.legend(
                    loc="upper center",
                    bbox_to_anchor=(0.5, -0.23),
                    ncols=2 if name == "b" else 3,
                    handlelength=1.3,
                    handletextpad=0.4,
                    labelspacing=0.25,
                    columnspacing=0.8,
                )

    def draw(self, setting: Setting, level: int, shown: pd.DataFrame) -> bytes:
        """Return the picture as a PNG file."""
        wrong, floor_wrong = shown[shown.adaptive_wrong], shown[shown.floor_wrong]
        costs = predicted_costs(setting, setting.eta * RELATIVE_TOLERANCES)
        data = {
            "target": (shown.loss, shown.target),
            "size": (shown.loss, shown["size"]),
            "size wrong": (wrong.loss, wrong["size"]),
            "floor": (shown.loss, shown.floor),
            "floor wrong": (floor_wrong.loss, floor_wrong.floor),
            "adaptive": (shown.loss, shown.adaptive),
            "adaptive wrong": (wrong.loss, wrong.adaptive),
            **{f"{name} cost": (RELATIVE_TOLERANCES, costs[name]) for name in costs},
        }
        for name, table in (
            ("floor", floor_levels(setting)),
            ("cap", exact_levels(setting)["cap"][: len(LEVELS)]),
            ("adaptive", adaptive_levels(setting)),
        ):
            data[f"{name} work"] = (table.level, table.work)
            data[f"{name} variance"] = (table.level, table.var_diff.where(table.var_diff > 0))
        for name, points in data.items():
            self.lines[name].set_data(np.asarray(points))
        for name in "abcd":
            self.lines[f"{name} mark"].set_xdata([setting.threshold if name in "ab" else level] * 2)
        self.lines["b across"].set_ydata([setting.threshold] * 2)
        for axes in self.axes.values():
            axes.relim()
            axes.autoscale_view()
        self.axes["a"].set_ylim(setting.n0 * 2**level / 3.5, setting.n0 * 4**level * 1.5)
        buffer = io.BytesIO()
        with mpl.rc_context(NO_LAYOUT):
            self.figure.savefig(buffer, format="png", dpi=140, pil_kwargs={"compress_level": 3})
        return buffer.getvalue()

    def _line(self, panel: str, name: str, *style: str, **options: Any) -> None:
        (self.lines[name],) = self.axes[panel].plot([], [], *style, **options)

    def _scenario_panels(self) -> None:
        a, b = self.axes["a"], self.axes["b"]
        a.set(title="(a) Inner samples in each scenario", xlabel="true loss")
        a.set_yscale("log", base=2)
        a.yaxis.set_major_formatter("{x:.0f}")
        self._line("a", "target", color="black", linewidth=1, label="target")
        self._line("a", "size", ".", color=BLUE, alpha=0.5, label="chosen")
        self._line("a", "size wrong", "x", color=RED, ms=7, mew=1.6, label="misclassified")
        b.set(title="(b) Estimated loss in each scenario", xlabel="true loss")
        self._line("b", "floor", ".", color="0.75", ms=3, label="floor")
        self._line("b", "floor wrong", "+", color=ORANGE, ms=5, label="floor, misclassified")
        self._line("b", "adaptive", ".", color=BLUE, ms=3, label="adaptive")
        self._line("b", "adaptive wrong", "x", color=RED, mew=1.6, label="adaptive, misclassified")
        for name in "ab":
            self.axes[name].locator_params(axis="x", nbins=5)
            self.lines[f"{name} mark"] = self.axes[name].axvline(0, color=GREY, linewidth=0.8)
        self.lines["b across"] = b.axhline(0, color=GREY, linewidth=0.8)

    def _level_panels(self) -> None:
        looks = {"floor": (":s", GREY), "cap": ("--^", GREEN), "adaptive": ("-o", BLUE)}
        for panel, what, title in (
            ("c", "work", "(c) Work per scenario"),
            ("d", "variance", "(d) Variance of the term"),
        ):
            axes = self.axes[panel]
            axes.set(title=title, xlabel="level", yscale="log", xticks=LEVELS)
            self.lines[f"{panel} mark"] = axes.axvline(0, color="0.92", linewidth=12, zorder=0)
            for name, (style, colour) in looks.items():
                self._line(panel, f"{name} {what}", style, color=colour, label=name)
        e = self.axes["e"]
        e.set(title="(e) Predicted total work", xlabel="tolerance / η")
        e.set(xscale="log", yscale="log", xlim=RELATIVE_TOLERANCES[[0, -1]])
        self._line("e", "plain cost", "-.", color="black", label="one level")
        self._line("e", "cap cost", "--", color=GREEN, label="cap")
        self._line("e", "adaptive cost", color=BLUE, label="adaptive")
        for axis in (e.xaxis, *(self.axes[name].yaxis for name in "cde")):
            # Plain text, as typesetting powers of ten would slow every redraw.
            axis.set_major_formatter(lambda x, _: f"{x:g}".replace("e+", "e"))
        self.axes["d"].yaxis.set_major_locator(LogLocator(subs=(1, 3)))
        for name in "acde":
            self.axes[name].minorticks_off()
