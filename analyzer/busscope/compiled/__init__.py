"""Byte-scanning loops as machine code, for inputs large enough to repay loading it.

Make a `Loop` of a plain function and mark its steps with `helper`. A loop takes arrays, bytes, integers and tuples of
these, allocates nothing, and returns integers. numba compiles it once, in a process of its own, and nobody waits for
that: until the code is there, the caller does the work in another way. Later runs load the code without numba, which
would take ten times as long to import and over 100 MB.
"""

from __future__ import annotations

import ctypes
import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar, get_args, get_type_hints

import numpy as np

if TYPE_CHECKING:
    from busscope.compiled.cache import Code

THRESHOLD = 2 << 20
"""Bytes of text below which loading the code saves too little time to be worth its memory."""
WAIT = False
"""Whether a call waits for the compiler. Tests do, so that they try the compiled code."""
HELPERS: list[Callable[..., Any]] = []
_F = TypeVar("_F", bound=Callable[..., Any])

Kinds = tuple[Any, ...]
"""Of each argument: None for an integer, (dtype, dimensions) for an array, and (None, kinds) for a tuple."""


def repays(size: int | None, consumed: int = 0, threshold: int | None = None) -> bool:
    """Whether to compile for an input of `size` bytes, or for one of unknown size that has given `consumed` so far."""
    return max(size or 0, consumed) >= (THRESHOLD if threshold is None else threshold)


def helper(function: _F) -> _F:
    """Marks a step of a loop. It may use the loop's arrays, but not make or return one."""
    HELPERS.append(function)
    return function


class Loop:
    """Calling it gives what `function` returns, as a sequence; or None, with nothing done, while it is being compiled.

    Arrays must be contiguous. Other threads run meanwhile.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._results = len(get_args(get_type_hints(function)["return"])) or 1
        self._codes: dict[Kinds, Code] = {}

    def __call__(self, *arguments: Any) -> Sequence[int] | None:
        if os.environ.get("NUMBA_BOUNDSCHECK", "0") not in ("", "0"):
            return self._in_process(arguments)
        slots: list[int] = []
        kinds = _flatten(arguments, slots)
        if kinds not in self._codes:
            from busscope.compiled.cache import Code

            self._codes[kinds] = Code(self._function, kinds, self._results)
        code = self._codes[kinds]
        if entry := code.entry(WAIT):
            packed = (ctypes.c_int64 * (len(slots) + self._results))(*slots)
            entry(packed, packed)
            return packed[len(slots) :]
        return self._in_process(arguments) if code.failed else None

    def _in_process(self, arguments: Sequence[Any]) -> Sequence[int]:
        from busscope.compiled.compiler import jitted

        result = jitted(self._function)(*arguments)
        return result if isinstance(result, tuple) else (result,)


def _flatten(arguments: Sequence[Any], slots: list[int]) -> Kinds:
    """Add each integer to `slots`, and each array's address and shape."""
    kinds: list[Any] = []
    for value in arguments:
        if isinstance(value, bytes):
            value = np.frombuffer(value, np.uint8)
        if isinstance(value, np.ndarray):
            if not value.flags.c_contiguous:
                raise ValueError("a compiled loop needs contiguous arrays")
            slots += value.ctypes.data, *value.shape
            kinds.append((value.dtype, value.ndim))
        elif isinstance(value, tuple):
            kinds.append((None, _flatten(value, slots)))
        else:
            slots.append(int(value))
            kinds.append(None)
    return tuple(kinds)
