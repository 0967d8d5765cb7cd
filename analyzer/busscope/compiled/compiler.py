"""Compiles loops with numba. Run as a program, it writes the file of machine code that standard input orders."""

from __future__ import annotations

import os
import pickle
import sys
from collections.abc import Callable
from functools import cache
from importlib import import_module
from itertools import count
from typing import Any

from busscope import compiled
from busscope.compiled.cache import ENTRY, checksum

# With no reference counts and no exceptions, the code is quick and needs nothing of numba or Python when it runs.
_INLINED = {
    "_nrt": False,
    "error_model": "numpy",
    "forceinline": True,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}


@cache
def _register(function: Callable[..., Any]) -> None:
    from numba.extending import register_jitable

    register_jitable(**_INLINED)(function)


@cache
def jitted(function: Callable[..., Any]) -> Any:
    """`function` compiled in this process, as it must be to check its bounds."""
    import numba

    for step in compiled.HELPERS:
        _register(step)
    return numba.njit(nogil=True, error_model="numpy")(function)


def _entry(function: Callable[..., Any], kinds: compiled.Kinds, results: int) -> Any:
    """A function that takes the arguments from the slots that `Loop` fills, and puts the results after them."""
    import numba

    scope: dict[str, Any] = {"function": function, "carray": numba.carray}
    slots = count()

    def argument(kind: Any) -> str:
        if kind is None:
            return f"numbers[{next(slots)}]"
        dtype, inner = kind
        if dtype is None:
            return f"({''.join(argument(part) + ', ' for part in inner)})"
        scope[f"dtype{(slot := next(slots))}"] = dtype
        return f"carray(addresses[{slot}], {argument((None, (None,) * inner))}, dtype{slot})"

    call = f"function{argument((None, kinds))}"
    targets = ", ".join(f"numbers[{next(slots)}]" for _ in range(results))
    exec(f"def entry(numbers, addresses):\n    {targets} = {call}", scope)
    return scope["entry"]


def machine_code(function: Callable[..., Any], kinds: compiled.Kinds, results: int) -> bytes:
    """An object file for any processor of this architecture, with `ENTRY` as its only public name."""
    import llvmlite.binding as llvm
    import numba
    from numba.types import CPointer, int64, void, voidptr

    for step in (*compiled.HELPERS, function):
        _register(step)
    made = numba.cfunc(void(CPointer(int64), CPointer(voidptr)), error_model="numpy")(_entry(function, kinds, results))
    module = llvm.parse_assembly(made.inspect_llvm())
    for part in (*module.functions, *module.global_variables):
        if part.name == made.native_name:
            part.name = ENTRY
        elif "dynamic.globals" in part.name:
            raise ValueError("the code holds an address that is valid in this process only")
        elif not part.is_declaration:
            part.linkage = "internal"
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        opt=3, codemodel="jitdefault", jit=True
    )
    passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(1))
    passes.getModulePassManager().run(module, passes)  # drops the report of exceptions that cannot occur
    return bytes(machine.emit_object(module))


def main() -> None:
    path, module, name, kinds, results = pickle.load(sys.stdin.buffer)
    os.environ["NUMBA_CPU_NAME"] = "generic"
    draft = path.with_suffix(f".{os.getpid()}")
    try:
        code = machine_code(getattr(import_module(module), name), kinds, results)
        draft.write_bytes(checksum(code) + code)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
        path.with_suffix(".lock").unlink(missing_ok=True)


if __name__ == "__main__":
    main()
