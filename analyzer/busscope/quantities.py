"""Lengths of time and sizes as a user writes them."""

from __future__ import annotations

import re
from datetime import timedelta
from numbers import Real

from busscope.errors import ConfigError
from busscope.words import MS, SECOND, US

_QUANTITY = re.compile(r"\s*(\d+\.?\d*(?:e-?\d{1,2})?|\.\d+)\s*(\w*)\s*")
_TIMES = {"us": US, "µs": US, "ms": MS, "": SECOND, "s": SECOND, "m": 60 * SECOND, "min": 60 * SECOND}
_TIMES |= {"h": 3600 * SECOND, "d": 86_400 * SECOND}
_SIZES = {"b": 1} | {
    f"{prefix}{ending}": base**power
    for power, prefix in enumerate("kmg", 1)
    for ending, base in (("", 1000), ("b", 1000), ("ib", 1024))
}
FOREVER = 10**18
"""Thirty years: it can be added to any log time without overflow."""


def nanoseconds(name: str, value: object, *, positive: bool = False) -> int:
    """From a number of seconds, a `timedelta`, or text such as `2.5`, `100ms` or `10min`."""
    amount = -1.0
    if isinstance(value, timedelta):
        amount = value / timedelta(microseconds=1) * US
    elif isinstance(value, Real) and not isinstance(value, bool):
        amount = float(value) * SECOND
    elif value == "forever":
        amount = FOREVER
    elif isinstance(value, str) and (match := _QUANTITY.fullmatch(value)) and match[2] in _TIMES:
        amount = float(match[1]) * _TIMES[match[2]]
    if not amount >= positive:
        kind = "a time above zero" if positive else "a time"
        raise ConfigError(f"{name} must be {kind}, such as 5 (seconds), 100ms or 10min, not {value!r}")
    return round(min(amount, FOREVER))


def size_or_time(name: str, value: object) -> tuple[int | None, int | None]:
    """Bytes from text such as `100MB`, or nanoseconds from such as `1h`. `10M` is a size and `10m` a time."""
    match = _QUANTITY.fullmatch(value) if isinstance(value, str) else None
    if isinstance(value, timedelta) or (match and match[2] and match[2] in _TIMES):
        return None, nanoseconds(name, value, positive=True)
    if not match or match[2].lower() not in _SIZES:
        raise ConfigError(f"{name} must be a size or a time with its unit, such as 100MB or 1h, not {value!r}")
    if (size := round(float(match[1]) * _SIZES[match[2].lower()])) < 1000:
        raise ConfigError(f"{name} must be at least 1kB, not {value!r}")
    return size, None
