"""Two ways to run a `Route`: at once on arrays, or recorded as a tape for a compiled kernel.

Both work on rows [row, path]. The first two hold the bits of each path's lane and address, which
pick its random numbers as in `streams.philox`. The route's inputs follow.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from ..backends.base import Floats
from ..compiler.kernels import KEY0, KEY1, Kernel, four_normals
from ..compiler.nodes import DOUBLE, INT, WORD
from ..compiler.program import Program, Step, subroutine
from ..compiler.tape import Tape
from ..streams.philox import Key, normal_pair, words
from .functions import PathFunction
from .routes import Route, Values

#: The groups of normals below this one are left to those that a path is given.
FIRST_GROUP = 2**20


class Arrays:
    """Does each thing when it is asked. `evaluate` takes a function, and its y and z."""

    def __init__(self, rows: Floats, key: Key, evaluate: Callable[..., Floats]):
        self._rows, self._key, self._evaluate = rows, key, evaluate

    def run(self, route: Route, equation: Any) -> Floats:
        """Return the results of a route, as [result, path]."""
        with np.errstate(all="ignore"):  # The callers look for NaN and infinity.
            return np.array(route.run(self, equation, list(self._rows[2:])))

    def draw(self, number: int) -> Values:
        """Return a group of four normals."""
        lanes, addresses = self._rows[:2].view(np.uint64)
        a, b, c, d = words(lanes, np.uint64(FIRST_GROUP + number), addresses, self._key)
        return [z.astype(float) for z in (*normal_pair(a, b), *normal_pair(c, d))]

    def mix(self, a: Any, weight_a: float, b: Any, weight_b: float) -> Any:
        """Return a weighted sum."""
        return a * weight_a + b * weight_b

    def call(self, function: Any, y: Values, z: Values, *times: float) -> Values:
        """Apply a step or the loss."""
        y = [*y, *(np.full_like(z[0], t) for t in times)]
        return list(self._evaluate(function, np.array(y), np.array(z)))


def _body(*steps: tuple[Any, ...]) -> Program:
    return Program(tuple(Step._make(step) for step in steps), ())


# An instruction's entries are its body's number, the slots that it loads and stores, and numbers.
_READ = _body(("read", DOUBLE, (), 2), ("store", DOUBLE, (0,), 1))
_WRITE = _body(("load", DOUBLE, (), 1), ("write", DOUBLE, (0,), 2))
_MIX = _body(
    *[("load", DOUBLE, (), entry) for entry in (1, 2)],
    *[("constant", DOUBLE, (), entry) for entry in (4, 5)],
    *[("multiply", DOUBLE, args, None) for args in ((0, 2), (1, 3))],
    ("add", DOUBLE, (4, 5), None),
    ("store", DOUBLE, (6,), 3),
)
_DRAW = _body(
    *[("load", WORD, (), entry) for entry in (1, 2)],
    ("constant", WORD, (), 7),
    *[("word", WORD, (), word.value) for word in (KEY0, KEY1)],
    ("call", np.dtype("float32"), (0, 2, 1, 3, 4), subroutine(four_normals, (WORD,) * 5)),
    *[("item", np.dtype("float32"), (5,), k) for k in range(4)],
    *[("astype", DOUBLE, (6 + k,), None) for k in range(4)],
    *[("store", DOUBLE, (10 + k,), 3 + k) for k in range(4)],
)


class Recorder:
    """Writes down what it is asked to do, on values that are only names.

    The code for a tape holds each kind of instruction once. So one kernel serves all the routes of
    a model, and more steps compile nothing.
    """

    def __init__(self, inputs: int):
        #: Each is a body, the names that it loads and stores, and its numbers.
        self._instructions: list[list[Any]] = []
        self._names = itertools.count()
        self._calls: dict[Any, list[Any]] = defaultdict(list)
        self._lane, self._address, *self.inputs = (
            self._add(_READ, (), 1, row)[0] for row in range(2 + inputs)
        )

    def draw(self, number: int) -> Values:
        """Record the drawing of a group of four normals."""
        return self._add(_DRAW, (self._lane, self._address), 4, FIRST_GROUP + number)

    def mix(self, a: Any, weight_a: float, b: Any, weight_b: float) -> Any:
        """Record a weighted sum."""
        return self._add(_MIX, (a, b), 1, weight_a, weight_b)[0]

    def call(self, function: PathFunction, y: Values, z: Values, *times: float) -> Values:
        """Record a step or the loss. The numbers of all its calls are found together, later."""
        trace = function.trace_at(*times)
        results = self._add(trace.body, (*y, *z), len(trace.program.outputs))
        self._calls[trace].append((self._instructions[-1], times or (0, 0)))
        return results

    def kernel(self, results: Values, bodies: dict[Program, int]) -> Kernel:
        """Return a kernel that writes out the `results`, and its constants.

        `bodies` has the stride of each body that the model has needed so far, and is added to.
        """
        for row, name in enumerate(results):
            self._add(_WRITE, (name,), 0, row)
        # The constants are where the tape starts, any tables, and the tape.
        constants, tables = [0.0], dict[bytes, int]()
        for trace, calls in self._calls.items():
            if trace.reads_tables and (content := trace.constants.tobytes()) not in tables:
                tables[content] = len(constants)
                constants += trace.constants.tolist()
            t, dt = np.array([times for _, times in calls], float).T
            numbers = trace.numbers(t, dt, tables[content] if trace.reads_tables else 0)
            for (instruction, _), these in zip(calls, numbers.T.tolist(), strict=True):
                instruction[-1] = these
        constants[0] = len(constants)

        last_use = {name: i for i, x in enumerate(self._instructions) for name in (*x[1], *x[2])}
        slots, free, fresh = dict[int, int](), list[int](), itertools.count()
        places: dict[int, int] = {}
        for i, (body, loads, stores, numbers) in enumerate(self._instructions):
            slots |= {name: free.pop() if free else next(fresh) for name in stores}
            entries = [*(slots[name] for name in (*loads, *stores)), *numbers]
            if id(body) not in places:
                bodies.setdefault(body, 1 + len(entries))
                places[id(body)] = list(bodies).index(body)
            constants += [places[id(body)], *entries]
            free += [slots.pop(x) for x in (*loads, *stores) if last_use[x] == i and x in slots]
        room = max(1 << next(fresh).bit_length(), 128)
        tape = Tape(tuple(bodies), tuple(bodies.values()), room)
        program = _body(("constant", INT, (), 0), ("tape", DOUBLE, (0,), tape))
        return program, np.array([*constants, -1], float)  # Even if all of them are whole.

    def _add(self, body: Program, loads: Values, results: int, *numbers: float) -> Values:
        stores = list(itertools.islice(self._names, results))
        self._instructions.append([body, loads, stores, numbers])
        return stores
