"""Load a run if it has been made before; otherwise make it, time it and save it."""

import contextlib
import math
import os
import re
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._driver.job import Job
from .._engine import make_backend
from .._files import shipped_folder
from ..estimators.door import roughly
from ..models.kind import Kind
from ._behaviour import behaviour
from ._pieces import Piece, digest, lock, make_piece, read_pieces, still_holds, write_pieces

#: Set by the command line: if its terminal can show bars, and to a name for its whole run.
PROGRESS_VARIABLE, RUN_VARIABLE = "MLMC_PROGRESS", "MLMC_RUN"
#: Takes a seed and the options of an estimator, and returns what JSON can hold.
Compute = Callable[..., dict[str, Any]]


class Archive:
    """The runs in the folder `out` or, without one, those that are committed with the package."""

    def __init__(self, out: Path | None, reuse: bool, options: dict[str, Any], profile: str):
        self.out, self.reuse, self.options, self.profile = out, reuse, options, profile
        folder = out or shipped_folder("figures")
        places = ["runs/*.json", "full/runs/*.json"][: 2 if out is None else 1]
        # The profile's own come last and win, since the two were timed on different machines.
        places.sort(key=lambda place: place.startswith("full") == (profile == "full"))
        self._saved = read_pieces(p for place in places for p in folder.glob(place) if reuse)
        self._name = os.environ.get(RUN_VARIABLE) or uuid.uuid4().hex
        self._known: dict[Any, Any] = {}
        self._reused: list[bool] = []
        #: The pieces that have been asked for, by key.
        self.used: dict[str, Piece] = {}

    def run(
        self,
        compute: Compute,
        function: Callable[..., Any],
        model: Kind,
        named: dict[str, Any],
        description: str,
        at: Any = None,
    ) -> dict[str, Any]:
        """Return one run of `function`. Its seed depends on its `description`, but not on `at`."""
        # The last digits of a computed argument differ between machines.
        key = digest(re.sub(r"\d+\.\d+", lambda x: f"{float(x[0]):.9g}", f"{description}{at}"))[:32]
        how = [named.get(name) for name in ("sampling", "method", "payoff")]
        # By identity too, since a scheme whose class is edited in a notebook keeps its name.
        probe = function, model, repr(how), type(how[0])
        if probe not in self._known:
            self._known[probe] = behaviour(function, model, named)
        expected = self._known[probe]

        path = (self.out or Path()) / ".pieces" / f"{key}.json"
        with lock(self.out, key) if self.out else contextlib.nullcontext():
            latest = read_pieces([path] if self.out else [])
            if not (self.reuse or latest.get("made by") == self._name):
                latest = {}
            found = (source.get(key) for source in (latest, self.used, self._saved))
            usable = (p for p in found if still_holds(p, key, expected) and self._fits(p, model))
            piece = next(usable, None)
            self._announce(reused=piece is not None, again=key in self.used)
            if piece is None:
                result = self._timed(compute, model, seed=int(digest(description)[:8], 16))
                piece = make_piece(key, expected, result)
                if self.out:
                    write_pieces(path, {key: piece, "made by": self._name})
        self.used[key] = piece
        return dict(piece["result"])

    def summary(self) -> dict[str, Any]:
        """Add up the runs, for the manifest."""
        costs = [piece["result"] for piece in self.used.values()]
        return {
            "backends": sorted({cost["backend"] for cost in costs}),
            "workers": "cluster" if self.options["client"] else self.options["workers"],
            "work": sum(cost["work"] for cost in costs),
            "seconds": round(sum(cost["seconds"] for cost in costs), 2),
            "cpu_seconds": round(sum(cost["cpu_seconds"] or 0 for cost in costs), 2),
            "pieces": len(self._reused),
            "pieces_reused": sum(self._reused),
        }

    def _fits(self, piece: Any, model: Kind) -> bool:
        """Tell whether a piece is from the back end that was asked for; by hand, any will do."""
        anything = self.out is None and self.options["backend"] == "auto"
        return anything or self._backend(model)[0] == str(piece["result"]["backend"])

    def _announce(self, reused: bool, again: bool) -> None:
        if again:
            return
        if self.out is None and reused not in self._reused:
            loading = "Loading committed runs. Set recompute = True to sample them afresh."
            advice = "" if self.profile == "smoke" else " For a quick look, set profile = 'smoke'."
            print(loading if reused else f"Sampling.{advice}")
        self._reused.append(reused)

    def _backend(self, model: Kind) -> tuple[str, float]:
        """Return the back end's name, and what each call spends on setting it up."""

        def examine(job: Job) -> tuple[str, float]:
            if self.options["client"]:
                return job.backend.name, 0.0
            for quasi in (False, True):  # Compile first, so that no run's time includes it.
                job.backend.prepare(quasi)
            name = job.backend.name
            return name, _processor_time(lambda: make_backend(job.model, name).prepare())[1]

        if model not in self._known:
            self._known[model] = roughly(examine, model, seed=0, progress=False, **self.options)
        name, set_up = self._known[model]
        return name, set_up

    def _timed(self, compute: Compute, model: Kind, seed: int) -> Any:
        name, set_up = self._backend(model)
        progress = PROGRESS_VARIABLE in os.environ if self.out else None
        result, spent = _processor_time(
            lambda: compute(seed=seed, progress=progress, **self.options)
        )
        elsewhere = self.options["client"] is not None or name == "cupy"
        return {**result, "cpu_seconds": None if elsewhere else max(spent - set_up, math.ulp(1))}


def _processor_time(action: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return action(), time.process_time() - start
