"""Units of time, and how durations, ids and counts are spelled in findings and reports."""

from datetime import UTC, datetime, timedelta

US = 1_000
MS = 1_000_000
"""A millisecond, in the nanoseconds that all times are given in."""
SECOND = 1_000_000_000
"""A second, in nanoseconds."""
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
DATED = 631_152_000 * SECOND
"""1990: an earlier time counts from the start of a log or of a machine."""


def since_epoch(moment: datetime) -> int:
    """Nanoseconds, without the rounding of `timestamp`."""
    return (moment - EPOCH) // timedelta(microseconds=1) * US


def duration(ns: float) -> str:
    """A duration in nanoseconds as people say it: `350 ms`, `1.25 s`, `2 min 5 s`."""
    size = abs(ns)
    if size < 999.5 * US:
        return f"{ns / US:.3g} µs"
    if size < 999.5 * MS:
        return f"{ns / MS:.3g} ms"
    if size < 99.95 * SECOND:
        return f"{ns / SECOND:.3g} s"
    sign = "-" if ns < 0 else ""
    minutes, seconds = divmod(round(size / SECOND), 60)
    hours, minutes = divmod(minutes, 60)
    if hours >= 48:
        return f"{sign}{hours / 24:.1f} days"
    return f"{sign}{hours} h {minutes} min" if hours else f"{sign}{minutes} min {seconds} s"


def bit_rate(bits_per_second: int) -> str:
    """`250 kbit/s`, `83.333 kbit/s`, `1 Mbit/s`."""
    if bits_per_second >= 1_000_000:
        return f"{bits_per_second / 1e6:g} Mbit/s"
    return f"{bits_per_second / 1e3:g} kbit/s"


def hex_id(can_id: int, extended: bool) -> str:
    """A CAN id with three digits if standard and eight if extended."""
    return f"0x{can_id:08X}" if extended else f"0x{can_id:03X}"


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """`1 frame`, `1,200 frames`."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def times(count: int) -> str:
    """`once`, `twice`, `3 times`."""
    return {1: "once", 2: "twice"}.get(count, f"{count:,} times")


def printable(text: str) -> str:
    """`text` with control characters escaped, so that what a log holds cannot drive a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
