"""The run of one figure's notebook: its settings, its model, its runs and its files."""

import copy
import functools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .. import _checks as checks
from .._engine import connect
from .._errors import WorkLimitError
from .._files import shipped_folder, write_atomically
from ..estimators.result import Result
from ..estimators.schemes import Sampling, chosen
from ..estimators.statistics import level_statistics
from ..models.kind import Kind
from ..models.problem import ModelProblem
from . import _model_file
from ._archive import Archive, Compute
from ._figures import FIGURES, check_same_kind, data_path, draw, figure_name, save_pictures
from ._manifest import record_figure
from ._pieces import digest, read_pieces, write_pieces
from ._pilot import LEAST_SECONDS, RUN_SECONDS, Pilot
from ._reference import Answer, Reference
from ._strata import near_threshold

PROFILES = ("smoke", "standard", "full")


@dataclass
class _State:
    """What the views of one study share."""

    parameters: dict[str, Any] = field(default_factory=dict)
    #: The parameters whose values are not the profile's.
    given: set[str] = field(default_factory=set)
    files: dict[Kind, tuple[Path, str]] = field(default_factory=dict)
    #: If the figure is of another model than the paper's.
    pilot: Pilot | None = None
    #: Inside `affordable`: the work at which a run is stopped, and that of each run so far.
    max_work: float | None = None
    spent: list[float] = field(default_factory=list)


