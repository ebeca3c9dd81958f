"""Call a compiled loop for many scenarios, without going back to Python in between."""

import functools
from typing import Any

from llvmlite import ir

from .kernels import Word
from .native import I64, Native, counting, element

#: Samples per call of the fused loop. A float32 model adds at most 128 numbers in float32.
STRETCH = 2048

_DOUBLE, _BYTE = ir.DoubleType(), ir.IntType(8)


@functools.cache
def sweeps() -> tuple[Native, Native]:
    """Return `_add_blocks` and `_fill`, compiled; they take the arguments after the builder."""
    return Native(_add_blocks, 14, "add blocks"), Native(_fill, 8, "fill")


def _add_blocks(b: Any, *arguments: Any) -> None:
    """Add the loop's sums over each block to out[power, scenario, block].

    Scenario m has the address addresses[m], and a row of `row_bytes`. A lane has 2**shift samples.
    """
    loop, words, addresses, rows, row_bytes, constants, first, size, shift, *rest = arguments
    cancelled, out, powers, scenarios, blocks = rest
    partial = b.ptrtoint(b.alloca(_DOUBLE, 2), I64)
    with counting(b, I64(0), scenarios) as m, counting(b, I64(0), blocks) as block:
        begin = b.add(first, b.mul(block, size))
        with counting(b, begin, end := b.add(begin, size), STRETCH) as start:
            flag = b.load_atomic(element(b, cancelled, _BYTE, I64(0)), "monotonic", 1)
            with b.if_then(b.icmp_unsigned("!=", flag, _BYTE(0))):
                b.ret_void()
            left = b.sub(end, start)
            count = b.select(b.icmp_signed("<", left, I64(STRETCH)), left, I64(STRETCH))
            address = b.load(element(b, addresses, I64, m))
            for word, value in ((Word.ADDRESS, address), (Word.FIRST, start), (Word.COUNT, count)):
                b.store(value, element(b, words, I64, I64(int(word))))
            lane, last = (b.ashr(x, shift) for x in (start, b.add(start, b.sub(count, I64(1)))))
            lanes, row = b.add(b.sub(last, lane), I64(1)), b.add(rows, b.mul(m, row_bytes))
            _run(b, loop, lane, lanes, words, row, constants, partial)
            with counting(b, I64(0), powers) as power:
                index = b.add(b.mul(b.add(b.mul(power, scenarios), m), blocks), block)
                total, term = element(b, out, _DOUBLE, index), element(b, partial, _DOUBLE, power)
                b.store(b.fadd(b.load(total), b.load(term)), total)


def _fill(b: Any, *arguments: Any) -> None:
    """Fill row i of `out` from `count` lanes, with row i of `words`."""
    loop, words, rows, first, count, constants, out, row_bytes = arguments
    with counting(b, I64(0), rows) as i:
        these, row = b.add(words, b.mul(i, I64(8 * len(Word)))), b.add(out, b.mul(i, row_bytes))
        _run(b, loop, first, count, these, I64(0), constants, row)


def _run(b: Any, loop: Any, *arguments: Any) -> None:
    kind = ir.FunctionType(ir.VoidType(), [I64] * len(arguments))
    b.call(b.inttoptr(loop, kind.as_pointer()), arguments)
