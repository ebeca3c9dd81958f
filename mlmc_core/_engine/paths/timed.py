"""The trace of a step, in two parts: what depends on time alone, and what on the path too.

The first is the same for all paths. NumPy computes it once, for a whole grid, and the second reads
the results from a tape. So a step may look up a curve or a calendar at no cost.
"""

import functools
from typing import Any

import numpy as np

from ..compiler.meaning import Array
from ..compiler.nodes import COMPARISONS, DOUBLE
from ..compiler.program import Program, Step, interpret

#: With the comparisons, these are all the operations at which something sudden can happen.
_JUMPING = {"floor", "ceil", "trunc", "rint", "fmod", "astype"}


class Timed:
    """A `program` of so many `arguments`, whose "scenario" is t and dt."""

    def __init__(self, program: Program, constants: Array, arguments: int):
        self.program, self.constants, self._arguments = program, constants, arguments
        self.reads_tables = any(step.op == "table_at" for step in program.steps)

    @functools.cached_property
    def body(self) -> Program:
        """The part for a tape. Its entries are slots for arguments and results, then `numbers`."""
        steps, outputs, _ = self.program
        results = 1 + self._arguments
        entry = {i: results + len(outputs) + k for k, i in enumerate(self._passed)}
        body = []
        for i, step in enumerate(steps):
            if step.op == "argument":
                step = Step("load", DOUBLE, (), 1 + step.value)
            elif i in self._of_time:  # What is not passed on is not used, and compiles to nothing.
                step = Step("constant" if i in entry else "literal", step.kind, (), entry.get(i, 0))
            elif step.op == "table_at":
                step = step._replace(value=entry[i])
            body.append(step)
        body += [Step("store", DOUBLE, (i,), results + k) for k, i in enumerate(outputs)]
        return Program(tuple(body), ())

    def numbers(self, t: Array, dt: Any, tables_at: int = 0) -> Array:
        """Return what the `body` is given at each time, as [entry, time].

        If it reads a table, then the `constants` must lie on the tape, from `tables_at` on.
        """
        found = self._run(self._passed, t, dt)
        for k, i in enumerate(self._passed):
            if i not in self._of_time:
                found[k] = tables_at + self.constants[self.program.steps[i].value]
        return np.array([np.broadcast_to(x, t.shape) for x in found], float).reshape(-1, len(t))

    def switches(self, t: Array) -> list[Any]:
        """Return values that jump wherever the step may, even for an instant, as at t == 0.5."""
        steps, found = self.program.steps, []
        signed = [steps[i].args for i in self._of_time if steps[i].op in {*COMPARISONS, "fabs"}]
        sides = iter(self._run([i for args in signed for i in args], t, 0.0))
        for args in signed:
            a, b = next(sides), next(sides) if args[1:] else 0
            found.append(np.int8(a > b) - np.int8(a < b))
        found += self._run([i for i in self._of_time if steps[i].op in _JUMPING], t, 0.0)
        return [x for x in found if np.ndim(x)]

    @functools.cached_property
    def _of_time(self) -> dict[int, None]:
        """The positions of the operations that do not depend on the path."""
        found: dict[int, None] = {}
        for i, step in enumerate(self.program.steps):
            if step.op != "argument" and all([k in found for k in step.args]):
                found[i] = None
        return found

    @functools.cached_property
    def _passed(self) -> list[int]:
        """Those of them that the rest uses, and the places where the rest reads a table."""
        rest = [(i, s) for i, s in enumerate(self.program.steps) if i not in self._of_time]
        used = {*self.program.outputs, *(k for _, step in rest for k in step.args)}
        return sorted(used & self._of_time.keys()) + [i for i, s in rest if s.op == "table_at"]

    def _run(self, wanted: list[int], t: Array, dt: Any) -> list[Any]:
        program = self.program._replace(outputs=tuple(wanted))
        with np.errstate(all="ignore"):  # The path's part gets single zeros, and is not used.
            return interpret(program, self.constants, (t, dt), [0.0] * self._arguments)
