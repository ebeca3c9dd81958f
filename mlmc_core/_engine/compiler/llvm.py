"""Compile a traced program to a loop over explicit SIMD vectors.

Writing the vectors out means that speed never depends on an auto-vectoriser's mood, that the
order of additions is fixed, and that no fast-math flag is needed that could hide a NaN.
"""

import functools
from typing import Any

import numpy as np
from llvmlite import ir

from . import special_maths, vector_maths
from .kernels import Word
from .native import I32, I64, Native, counting, element
from .nodes import COMPARISONS, DOUBLE, INT, MATHS
from .program import Program, Step, fingerprint, subroutine
from .tape import Tape
from .ties import EXACT

LANES = 16
#: Past this many calls, inlining costs more compile time than it saves.
MOST_INLINED = 24

#: The builder's methods. For floats, their names have an "f" in front.
_METHODS = {
    "add": "add",
    "subtract": "sub",
    "multiply": "mul",
    "divide": "div",
    "negative": "neg",
    "bitwise_and": "and_",
    "bitwise_or": "or_",
    "bitwise_xor": "xor",
}
_INSTRUCTIONS = {"sqrt", "floor", "ceil", "trunc", "rint", "fabs"}
_OWN = {"exp": vector_maths.exp, "log": vector_maths.log, **special_maths.FUNCTIONS}


@functools.lru_cache(maxsize=128)
def compile_loop(program: Program, add_up: bool) -> Native:
    """Compile a function of (first lane, lane count, words, scenario, constants, out).

    With `add_up`, out[k] is the float64 sum of output k. Otherwise output k fills row k of
    `out`. The count is rounded up to a multiple of `LANES`, and so is the length of a row.
    """
    write = functools.partial(_loop, program, add_up)
    return Native(write, 6, (fingerprint(program), add_up))


def room_for_words(program: Program) -> int:
    """Return how many words to allocate for a loop, which keeps a tape's slots after them."""
    slots = max((step.value.slots for step in program.steps if step.op == "tape"), default=0)
    return len(Word) + LANES * (slots + 1)


def _scalar(kind: np.dtype[Any]) -> Any:
    if kind.kind == "f":
        return ir.DoubleType() if kind.itemsize == 8 else ir.FloatType()
    return ir.IntType(1 if kind.kind == "b" else 8 * kind.itemsize)


def _vector(kind: np.dtype[Any]) -> Any:
    return ir.VectorType(_scalar(kind), LANES)


