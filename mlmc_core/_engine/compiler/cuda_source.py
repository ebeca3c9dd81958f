"""Write a traced program as CUDA C++, inside the kernels of `cuda_kernels.cu`."""

import functools
import math
from importlib import resources
from typing import Any

import numpy as np

from . import special_maths
from .kernels import Word
from .nodes import COMPARISONS, DOUBLE, MATHS
from .program import Program, Step, subroutine
from .tape import Tape
from .ties import EXACT

#: Past this many calls, inlining costs more compile time than it saves.
MOST_INLINED = 24

_INTEGERS = {1: "char", 2: "short", 4: "int", 8: "long long"}
_OPERATORS = {
    "add": "+",
    "subtract": "-",
    "multiply": "*",
    "divide": "/",
    "bitwise_and": "&",
    "bitwise_or": "|",
    "bitwise_xor": "^",
}


@functools.lru_cache(maxsize=128)
def kernel_source(name: str, program: Program | None = None, share: int = 1) -> str:
    """Return the source of one kernel, whose lanes run `program` on `share` samples each."""
    macros = {f"KERNEL_{name}": 1, "SHARE": share, "WORDS": len(Word)}
    macros |= {word.name: word.value for word in Word}
    lane = ""
    if program is not None:
        macros["OUTPUTS"] = len(program.outputs)
        lane = _Writer(program).source()
    frame = resources.files(__package__).joinpath("cuda_kernels.cu").read_text()
    defined = "".join(f"#define {macro} {value}\n" for macro, value in macros.items())
    return defined + frame.replace("// LANE", lane)


class _Writer:
    """Writes each step of a program as one statement, and each subroutine as a function."""

    def __init__(self, program: Program):
        self.program = program
        inline = sum(step.op == "call" for step in program.steps) <= MOST_INLINED
        self.qualifier = "__forceinline__" if inline else "__noinline__"
        self.names: dict[int, str] = {}
        self.functions: list[str] = []

    def source(self) -> str:
        steps, outputs, _ = self.program
        body = self.body(self.program) + [f"out[{k}] = v{i};" for k, i in enumerate(outputs)]
        head = (
            f"typedef {_type(steps[outputs[0] if outputs else -1].kind)} Result;\n"
            "__device__ __forceinline__ void lane(\n"
            "    u64 number, const u64* words, const double* row, const double* constants, "
            "Result* out\n)"
        )
        return "\n".join([*self.functions, head + _braces(body)])

    def body(self, program: Program, at: str = "") -> list[str]:
        lines = []
        for i, step in enumerate(program.steps):
            x = [f"v{arg}" for arg in step.args]
            if step.op == "call":
                lines.append(f"const auto v{i} = {self.subroutine(step.value)}({', '.join(x)});")
            elif step.op == "ndtri":
                name = self.subroutine(subroutine(special_maths.ndtri, (DOUBLE,)))
                lines.append(f"const {_type(step.kind)} v{i} = {name}({x[0]}).item0;")
            elif step.op == "tape":
                lines.append(
                    f"{_type(step.kind)} v{i};{_braces(self.play(step.value, x, f'v{i}'))}"
                )
            elif step.op == "store":
                lines.append(f"keep(slots + (i64)constants[at + {step.value}], {x[0]});")
            elif step.op == "write":
                lines.append(f"out[(i64)constants[at + {step.value}] * words[COUNT]] = {x[0]};")
            else:
                given = program.steps[step.args[-1]].kind if x else step.kind
                lines.append(f"const {_type(step.kind)} v{i} = {_expression(step, given, x, at)};")
        return lines

    def play(self, tape: Tape, x: list[str], result: str) -> list[str]:
        cases = [
            f"case {number}:{_braces([*self.body(body, 'at + '), f'at += {stride}; continue;'])}"
            for number, (body, stride) in enumerate(zip(tape.bodies, tape.strides, strict=True))
        ]
        return [
            f"u64 slots[{tape.slots}];",
            *(f"keep(slots + {i}, {value});" for i, value in enumerate(x[:-1])),
            f"for (i64 at = {x[-1]};;) {{ switch ((int)constants[at]){_braces(cases)} break; }}",
            f"{result} = view<decltype({result})>(slots[0]);",
        ]

    def subroutine(self, program: Program) -> str:
        if id(program) not in self.names:
            name = self.names[id(program)] = f"subroutine{len(self.names)}"
            steps, outputs, arguments = program
            fields = [f"{_type(steps[i].kind)} item{k};" for k, i in enumerate(outputs)]
            parameters = ", ".join(f"{_type(kind)} argument{k}" for k, kind in enumerate(arguments))
            body = [*self.body(program), f"return {{{', '.join(f'v{i}' for i in outputs)}}};"]
            self.functions += [
                f"struct {name}_results{_braces(fields)};",
                f"__device__ {self.qualifier} {name}_results {name}({parameters}){_braces(body)}",
            ]
        return self.names[id(program)]