class Study:
    """One figure's run. The arguments are the options of ``mlmc reproduce``.

    With ``out=None``, as in a notebook that is run by hand, nothing is written, and a run that is
    among the committed ones is loaded, unless `recompute` is set.
    """

    def __init__(
        self,
        figure: str,
        profile: str = "smoke",
        out: str | Path | None = None,
        seed: int = 0,
        backend: str = "auto",
        workers: int | None = None,
        scheduler: str | None = None,
        resume: bool = False,
        recompute: bool = False,
    ):
        self._figure = checks.choice("figure", figure, FIGURES)
        self._profile = checks.choice("profile", profile, PROFILES)
        self._seed = checks.integer("seed", seed, 0)
        self._out = None if out is None else Path(out)
        reuse = checks.flag("resume", resume) or out is None
        reuse &= not checks.flag("recompute", recompute)
        client = None if scheduler is None else connect(scheduler)
        self._options = {"backend": backend, "workers": workers, "client": client}
        self._archive = Archive(self._out, reuse, self._options, profile)
        self._state = _State()

    def of(self, figure: str | int) -> "Study":
        """Return a view of this study that shares the runs of another figure."""
        view = copy.copy(self)
        vars(view)["_figure"] = figure_name(figure)
        return view

    def keep(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """Return `level_statistics` as `levels` calls it, or an estimator as `estimate` does."""
        if function is level_statistics:
            return self.levels
        return functools.partial(self.estimate, function)

    def parameter(self, name: str, value: Any, **by_profile: Any) -> Any:
        """Return `value` or, if that is None, the profile's, and note it for the manifest.

        A profile's value sets the kind that is accepted: a count, a number, or a list of numbers.
        All of these must be positive.
        """
        default = by_profile.get(self._profile)
        if value is None:
            value = default
        elif isinstance(default, list):
            value = [checks.number(name, x, 0) for x in np.ravel(np.array(value, object))]
            if not value:
                raise ValueError(f"{name} must not be empty")
        elif isinstance(default, int):
            value = checks.integer(name, value, 1)
        elif isinstance(default, float):
            value = checks.number(name, value, 0)
        self._state.parameters[name] = value
        self._state.given -= {name}
        self._state.given |= {name} if value != default else set()
        return value

    def load_model(self, where: str) -> Kind:
        """Run a file and return a model from it, given as "FILE.py:NAME"."""
        place = _model_file.locate(where)
        model = _model_file.load(*place)
        self._state.files[model] = place
        return model

    def reference(self, model: Kind, eta: float, slowdown: float | None = None) -> Reference:
        """Declare the figure's model, and return its threshold and the answers there.

        They are exact for the paper's model problem. For any other model they come from a pilot,
        and the figure's work is divided by `slowdown`: the model's time for an inner sample over
        that of the model problem, by default as measured.
        """
        self._state.pilot = None
        if type(model) is ModelProblem and model not in self._state.files:
            check_same_kind(self._out, self._figure, own=False)
            return Reference.of(model, eta)
        return self._new_pilot(model, slowdown).reference(checks.number("eta", eta, 0, 0.5))

    def level_plan(
        self,
        model: Kind,
        threshold: float,
        sampling: Sampling,
        last_level: int | None = None,
        last_level_doubling: int | None = None,
        work_per_level: float | None = None,
    ) -> dict[str, Any]:
        """Return the `sampling`, `levels`, `samples` and `strata` of a panel by level.

        Each level gets at most about the same work, with most scenarios near the threshold.
        Whatever is None comes from the profile. For another model than the paper's, a pilot
        places the scenarios, and leaves out the levels that are too deep for the time.
        """
        last = self.parameter("last_level", last_level, smoke=4, standard=7, full=8)
        doubling = self.parameter(
            "last_level_doubling", last_level_doubling, smoke=7, standard=10, full=13
        )
        work = self.parameter("work_per_level", work_per_level, smoke=3e7, standard=4e8, full=1.5e9)
        levels = range((doubling if chosen(sampling, sampling).refinement < 3 else last) + 1)
        if self._pilot_of(model) or not isinstance(model, ModelProblem):
            pilot = self._pilot_of(model) or self._new_pilot(model, None)
            return {"sampling": sampling, **pilot.level_plan(threshold, sampling, levels[-1], work)}
        caps = [sampling.most_samples(level) for level in levels]
        return {
            "sampling": sampling,
            "levels": levels,
            "samples": [min(max(int(work / cap), 500), int(work / 1000) + 500) for cap in caps],
            "strata": [near_threshold(model, threshold, max(cap // 2, 1)) for cap in caps],
        }

    def affordable(self, tolerances: Iterable[float], share: float = 1.0) -> Iterator[float]:
        """Yield the tolerances of a loop of runs, while they fit a `share` of the profile's time.

        All are yielded for the paper's model, and if the parameter `tolerances` was given.
        """
        state, pilot = self._state, self._state.pilot
        if pilot is None or "tolerances" in state.given:
            yield from tolerances
            return
        seconds, tolerances = RUN_SECONDS[self._profile], sorted(tolerances, reverse=True)
        state.max_work, state.spent = pilot.work_in(max(2 * seconds, LEAST_SECONDS)), []
        try:
            for tol, tighter in zip(tolerances, [*tolerances[1:], math.inf], strict=True):
                before = len(state.spent)
                yield tol
                # Decide before a run: stopping the long ones would flatter the method.
                ahead = sum(state.spent[before:]) * (tol / tighter) ** 2
                if not sum(state.spent) + ahead <= share * pilot.work_in(seconds):
                    break
        finally:
            state.max_work = None

    def estimate(
        self,
        estimator: Callable[..., Result],
        model: Kind,
        *args: Any,
        run: int = 0,
        **named: Any,
    ) -> dict[str, Any]:
        """Call an estimator, and return its result as a row. Each `run` has its own seed.

        Inside `affordable`, a run that is far too long is stopped, and its `work` is NaN.
        """
        limit = {} if self._state.max_work is None else {"max_work": self._state.max_work}

        def compute(**options: Any) -> dict[str, Any]:
            result = estimator(model, *args, **(limit | named), **options)
            fields = ("value", "rmse", "converged", "work", "seconds", "seed", "backend")
            first, last = result.levels.level.iloc[[0, -1]].tolist()
            row = {name: getattr(result, name) for name in fields}
            row["level_work"] = round(result.levels.samples @ result.levels.work)
            if steps := result.time_steps:
                row |= {"time_steps": steps.total, "outer_steps": steps.outer}
                row |= {"inner_steps": steps.inner}
            return {**row, "first_level": first, "last_level": last}

        try:
            row = self._piece(compute, estimator, model, (estimator.__name__, args, named), run)
        except WorkLimitError:
            if not limit:
                raise
            row = {"work": math.nan}
        self._state.spent.append(row["work"])
        return {"run": run, **row}

    def table(self, rows: Iterable[dict[str, Any]], answer: Answer) -> pd.DataFrame:
        """Return runs beside the column `exact` or, from a pilot, `pilot` and `pilot_rmse`.

        Where a run was stopped, the others of its `series` and `tol` are left out too.
        """
        table = pd.DataFrame(rows)
        if (pilot := self._state.pilot) is None:
            return table.assign(exact=answer.value)
        stopped = table.work.isna().groupby([table.series, table.tol]).transform("any")
        if stopped.all():
            raise pilot.too_slow("even the loosest tolerance")
        for name in table.series[stopped].unique():
            print(f"{name}: a run was stopped for taking too long; its tolerance is left out.")
        return table[~stopped].assign(pilot=answer.value, pilot_rmse=answer.rmse)

    def levels(self, model: Kind, threshold: float, run: int = 0, **named: Any) -> pd.DataFrame:
        """Call `level_statistics`. Calls with the same `run` share their random numbers."""

        def compute(**options: Any) -> dict[str, Any]:
            table = level_statistics(model, threshold, **named, **options)
            table.attrs.pop("time_steps", None)  # JSON cannot hold it.
            return {**table.attrs, "table": table.to_dict("list")}

        piece = self._piece(compute, level_statistics, model, ("levels", named), run, threshold)
        return pd.DataFrame(piece["table"])

    def finish(self, data: pd.DataFrame, figure: Figure | None = None, **parameters: Any) -> Figure:
        """Return the figure, by default `draw`'s. Write it and its data to any output folder.

        The `parameters` go into the manifest, with those that `parameter` has seen.
        """
        figure = draw(self._figure, data) if figure is None else figure
        if self._out is None:
            return figure
        pilot = self._state.pilot
        check_same_kind(self._out, self._figure, own=pilot is not None)
        given = self._state.parameters | {k: np.asarray(x).tolist() for k, x in parameters.items()}
        entry = {"profile": self._profile, "parameters": given, "seed": self._seed}
        if pilot is not None:
            data = data.assign(model=pilot.name)
            given.pop("tau", None)
            entry["model"] = {"name": pilot.name, "fingerprint": pilot.fingerprint}
        save_pictures(self._out, self._figure, figure)
        table = data.to_csv(index=False, float_format="%.13g", lineterminator="\n")
        write_atomically(data_path(self._out, self._figure), table)
        write_pieces(self._out / "runs" / f"{self._figure}.json", self._archive.used)
        entry |= {**self._archive.summary(), "data": digest(table)}
        record_figure(self._out, self._figure, entry)
        return figure

    def is_as_committed(self) -> bool:
        """Tell, and print, whether these runs, loaded or sampled, are the standard figure's.

        A notebook's text describes those. Always False with an output folder.
        """
        committed = read_pieces([shipped_folder("figures") / "runs" / f"{self._figure}.json"])
        same = self._out is None and committed.keys() == self._archive.used.keys()
        other = "The text describes other runs than these, so it is not checked."
        print("These are the runs that the text describes." if same else other)
        return same

    def _pilot_of(self, model: Kind) -> Pilot | None:
        pilot = self._state.pilot
        return pilot if pilot is not None and pilot.model is model else None

    def _new_pilot(self, model: Kind, slowdown: float | None) -> Pilot:
        _model_file.usable("model", model)
        check_same_kind(self._out, self._figure, own=True)
        path, name = self._state.files.get(model, (None, None))
        known = f"{path.name}:{name}" if path else repr(model), _model_file.fingerprint(model, path)
        pilot = Pilot(self._archive, model, *known, self._profile, self._seed)
        given = slowdown is not None
        pilot.slowdown = (
            checks.number("slowdown", slowdown, 0) if given else pilot.measure_slowdown()
        )
        self._state.pilot, self._state.parameters["slowdown"] = pilot, pilot.slowdown
        return pilot

    def _piece(
        self,
        compute: Compute,
        function: Callable[..., Any],
        model: Kind,
        call: tuple[Any, ...],
        run: int,
        at: Any = None,
    ) -> dict[str, Any]:
        """Load one run, or make it. Its seed depends on what it is, not on when it runs."""
        description: tuple[Any, ...]
        if pilot := self._pilot_of(model):
            description, at = (self._figure, self._seed, call, run), (at, pilot.fingerprint)
        else:
            description = self._figure, self._seed, model, dict(model.params), call, run
        return self._archive.run(compute, function, model, call[-1], repr(description), at)