def _loop(
    program: Program, add_up: bool, builder: Any, first: Any, count: Any, *arrays: Any
) -> None:
    words, scenario, constants, out = arrays
    bodies = [body for step in program.steps if step.op == "tape" for body in step.value.bodies]
    calls = sum(step.op in ("call", *_OWN) for code in (program, *bodies) for step in code.steps)
    writer = _Writer(builder, inline=calls <= MOST_INLINED)
    writer.memory = {"word": words, "scenario": scenario, "constant": constants, "out": out}
    kinds = [program.steps[i].kind for i in program.outputs]
    totals = [builder.alloca(_vector(kind)) for kind in kinds if add_up]
    for total, kind in zip(totals, kinds, strict=False):
        builder.store(_vector(kind)(None), total)
    row = builder.and_(builder.add(count, I64(LANES - 1)), I64(-LANES))

    with counting(builder, I64(0), count, LANES) as offset:
        ramp = _vector(INT)(list(range(LANES)))
        writer.lane = builder.add(writer.spread(builder.add(first, offset)), ramp)
        writer.row = row, offset
        for k, value in enumerate(writer.run(program)):
            if add_up:
                builder.store(builder.fadd(builder.load(totals[k]), value), totals[k])
            else:
                builder.store(value, writer.in_row("out", I64(k), kinds[k]), align=1)

    for k, total in enumerate(totals):
        value = writer.convert(builder.load(total), kinds[k], DOUBLE)
        while (half := value.type.count // 2) > 0:
            masks = (ir.VectorType(I32, half)(list(range(i, i + half))) for i in (0, half))
            value = builder.fadd(*(builder.shuffle_vector(value, value, mask) for mask in masks))
        builder.store(builder.extract_element(value, I32(0)), writer.place(out, DOUBLE, I64(k)))


class _Writer:
    """Writes the steps of a program as vector instructions."""

    def __init__(self, builder: Any, inline: bool):
        self.builder, self.inline = builder, inline
        self.memory: dict[str, Any] = {}
        self.lane: Any = None
        #: The length of a row that has an entry for each lane, and these lanes' place in it.
        self.row: Any = None
        #: Where on a tape the constants are counted from.
        self.at = I64(0)

    def run(self, program: Program) -> list[Any]:
        values: list[Any] = []
        for step in program.steps:
            given = program.steps[step.args[-1]].kind if step.args else step.kind
            values.append(self.write(step, given, [values[i] for i in step.args]))
        return [values[i] for i in program.outputs]

    def write(self, step: Step, given: np.dtype[Any], x: list[Any]) -> Any:
        builder, (op, kind, _, value) = self.builder, step
        match op:
            case "lane":
                return self.lane
            case "argument":
                return builder.function.args[value]
            case "literal":
                return _vector(kind)(value)
            case "word":
                return self.spread(self.load(op, INT, I64(value)))
            case "scenario" | "constant":
                number = (
                    self.load(op, DOUBLE, I64(value)) if op == "scenario" else self.entry(value)
                )
                return self.convert(self.spread(number), DOUBLE, kind)
            case "tape":
                return self.play(value, kind, x)
            case "load":
                return builder.load(self.slot(self.whole(value), _vector(kind)), align=8)
            case "store":
                return builder.store(x[0], self.slot(self.whole(value), x[0].type), align=8)
            case "read":
                return builder.load(self.in_row("scenario", self.whole(value), kind), align=8)
            case "write":
                return builder.store(x[0], self.in_row("out", self.whole(value), kind), align=8)
            case "scenario_at":
                return self.convert(self.gather(self.memory["scenario"], x[0]), DOUBLE, kind)
            case "table_at":
                start = self.place(self.memory["constant"], DOUBLE, self.whole(value))
                return self.gather(builder.ptrtoint(start, I64), x[0])
            case "where":
                return builder.select(*x)
            case "astype" | "index":
                return self.convert(x[0], given, kind)
            case "view":
                return builder.bitcast(x[0], _vector(kind))
            case "call":
                return self.call(value, x)
            case "item":
                return builder.extract_value(x[0], value)
            case "left_shift" | "right_shift":
                return self.shift(op, kind, *x)
        if op in COMPARISONS:
            return self.compare(COMPARISONS[op], given, x)
        if op in MATHS:
            return self.maths(op, kind, x, own=op in _OWN and value != EXACT)
        if kind.kind == "f":
            method = getattr(builder, "f" + _METHODS[op])
            return method(*x, flags=[] if value == EXACT else ["contract"])
        return getattr(builder, _METHODS[op])(*x)

    def play(self, tape: Tape, kind: np.dtype[Any], x: list[Any]) -> Any:
        builder, (*inputs, start) = self.builder, x
        for i, value in enumerate(inputs):
            builder.store(value, self.slot(I64(i), value.type), align=8)
        start, before = builder.extract_element(start, I32(0)), builder.block
        head, end = builder.append_basic_block(), builder.append_basic_block()
        builder.branch(head)
        builder.position_at_end(head)
        self.at = builder.phi(I64)
        self.at.add_incoming(start, before)
        choice = builder.switch(self.whole(0), end)
        for number, (body, stride) in enumerate(zip(tape.bodies, tape.strides, strict=True)):
            builder.position_at_end(builder.append_basic_block())
            choice.add_case(I64(number), builder.block)
            self.run(body)
            self.at.add_incoming(builder.add(self.at, I64(stride)), builder.block)
            builder.branch(head)
        builder.position_at_end(end)
        self.at = I64(0)
        return builder.load(self.slot(I64(0), _vector(kind)), align=8)

    def entry(self, position: int) -> Any:
        return self.load("constant", DOUBLE, self.builder.add(self.at, I64(position)))

    def whole(self, position: int) -> Any:
        return self.builder.fptosi(self.entry(position), I64)

    def in_row(self, memory: str, number: Any, kind: np.dtype[Any]) -> Any:
        builder, (length, offset) = self.builder, self.row
        index = builder.add(builder.mul(length, number), offset)
        place = self.place(self.memory[memory], kind, index)
        return builder.bitcast(place, _vector(kind).as_pointer())

    def slot(self, number: Any, kind: Any) -> Any:
        builder = self.builder  # Slots start on a cache line.
        start = builder.and_(builder.add(self.memory["word"], I64(8 * len(Word) + 63)), I64(-64))
        return element(
            builder, builder.add(start, builder.mul(number, I64(8 * LANES))), kind, I64(0)
        )

    def compare(self, sign: str, kind: np.dtype[Any], x: list[Any]) -> Any:
        if kind.kind == "f":
            method = "fcmp_unordered" if sign == "!=" else "fcmp_ordered"
        else:
            method = "icmp_signed" if kind.kind == "i" else "icmp_unsigned"
        return getattr(self.builder, method)(sign, *x)

    def shift(self, op: str, kind: np.dtype[Any], x: Any, by: Any) -> Any:
        # LLVM leaves a long shift undefined, where NumPy shifts every bit out.
        builder, last = self.builder, x.type(8 * kind.itemsize - 1)
        short = builder.icmp_unsigned("<=", by, last)
        if op == "right_shift" and kind.kind == "i":
            return builder.ashr(x, builder.select(short, by, last))
        shifted = (builder.shl if op == "left_shift" else builder.lshr)(x, by)
        return builder.select(short, shifted, x.type(None))

    def maths(self, op: str, kind: np.dtype[Any], x: list[Any], own: bool) -> Any:
        if op in _INSTRUCTIONS:
            return self.external(f"llvm.{op}.v{LANES}f{8 * kind.itemsize}", _vector(kind), x)
        # Only our exp and log have forms for float32.
        precision = kind if own and op in ("exp", "log") else DOUBLE
        x = [self.convert(value, kind, precision) for value in x]
        if own or op == "ndtri":
            results = self.call(subroutine(_OWN[op], (precision,) * len(x)), x)
            result = self.builder.extract_value(results, 0)
        else:
            result = self.by_lane(lambda *one: self.external(MATHS[op], ir.DoubleType(), one), x)
        return self.convert(result, precision, kind)

    def convert(self, x: Any, old: np.dtype[Any], new: np.dtype[Any]) -> Any:
        target = _vector(new)
        if x.type == target:
            return x
        if new.kind == "b":
            return self.compare("!=", old, [x, x.type(None)])
        if old.kind == "f" and new.kind != "f":
            # LLVM leaves NaN and overflow undefined, and they may become an index. NumPy on x86
            # makes them the lowest integer.
            size = self.maths("fabs", old, [x], own=False)
            fits = self.compare("<", old, [size, x.type(2.0**63)])
            whole = self.builder.fptosi(x, _vector(INT))
            return self.convert(self.builder.select(fits, whole, whole.type(-(2**63))), INT, new)
        if old.kind == "f":
            method = "fpext" if new.itemsize > old.itemsize else "fptrunc"
        elif new.kind == "f":
            method = "sitofp" if old.kind == "i" else "uitofp"
        else:
            method = (
                "trunc" if new.itemsize < old.itemsize else "sext" if old.kind == "i" else "zext"
            )
        return getattr(self.builder, method)(x, target)

    def call(self, program: Program, x: list[Any]) -> Any:
        module, name = self.builder.module, f"subroutine{id(program)}"
        if name not in module.globals:
            results = ir.LiteralStructType(
                [_vector(program.steps[i].kind) for i in program.outputs]
            )
            function = ir.Function(module, ir.FunctionType(results, [v.type for v in x]), name)
            function.linkage = "internal"
            function.attributes.add("alwaysinline" if self.inline else "noinline")
            builder = ir.IRBuilder(function.append_basic_block())
            packed = results(ir.Undefined)
            for i, value in enumerate(_Writer(builder, self.inline).run(program)):
                packed = builder.insert_value(packed, value, i)
            builder.ret(packed)
        return self.builder.call(module.globals[name], x)

    def external(self, name: str, result: Any, x: Any) -> Any:
        kind = ir.FunctionType(result, [value.type for value in x])
        module = self.builder.module
        return self.builder.call(module.globals.get(name) or ir.Function(module, kind, name), x)

    def by_lane(self, function: Any, x: list[Any]) -> Any:
        result = _vector(DOUBLE)(ir.Undefined)
        for i in map(I32, range(LANES)):
            value = function(*(self.builder.extract_element(vector, i) for vector in x))
            result = self.builder.insert_element(result, value, i)
        return result

    def gather(self, array: Any, index: Any) -> Any:
        return self.by_lane(lambda i: self.builder.load(self.place(array, DOUBLE, i)), [index])

    def place(self, array: Any, kind: np.dtype[Any], index: Any) -> Any:
        return element(self.builder, array, _scalar(kind), index)

    def load(self, memory: str, kind: np.dtype[Any], index: Any) -> Any:
        return self.builder.load(self.place(self.memory[memory], kind, index))

    def spread(self, x: Any) -> Any:
        one = self.builder.insert_element(ir.VectorType(x.type, LANES)(ir.Undefined), x, I32(0))
        return self.builder.shuffle_vector(one, one, ir.VectorType(I32, LANES)(None))
