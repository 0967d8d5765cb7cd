"""Notes on names that the user gave and the recording does not have."""

from __future__ import annotations

import difflib
from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from busscope.engine.core import Engine
    from busscope.filtering import Filter

_LISTED = 8


def nearest(wanted: str | int, known: Collection[str] | Collection[int]) -> str:
    """The end of a sentence that says `wanted` is not there: what was probably meant, or what there is."""
    if not known:
        return ""
    if isinstance(wanted, str):
        folded = {str(name).casefold(): name for name in known}
        if near := difflib.get_close_matches(wanted.casefold(), folded, 1):
            return f"; did you mean {folded[near[0]]!r}?"
        listed = sorted(map(str, known))
    else:
        listed = [str(number) for number in sorted(map(int, known), key=lambda number: (abs(number - wanted), number))]
    more = f" and {len(listed) - _LISTED:,} more" if len(listed) > _LISTED else ""
    return f"; there {'is' if len(listed) == 1 else 'are'} {', '.join(listed[:_LISTED])}{more}"


def unmatched(engine: Engine, narrow: Filter | None) -> Iterator[str]:
    for name in engine.plugins.configured_channels:
        if name not in engine.buses:
            present = ", ".join(engine.buses) or "none"
            yield f"The project file names channel {name!r}, but the recording's channels are: {present}"
    for node, path in engine.plugins.eds.items():
        nodes = {row.node for row in engine.nodes() if row.protocol == "canopen" and row.frames}
        if node not in nodes:
            yield f"{path.name} is given for CANopen node {node}, which was not heard{nearest(node, nodes)}"
    for check in engine.plugins.checks:
        yield from unmatched_in(engine, check.when, f"check {check.name!r}")
    if narrow:
        yield from unmatched_in(engine, narrow)


def unmatched_in(engine: Engine, narrow: Filter, what: str = "filter") -> Iterator[str]:
    from busscope.filtering.syntax import COLUMNS

    catalog = engine.labels.catalog
    signals, messages = catalog.signals.strings, catalog.messages.strings
    texts = {"signal": signals, "message": messages, "channel": list(engine.buses)}
    for comparison in narrow.comparisons():
        name, values = comparison.name, [low for low, high in comparison.values if low == high]
        if comparison.is_signal:
            message, _, signal = name.partition(".")
            if _among(name, signals) or (_among(signal, signals) and _among(message, messages)):
                continue
            if _among(signal, signals):
                hint = nearest(message, messages)
            elif _among(message, messages) and signal:
                hint = nearest(signal, signals)
            else:
                hint = nearest(name, [*signals, *COLUMNS] if difflib.get_close_matches(name, COLUMNS) else signals)
            yield f"The {what} names {name!r}, which is neither a column nor a signal of this recording{hint}"
        elif comparison.operator in ("==", "in") and name in texts:
            for value in values:
                if isinstance(value, str) and not _among(value, texts[name]):
                    yield f"The {what} names {name} {value!r}, which this recording lacks{nearest(value, texts[name])}"
        elif comparison.operator in ("==", "in") and name == "node":
            nodes = {row.node for row in engine.nodes()}
            for value in values:
                if isinstance(value, int) and value not in nodes:
                    yield f"The {what} names node {value}, which was not heard{nearest(value, nodes)}"


def _among(name: str, known: Collection[str]) -> bool:
    return name.casefold() in map(str.casefold, known)
