"""Turn LLVM code into a function for this processor, from the disk cache if it is there."""

import contextlib
import ctypes
import os
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from llvmlite import binding, ir

from . import disk_cache

I32, I64 = ir.IntType(32), ir.IntType(64)


class Native:
    """A compiled function of 64-bit integers, which runs without the GIL."""

    def __init__(self, write: Callable[..., None], arguments: int, key: object):
        """Compile what ``write(builder, *arguments)`` writes, which `key` must determine."""
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        triple, name, features = processor()
        target = binding.Target.from_triple(triple)
        relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
        machine = target.create_target_machine(name, features, 3, relocation, jit=True)
        key = triple, name, features, key
        if (code := disk_cache.load(key)) is None:
            code = _compile(write, arguments, machine)
            disk_cache.save(key, code)
        # The engine owns the memory that the code is in.
        self._engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
        self._engine.add_object_file(binding.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self._code = code  # LLVM does not copy it.
        self.address: int = self._engine.get_function_address("entry")
        self._function = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * arguments)(self.address)

    def __call__(self, *arguments: Any) -> None:
        """Run it. An array, which must be in C order, is passed as its address."""
        self._function(*(x.ctypes.data if isinstance(x, np.ndarray) else int(x) for x in arguments))


def processor() -> tuple[str, str, str]:
    """Return the platform, processor and features to compile for, as Numba would choose them."""
    name, features = os.environ.get("NUMBA_CPU_NAME"), ""
    if (name or "").lower() != "generic":
        with contextlib.suppress(RuntimeError):  # LLVM cannot list them on every platform.
            features = binding.get_host_cpu_features().flatten()
    features = os.environ.get("NUMBA_CPU_FEATURES", features)
    return binding.get_process_triple(), name or binding.get_host_cpu_name(), features


def _compile(write: Callable[..., None], arguments: int, machine: Any) -> bytes:
    source = ir.Module()
    source.triple, source.data_layout = binding.get_process_triple(), str(machine.target_data)
    function = ir.Function(source, ir.FunctionType(ir.VoidType(), [I64] * arguments), "entry")
    builder = ir.IRBuilder(function.append_basic_block())
    write(builder, *function.args)
    builder.ret_void()
    module = binding.parse_assembly(str(source))
    module.verify()
    passes = binding.create_pass_builder(machine, binding.create_pipeline_tuning_options(3))
    passes.getModulePassManager().run(module, passes)
    return bytes(machine.emit_object(module))


@contextlib.contextmanager
def counting(builder: Any, start: Any, stop: Any, step: int = 1) -> Iterator[Any]:
    """Write ``for i in range(start, stop, step)`` around the code of a ``with`` block."""
    before = builder.block
    test, body, after = (builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    i = builder.phi(I64)
    i.add_incoming(start, before)
    builder.cbranch(builder.icmp_signed("<", i, stop), body, after)
    builder.position_at_end(body)
    yield i
    i.add_incoming(builder.add(i, I64(step)), builder.block)
    builder.branch(test)
    builder.position_at_end(after)


def element(builder: Any, address: Any, kind: Any, index: Any) -> Any:
    """Return a pointer to one element of the array at an address."""
    return builder.gep(builder.inttoptr(address, kind.as_pointer()), [index])
