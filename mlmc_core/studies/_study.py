"""The run of one figure's notebook: its settings, its saved pieces, and its files."""

import math
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .. import _checks as checks
from .._engine.backends import make_backend
from .._files import write_atomically
from ..estimators.result import Result
from ..estimators.statistics import level_statistics
from ..models.model import Model
from ._figures import FIGURES, data_path, draw, save_pictures
from ._manifest import record_figure
from ._pieces import Pieces, digest

PROFILES = ("smoke", "standard", "full")
#: Set by the command line, whose terminal can show the bars that a saved notebook should not.
PROGRESS_VARIABLE = "MLMC_PROGRESS"


class Study:
    """One figure's run. The arguments are the options of ``mlmc reproduce``.

    With ``out=None`` nothing is written, so a notebook run by hand changes no file.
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
    ):
        self._figure = checks.choice("figure", figure, FIGURES)
        self._profile = checks.choice("profile", profile, PROFILES)
        self._seed = checks.integer("seed", seed, 0)
        self._out = None if out is None else Path(out)
        self._pieces = None if out is None else Pieces(Path(out) / ".pieces")
        self._resume = checks.flag("resume", resume)
        self._options: dict[str, Any] = {"backend": backend, "workers": workers, "client": None}
        if scheduler is not None:
            from .._engine.parallel.cluster import connect

            self._options["client"] = connect(scheduler)
        self._parameters: dict[str, Any] = {}
        self._set_up: dict[Model, float] = {}
        self._costs: list[dict[str, Any]] = []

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

        return {"run": run, **self._piece(compute, model, estimator.__name__, args, named, run=run)}

    def levels(self, model: Model, threshold: float, run: int = 0, **named: Any) -> pd.DataFrame:
        """Call `level_statistics`. Calls with the same `run` share their random numbers."""

        def compute(**options: Any) -> dict[str, Any]:
            table = level_statistics(model, threshold, **named, **options)
            return {**table.attrs, "table": table.to_dict("list")}

        return pd.DataFrame(
            self._piece(compute, model, "levels", named, run=run, at=threshold)["table"]
        )

    def finish(self, data: pd.DataFrame) -> Figure:
        """Draw the figure. If there is an output folder, write data, pictures and manifest."""
        figure = draw(self._figure, data)
        if self._out is not None:
            save_pictures(self._out, self._figure, figure)
            table = data.to_csv(index=False, float_format="%.10g", lineterminator="\n")
            write_atomically(data_path(self._out, self._figure), table)
            record_figure(self._out, self._figure, {**self._summary(), "data": digest(table)})
        return figure

    def _summary(self) -> dict[str, Any]:
        return {
            "profile": self._profile,
            "parameters": self._parameters,
            "seed": self._seed,
            "backends": sorted({cost["backend"] for cost in self._costs}),
            "workers": "cluster" if self._options["client"] else self._options["workers"],
            "work": sum(cost["work"] for cost in self._costs),
            "seconds": round(sum(cost["seconds"] for cost in self._costs), 2),
            "cpu_seconds": round(sum(cost["cpu_seconds"] or 0 for cost in self._costs), 2),
            "pieces": len(self._costs),
            "pieces_reused": sum(cost["reused"] for cost in self._costs),
        }

    def _piece(
        self,
        compute: Callable[..., dict[str, Any]],
        model: Model,
        *call: Any,
        run: int,
        at: Any = None,
    ) -> dict[str, Any]:
        """Compute one piece, or load it. Its seed depends on what it is, not on when it runs."""
        description = repr((self._figure, self._seed, model, dict(model.params), call, run))
        backend = make_backend(model, self._options["backend"])
        # The model's values at a few points stand for its code.
        identity = repr((description, at, backend.name, backend.inner.expected.tolist()))
        piece = self._pieces.load(identity) if self._pieces and self._resume else None
        reused = piece is not None
        if piece is None:
            if (set_up := self._set_up.get(model)) is None:
                # What each call spends on tracing once all is compiled, which is not sampling.
                backend.prepare()
                _, set_up = _processor_time(lambda: make_backend(model, backend.name).prepare())
                self._set_up[model] = set_up
            options = {**self._options, "progress": PROGRESS_VARIABLE in os.environ}
            seed = int(digest(description)[:8], 16)
            piece, spent = _processor_time(lambda: compute(seed=seed, **options))
            elsewhere = options["client"] is not None or backend.name == "cupy"
            piece["cpu_seconds"] = None if elsewhere else max(spent - set_up, math.ulp(1))
            if self._pieces:
                self._pieces.save(identity, piece)
        self._costs.append({**piece, "reused": reused})
        return dict(piece)


def _processor_time(action: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return action(), time.process_time() - start
