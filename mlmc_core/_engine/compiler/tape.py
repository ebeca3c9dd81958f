"""Roll a long trace back up, so that 2,500 time steps are no more code than a few.

The steps are cut into pieces, and pieces with the same operations share one body of code. They
pass on results through numbered slots. A tape of numbers says which body to run next, followed by
that piece's entries: constants, starts of tables, and the slots to "load" from and "store" to.
In a body, the `value` of such a step is the position of its entry.
"""

import collections
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..streams.sobol import INNER_DIMS
from .nodes import WORD
from .program import Program, Step

#: The size of a piece, in steps. Drawing a normal and passing it on counts for several.
SHORTEST, LONGEST, NORMAL = 40, 240, 8


class Tape(NamedTuple):
    """Code that is given its inputs in the first slots, and leaves its result in slot 0."""

    bodies: tuple[Program, ...]
    #: How far each body moves along the tape, which ends at a number that is no body's.
    strides: tuple[int, ...]
    slots: int


class Rolled:
    """A model's trace as a `tape`, the steps that are its `inputs`, and the tape's `entries`.

    It draws normals just before it needs them, but for the first few, which may be quasi-random.
    `draw` gives four from the lane, the group, and the kernel's `words` with these numbers.
    """

    def __init__(
        self, model: Program, constants: NDArray[np.float64], draw: Program, words: list[int]
    ):
        steps = self._steps = model.steps
        self._constants, self._words = constants.tolist(), words
        self._normals = {step.value: i for i, step in enumerate(steps) if step.op == "argument"}
        inputs = [i for i, step in enumerate(steps) if step.op == "scenario"]
        inputs += [i for k, i in self._normals.items() if k < INNER_DIMS]
        self.inputs = [steps[i] for i in inputs]
        self.entries: list[float] = []
        self._slots = {i: slot for slot, i in enumerate(inputs)}

        last_use = {arg: i for i, step in enumerate(steps) for arg in step.args}
        fresh, free = itertools.count(len(inputs) + 1), list[int]()
        bodies: dict[tuple[Any, ...], tuple[int, int]] = {}
        pieces = list(_pieces(steps))
        self.pieces = len(pieces)
        for piece in pieces:
            self._body: list[Any] = []
            self._here: dict[int, int] = {}
            self._start = len(self.entries)
            self.entries.append(0)
            for i in piece:
                self._value(i)
            for i, place in self._here.items():
                if i == model.outputs[0]:
                    self._add("store", steps[i].kind, (place,), entry=0)
                elif last_use[i] <= piece[-1]:
                    free += [self._slots.pop(i)] if i in self._slots else []
                elif i not in self._slots and steps[i].op != "constant":
                    self._slots[i] = free.pop() if free else next(fresh)
                    self._add("store", steps[i].kind, (place,), entry=self._slots[i])
            new = len(bodies), len(self.entries) - self._start
            self.entries[self._start], _ = bodies.setdefault(tuple(self._body), new)
        self.entries.append(len(bodies))

        programs = (
            Program(tuple(Step._make((*s[:3], draw) if s[0] == "call" else s) for s in body), ())
            for body in bodies
        )
        strides = tuple(stride for _, stride in bodies.values())
        self.tape = Tape(tuple(programs), strides, 1 << next(fresh).bit_length())

    def _value(self, i: int) -> int:
        """Return where the body has the result of a step, which is computed or loaded if new."""
        if i not in self._here:
            op, kind, args, value = self._steps[i]
            if i in self._slots:
                self._here[i] = self._add("load", kind, entry=self._slots[i])
            elif op == "argument":
                self._draw(value // 4, kind)
            else:
                entry = self._constants[value] if op in ("constant", "table_at") else None
                self._here[i] = self._add(op, kind, tuple(map(self._value, args)), value, entry)
        return self._here[i]

    def _draw(self, group: int, kind: np.dtype[Any]) -> None:
        where = [self._add("lane", WORD), self._add("constant", WORD, entry=group)]
        where += [self._add("word", WORD, value=word) for word in self._words]
        four = self._add("call", single := np.dtype("float32"), tuple(where))
        for k in range(4):
            if (i := self._normals.get(4 * group + k)) is not None:
                self._here[i] = self._add("astype", kind, (self._add("item", single, (four,), k),))

    def _add(self, op: str, kind: Any, args: Any = (), value: Any = None, entry: Any = None) -> int:
        if entry is not None:
            value = len(self.entries) - self._start
            self.entries.append(entry)
        self._body.append((op, kind, args, value))
        return len(self._body) - 1


def _pieces(steps: tuple[Step, ...]) -> Iterator[list[int]]:
    """Cut at the rarest recurring step within reach: the same place in each turn of a loop."""
    work = [i for i, step in enumerate(steps) if step.args]
    names = [step.value % 4 if step.op == "argument" else step.op for step in steps]
    looks = [(names[i], *[names[k] for k in steps[i].args]) for i in work]
    counts = collections.Counter(looks).most_common()
    rank = {look: k if count > 8 else -1 for k, (look, count) in enumerate(counts)}
    rarity, start = np.array([rank[look] for look in looks]), 0
    sizes = np.cumsum([0, *(1 if {0, 1, 2, 3}.isdisjoint(look) else NORMAL for look in looks)])
    while start < len(work):
        first, last = np.searchsorted(sizes, [sizes[start] + SHORTEST, sizes[start] + LONGEST])
        end = first + (rarity[first:last].argmax() if first < len(work) else 0)
        yield work[start:end]
        start = end