def _expression(step: Step, given: np.dtype[Any], x: list[str], at: str) -> str:
    """Return a step's value; C++ converts it to the step's type on assignment."""
    op, kind, _, value = step
    match op:
        case "lane":
            return "number"
        case "argument":
            return f"argument{value}"
        case "literal":
            return _literal(value, kind)
        case "word":
            return f"words[{value}]"
        case "scenario":
            return f"row[{value}]"
        case "constant":
            return _convert(f"constants[{at}{value}]", DOUBLE, kind)
        case "load":
            return f"view<{_type(kind)}>(slots[(i64)constants[{at}{value}]])"
        case "read":
            return f"row[(i64)constants[{at}{value}] * words[COUNT]]"
        case "scenario_at":
            return f"row[{x[0]}]"
        case "table_at":
            return f"constants[(i64)constants[{at}{value}] + {x[0]}]"
        case "where":
            return f"{x[0]} ? {x[1]} : {x[2]}"
        case "astype" | "index":
            return _convert(x[0], given, kind)
        case "view":
            return f"view<{_type(kind)}>({x[0]})"
        case "item":
            return f"{x[0]}.item{value}"
    if op in COMPARISONS:
        return f" {COMPARISONS[op]} ".join(x)
    if op in MATHS:
        return f"{MATHS[op]}{'f' if kind.itemsize == 4 else ''}({', '.join(x)})"
    if value == EXACT:  # A product that CUDA never fuses with a sum.
        return f"__{'f' if kind.itemsize == 4 else 'd'}mul_rn({', '.join(x)})"
    return _arithmetic(op, kind, x)


def _arithmetic(op: str, kind: np.dtype[Any], x: list[str]) -> str:
    # C++ leaves signed overflow and long shifts undefined, where NumPy wraps and shifts out.
    wrap = "" if kind.kind == "f" else "(u64)" if kind.itemsize == 8 else "(unsigned)"
    if op == "negative":
        return f"-{wrap}{x[0]}"
    if op in _OPERATORS:
        return f"{wrap}{x[0]} {_OPERATORS[op]} {wrap}{x[1]}"
    short = f"(u64){x[1]} < {8 * kind.itemsize}"
    if op == "left_shift":
        return f"{short} ? {wrap}{x[0]} << {x[1]} : 0"
    if op == "right_shift":
        return f"{short} ? {x[0]} >> {x[1]} : " + (f"-({x[0]} < 0)" if kind.kind == "i" else "0")
    raise NotImplementedError(f"{op} has no CUDA form")


def _convert(x: str, old: np.dtype[Any], new: np.dtype[Any]) -> str:
    return f"whole({x})" if old.kind == "f" and new.kind in "iu" else x


def _literal(value: Any, kind: np.dtype[Any]) -> str:
    if kind.kind != "f":
        return f"({_type(kind)}){int(value) % 2**64}ull"
    if math.isfinite(value):
        return repr(float(value))
    return f"view<double>({np.float64(value).view(np.uint64)}ull)"


def _type(kind: np.dtype[Any]) -> str:
    if kind.kind in "iu":
        return f"{'signed' if kind.kind == 'i' else 'unsigned'} {_INTEGERS[kind.itemsize]}"
    return "bool" if kind.kind == "b" else "double" if kind.itemsize == 8 else "float"


def _braces(lines: list[str]) -> str:
    return " {\n" + "".join(f"    {line}\n" for line in lines) + "}"
