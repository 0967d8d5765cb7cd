"""busscope: what went wrong on a bus, when, on which device and why.

Public are the names below, `busscope.dissect`, `busscope.dissect.testing` and the names in `busscope.sources.__all__`.
Every other module is internal and may change.
"""

from typing import TYPE_CHECKING

from busscope.errors import BusscopeError, ConfigError, InputError, OutputError

if TYPE_CHECKING:
    from busscope.api import analyze, compare, cut, extract, load, record, stream
    from busscope.comparing.comparison import Comparison
    from busscope.output.written import Written
    from busscope.result import Result, Tables

__version__ = "0.1.0"
__all__ = [
    "BusscopeError",
    "Comparison",
    "ConfigError",
    "InputError",
    "OutputError",
    "Result",
    "Tables",
    "Written",
    "analyze",
    "compare",
    "cut",
    "extract",
    "load",
    "record",
    "stream",
]


def __getattr__(name: str) -> object:
    # The API needs pyarrow, which the command line imports only when it writes tables.
    if name in __all__:
        from busscope import api

        return getattr(api, name)
    raise AttributeError(f"module 'busscope' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
