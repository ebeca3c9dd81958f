"""The run of one figure's notebook: its settings, its saved pieces, and its files."""

import contextlib
import copy
import functools
import math
import os
import re
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .. import _checks as checks
from .._engine import connect, make_backend
from .._files import shipped_folder, write_atomically
from ..estimators.result import Result
from ..estimators.schemes import Sampling, chosen
from ..estimators.statistics import level_statistics
from ..models.model import Model
from ..models.problem import ModelProblem
from ._behaviour import behaviour
from ._figures import FIGURES, data_path, draw, figure_name, save_pictures
from ._manifest import record_figure
from ._pieces import Piece, digest, lock, make_piece, read_pieces, still_holds, write_pieces
from ._strata import near_threshold

PROFILES = ("smoke", "standard", "full")
#: Set by the command line: if its terminal can show bars, and to a name for its whole run.
PROGRESS_VARIABLE, RUN_VARIABLE = "MLMC_PROGRESS", "MLMC_RUN"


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
        self._reuse = checks.flag("resume", resume) or out is None
        self._reuse &= not checks.flag("recompute", recompute)
        folder = self._out or shipped_folder("figures")
        places = ["runs/*.json", "full/runs/*.json"][: 2 if out is None else 1]
        self._saved = read_pieces(p for place in places for p in folder.glob(place) if self._reuse)
        self._name = os.environ.get(RUN_VARIABLE) or uuid.uuid4().hex
        client = None if scheduler is None else connect(scheduler)
        self._options: dict[str, Any] = {"backend": backend, "workers": workers, "client": client}
        self._parameters: dict[str, Any] = {}
        self._known: dict[Any, Any] = {}
        self._used: dict[str, Piece] = {}
        self._reused: list[bool] = []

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
        self._parameters[name] = value
        return value

    def level_plan(
        self,
        model: ModelProblem,
        threshold: float,
        sampling: Sampling,
        last_level: int | None = None,
        last_level_doubling: int | None = None,
        work_per_level: float | None = None,
    ) -> dict[str, Any]:
        """Return the `sampling`, `levels`, `samples` and `strata` of a panel by level.

        Each level gets at most about the same work, with most scenarios near the threshold.
        Whatever is None comes from the profile.
        """
        last = self.parameter("last_level", last_level, smoke=4, standard=7, full=8)
        doubling = self.parameter(
            "last_level_doubling", last_level_doubling, smoke=7, standard=10, full=13
        )
        work = self.parameter("work_per_level", work_per_level, smoke=3e7, standard=4e8, full=1.5e9)
        levels = range((doubling if chosen(sampling, sampling).refinement < 3 else last) + 1)
        caps = [sampling.most_samples(level) for level in levels]
        return {
            "sampling": sampling,
            "levels": levels,
            "samples": [min(max(int(work / cap), 500), int(work / 1000) + 500) for cap in caps],
            "strata": [near_threshold(model, threshold, max(cap // 2, 1)) for cap in caps],
        }

    def estimate(
        self, estimator: Callable[..., Result], model: Model, *args: Any, run: int = 0, **named: Any
    ) -> dict[str, Any]:
        """Call an estimator, and return its result as a row. Each `run` has its own seed."""

        def compute(**options: Any) -> dict[str, Any]:
            result = estimator(model, *args, **named, **options)
            fields = ("value", "rmse", "converged", "work", "seconds", "seed", "backend")
            first, last = result.levels.level.iloc[[0, -1]].tolist()
            row = {name: getattr(result, name) for name in fields}
            row["level_work"] = round(result.levels.samples @ result.levels.work)
            return {**row, "first_level": first, "last_level": last}

        call = estimator.__name__, args, named
        return {"run": run, **self._piece(compute, estimator, model, call, run)}

    def levels(self, model: Model, threshold: float, run: int = 0, **named: Any) -> pd.DataFrame:
        """Call `level_statistics`. Calls with the same `run` share their random numbers."""

        def compute(**options: Any) -> dict[str, Any]:
            table = level_statistics(model, threshold, **named, **options)
            return {**table.attrs, "table": table.to_dict("list")}

        piece = self._piece(compute, level_statistics, model, ("levels", named), run, threshold)
        return pd.DataFrame(piece["table"])

    def finish(self, data: pd.DataFrame, figure: Figure | None = None, **parameters: Any) -> Figure:
        """Return the figure, by default `draw`'s. Write it and its data to any output folder.

        The `parameters` go into the manifest, with those that `parameter` has seen.
        """
        figure = draw(self._figure, data) if figure is None else figure
        if self._out is not None:
            self._parameters |= {name: np.asarray(x).tolist() for name, x in parameters.items()}
            save_pictures(self._out, self._figure, figure)
            table = data.to_csv(index=False, float_format="%.13g", lineterminator="\n")
            write_atomically(data_path(self._out, self._figure), table)
            write_pieces(self._out / "runs" / f"{self._figure}.json", self._used)
            record_figure(self._out, self._figure, {**self._summary(), "data": digest(table)})
        return figure

    def _summary(self) -> dict[str, Any]:
        costs = [piece["result"] for piece in self._used.values()]
        return {
            "profile": self._profile,
            "parameters": self._parameters,
            "seed": self._seed,
            "backends": sorted({cost["backend"] for cost in costs}),
            "workers": "cluster" if self._options["client"] else self._options["workers"],
            "work": sum(cost["work"] for cost in costs),
            "seconds": round(sum(cost["seconds"] for cost in costs), 2),
            "cpu_seconds": round(sum(cost["cpu_seconds"] or 0 for cost in costs), 2),
            "pieces": len(self._reused),
            "pieces_reused": sum(self._reused),
        }

    def _piece(
        self,
        compute: Callable[..., dict[str, Any]],
        function: Callable[..., Any],
        model: Model,
        call: tuple[Any, ...],
        run: int,
        at: Any = None,
    ) -> dict[str, Any]:
        """Load one run, or make it. Its seed depends on what it is, not on when it runs."""
        description = repr((self._figure, self._seed, model, dict(model.params), call, run))
        # The last digits of a computed argument differ between machines.
        key = digest(re.sub(r"\d+\.\d+", lambda x: f"{float(x[0]):.9g}", f"{description}{at}"))[:32]
        named = call[-1]
        how = [named.get(name) for name in ("sampling", "method", "payoff")]
        # By identity too, since a scheme whose class is edited in a notebook keeps its name.
        probe = function, model, repr(how), type(how[0])
        if probe not in self._known:
            self._known[probe] = behaviour(function, model, named)
        expected = self._known[probe]

        path = (self._out or Path()) / ".pieces" / f"{key}.json"
        with lock(self._out, key) if self._out else contextlib.nullcontext():
            latest = read_pieces([path] if self._out else [])
            if not (self._reuse or latest.get("made by") == self._name):
                latest = {}
            found = (source.get(key) for source in (latest, self._used, self._saved))
            usable = (p for p in found if still_holds(p, key, expected) and self._fits(p, model))
            piece = next(usable, None)
            self._announce(reused=piece is not None)
            if piece is None:
                result = self._timed(compute, model, seed=int(digest(description)[:8], 16))
                piece = make_piece(key, expected, result)
                if self._out:
                    write_pieces(path, {key: piece, "made by": self._name})
        self._used[key] = piece
        return dict(piece["result"])

    def _fits(self, piece: Any, model: Model) -> bool:
        """Tell whether a piece is from the back end that was asked for; by hand, any will do."""
        anything = self._out is None and self._options["backend"] == "auto"
        return anything or self._backend(model)[0] == str(piece["result"]["backend"])

    def _announce(self, reused: bool) -> None:
        if self._out is None and reused not in self._reused:
            loading = "Loading committed runs. Set recompute = True to sample them afresh."
            print(loading if reused else "Sampling. For a quick look, set profile = 'smoke'.")
        self._reused.append(reused)

    def _backend(self, model: Model) -> tuple[str, float]:
        """Return the back end's name, and what each call spends on setting it up."""
        if model not in self._known:
            local = self._options["client"] is None
            backend, set_up = make_backend(model, self._options["backend"], local), 0.0
            if local:  # Compile first, so that no run's time includes it.
                for quasi in (False, True):
                    backend.prepare(quasi)
                _, set_up = _processor_time(lambda: make_backend(model, backend.name).prepare())
            self._known[model] = backend.name, set_up
        name, set_up = self._known[model]
        return name, set_up

    def _timed(self, compute: Callable[..., dict[str, Any]], model: Model, seed: int) -> Any:
        name, set_up = self._backend(model)
        progress = PROGRESS_VARIABLE in os.environ if self._out else None
        result, spent = _processor_time(
            lambda: compute(seed=seed, progress=progress, **self._options)
        )
        elsewhere = self._options["client"] is not None or name == "cupy"
        return {**result, "cpu_seconds": None if elsewhere else max(spent - set_up, math.ulp(1))}


def _processor_time(action: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return action(), time.process_time() - start
