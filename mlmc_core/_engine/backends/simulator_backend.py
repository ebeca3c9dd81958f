"""The back end of a `Simulator`: call its functions on tiles of bounded size.

Each request has a generator of its own, seeded by the address of its first sample. Requests do not
depend on the workers, so neither does the result.
"""

import copy
import itertools
import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ... import _checks as checks
from ..._errors import ModelError
from ...models.model import Model
from ...models.table import as_floats, as_rows
from ..streams.philox import Stream
from .base import Backend, Blocks, Floats, Scenarios, Shape
from .simulator_checks import check_company, check_randomness, check_repeats, order_by_labels
from .spot_check import SpotCheck, deciding

#: Samples per call of `inner`, and scenarios per call of `outer`: enough to pay for the call.
TILE, PAGE = 2**16, 2**11
#: Wide scenarios make both smaller, so that a call holds at most this many of their numbers.
MOST_NUMBERS = 2**21


class SimulatorBackend(Backend):
    """Runs a simulator as written. The values of its scenarios keep the user's own type."""

    name = "numpy"
    chunk_normals = 2**22

    def __init__(self, model: Model, name: str = "auto"):
        if name not in ("auto", "numpy"):
            shown = checks.describe(name)
            raise ValueError(f"backend must be auto or numpy for a Simulator, not {shown}")
        self.model, self.compile_seconds, self.cancelled = model, 0.0, np.zeros(1, np.bool_)
        self.draws_its_own, self.spot_check = not model.table, SpotCheck()
        self._calls, rng = itertools.count(1), np.random.default_rng(0)
        if table := model.table:
            few = _take(table.rows, rng.integers(len(table), size=7))
        else:
            few = self._outer(rng, 7)
            check_randomness("outer", lambda rng, n: as_floats("", self._outer(rng, n)))
        self.inner = Shape(few.size // 7)  # type: ignore[assignment]
        most = 2 ** max((MOST_NUMBERS // self.inner.width).bit_length() - 1, 0)
        self._tile, self._page = min(TILE, most), min(PAGE, most)
        with np.errstate(all="ignore"):
            check_randomness("inner", lambda rng, n: self._inner(few, n, rng).T)

    def draw(self, stream: Stream, numbers: NDArray[np.uint64], normals: Floats) -> Scenarios:
        """Return a range of `outer`'s scenarios, cut from fixed pages so that ranges agree."""
        if not self.draws_its_own:
            return self.scenarios_at(numbers, normals)
        first, count = int(numbers[0]), len(numbers)
        pages = []
        for start in range(first - first % self._page, first + count, self._page):
            page = self._outer(rng := _generator(stream, start, 0), self._page)
            # Shuffled, as a page may be sorted, and any part of it must be a fair sample. This
            # copies it too, as a generator of scenarios may fill the same array each time.
            order = rng.permutation(self._page)[max(first - start, 0) : first + count - start]
            pages.append(_take(page, order))
        if isinstance(pages[0], np.ndarray):
            return _Rows(numbers, np.concatenate(pages))
        # Each page's default labels start from 0, and would not tell scenarios apart.
        return _Rows(numbers, pd.concat(pages, ignore_index=isinstance(page.index, pd.RangeIndex)))

    def scenarios_at(self, numbers: NDArray[np.uint64], normals: Floats) -> Scenarios:
        """Return the rows of the table that some normals pick."""
        assert self.model.table
        return _Rows(numbers, _take(self.model.table.rows, self.model.table.picked_by(normals[0])))

    def sums(self, scenarios: Scenarios, blocks: Blocks, centre: float, squares: bool) -> Floats:
        """Add up tiles that each hold a few scenarios, a few blocks of one, or part of a block."""
        out = np.zeros((1 + squares, len(scenarios), blocks.count))
        if not len(scenarios):
            return out
        rng = _generator(blocks.stream, int(scenarios.numbers[0]), blocks.first)
        size = min(blocks.size, self._tile)
        count = min(blocks.count, self._tile // size)
        rows = self._tile // (size * count)
        tiles = range(0, len(scenarios), rows), range(0, blocks.count, count)
        with np.errstate(all="ignore"):  # The caller reports NaN and infinity.
            for row, block in itertools.product(*tiles):
                y = _take(scenarios.values, slice(row, row + rows))
                part = out[:, row : row + rows, block : block + count]
                for start in range(0, blocks.size, size):
                    self.stop_if_cancelled()
                    x = self._samples(y, part.shape[2] * min(size, blocks.size - start), rng)
                    x = (x - centre if centre else x).reshape(*part.shape[1:], -1)
                    part[0] += np.einsum("sbi->sb", x)
                    if squares:
                        part[1] += np.einsum("sbi,sbi->sb", x, x)
        return out

    def _samples(self, y: Any, n: int, rng: np.random.Generator) -> Floats:
        # Calls 4, 16, 36, ... are made twice, while other threads run: ever fewer, but never none.
        if not (math.sqrt(next(self._calls)) / 2).is_integer():
            return self._inner(y, n, rng)
        first = self._inner(y, n, copy.deepcopy(rng)).copy()
        check_repeats("inner", first, x := self._inner(y, n, rng))
        return x

    def _inner(self, y: Any, n: int, rng: np.random.Generator) -> Floats:
        """Return `n` samples in each scenario, as [scenario, sample]."""
        plain = isinstance(y, np.ndarray)
        repeated = y.repeat(n, axis=0) if plain else y.take(np.arange(len(y)).repeat(n))
        labels = pd.RangeIndex(len(repeated)) if plain else repeated.index
        x = np.asarray(result := self._call("inner", repeated, rng))
        if x.dtype.kind not in "biuf":
            raise ModelError(f"inner must return real numbers, not the type {x.dtype}")
        if x.shape not in ((len(repeated),), (len(repeated), 1)):
            raise ModelError(
                f"inner must return one sample for each scenario in y, but for a y of length "
                f"{len(repeated)} it returned the shape {x.shape}"
            )
        if hasattr(result, "index"):
            x = x[order_by_labels(result.index, labels, None if plain else y)]
        return x.astype(float, copy=False).reshape(len(y), n)

    def _outer(self, rng: np.random.Generator, n: int) -> Any:
        with np.errstate(all="ignore"):
            rows = self._call("outer", rng, n)
        if len(rows) != n:
            raise ModelError(
                f"outer must return n scenarios along the first axis, but for n = {n} it returned "
                f"the shape {rows.shape}; np.column_stack joins several factors"
            )
        try:
            as_floats("the result of outer", rows)
        except (TypeError, ValueError) as error:
            raise ModelError(str(error)) from None
        return rows

    def _call(self, name: str, *arguments: Any) -> Any:
        try:
            result = getattr(self.model, name)(*arguments)
        except Exception as error:
            form = "inner(y, rng)" if name == "inner" else "outer(rng, n)"
            swapped = "'int' object" in str(error) or "'Generator'" in str(error)
            order = ". The order is Simulator(inner, outer)" * swapped
            raise ModelError(f"{form} raised {type(error).__name__}: {error}{order}") from error
        try:
            return as_rows(f"the result of {name}", result)
        except (TypeError, ValueError) as error:
            raise ModelError(f"{error}; return one entry for each scenario") from None

    def _check(self, *batch: Any) -> None:
        scenarios, blocks, centre, moments, seconds = batch
        stage, largest = blocks.size.bit_length() // 4, moments[0].max() + centre
        with (
            self.spot_check.due("inner", largest, stage, seconds) as due,
            np.errstate(all="ignore"),
        ):
            if due:
                # Its four long calls cost about as much as one call of the batch.
                length = max(min(max(moments[0].size * blocks.size, 4096), self._tile) // 4, 4)
                rng = _generator(blocks.stream, int(scenarios.numbers[0]), 2**32 - 1)

                def sample(rows: Any, rng: np.random.Generator) -> Floats:
                    return self._inner(_take(scenarios.values, rows), 1, rng).ravel().copy()

                check_company(sample, deciding(moments), len(scenarios), length, rng)

    def _explain(self, scenario: Scenarios) -> None:
        y = as_floats("", scenario.values)[0]
        shown = np.array2string(y, precision=6, threshold=6, separator=", ")
        raise ModelError(f"inner returned NaN or infinity in the scenario y = {shown}")


class _Rows(Scenarios):
    """Scenarios whose values may be a DataFrame."""

    def __getitem__(self, which: NDArray[np.intp] | slice) -> Scenarios:
        return _Rows(self.numbers[which], _take(self.values, which))


def _take(rows: Any, which: NDArray[np.intp] | slice) -> Any:
    return getattr(rows, "iloc", rows)[which]


def _generator(stream: Stream, scenario: int, sample: int) -> np.random.Generator:
    address = stream.level, stream.purpose, *divmod(scenario, 2**32), sample
    return np.random.default_rng(np.array([*stream.key, *address], np.uint32))
